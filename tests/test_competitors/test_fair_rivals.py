"""The rivals use what a forecaster would, and read their arguments as the library's own do."""

import numpy as np
import pandas as pd
import pytest
from estimators import SHORT_CHAINS, STRICT_WARNINGS
from numpy.testing import assert_allclose
from sklearn.ensemble import HistGradientBoostingRegressor

from bstc_sklearn import DynamicBSTCRegressor, PanelForecaster
from competitors import BoostedLagsRegressor, CombinedRegressor, ETSRegressor, LastValueRegressor

pytestmark = STRICT_WARNINGS
IDS = {"unit": "area", "time": "period"}


def long(Y, periods=None, **covariates):
    periods = range(Y.shape[1]) if periods is None else periods
    X = pd.MultiIndex.from_product([range(len(Y)), periods], names=IDS.values()).to_frame(False)
    return X.assign(**{name: x.ravel() for name, x in covariates.items()}), Y.ravel()


def noise(n_periods, seed=0):
    return np.random.default_rng(seed).normal(size=(6, n_periods))


def smoothed(Y, n_months):
    months = pd.date_range("2022-01", periods=n_months, freq="MS")
    model = ETSRegressor(**IDS).fit(*long(Y[:, :n_months], months))
    return model.forecast(12)["predicted"].to_numpy().reshape(-1, 12)


@pytest.mark.parametrize("n_months", [10, 14, 16, 20, 23, 25, 28])
def test_smoothing_does_not_take_a_short_season_for_a_trend(n_months):
    Y = 100 + noise(40) + 15 * np.sin((np.arange(40) + np.arange(6)[:, None]) * np.pi / 6)
    assert np.abs(smoothed(Y, n_months) - 100).max() < 20


@pytest.mark.parametrize("n_months", [14, 20, 28])
def test_smoothing_follows_a_short_trend_that_has_no_season(n_months):
    Y = 100 + noise(40) + 3 * np.arange(40)
    assert np.abs(smoothed(Y, n_months) - Y[:, n_months : n_months + 12]).mean() < 3


def test_boosting_reads_a_leading_indicator_beside_a_missing_y():
    x = noise(41).cumsum(axis=1)
    Y = np.roll(x, 1, axis=1) + 0.05 * noise(41, 1)
    X, y = long(Y, indicator=x)
    known, y = X["period"].between(1, 39), np.where(X["period"] == 39, np.nan, y)
    model = BoostedLagsRegressor(**IDS, lagged="all").fit(X[known], y[known])
    assert np.abs(model.forecast(1)["predicted"] - Y[:, 40]).mean() < 0.4


@pytest.mark.parametrize("kind", [PanelForecaster, DynamicBSTCRegressor, BoostedLagsRegressor])
def test_lagged_means_the_same_everywhere(kind):
    X, y = long(noise(12), num__x=noise(12, 1))
    options = IDS | (SHORT_CHAINS if kind is DynamicBSTCRegressor else {})
    options |= {"random_state": 0} if kind is PanelForecaster else {}
    expected = kind(**options, lagged=["num__x"]).fit(X, y).forecast(1)
    for lagged in (["x"], "x", [2], "all"):
        pd.testing.assert_frame_equal(
            kind(**options, lagged=lagged).fit(X, y).forecast(1), expected
        )
    with pytest.raises(ValueError, match="known in advance"):
        kind(**options, lagged=None).fit(X, y).forecast(1)


def test_a_combination_takes_the_rows_that_its_members_take():
    X, y = long(noise(21), x=noise(21, 1))
    past, later = X["period"] < 20, X[X["period"] == 20].assign(x=np.nan)
    members = [
        ("a", DynamicBSTCRegressor(**IDS, **SHORT_CHAINS, lagged="all")),
        ("b", BoostedLagsRegressor(**IDS, lagged="all")),
    ]
    alone = [member.fit(X[past], y[past]).predict(later) for _, member in members]
    model = CombinedRegressor(members).fit(X[past], y[past])
    assert_allclose(model.predict(later), np.mean(alone, axis=0))
    assert np.isfinite(model.score(later, y[~past]))

    X["x"] = X["x"].mask(X.index % 5 == 0)
    trees = HistGradientBoostingRegressor(max_iter=3)
    expected = trees.fit(X[["x"]], y).predict(X[["x"]])
    assert_allclose(CombinedRegressor([("trees", trees)], **IDS).fit(X, y).predict(X), expected)


@pytest.mark.parametrize("kind", [LastValueRegressor, ETSRegressor, BoostedLagsRegressor])
def test_an_oversized_forecast_is_refused(kind):
    model = kind(**IDS).fit(*long(np.random.default_rng(0).normal(size=(400, 2))))
    with pytest.raises(ValueError, match="36,000,000 rows, and the limit"):
        model.forecast(90_000)


@pytest.mark.parametrize("kind", [ETSRegressor, BoostedLagsRegressor])
def test_one_row_beyond_the_reach_of_memory_is_refused(kind, monkeypatch):
    X, y = long(np.random.default_rng(0).normal(size=(400, 2)))
    model = kind(**IDS).fit(X, y)
    monkeypatch.setattr("bstc_sklearn._numerics.memory.available_memory", lambda: 10**9)
    with pytest.raises(ValueError, match="would need .* stray period"):
        model.predict(X[:1].assign(period=90_000))


@pytest.mark.parametrize("kind", [LastValueRegressor, BoostedLagsRegressor])
def test_areas_of_very_different_size_are_forecast_on_their_own_scales(kind):
    sizes = np.geomspace(1, 1e4, 40)
    steps = np.random.default_rng(0).normal(size=(40, 60))
    Y = sizes[:, None] * (100 + steps.cumsum(axis=1))
    table = kind(**IDS).fit(*long(Y)).forecast(1)
    assert np.abs((table["predicted"] - Y[:, -1]) / sizes).max() < 2
    sd = (table["upper"] - table["lower"]) / (2 * 1.645)
    assert (sd / sizes).between(0.5, 2).all()
