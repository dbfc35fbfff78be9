"""Panels simulated with known lags, season and clusters, by code of their own."""

import numpy as np
import pandas as pd
import pytest
from plain_model import grid_graph, precision
from sklearn.metrics import adjusted_rand_score

from bstc_sklearn import DynamicBSTCRegressor

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

W = grid_graph(5, 6).toarray()
WEST = np.arange(30) % 6 < 3
TRUTH = {"momentum, lag 1": 0.4, "momentum, lag 2": -0.2, "spillover, lag 1": 0.2, "x: change": 0.5}


def simulate(seed, n_periods=50, season=0, split=0.0):
    rng = np.random.default_rng(seed)
    root = np.linalg.cholesky(np.linalg.inv(precision(W, 0.6))) * rng.uniform(0.7, 1.4, (30, 1))
    x, changes = (
        np.cumsum(rng.normal(size=(30, n_periods + 2)), axis=1),
        np.zeros((30, n_periods + 2)),
    )
    sign = split * np.where(WEST, 1, -1)
    for t in range(2, n_periods + 2):
        last = changes[:, t - 1]
        changes[:, t] = 0.2 + (0.4 + sign) * last - 0.2 * changes[:, t - 2]
        changes[:, t] += 0.2 * W @ (last - last.mean()) / W.sum(axis=1)
        changes[:, t] += (0.5 + sign) * (x[:, t] - x[:, t - 1])
        changes[:, t] += root @ rng.normal(size=30) + 0.4 * rng.normal()
    y = np.cumsum(changes, axis=1)[:, 2:] + rng.normal(0, 5, (30, 1))
    if season:
        y += np.resize(rng.normal(0, 3, season), n_periods) * rng.uniform(0.5, 1.5, (30, 1))
    area, period = np.divmod(np.arange(y.size), n_periods)
    return pd.DataFrame({"area": area, "period": period, "x": x[:, 2:].ravel()}), y.ravel()


def make(**options):
    settings = {"n_chains": 1, "n_draws": 300, "random_state": 0} | options
    return DynamicBSTCRegressor(pd.DataFrame(W), unit="area", time="period", **settings)


def assert_rate(hits, expected):
    """Each row of hits comes from an independent panel."""
    rates = np.mean(hits, axis=1)
    assert abs(rates.mean() - expected) < 3.5 * rates.std(ddof=1) / np.sqrt(len(rates)), (
        rates.mean()
    )


@pytest.mark.parametrize("n", [12, pytest.param(60, marks=pytest.mark.slow)])
def test_coefficients_are_recovered_with_calibrated_intervals(n):
    tables = [make().fit(*simulate(seed)).summary().loc[list(TRUTH)] for seed in range(n)]
    truth = np.array(list(TRUTH.values()))
    hits = [(each["5%"] < truth) & (truth < each["95%"]) for each in tables]
    assert_rate(hits, 0.9)
    assert np.mean([each["sd"] for each in tables], axis=0).max() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("season", [0, 4])
def test_forecast_intervals_are_calibrated(season):
    hits = []
    for seed in range(60):
        X, y = simulate(seed, 54, season)
        past = X["period"] < 50
        model = make(season=season or None).fit(X[past], y[past])
        lower, upper = model.predict_interval(X[~past]).T
        hits.append(((lower < y[~past]) & (y[~past] < upper)).reshape(30, 4))
    for ahead in (0, 3):
        assert_rate(np.array(hits)[..., ahead], 0.9)


def test_a_season_is_learnt():
    X, y = simulate(0, 64, season=4)
    plain, past = simulate(0, 64)[1], X["period"] < 60
    with_season = make(season=4).fit(X[past], y[past])
    found = with_season.predict(X[~past]) - make().fit(X[past], plain[past]).predict(X[~past])
    assert with_season.summary().index[0] in ("season", "common season")
    assert np.corrcoef(found, (y - plain)[~past])[0, 1] > 0.9


@pytest.mark.parametrize("mixture", ["dp", "mfm"])
def test_clusters_are_recovered(mixture):
    model = make(mixture=mixture, n_chains=2).fit(*simulate(0, 80, split=0.3))
    assert adjusted_rand_score(WEST, model.unit_labels_) > 0.85
    table = model.cluster_summary(WEST, level=0.999)
    for term in ("momentum, lag 1", "x: change"):
        error = np.hypot(*(table[f"{term}_upper"] - table[f"{term}_lower"])) / 2
        assert abs(table[term].diff().iloc[1] - 0.6) < error < 0.4


def test_areas_that_move_alike_stay_in_one_cluster():
    model = make(mixture="dp", n_chains=2).fit(*simulate(0, 80))
    assert model.unit_labels_.value_counts().max() >= 28
