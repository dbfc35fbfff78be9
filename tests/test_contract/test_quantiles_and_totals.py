"""Every regressor's quantiles, and the totals of those that draw paths."""

import tracemalloc
from functools import cache

import numpy as np
import pandas as pd
import pytest
from estimators import (
    AREAS,
    FITTED,
    REGRESSORS,
    STRICT_WARNINGS,
    X_ALL,
    X,
    Y,
    estimator_class,
    fit,
)
from scipy import stats
from sklearn.exceptions import NotFittedError

from bstc_sklearn._base import totals
from bstc_sklearn._numerics import memory
from bstc_sklearn.base import PanelRegressor
from bstc_sklearn.panel import read_panel

pytestmark = STRICT_WARNINGS
LATER = X_ALL[~FITTED]
WITH_PATHS = [name for name in REGRESSORS if hasattr(estimator_class(name), "sample_y")]
SIDES = {area: "west" if area % 4 == 1 else "east" for area in AREAS}
fitted = cache(fit)


class PointsOnly(PanelRegressor):
    """Predicts an area's number times the steps ahead."""

    def _fit(self, X, y):
        return {"layout": read_panel(X, y, unit="area", time="year")[0].to_state()}

    def predict(self, X):
        return (X["area"] * (X["year"] - 2006)).to_numpy(dtype=float)


class Outside(PointsOnly):
    """Adds a standard normal error for each row, and one that all rows share."""

    def predict_interval(self, X, level=0.9):
        return np.column_stack(stats.norm.interval(level, self.predict(X), np.sqrt(2)))

    def sample_y(self, X, n_samples=1, random_state=0):
        errors = np.random.default_rng(random_state).normal(size=(len(X) + 1, n_samples))
        return self.predict(X)[:, None] + errors[1:] + errors[0]


@pytest.fixture(scope="module")
def outside():
    return Outside().fit(X[["area", "year"]], Y)


@pytest.mark.parametrize("name", REGRESSORS)
def test_quantiles_agree_with_intervals_and_with_the_forecast(name):
    model, levels = fitted(name), [0.9, 0.1, 0.5, 0.51]
    found = model.predict_quantiles(LATER, levels)
    np.testing.assert_allclose(found[:, [1, 0]], model.predict_interval(LATER, 0.8), atol=1e-7)
    assert (np.diff(found[:, np.argsort(levels)]) >= 0).all()
    table = model.forecast(2, LATER, quantiles=levels)
    assert list(table.columns[5:]) == ["q0.9", "q0.1", "q0.5", "q0.51"]
    np.testing.assert_allclose(table.iloc[:, 5:], found)


def test_a_subclass_gains_quantiles_from_its_intervals(outside):
    levels = [0.001, 0.3, 0.5, 0.7, 0.7, 0.95]
    expected = stats.norm.ppf(levels, outside.predict(LATER)[:, None], np.sqrt(2))
    np.testing.assert_allclose(outside.predict_quantiles(LATER, levels), expected, atol=1e-7)


def test_quantiles_do_not_cross_where_intervals_do(outside, monkeypatch):
    monkeypatch.setattr(
        Outside, "predict_interval", lambda self, X, level: [[level - 1, 1 - level]]
    )
    assert (np.diff(outside.predict_quantiles(LATER, [0.1, 0.3, 0.6, 0.9])) > 0).all()


def test_the_methods_exist_only_where_they_can_work():
    assert not hasattr(PointsOnly(), "predict_quantiles")
    assert not hasattr(PointsOnly(), "forecast_totals")
    with pytest.raises(NotFittedError):
        Outside().forecast_totals()


@pytest.mark.parametrize("levels", [[], [0, 0.5], [10, 90], [np.nan], "0.5", [[0.1]], None])
def test_bad_levels_are_refused(outside, levels):
    with pytest.raises(ValueError, match="levels must hold probabilities"):
        outside.predict_quantiles(LATER, levels)


@pytest.mark.parametrize("batch", [10**6, 24 * 70])
def test_totals_follow_the_joint_law(outside, batch, monkeypatch):
    monkeypatch.setattr(totals, "_BATCH_VALUES", batch)
    table = outside.forecast_totals(2, pd.Series(SIDES).iloc[::-1])
    assert table["group"].tolist() == ["east", "east", "west", "west"]
    assert table["period"].tolist() == [2007, 2008] * 2
    assert table["predicted"].tolist() == [63, 126, 15, 30]
    sizes, reach = np.array([9, 9, 3, 3]), stats.norm.ppf(0.95)
    scores = table[["lower", "upper"]].sub(table["predicted"], axis=0).T / np.sqrt(sizes**2 + sizes)
    error = np.sqrt(0.05 * 0.95 / 1000) / stats.norm.pdf(reach)
    assert np.abs(scores.T - [-reach, reach]).max(axis=None) < 4 * error


@pytest.mark.parametrize("name", WITH_PATHS)
def test_totals_add_up_the_forecast(name):
    model = fitted(name)
    table, areas = model.forecast_totals(2, X=LATER), model.forecast(2, LATER)
    assert list(table.columns) == ["group", "period", "predicted", "lower", "upper"]
    np.testing.assert_allclose(table["predicted"], areas.groupby("period")["predicted"].sum())
    assert ((table["lower"] < table["predicted"]) & (table["predicted"] < table["upper"])).all()


def test_counts_have_whole_quantiles_and_totals():
    model = fit("ST.CARar", y=np.ceil(Y.abs()), family="poisson")
    assert not (model.predict_quantiles(LATER, [0.2, 0.5]) % 1).any()
    assert not (model.forecast_totals(2, SIDES, LATER)[["lower", "upper"]] % 1).any(axis=None)


@pytest.mark.parametrize(
    "by, cause",
    [
        ({1: "west"}, "by lacks 11 areas"),
        (SIDES | {3: None}, "no label for area.*3"),
        ("x", "Series"),
    ],
)
def test_bad_groups_are_refused(outside, by, cause):
    with pytest.raises(ValueError, match=cause):
        outside.forecast_totals(2, by)


def test_totals_too_large_for_memory_are_refused_before_any_work(outside, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 10**8)
    tracemalloc.start()
    with pytest.raises(ValueError, match="12 groups over 5,000 periods would need"):
        outside.forecast_totals(5000, dict(zip(AREAS, AREAS, strict=True)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6
