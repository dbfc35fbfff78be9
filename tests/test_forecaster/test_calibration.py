"""Quantiles, paths and totals hold what they claim on simulated panels."""

import numpy as np
import pytest
from scipy import stats
from small_panels import held_out, months

HORIZON, LEVELS = 6, np.array([0.05, 0.25, 0.5, 0.75, 0.95])


def walks(rng, shape):
    """Sales of very different sizes, with a common shock, a season and noise."""
    shocks = 0.02 * rng.normal(size=shape) + 0.015 * rng.normal(size=shape[1])
    logs = shocks.cumsum(axis=1) + 0.2 * np.sin(np.arange(shape[1]) * np.pi / 6)
    return np.exp(rng.normal(5, 1, (shape[0], 1)) + logs + 0.01 * rng.normal(size=shape))


def stationary(rng, shape):
    """Signed values that return to their means, with shocks that neighbours share."""
    own = rng.normal(size=(shape[0] + 1, shape[1]))
    values = own[1:] + own[:-1] + 0.5 * rng.normal(size=shape[1])
    for period in range(1, shape[1]):
        values[:, period] += 0.6 * values[:, period - 1]
    return values * np.exp(0.3 * rng.normal(size=(shape[0], 1)))


def counts(rng, shape):
    """Overdispersed counts from under one a month to thousands."""
    logs = np.linspace(-1, 8, shape[0])[:, None] + 0.5 * np.sin(np.arange(shape[1]) * np.pi / 6)
    logs += (0.04 * rng.normal(size=shape[1])).cumsum()
    return rng.poisson(np.exp(logs) * rng.gamma(20, 1 / 20, shape))


@pytest.mark.parametrize(
    "simulate, n_panels",
    [(walks, 150), (stationary, 150), pytest.param(counts, 75, marks=pytest.mark.slow)],
)
def test_quantiles_and_totals_are_calibrated(simulate, n_panels):
    below, covered = [], []
    for seed in range(n_panels):
        Y = simulate(np.random.default_rng(seed), (16, 72 + HORIZON))
        model, rows = held_out(Y, months(Y.shape[1]), HORIZON)
        truth, quantiles = Y[:, -HORIZON:].reshape(-1, 1), model.predict_quantiles(rows, LEVELS)
        below.append([(truth < quantiles).mean(axis=0), (truth <= quantiles).mean(axis=0)])
        totals, total = model.forecast_totals(HORIZON), Y[:, -HORIZON:].sum(axis=0)
        covered.append(np.mean((totals["lower"] <= total) & (total <= totals["upper"])))
    # Panels are independent and the cells of one are not, so the errors come from the panels.
    (strictly, at_most), (low, high) = np.mean(below, axis=0), 3.5 * stats.sem(below)
    assert (strictly - low < LEVELS).all() and (at_most + high > LEVELS).all()
    # There are enough panels to make five points at least two and a half standard errors.
    assert stats.sem(covered) < 0.02 and 0.85 < np.mean(covered) < 0.95


def test_a_random_walks_spread_and_correlations_match_their_closed_forms():
    rng = np.random.default_rng(0)
    Y = (rng.normal(size=(40, 609)) + rng.normal(size=609)).cumsum(axis=1) / np.sqrt(2)
    model, rows = held_out(Y, None, 9)
    paths = model.sample_y(rows, 4000).reshape(40, 9, -1)
    quartiles = np.diff(model.predict_quantiles(rows, [0.25, 0.75])).reshape(40, 9).mean(axis=0)
    # The spread is learnt from about 35 recent periods of a shock that is half of the variance.
    assert quartiles / 1.349 == pytest.approx(np.sqrt(np.arange(1, 10)), rel=0.25)
    assert np.corrcoef(paths[:, 0]).mean() == pytest.approx(0.5, abs=0.17)
    over_steps = np.mean([np.corrcoef(each[0], each[3])[0, 1] for each in paths])
    assert over_steps == pytest.approx(np.sqrt(1 / 4), abs=0.15)


def test_neighbours_paths_are_alike_when_their_errors_were():
    model, rows = held_out(stationary(np.random.default_rng(0), (40, 201)), None, 1)
    correlations = np.corrcoef(model.sample_y(rows, 4000))
    near, far = (np.diagonal(correlations, apart).mean() for apart in (1, 10))
    assert (near, far) == pytest.approx((1.25 / 2.25, 0.25 / 2.25), abs=0.12)


@pytest.mark.parametrize("simulate", [walks, counts])
def test_paths_have_the_quantiles_and_the_mean_as_their_margins(simulate):
    model, rows = held_out(simulate(np.random.default_rng(0), (8, 50)), months(50), 5)
    paths, quantiles = model.sample_y(rows, 8000), model.predict_quantiles(rows, LEVELS)
    error = 4.5 * np.sqrt(LEVELS * (1 - LEVELS) / 8000)
    assert ((paths[:, None] < quantiles[..., None]).mean(axis=2) < LEVELS + error).all()
    assert ((paths[:, None] <= quantiles[..., None]).mean(axis=2) > LEVELS - error).all()
    assert (
        np.abs(paths.mean(axis=1) - model.predict(rows)) < 4.5 * stats.sem(paths, 1) + 0.1
    ).all()


def test_a_heavy_tail_does_not_rule_the_mean():
    Y = np.exp(np.random.default_rng(0).standard_t(2, (6, 160)).clip(-8, 8))
    model, rows = held_out(Y, None, 100)
    assert model.predict(rows).max() < Y.max()
