"""What a user sees of ``fixed_effects`` and ``varying``."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from bstc_sklearn import BSTCClusterer, BSTCRegressor, Priors
from competitors import STCARarRegressor
from evaluation.benchmark._latent_groups import DESIGNS, make_groups, match

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

SMALL = make_groups("years", 0, (4, 4), 8)
SHORT = {"n_chains": 2, "n_warmup": 20, "n_draws": 20}


def fit(panel=SMALL, X=None, y=None, kind=BSTCRegressor, **arguments):
    model = kind(panel.adjacency, unit="area", time="period", random_state=0, **SHORT | arguments)
    return model.fit(panel.data if X is None else X, panel.target if y is None else y)


def with_gaps(panel):
    return np.where(np.arange(len(panel.target)) % 7 == 0, np.nan, panel.target)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_groups_are_found_whatever_the_levels(design):
    # Series this long leave little doubt about any area.
    panel = make_groups(design, 0, (5, 6), 80)
    lengths = {"n_warmup": 100, "n_draws": 100}
    if design == "paths":  # shorter chains sometimes still hold two groups as one
        lengths = {"n_chains": 4, "n_warmup": 400, "n_draws": 400}
    model = fit(panel, y=with_gaps(panel), **DESIGNS[design], **lengths)
    # Under "paths", the posterior sets area 12 apart about half the time, and must say so.
    is_clear = (model.units_ != 12) | (design != "paths")
    assert adjusted_rand_score(panel.groups[is_clear], model.unit_labels_[is_clear]) == 1
    assert (model.label_certainty()[~is_clear] < 0.8).all()


@pytest.mark.parametrize("effects", ["area", "period", "both"])
def test_with_one_cluster_and_independent_errors_the_slopes_are_those_of_panel_ols(effects):
    from linearmodels import PanelOLS

    panel, rng = make_groups("one group", 0), np.random.default_rng(1)
    of_areas, of_periods = rng.normal(size=(2, 100))[[[0], [1]], panel.data[["area", "period"]].T]
    shift = (effects != "period") * of_areas + (effects != "area") * of_periods
    X = panel.data.assign(x1=panel.data["x1"] + shift)
    y = X["x1"] - 2 * X["x2"] + 4 * shift + rng.normal(size=len(X))
    X, y = X[(kept := rng.random(len(X)) > 0.2)], y[kept]
    priors, lengths = Priors(tau2=(1e4, 1.0), rho=(1, 1e3)), {"n_warmup": 100, "n_draws": 1000}
    model = fit(panel, X, y, STCARarRegressor, fixed_effects=effects, priors=priors, **lengths)
    table = X.assign(y=y).set_index(["area", "period"])
    kinds = {"entity_effects": effects != "period", "time_effects": effects != "area"}
    reference = PanelOLS(table["y"], table[["x1", "x2"]], **kinds).fit()
    draws = model.posterior_draws("coef", original_units=True)[:, :, 0, -2:].reshape(-1, 2)
    # The Monte Carlo error is 0.02 SDs, and the priors move the slopes by up to 0.1.
    assert (abs(draws.mean(axis=0) - reference.params) < 0.2 * reference.std_errors).all()
    np.testing.assert_allclose(draws.std(axis=0), reference.std_errors, rtol=0.07)


def test_levels_and_units_change_nothing_else():
    arguments = {"fixed_effects": "both", "varying": ["x2"]}
    X, levels = (
        SMALL.data.assign(x1=7 - SMALL.data["area"] + 3 * SMALL.data["x1"]),
        np.arange(16) ** 3,
    )
    one, other = fit(fixed_effects=True), fit(y=SMALL.target + levels.repeat(8), fixed_effects=True)
    np.testing.assert_allclose(other.coef_, one.coef_, rtol=1e-5)
    np.testing.assert_allclose(other.area_effects_ - one.area_effects_, levels, atol=1e-4)
    np.testing.assert_allclose(fit(X=X, fixed_effects=True).coef_ * [3, 1], one.coef_, rtol=1e-5)
    X = SMALL.data.assign(x2=100 + SMALL.data["x2"] / 10)
    one, other = fit(**arguments), fit(X=X, y=1e6 * SMALL.target - 1e9, **arguments)
    np.testing.assert_allclose(other.coef_paths()["upper"], 1e7 * one.coef_paths()["upper"], 1e-5)
    np.testing.assert_allclose(other.predict(X), 1e6 * one.predict(SMALL.data) - 1e9, atol=10)


@pytest.mark.filterwarnings("ignore:.*level")
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("effects", ["area", "period", "both"])
def test_the_fitted_attributes_add_up_to_the_predictions(effects, fit_intercept):
    X = SMALL.data.assign(x1=SMALL.data["x1"] + 5)
    model = fit(X=X, fixed_effects=effects, fit_intercept=fit_intercept, shared=["x2"])
    by_area = model.intercept_ + getattr(model, "area_effects_", 0)
    total = model.random_effects_.add(by_area, axis=0) + getattr(model, "period_effects_", 0)
    slopes = (model.coef_.loc[X["area"]].to_numpy() * X[["x1", "x2"]]).sum(axis=1)
    np.testing.assert_allclose(model.predict(X), total.to_numpy().ravel() + slopes, atol=1e-8)
    assert hasattr(model, "area_effects_") == (effects != "period")
    assert hasattr(model, "period_effects_") == (effects != "area")


@pytest.mark.parametrize("effects", [None, "area", "period", "both"])
def test_so_do_the_paths(effects):
    X, labels = SMALL.data.assign(x1=SMALL.data["x1"] + 5), np.arange(16) // 10
    model = fit(X=X, fixed_effects=effects, varying=["x1", "intercept"], partition=labels)
    paths = model.coef_paths().set_index(["term", "cluster", "period"])["mean"].unstack()
    total = paths.loc["intercept"].to_numpy()[labels] + model.random_effects_
    total = total.add(getattr(model, "area_effects_", 0), axis=0) + getattr(
        model, "period_effects_", 0
    )
    slopes = paths.loc["x1"].to_numpy()[labels].ravel() * X["x1"]
    slopes += model.coef_["x2"].to_numpy().repeat(8) * X["x2"]
    np.testing.assert_allclose(model.predict(X), total.to_numpy().ravel() + slopes, atol=1e-8)


@pytest.mark.parametrize("shared", [(), ["x1", "x2"]])
def test_a_changing_slope_is_followed_and_a_constant_one_stays_flat(shared):
    panel = make_groups("one group", 0)
    rise = np.linspace(-1, 1, 15)
    y = panel.target + panel.data["x1"] * np.tile(rise, 100)
    arguments = {"fixed_effects": "area", "varying": ["x1", "x2"], "partition": np.zeros(100)}
    model = fit(panel, y=y, **arguments, shared=shared, n_warmup=100, n_draws=200)
    paths = model.coef_paths().set_index("term")["mean"]
    # Each period by itself would give the slope a standard error of 0.1.
    assert np.sqrt(np.mean((paths["x1"] - 0.4 - rise) ** 2)) < 0.1
    assert paths["x2"].std() < 0.05


def test_a_wide_table_is_clustered_by_its_trajectories_and_so_are_new_rows():
    panel = make_groups("paths", 0, (6, 6), 60)
    wide = pd.DataFrame(panel.target.reshape(36, -1))
    model = BSTCClusterer(**DESIGNS["paths"], **SHORT | {"n_warmup": 100}, random_state=0)
    fitted = model.fit_predict(wide[:26])
    new = model.predict(wide[26:] + 1000)
    groups, clusters, share = match(panel.groups[:26], fitted)
    assert share > 0.9 and list(groups) == [0, 1, 2]
    assert new.tolist() == clusters[panel.groups[26:]].tolist()


def test_later_periods_go_on_with_the_drift_and_the_calendars_season():
    rng, months = np.random.default_rng(0), pd.period_range("2001-01", periods=60, freq="M")
    common = 0.3 * np.arange(60) + 3 * rng.normal(size=12)[months.month - 1]
    X = pd.DataFrame({"area": np.repeat(range(16), 60), "period": np.tile(months, 16)})
    truth = np.tile(common, 16) + X["area"]
    past, y = X["period"] < months[48], truth + rng.normal(0, 0.2, len(X))
    model = fit(SMALL, X[past], y[past], STCARarRegressor, fixed_effects="both", n_warmup=100)
    assert np.abs(model.predict(X[~past]) - truth[~past]).max() < 1


def test_an_area_without_data_is_like_the_others():
    model = fit(
        y=np.where(SMALL.data["area"] == 5, np.nan, SMALL.target), **DESIGNS["years"], n_draws=200
    )
    others, rows = model.area_effects_.drop(5), SMALL.data.query("area == 5")
    assert abs(model.area_effects_[5] - others.mean()) < 0.25 * others.std()
    assert 1 < model.predict(rows, return_std=True)[1].mean() / others.std() < 1.5


@pytest.mark.filterwarnings("ignore:.*bands of level")
@pytest.mark.parametrize(
    "effects, column", [("area", "area"), ("period", "period"), ("both", "area - 0.1 * period")]
)
def test_an_absorbed_covariate_is_named_and_held_at_zero(effects, column):
    X, y = SMALL.data.assign(z=SMALL.data.eval(column)), with_gaps(SMALL)
    with pytest.warns(UserWarning, match="absorbs 'z':"):
        model = fit(X=X, y=y, fixed_effects=effects)
    assert (model.coef_["z"] == 0).all() and model.coef_["x1"].all()


@pytest.mark.parametrize(
    "arguments, words",
    [({}, "nothing but their persistence"), ({"persistence": "shared"}, "nothing to differ in")],
)
def test_clusters_without_coefficients_get_a_warning(arguments, words):
    with pytest.warns(UserWarning, match=words):
        fit(fixed_effects="both", shared="all", **arguments)


@pytest.mark.parametrize(
    "rows, arguments, words",
    [
        ("area >= 0", {"fixed_effects": "time"}, 'must be None, "area", "period" or "both"'),
        ("area >= 0", {"varying": ["x3"]}, "varying names 'x3'"),
        ("period == 0", {"fixed_effects": "area"}, "at least 2 periods"),
        ("area == 0", {"fixed_effects": "period"}, "at least 2 areas"),
        ("period == 0", {"varying": "intercept"}, "at least 2 periods"),
    ],
)
def test_bad_requests_are_refused(rows, arguments, words):
    rows = SMALL.data.eval(rows)
    with pytest.raises(ValueError, match=words):
        fit(X=SMALL.data[rows], y=SMALL.target[rows], **arguments)


def test_paths_need_a_varying_coefficient():
    with pytest.raises(ValueError, match="No coefficient varies"):
        fit(fixed_effects="area").coef_paths()


def test_a_saved_fit_answers_alike_and_goes_on():
    y, later = (
        np.round(np.exp(SMALL.target / 8)),
        SMALL.data.assign(period=SMALL.data["period"] + 4),
    )
    model = fit(y=y, fixed_effects="both", varying=["x1"], family="poisson")
    loaded = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(loaded.sample_y(later, 3), model.sample_y(later, 3))
    pd.testing.assert_frame_equal(loaded.coef_paths(), model.coef_paths())
    assert loaded.set_params(warm_start=True).fit(SMALL.data, y).partition_draws_.shape[1] == 40
    with pytest.raises(ValueError, match="model changed"):
        loaded.set_params(fixed_effects="area").fit(SMALL.data, y)


def test_paths_bring_default_priors_of_their_own():
    def used(**arguments):
        prior = fit(fixed_effects="area", **arguments)._posterior.problem.prior
        return prior.alpha_rate, prior.xi_a

    assert used() == used(varying="intercept", priors=Priors()) == (2, 1)
    assert (used(varying=["x1"]), used(varying="intercept")) == ((20, 1), (20, 6))


def test_the_clusters_intervals_allow_for_doubt_about_the_partition_unless_it_is_given():
    model = fit(make_groups("levels", 0), fixed_effects="area", n_warmup=100, n_draws=300)
    free, held = model.cluster_draws(), model.cluster_draws(model.unit_labels_)
    assert (free.std() / held.std()).drop("xi", level=1).mean() > 1.1
    assert (abs(free.mean() - held.mean()) < 2 * free.std()).all()
