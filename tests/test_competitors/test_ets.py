"""Exponential smoothing against statsmodels, and the seasonal last value against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

from competitors import ETSRegressor, LastValueRegressor

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
IDS = {"unit": "area", "time": "t"}
N = 120
# alpha, beta, gamma, phi, initial slope, size of the season
FORMS = [
    (0.4, 0.0, 0.0, 1.0, 0.0, 0.0),
    (0.5, 0.05, 0.0, 1.0, 2.0, 0.0),
    (0.7, 0.5, 0.0, 0.8, 0.0, 0.0),
    (0.3, 0.0, 0.3, 1.0, 0.0, 5.0),
    (0.6, 0.4, 0.2, 0.85, 0.0, 5.0),
]


def simulate(forms, n_periods, seed=0):
    alpha, beta, gamma, phi, slope, size = np.transpose(forms)
    level, season, y = 10.0, np.outer([1, -2, 0.5, 0.5], size), []
    for t, e in enumerate(np.random.default_rng(seed).normal(size=(n_periods, len(forms)))):
        y.append(level + phi * slope + season[t % 4] + e)
        level, slope = level + phi * slope + alpha * e, phi * slope + beta * e
        season[t % 4] += gamma * e
    t, area = np.divmod(np.arange(np.size(y)), len(forms))
    return pd.DataFrame({"area": area, "t": t}), np.ravel(y)


@pytest.fixture(scope="module")
def fitted():
    X, y = simulate(FORMS, N)
    return X, y, ETSRegressor(4, **IDS).fit(X, y)


def twin(y, row, **options):
    form = {"trend": None if row.trend == "none" else "add", "damped_trend": row.trend == "damped"}
    form |= {"seasonal": "add", "seasonal_periods": 4} if row.seasonal else {}
    return ETSModel(pd.Series(y), **form, **options)


@pytest.mark.parametrize("area", range(len(FORMS)))
def test_forecasts_and_their_variance_are_statsmodels_at_the_same_parameters(fitted, area):
    X, y, model = fitted
    row, state = model.summary().loc[area], model._state
    level, slope = state["start"][:, area] * state["scale"]
    start = {"initial_level": level + state["centre"]}
    start |= {} if row.trend == "none" else {"initial_trend": slope}
    if row.seasonal:
        start["initial_seasonal"] = state["seasonal"][:, area] * state["scale"]
    used = [True, row.trend != "none", row.seasonal, row.trend == "damped"]
    result = twin(y[X.area == area], row, initialization_method="known", **start).smooth(
        row[["alpha", "beta", "gamma", "phi"]].to_numpy(float)[used]
    )
    expected = result.get_prediction(0, N + 9)
    mean, std = model.predict(pd.DataFrame({"area": area, "t": range(N + 10)}), return_std=True)
    assert_allclose(mean, expected.predicted_mean)
    assert_allclose(std**2 / row.sigma2, expected.var_pred_mean / result.mse)


@pytest.mark.parametrize("area", range(len(FORMS)))
def test_the_search_comes_near_statsmodels_optimum(fitted, area):
    X, y, model = fitted
    row, own = model.summary().loc[area], X.area == area
    assert row.seasonal == (FORMS[area][5] > 0)
    best = twin(y[own], row).fit(disp=False)
    lost = N * np.log(np.mean((y[own] - model.predict(X[own])) ** 2) / best.mse)
    # Twice the log likelihood. The three free initial seasonal terms are not searched over.
    assert lost < (stats.chi2.ppf(0.99, 3) if row.seasonal else 0.5)


@pytest.mark.parametrize("share_missing", [0, 0.1])
def test_intervals_cover_at_every_horizon(share_missing):
    X, y = simulate(FORMS * 40, N + 6)
    is_kept = (X.t < N) & (np.random.default_rng(1).uniform(size=len(y)) >= share_missing)
    model = ETSRegressor(4, **IDS).fit(X[is_kept], y[is_kept])
    lower, upper = model.predict_interval(X[X.t >= N]).T
    covered = ((lower <= y[X.t >= N]) & (y[X.t >= N] <= upper)).reshape(6, -1).mean(axis=1)
    assert_allclose(covered, 0.9, atol=4 * np.sqrt(0.09 / 200))


def test_a_line_with_a_season_is_carried_across_gaps_and_ragged_ends():
    t = np.arange(60)
    X = pd.DataFrame({"area": np.repeat(["a", "b"], 60), "t": np.tile(t, 2)})
    y = np.r_[0.5 * t + np.array([3, -1, -2, 0])[t % 4], -t + np.array([0, 2, -2, 0])[t % 4]]
    is_kept = np.r_[(t < 48) & (t != 20) & (t != 21), (t > 2) & (t < 41)]
    model = ETSRegressor(4, **IDS).fit(X[is_kept], y[is_kept])
    assert_allclose(model.predict(X[X.t > 15]), y[X.t > 15], atol=0.25)


def test_an_area_is_fitted_alone_and_a_short_one_is_a_random_walk(fitted):
    X, y, model = fitted
    rows = (X.area == 4) | ((X.area == 0) & (X.t < 6))
    smaller = ETSRegressor(4, **IDS).fit(X[rows], y[rows])
    assert_allclose(smaller.predict(X[X.area == 4], True), model.predict(X[X.area == 4], True))
    mean, std = smaller.predict(pd.DataFrame({"area": 0, "t": [6, 9]}), return_std=True)
    assert_allclose(mean, y[(X.area == 0) & (X.t == 5)].item())
    assert std[1] == pytest.approx(2 * std[0])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_unseen_area_is_any_of_the_others(fitted):
    mean, std = fitted[2].predict(pd.DataFrame({"area": range(6), "t": N}), return_std=True)
    assert mean[5] == pytest.approx(mean[:5].mean())
    assert std[5] ** 2 == pytest.approx(mean[:5].var() + np.mean(std[:5] ** 2))


@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (-1e-9, 1e3)])
def test_units_and_row_order_do_not_matter(fitted, scale, shift):
    X, y, model = fitted
    moved = ETSRegressor(4, **IDS).fit(X[::-1], (y[::-1] + shift) * scale)
    assert_allclose(moved.predict(X) / scale - shift, model.predict(X), atol=1e-6)


@pytest.mark.parametrize("value", [0.0, 1e9])
def test_a_long_constant_series(fitted, value):
    model = ETSRegressor(4, **IDS).fit(fitted[0], np.full(len(fitted[0]), value))
    assert_allclose(model.forecast(8)[["lower", "upper"]], value, atol=1e-6)


def test_the_season_comes_from_the_calendar_and_is_dropped_from_a_short_panel(fitted):
    X, y, model = fitted
    X = X.assign(t=pd.period_range("1990Q1", periods=N, freq="Q")[X.t])
    automatic = ETSRegressor(**IDS).fit(X, y)
    assert_allclose(automatic.forecast(5)["predicted"], model.forecast(5)["predicted"])
    assert ETSRegressor(**IDS).fit(X[:35], y[:35]).season_ is None
    assert LastValueRegressor(**IDS, season="auto").fit(X, y).season_ == 4
    assert LastValueRegressor(**IDS, season=4).fit(X[:15], y[:15]).season_ is None


def test_the_seasonal_last_value_is_a_random_walk_in_each_phase():
    X = pd.DataFrame({"area": list("AAAAABB"), "t": [0, 1, 2, 3, 4, 0, 4]})
    y = [1.0, 10.0, 2.0, 13.0, 4.0, 5.0, 7.0]
    model = LastValueRegressor("area", "t", 2).fit(X, y)
    assert model.sigma2_ == pytest.approx((1 + 4 + 9 + 4 / 2) / 4)
    asked = pd.DataFrame({"area": list("AAAABB"), "t": [5, 6, 7, 3, 6, 5]})
    assert_array_equal(model.predict(asked), [13, 4, 13, 10, 7, 7])
    cycles = np.array([[1, 0, 1], [0, 1, 0], [1, 0, 2]])
    law = stats.multivariate_normal([13, 4, 13], model.sigma2_ * cycles)
    assert model.log_predictive_density(asked[:3], [9, 5, 8]) == pytest.approx(
        law.logpdf([9, 5, 8])
    )
