"""Every family offers what a Gaussian fit does, and refuses bad input by name."""

import pickle

import numpy as np
import pandas as pd
import pytest
from estimators import NEIGHBOURS, SHORT_CHAINS, STRICT_WARNINGS, fit, make
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_families import COUNTS, FAMILIES, arguments, law, small_fit, small_panel

from bstc_sklearn import BSTCClusterer
from bstc_sklearn.bayesian import OneClusterRegressor
from bstc_sklearn.datasets import load_nc_sids, make_areal_panel
from bstc_sklearn.plots import plot_calibration, plot_exceedance_map, plot_traces

pytestmark = STRICT_WARNINGS


@pytest.mark.parametrize("family", FAMILIES)
def test_forecasts_unseen_areas_saving_and_warm_starts(family):
    X, y, past = small_panel(family)
    kept = past & (X["area"] < 12)
    model = fit("BSTC", X[kept], y[kept], **arguments(family), shared="x2", warm_start=True)
    assert model.terms_ == ["intercept", "x1", "x2"] and model.coef_["x2"].nunique() == 1
    assert ("sigma2" in model.summary().index) == (family not in COUNTS)
    ends, samples = model.predict_interval(X), model.sample_y(X, 20)
    if family in COUNTS:
        assert all((each == np.abs(each).round()).all() for each in (ends, samples))
    assert family != "binomial" or (np.hstack([ends, samples]) <= X[["n"]].to_numpy()).all()
    later = ~past & (X["area"] < 12)
    forecast = model.forecast(2, X)
    np.testing.assert_array_equal(forecast[["lower", "upper"]], ends[later])
    assert np.isfinite(model.log_predictive_density(X[~kept], y[~kept], n_draws=3))

    loaded = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(loaded.sample_y(X, 20), samples)
    assert loaded.waic() == model.waic()
    for each in (model, loaded):
        assert each.fit(X[kept], y[kept]).partition_draws_.shape == (2, 30, 11)
    np.testing.assert_array_equal(loaded.predict(X), model.predict(X))
    with pytest.raises(ValueError, match="the data changed"):
        model.fit(X[kept].assign(n=X["n"] + 1), y[kept])


def test_a_warm_start_refuses_another_family():
    X, y, past = small_panel("poisson")
    model = small_fit("poisson", warm_start=True).set_params(family="negative_binomial")
    with pytest.raises(ValueError, match="the model changed"):
        model.fit(X[past], y[past])


