"""Assign the series of unseen areas to the clusters of an estimated partition."""

import numpy as np

from ..jit.compiler import compiled
from ..model.draws import Draws
from ..model.kalman import compute_gains, whiten
from ..model.problem import Problem
from ..model.structures import RHO, SIGMA2, TAU2
from ..numerics.simd import dot
from .scenarios import Cells, simulate

_N_DRAWS = 200


def assign_series(
    problem: Problem, draws: Draws, labels: np.ndarray, cells: Cells, y: np.ndarray
) -> np.ndarray:
    """Return the most probable cluster of ``labels`` (I,) for each unseen area of the cells.

    In each draw a cluster has the parameters of one of its members, and its size is its prior.
    """
    n_areas, n_unseen = len(labels), cells.links.shape[0]
    draws, span = draws.spread(_N_DRAWS), max(int(cells.period.max()) + 1, 1)
    known = ~np.isnan(y) & (cells.period >= 0)
    area, period = cells.area[known] - n_areas, cells.period[known]
    series, seen = np.zeros((2, n_unseen, span))
    X = np.zeros((n_unseen, cells.X.shape[1], span))
    series[area, period], seen[area, period], X[area, :, period] = y[known], 1.0, cells.X[known]
    sizes, rng = np.bincount(labels), np.random.default_rng(0)
    members, starts = np.argsort(labels, kind="stable"), np.cumsum(sizes) - sizes
    variances = draws.scalars[:, TAU2, None] / cells.own_precision(draws.scalars[:, RHO])
    scores = np.full((n_unseen, len(sizes)), -np.inf)
    drifts: list[np.ndarray] = []
    for batch, step, _, drift in simulate(problem, draws, cells, np.random.SeedSequence(0)):
        if 0 <= step < span:
            drifts.append(drift)
        if step != span - 1:
            continue
        for index, paths in zip(np.arange(_N_DRAWS)[batch], np.dstack(drifts), strict=True):
            one, donors = draws.take(np.array([index])), members[starts + rng.integers(sizes)]
            residuals = series[:, None] - one.coef_of(donors)[0] @ X
            xi = one.xi_of(donors, problem.prior.persistence)[0]
            noise = variances[index], float(one.scalars[0, SIGMA2])
            fits = _log_likelihoods(residuals, seen, np.ascontiguousarray(paths), xi, *noise)
            scores = np.logaddexp(scores, fits)
        drifts = []
    return np.argmax(scores + np.log(sizes), axis=1)


@compiled
def _log_likelihoods(
    residuals: np.ndarray,
    seen: np.ndarray,
    drift: np.ndarray,
    xi: np.ndarray,
    step_variances: np.ndarray,
    sigma2: float,
) -> np.ndarray:
    """Filter residuals (areas, clusters, T), and return their log likelihoods up to a constant."""
    n_areas, n_clusters, span = residuals.shape
    result, gains = np.empty((n_areas, n_clusters)), np.empty((5, span))
    no_covariates, errors = np.empty((0, span)), np.empty((2, 1, span))
    for area in range(n_areas):
        for k in range(n_clusters):
            log_determinant = compute_gains(seen[area], xi[k], step_variances[area], sigma2, gains)
            whiten(no_covariates, residuals[area, k], drift[area], xi[k], gains, errors)
            result[area, k] = -0.5 * (log_determinant + dot(errors[0], errors[1]))
    return result
