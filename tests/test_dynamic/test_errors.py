"""The dynamic model's errors and covariates against dense Gaussian algebra."""

import numpy as np
import pytest
from plain_model import PRIOR, condition, grid_graph, precision
from scipy import stats

from bstc_sklearn._bstc.core.model.determinant import TOLERANCE, tabulate_log_determinant
from bstc_sklearn._bstc.core.model.problem import Problem
from bstc_sklearn._bstc.dynamic.core import errors as module
from bstc_sklearn._bstc.dynamic.core.covariates import CovariateGrid, CovariateProcess

N, TAU2, RHO, OMEGA2 = 20_000, 0.7, 0.8, 0.5
GRAPH = grid_graph(2, 3, n_islands=1)
LOADING, SEEN = np.linspace(0.5, 2, 7), np.array([1, 0, 1, 1, 0, 0, 0], dtype=bool)
COVARIANCE = TAU2 * np.linalg.inv(precision(GRAPH.toarray(), RHO))
COVARIANCE += OMEGA2 * np.outer(LOADING, LOADING)


@pytest.fixture(params=[600, 0], ids=["eigenvalues", "factorisation"])
def errors(request, monkeypatch):
    monkeypatch.setattr(module, "MAX_AREAS_FOR_EIGENVALUES", request.param)
    problem = Problem(
        None, None, GRAPH, PRIOR, None, None, tabulate_log_determinant(GRAPH, 2), None
    )
    return module.ErrorModel(
        problem, module.CARField(GRAPH), np.tile([0, TAU2, RHO, 0, 0, OMEGA2], (N, 1))
    )


def assert_normal(draws, mean, covariance):
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    assert np.abs(white.mean(axis=1)).max() < 4 / np.sqrt(N)
    assert np.abs(np.cov(white) - np.eye(len(white))).max() < 4 * np.sqrt(2 / N)


@pytest.mark.parametrize("seen", [SEEN, SEEN & False, SEEN | True], ids=["some", "none", "all"])
def test_errors_given_those_seen(errors, seen):
    rng = np.random.default_rng(0)
    values = np.where(seen, rng.normal(size=7), np.nan)
    free = errors.field(N, rng), rng.normal(size=(N, 1))
    drawn, log_density = errors.condition(values, seen, LOADING, *free)
    np.testing.assert_allclose(drawn[:, seen], np.tile(values[seen], (N, 1)))
    np.testing.assert_allclose(errors.variances(LOADING)[0], COVARIANCE.diagonal())
    if seen.any():
        normal = stats.multivariate_normal(cov=COVARIANCE[np.ix_(seen, seen)])
        np.testing.assert_allclose(log_density, normal.logpdf(values[seen]), 0, TOLERANCE)
    if not seen.all():
        mean, covariance = condition(COVARIANCE, np.flatnonzero(seen), values[seen], 0.0)
        assert_normal(drawn[:, ~seen], mean[~seen], covariance[np.ix_(~seen, ~seen)])


def test_each_error_given_all_the_others(errors):
    values, inverse = np.random.default_rng(0).normal(size=7), np.linalg.inv(COVARIANCE)
    mean, variance = errors.full_conditionals(np.tile(values, (N, 1)), LOADING)
    np.testing.assert_allclose(variance[0], 1 / inverse.diagonal())
    np.testing.assert_allclose(mean[0], values - inverse @ values / inverse.diagonal())


def simulate_covariates(process, x, n_periods):
    rng, grid, now, path = np.random.default_rng(0), CovariateGrid(process, x), x[..., 0], []
    for period in range(1, n_periods + 1):
        now = grid.at(period, now, lambda *shape: rng.normal(size=(N, *shape)))
        path.append(np.broadcast_to(now, (N, *x.shape[:2]))[:, 0])
    return np.hstack(path)


@pytest.mark.parametrize("phi", [0.6, 1.0])
def test_a_skipped_covariate_is_a_bridge(phi):
    process = CovariateProcess(*np.array([2.0, 0.1, phi, 0.3, 0.4, 1.0])[:, None, None])
    lag = np.subtract.outer(np.arange(4), np.arange(4))
    powers = phi ** np.maximum(lag, 0) * (lag >= 0)
    prior = 2 + (1 - 2) * phi ** np.arange(1, 5) + 0.1 * powers.sum(axis=1)
    shift, covariance = condition(0.25 * powers @ powers.T, [2], 3 - prior[2:3], 0.0)
    paths = simulate_covariates(process, np.array([[[1, np.nan, np.nan, 3, np.nan]]]), 4)
    assert (paths[:, 2] == 3).all()
    assert_normal(
        paths[:, [0, 1, 3]], (prior + shift)[[0, 1, 3]], covariance[np.ix_(*[[0, 1, 3]] * 2)]
    )


def test_skipped_areas_share_the_common_part_of_the_others_change():
    process = CovariateProcess(
        np.zeros((1, 4)), *np.array([0.0, 1.0, 0.3, 0.4, 1.0])[:, None, None]
    )
    x = np.array([[[0, 1], [0, 0.5], [0, np.nan], [0, np.nan]]])
    mean, covariance = condition(0.09 + 0.16 * np.eye(4), [0, 1], np.array([1, 0.5]), 0.0)
    assert_normal(simulate_covariates(process, x, 1)[:, 2:], mean[2:], covariance[2:, 2:])