@pytest.mark.parametrize("family", ["student_t", "poisson"])
@settings(max_examples=3)
@given(power=st.integers(-30, 30), seed=st.integers(0, 100))
def test_the_unit_of_sizes_and_the_order_of_rows_do_not_matter(family, power, seed):
    X, y, past = small_panel(family)
    other, rows = X.assign(n=X["n"] * 2.0**power), np.flatnonzero(past)
    rows = np.random.default_rng(seed).permutation(rows)
    model = fit("ST.CARar", other.iloc[rows], y[rows], **arguments(family))
    expected = small_fit(family, "ST.CARar").predict(X, return_std=True)
    np.testing.assert_allclose(model.predict(other, return_std=True), expected, rtol=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_a_size_of_zero_is_an_unobserved_cell(family):
    X, y, _ = small_panel(family)
    empty = X.index % 7 == 0
    zeroed = X.assign(n=X["n"] * ~empty)
    model = fit("BSTC", zeroed, y * ~empty, **arguments(family))
    expected = fit("BSTC", X, np.where(empty, np.nan, y), **arguments(family))
    np.testing.assert_array_equal(model.predict(X), expected.predict(X))
    assert model.residuals().isna().to_numpy().ravel().tolist() == empty.tolist()
    if family in COUNTS:
        assert not model.predict_interval(zeroed)[empty].any()
    else:
        with pytest.raises(
            ValueError, match="'n' of X holds a weight of zero, first at position 0"
        ):
            model.predict_interval(zeroed)


@pytest.mark.parametrize("name", ["ST.CARar", "BSTC", "Clusterer"])
@pytest.mark.parametrize(
    "family, value, size, message",
    [
        ("poisson", -1, 5, "y holds a negative count"),
        ("negative_binomial", 2.5, 5, "y holds a fractional count"),
        ("poisson", 1e30, 5, "y holds too large a count"),
        ("binomial", 6, 5, "more successes than the trials in column 'n'"),
        ("binomial", 1, 2.5, "Column 'n' of X holds fractional trials"),
        ("poisson", 1, -5, "Column 'n' of X holds a negative exposure"),
        ("poisson", 1, np.nan, "Column 'n' of X holds NaN"),
        ("poisson", 1, 0, "Column 'n' of X is zero where y has events"),
        ("gaussian", 1, -5, "Column 'n' of X holds a negative weight"),
        ("student_t", 1, np.nan, "Column 'n' of X holds NaN"),
    ],
)
def test_a_bad_row_is_named(name, family, value, size, message):
    X, y, _ = small_panel(family)
    is_bad = X.index == 9
    with pytest.raises(ValueError, match=f"{message}.* position 9"):
        X = X.assign(n=np.where(is_bad, size, X["n"]))
        fit(name, X, np.where(is_bad, value, y), **arguments(family))


@pytest.mark.parametrize(
    "options, message",
    [
        ({"family": "gamma"}, "family must be one of"),
        ({"exposure": "n"}, "exposure is for counts"),
        ({"family": "poisson", "weights": "n"}, "weights are for continuous"),
        ({"family": "poisson", "exposure": "people"}, "exposure names 'people'"),
        ({"weights": np.ones(96)}, "weights must be the name of one column"),
        ({"family": "binomial"}, "more successes than one trial.*exposure="),
    ],
)
def test_a_bad_argument_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        fit("BSTC", *small_panel("poisson")[:2], **options)


def test_later_rows_are_checked_too():
    (X, y, past), model = small_panel("binomial"), small_fit("binomial")
    with pytest.raises(ValueError, match=r"more successes.*area 1 in period 2007"):
        model.log_predictive_density(X[~past], y[~past] + 100)
    with pytest.raises(ValueError, match="negative exposure"):
        model.predict(X.assign(n=-1))
    with pytest.raises(ValueError, match="threshold must be a rate between 0 and 1"):
        model.rates(threshold=5)


@pytest.mark.parametrize("family", COUNTS)
@pytest.mark.parametrize("count", [0, 10**9])
def test_extreme_counts(family, count):
    X = small_panel(family)[0].assign(n=10**10)
    model = fit("ST.CARar", X, np.full(len(X), count), **arguments(family), n_warmup=100)
    low, high = model.predict_interval(X[:8]).T
    assert (low <= count).all() and (count <= high).all() and (high <= 2 * count + 2).all()


def test_ratios_and_residuals_follow_their_definitions():
    (X, y, past), model = small_panel("binomial"), small_fit("binomial")
    draws = np.exp(model.posterior_draws("coef", original_units=True)[:, :, 2, 1])
    ratios = model.coef_ratios(0.5).loc[(3, "x1"), ["lower", "odds_ratio", "upper"]]
    np.testing.assert_allclose(ratios, np.quantile(draws, [0.25, 0.5, 0.75]), rtol=1e-2)
    fitted, trials = model.predict(X[past]), X["n"][past]
    np.testing.assert_allclose(model.rates()["rate"], fitted / trials)
    np.testing.assert_allclose(model.residuals().to_numpy().ravel(), y[past] - fitted)
    pearson = (y[past] - fitted) / np.sqrt(fitted * (1 - fitted / trials))
    np.testing.assert_allclose(model.residuals("pearson").to_numpy().ravel(), pearson)
    X, y, past = small_panel("gaussian")
    model = small_fit("gaussian")
    np.testing.assert_allclose(model.residuals().to_numpy().ravel(), (y - model.predict(X))[past])
    with pytest.raises(ValueError, match="no ratios"):
        model.coef_ratios()


@pytest.mark.parametrize("family", FAMILIES)
def test_the_clusterer_assigns_unseen_series(family):
    rng, (X, _, _) = np.random.default_rng(0), small_panel(family)
    y = law(family, X["n"], np.where(X["area"] % 2, 1, -1) * X["x1"]).rvs(random_state=rng)
    kept, odd = X["area"] < 11, {area: area % 2 for area in range(1, 11)}
    model = fit("Clusterer", X[kept], y[kept], **arguments(family), partition=odd, n_warmup=50)
    labels = model.predict(X, y)
    assert (labels == labels[0]).tolist() == (X["area"] % 2 == 1).tolist()
    assert list(model.cluster_summary().filter(like="lower")) == [
        f"{name}_lower" for name in ("intercept", "x1", "x2", "xi")
    ]


def test_a_wide_table_of_counts():
    wide = pd.DataFrame(small_panel("poisson")[1].reshape(12, 8), list(NEIGHBOURS))
    model = BSTCClusterer(NEIGHBOURS, family="poisson", **SHORT_CHAINS).fit(wide)
    assert np.corrcoef(model.rates()["rate"], wide.to_numpy().ravel())[0, 1] > 0.9
    with pytest.raises(ValueError, match="fractional count.*for area 1 in period 0"):
        model.fit(wide + 0.5)


def test_a_subclass_without_the_new_arguments_is_gaussian():
    usual = make("ST.CARar").get_params()

    class Outside(OneClusterRegressor):
        def __init__(self):
            self.__dict__ |= {
                k: v for k, v in usual.items() if k not in ("family", "exposure", "weights")
            }

    X, y, _ = small_panel("gaussian")
    assert "sigma2" in Outside().fit(X, y).summary().index


def test_the_plots_draw_the_tables():
    X, y, past = small_panel("negative_binomial")
    model = small_fit("negative_binomial")
    for rows in ((), (X[~past], y[~past])):
        ax = plot_calibration(model, *rows)
        np.testing.assert_allclose(ax.lines[-1].get_ydata(), model.calibration(*rows)["coverage"])
    shapes = make_areal_panel((3, 4), 1, 1).geometry.rename(index=lambda area: area + 1)
    for period, rows in ((2006, None), (2008, X)):
        ax = plot_exceedance_map(model, shapes, 0.4, X=rows)
        chances = model.rates(X[X["year"] == period], threshold=0.4)["exceedance"].to_numpy()
        colors = ax.collections[0].get_facecolor()
        assert str(period) in ax.get_title()
        assert (colors[:, 0] > colors[:, 2])[np.abs(chances - 0.5) > 0.05].tolist() == (
            chances[np.abs(chances - 0.5) > 0.05] > 0.5
        ).tolist()
    assert plot_traces(model, "dispersion").size


def test_the_embedded_counts():
    panel = load_nc_sids()
    totals = panel.frame.groupby("period")[["deaths", "births"]].sum()
    assert totals.to_numpy().tolist() == [[667, 329_962], [836, 422_392]]
    assert set(panel.adjacency.stack()) == set(panel.data["county"]) == set(panel.geometry.index)
