"""The dynamic model on awkward panels and requests."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from estimators import FITTED, STRICT_WARNINGS, X_ALL, Y_ALL, X, Y, fit
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from bstc_sklearn import DynamicBSTCRegressor
from bstc_sklearn.datasets import load_us_unemployment

pytestmark = STRICT_WARNINGS
LATER, NEXT, LAST = X_ALL[~FITTED], X_ALL[X_ALL["year"] == 2007], X_ALL[X_ALL["year"] == 2008]


@pytest.fixture(scope="module")
def model():
    return fit("Dynamic", n_warmup=50, n_draws=250)


def width(model, rows):
    return np.ptp(model.predict_interval(rows), axis=1)


def monthly(n_periods, n_areas=4, seed=0):
    months = pd.period_range("2001-01", periods=n_periods, freq="M").astype(str)
    table = pd.DataFrame(
        [(a, m) for a in range(n_areas) for m in months], columns=["area", "month"]
    )
    walks = np.random.default_rng(seed).normal(size=(n_areas, n_periods)).cumsum(axis=1)
    return table, (walks + 5 * np.sin(np.arange(n_periods) * np.pi / 6)).ravel()


def quick(**options):
    ids = {"unit": "area", "time": "month", "n_chains": 1, "n_draws": 100, "random_state": 0}
    return DynamicBSTCRegressor(**ids | options)


def test_fitted_rows_get_the_regression_that_was_sampled():
    model = fit("Dynamic", n_draws=250)  # as many as the predictions average over
    problem, step = model._posterior.problem, model._design.scaling.y_scale
    scaled = np.einsum("ipt,ip->it", problem.X, model._posterior.run.means.coef)
    grid = Y.to_numpy().reshape(12, 6)
    changes = np.diff(grid, axis=1)
    expected = grid[:, :-1] + scaled * changes / problem.y
    np.testing.assert_allclose(model.predict(X).reshape(12, 6)[:, 1:], expected, atol=1e-9 * step)


@pytest.mark.parametrize("case", ["complete", "ragged", "unseen"])
def test_samples_agree_with_the_means_and_the_intervals(case):
    gone = {"complete": X["area"] < 0, "ragged": (X["area"] < 4) & (X["year"] > 2004)}
    gone = gone.get(case, X["area"] == 6)
    model, n = fit("Dynamic", X[~gone], Y[~gone], n_warmup=50, n_draws=250), 4000
    rows = X_ALL[X_ALL["year"] > 2003]
    samples, (mean, std) = model.sample_y(rows, n), model.predict(rows, return_std=True)
    # The summaries come from 500 pairs of paths.
    assert np.abs((samples.mean(axis=1) - mean) / std).max() < 4 * np.sqrt(1 / n + 1 / 1000)
    lower, upper = model.predict_interval(rows, 0.8).T
    inside = ((lower[:, None] < samples) & (samples < upper[:, None])).mean(axis=1)
    assert np.abs(inside - 0.8).max() < 4 * 0.4 * np.sqrt(1 / n + 1 / 500)


def test_the_density_of_one_row_integrates_to_its_interval(model):
    grid, y = np.linspace(*model.predict_interval(NEXT, 0.6)[3], 9), np.full(12, np.nan)
    densities = []
    for y[3] in grid:
        densities.append(np.exp(model.log_predictive_density(NEXT, y)))
    assert integrate.simpson(densities, x=grid) == pytest.approx(0.6, abs=1e-3)


def test_the_joint_density_of_two_periods_has_the_first_as_its_margin():
    table, y = monthly(40, n_areas=1)
    model = quick(season=None).fit(table[:38], y[:38])
    mean, std = model.predict(table[38:], return_std=True)
    grid = y[38] + std[1] * np.linspace(-8, 8, 33)
    joint = [
        np.exp(model.log_predictive_density(table[38:], [y[38], each], n_draws=100))
        for each in grid
    ]
    margin = np.exp(model.log_predictive_density(table[38:39], y[38:39], n_draws=100))
    assert integrate.trapezoid(joint, grid) == pytest.approx(margin, rel=1e-3)


def test_the_density_of_rows_that_skip_a_period_is_near_that_of_their_samples(model):
    samples = model.sample_y(LAST, 8000, random_state=1)
    law = stats.multivariate_normal(samples.mean(axis=1), np.cov(samples))
    found = [model.log_predictive_density(LAST, each) - law.logpdf(each) for each in samples.T[:6]]
    # Against a spread of 2.4 between the samples' own log densities.
    assert abs(np.mean(found)) < 1


def test_a_fitted_period_has_no_density(model):
    with pytest.raises(ValueError, match="after 2006.* 72 of these rows"):
        model.log_predictive_density(X_ALL, Y_ALL)


def test_skipped_periods_and_areas_widen_the_intervals_by_their_covariates_share():
    rng = np.random.default_rng(0)
    table, x = monthly(62, n_areas=10)[0], rng.normal(size=(10, 62)).cumsum(axis=1)
    # The level of x drives the change of y, so the skipped period's level matters.
    table["x"], y = x.ravel(), (x + 0.2 * rng.normal(size=x.shape)).cumsum(axis=1).ravel()
    past, last = table["month"] < "2006-01", table["month"] == "2006-02"
    model = quick(season=None).fit(table[past], y[past])
    known, skipped = (model.predict(table[rows], return_std=True)[1] for rows in (~past, last))
    # Halfway along a random walk's bridge of two steps, the variance is a half.
    assert np.mean(skipped**2 - known[1::2] ** 2) == pytest.approx(0.5, rel=0.3)
    first = table[table["month"] == "2006-01"]
    assert width(model, first[:1])[0] > width(model, first)[0]


def test_a_row_does_not_depend_on_the_others_without_covariates():
    model, rows = fit("Dynamic", X[["area", "year"]]), X_ALL[["area", "year"]]
    np.testing.assert_allclose(model.predict(rows[::7]), model.predict(rows)[::7])


def test_a_ragged_end_is_wider_and_learns_from_the_areas_that_went_on():
    gone = (X["area"] == 6) & (X["year"] == 2006)
    lifted = Y + 3 * (X["year"] == 2006)
    whole, ragged, moved = (fit("Dynamic", X, y) for y in (Y, Y.mask(gone), lifted.mask(gone)))
    assert width(ragged, NEXT)[5] > width(whole, NEXT)[5]
    rows = X["year"] == 2006
    assert (moved.predict(X[rows]) - ragged.predict(X[rows]))[5] > 1.5


def test_a_lagged_covariate_leads_and_its_future_is_never_read():
    rng = np.random.default_rng(0)
    table, x = monthly(40, n_areas=10)[0], rng.normal(size=(10, 41)).cumsum(axis=1)
    table["x"], y = x[:, 1:].ravel(), 2 * x[:, :-1].ravel() + 0.1 * rng.normal(size=400)
    past = table["month"] < "2004-03"
    model = quick(lagged=["x"], season=None).fit(table[past], y[past])
    forecast = model.forecast(2)
    assert forecast["period"].tolist()[:2] == ["2004-03", "2004-04"]
    for values in (np.nan, 1e6):
        np.testing.assert_array_equal(
            model.predict(table[~past].assign(x=values)), forecast["predicted"]
        )
    assert model.score(table[~past].assign(x=np.nan), y[~past]) > 0.5
    errors = (forecast["predicted"] - y[~past]).to_numpy().reshape(10, 2)
    widths = (forecast["upper"] - forecast["lower"]).to_numpy().reshape(10, 2).mean(axis=0)
    # One step is nearly known. The second has the covariate's shock, of SD 2 in y.
    assert np.abs(errors[:, 0]).mean() < 0.5
    assert widths[0] < 2 and 5 < widths[1] < 9


@pytest.mark.parametrize("n_periods, season", [(14, None), (15, 12), (30, 12)])
def test_a_short_panel_drops_the_season(n_periods, season):
    warnings.filterwarnings("ignore", ".*fewer than two cycles")
    model = quick().fit(*monthly(n_periods))
    assert model.season_ == season
    assert ("season" in model.terms_) == bool(season)


def test_a_short_panel_drops_the_lags_that_it_lacks():
    terms = quick(n_lags=10**9).fit(*monthly(3)).terms_
    assert [term for term in terms if term.startswith("momentum")] == ["momentum, lag 1"]
    assert quick().fit(*monthly(2)).terms_[0] == "drift"
    with pytest.raises(ValueError, match="at least 2 consecutive periods"):
        quick().fit(*monthly(1))


@settings(max_examples=15)
@given(st.integers(1, 5), st.integers(2, 30), st.floats(0, 0.6), st.integers(0, 99))
def test_any_pattern_of_holes_gives_finite_paths_that_grow_linearly_at_most(
    n_areas, n_periods, share, seed
):
    warnings.filterwarnings("ignore", ".*PanelForecaster is made for")
    table, y = monthly(n_periods, n_areas, seed)
    y[2:][np.random.default_rng(seed).random(len(y) - 2) < share] = np.nan
    model = quick(
        adjacency={area: [(area + 1) % n_areas, (area - 1) % n_areas] for area in range(n_areas)}
        if n_areas > 1
        else None
    )
    forecast = model.fit(table, y).forecast(24)
    assert np.isfinite(model.predict_interval(table)).all()
    assert (forecast["lower"] < forecast["upper"]).all()
    reach = (24 + n_periods) * 3 * np.ptp(y[~np.isnan(y)])
    assert (forecast[["lower", "upper"]] - np.nanmean(y)).abs().max(axis=None) < reach


def test_growth_that_feeds_on_itself_is_held_to_a_line():
    table, _ = monthly(12)
    y = np.outer([1, 1.1, 1.2, 1.3], 2.0 ** np.arange(12)).ravel()
    assert quick().fit(table, y).forecast(60)["predicted"].max() < y.max() * (1 + 1.1 * 60)


def test_the_summary_ranks_named_terms_in_the_users_units(model):
    table = model.summary()
    assert table.index[0].startswith("x1: ")
    assert table["impact"].dropna().is_monotonic_decreasing
    np.testing.assert_allclose(table.loc[model.coef_.columns, "mean"], model.coef_.iloc[0])
    scaled = fit("Dynamic", X.assign(x1=10 * X["x1"]), 3 * Y, n_warmup=50, n_draws=250).summary()
    ratios = (scaled["mean"] / table["mean"])[
        ["drift", "momentum, lag 1", "x1: change", "x1: level"]
    ]
    np.testing.assert_allclose(ratios, [3, 1, 0.3, 0.3], rtol=1e-5)


def test_a_saved_fit_goes_on_with_a_warm_start():
    part = pickle.loads(pickle.dumps(fit("Dynamic", n_draws=20, warm_start=True)))
    part.set_params(n_draws=10).fit(X, Y)
    np.testing.assert_allclose(part.coef_, fit("Dynamic", n_draws=30).coef_, atol=1e-6)


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
def test_the_default_fit_converges_and_beats_the_last_value():
    panel = load_us_unemployment()
    X, y, past = panel.data, panel.target, panel.data["year"] < 1984
    model = DynamicBSTCRegressor(panel.adjacency, unit="state", time="year", random_state=0)
    rows = X["year"] == 1984
    errors = model.fit(X[past], y[past]).predict(X[rows]) - y[rows]
    assert model.diagnostics()["ess"].min() >= 400
    assert np.square(errors).mean() < np.square(y.diff()[rows]).mean()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"season": 0}, "season must be"),
        ({"season": "monthly"}, "season must be"),
        ({"n_lags": -1}, "n_lags must be"),
        ({"lagged": ["x3"]}, "lagged names 'x3'"),
        ({"mixture": "one"}, "mixture must be"),
        ({"cohesion": -1}, "cohesion must be"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        fit("Dynamic", **options)
