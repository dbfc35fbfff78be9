"""Assign the series of unseen areas to the clusters of an estimated partition."""

import numpy as np

from bstc_sklearn._numerics.jit.compiler import compiled
from bstc_sklearn._numerics.simd import dot

from ..families import FAMILIES
from ..families.family import Family, Noise
from ..model.draws import Draws, Means
from ..model.kalman import compute_gains, whiten
from ..model.problem import Problem
from ..model.rough_levels import filter_levels
from ..model.structures import RHO, SHAPE, SIGMA2, TAU2
from .fixed_varying import FixedVaryingTerms
from .scenarios import Cells, check_effort, simulate, usable_draws

_N_DRAWS = 200
_SCORES = np.linspace(-5.0, 5.0, 21)


def assign_series(
    problem: Problem, draws: Draws, means: Means, labels: np.ndarray, cells: Cells, y: np.ndarray
) -> np.ndarray:
    """Return the most probable cluster of ``labels`` (I,) for each unseen area of the cells.

    In each draw a cluster has the parameters of one of its members. Its prior is its size, times
    the cohesion with the area's neighbours.
    """
    n_areas, n_unseen = len(labels), cells.links.shape[0]
    draws = usable_draws(problem, draws, means, cells).spread(_N_DRAWS)
    check_effort(problem, cells, _N_DRAWS)
    span, family = max(int(cells.period.max()) + 1, 1), FAMILIES[problem.family]
    known = ~np.isnan(y) & (cells.period >= 0)
    area, period = cells.area[known] - n_areas, cells.period[known]
    series, seen = np.zeros((2, n_unseen, span))
    X = np.zeros((n_unseen, cells.X.shape[1], span))
    series[area, period], X[area, :, period] = y[known], cells.X[known]
    seen[area, period] = cells.sizes[known]
    sizes, rng = np.bincount(labels), np.random.default_rng(0)
    members, starts = np.argsort(labels, kind="stable"), np.cumsum(sizes) - sizes
    variances = draws.scalars[:, TAU2, None] / cells.own_precision(draws.scalars[:, RHO])
    scores = np.full((n_unseen, len(sizes)), -np.inf)
    drifts: list[np.ndarray] = []
    terms, fixed_varying = FixedVaryingTerms(problem, cells), problem.fixed_varying
    for batch, step, _, drift in simulate(problem, draws, cells, np.random.SeedSequence(0)):
        if 0 <= step < span:
            drifts.append(drift)
        if step != span - 1:
            continue
        for index, paths in zip(np.arange(_N_DRAWS)[batch], np.dstack(drifts), strict=True):
            one, donors = draws.take(np.array([index])), members[starts + rng.integers(sizes)]
            fitted, noise = one.coef_of(donors)[0] @ X, Noise(*one.scalars[0, [SIGMA2, SHAPE]])
            xi = one.xi_of(donors, problem.prior.persistence)[0]
            model = np.ascontiguousarray(paths), xi, variances[index]
            penalty: np.ndarray | float = 0.0
            if one.fixed_varying is not None:
                fitted[area, :, period] += terms.of_periods(one.fixed_varying)[0, known, None]
            if fixed_varying and fixed_varying.has_areas:
                effect, penalty = _fit_fixed_effects(family, noise, series, seen, fitted, *model)
                fitted += effect[..., None]
            if problem.family == "gaussian":
                fits = _log_likelihoods(series[:, None] - fitted, seen, *model, float(noise.sigma2))
            else:
                fits = _filter_by_quadrature(family, noise, series, seen, fitted, *model)
            scores = np.logaddexp(scores, fits - penalty)
        drifts = []
    (unseen, neighbour), n_near = cells.links.nonzero(), np.zeros_like(scores)
    np.add.at(n_near, (unseen, labels[neighbour]), 1.0)
    return np.argmax(scores + np.log(sizes) + problem.prior.cohesion * n_near, axis=1)


def _fit_fixed_effects(
    family: Family,
    noise: Noise,
    y: np.ndarray,
    size: np.ndarray,
    fitted: np.ndarray,
    drift: np.ndarray,
    xi: np.ndarray,
    step_variances: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the best fixed effects (areas, clusters), and the penalty for integrating them out.

    Both are exact under the Gaussian family.
    """
    some_size = np.where(size > 0, size, 1.0)
    guess = family.guess(y, some_size)
    weight = size / noise.sigma2
    if family.is_count:
        weight = family.derivatives(y, some_size, guess, noise)[1] * (size > 0)
    residuals = guess[:, None] - fitted
    effects, _, log_precisions, _ = filter_levels(residuals, weight, drift, xi, step_variances, 1.0)
    return effects, 0.5 * log_precisions


def _filter_by_quadrature(
    family: Family,
    noise: Noise,
    y: np.ndarray,
    size: np.ndarray,
    fitted: np.ndarray,
    drift: np.ndarray,
    xi: np.ndarray,
    step_variances: np.ndarray,
) -> np.ndarray:
    """Do as `_log_likelihoods` for any family, by assumed-density filtering with quadrature.

    The nodes cover both that normal and the observation, since either may be the narrower.
    """
    result, mean, variance = np.zeros((3, *fitted.shape[:2]))
    for t in range(fitted.shape[2]):
        mean, variance = xi * mean + drift[:, t, None], xi**2 * variance + step_variances[:, None]
        rows = np.flatnonzero(size[:, t])
        value, known = y[rows, t, None, None], size[rows, t, None, None]
        centre = (fitted[rows, :, t] + mean[rows])[..., None]
        sd, guess = np.sqrt(variance[rows, :, None]), family.guess(value, known)
        own = guess + _SCORES / np.sqrt(family.derivatives(value, known, guess, noise)[1])
        z = np.sort(np.dstack(np.broadcast_arrays(_SCORES, (own - centre) / sd)), axis=2)
        eta = np.minimum(centre + sd * z, 500.0)
        logs = family.log_kernel(value, known, eta, noise) - z * z / 2
        top = logs.max(axis=2, keepdims=True)
        mass = np.exp(logs - top) * np.gradient(z, axis=2) + 1e-300
        result[rows] += top[..., 0] + np.log(mass.sum(axis=2))
        shift = np.average(z, axis=2, weights=mass)
        mean[rows] += sd[..., 0] * shift
        variance[rows] *= np.average((z - shift[..., None]) ** 2, axis=2, weights=mass)
    return result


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
