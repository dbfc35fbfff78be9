"""Add fixed effects and time-varying coefficients to a problem, with empirical Bayes priors."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ..core.families import FAMILIES
from ..core.model.fixed_varying import FixedVarying, cosine_sds, course, walk_columns
from ..core.model.problem import Problem
from ..core.model.rough_levels import clip_outliers, find_centres, fit_levels

# The prior SD of a continuous response's fixed effect, in SDs of y net of the fixed effects.
_WIDE = 100.0
# Zero counts do not bound an effect, so for counts it is in SDs of the effects, and at least 1.
_WIDE_FOR_COUNTS = 2.0
# The prior scale of the period effects' steps, as a share of their estimated SD; and the floor of
# that estimate, as a share of the SD of y net of the fixed effects.
_STEP_SHARE, _LEAST_STEP = 0.7, 1e-3
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Request:
    """Which fixed effects and time-varying coefficients (random walks) a model has."""

    has_areas: bool
    has_periods: bool
    needs_constant: bool  # whether nothing else holds the mean of the period effects
    walks: dict[str, int]  # the names and the terms, as in `FixedVarying`
    absorbed: list[int]  # the columns of X whose coefficient is zero
    frequencies: np.ndarray  # as in `FixedVarying`


def add_fixed_varying(problem: Problem, request: Request) -> Problem:
    """Return the problem with what is requested, and with the columns of X that this adds."""
    family, seen, n_named = FAMILIES[problem.family], ~np.isnan(problem.y), problem.X.shape[1]
    has_areas, has_periods = request.has_areas, request.has_periods
    y = family.guess(problem.y, problem.size)
    y = clip_outliers(y, has_areas, has_periods) if problem.family == "student_t" else y
    # One regression for all areas, net of the fixed effects.
    values = np.concatenate([y[None], np.delete(problem.X, request.absorbed, 1).swapaxes(0, 1)])
    areas, periods = fit_levels(values, seen, has_areas, has_periods)
    left = (values - areas - periods) * seen
    slopes = np.linalg.lstsq(left[1:, seen].T, left[0, seen], rcond=1e-8)[0]
    spread = float(np.sqrt(np.mean(left[0, seen] ** 2)))
    if family.is_count or spread <= _ROUNDING * max(np.abs(y[seen]).max(), 1.0):
        spread = 1.0
    by_period = _from_totals(problem, 0) if family.is_count and has_periods else periods[0, 0]
    steps = np.diff(_interpolate(by_period - slopes @ periods[1:, 0], seen.any(axis=0)))
    by_period = _interpolate(by_period, seen.any(axis=0))

    problem, walks = _add_walks(problem, list(request.walks.values()))
    if request.needs_constant:
        problem = _add_columns(problem, np.ones_like(y)[:, None], np.array([_WIDE * spread]), True)
        problem.coef_mean[-1] = by_period.mean()
    problem, by_period = _drop(problem, request.absorbed), by_period - by_period.mean()
    residuals = left[0] - np.tensordot(slopes, left[1:], 1)
    fixed_varying = FixedVarying(
        **_area_prior(problem, y - by_period, residuals, spread, has_areas),
        **_period_prior(steps, request.frequencies, spread),
        period_start=by_period if has_periods else np.zeros(0),
        spread=spread,
        walk_of=np.append(walks[0], [-1] * request.needs_constant).astype(np.int64),
        walk_terms=np.array(list(request.walks.values()), dtype=np.int64),
        walk_names=list(request.walks),
        walk_steps=walks[1],
        n_named=n_named,
    )
    return replace(problem, fixed_varying=fixed_varying)


def _from_totals(problem: Problem, axis: int) -> np.ndarray:
    """Estimate fixed effects from totals of counts, since a cell says little if events are few."""
    sizes = np.where(np.isnan(problem.y), 0.0, problem.size).sum(axis=axis)
    return FAMILIES[problem.family].guess(np.nansum(problem.y, axis=axis), sizes + (sizes == 0))


def _interpolate(values: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    return np.interp(np.arange(len(values)), np.flatnonzero(is_known), values[is_known])


def _area_prior(
    problem: Problem, y: np.ndarray, residuals: np.ndarray, spread: float, has_areas: bool
) -> dict[str, Any]:
    """Centre a continuous response's prior on each area's own level, so that none is shrunk."""
    centres, start, sd = np.zeros(problem.X.shape[:2]), np.zeros(0), _WIDE * spread
    if has_areas:
        series = np.concatenate([np.nan_to_num(y)[:, None], problem.X], axis=1)
        found = find_centres(series, np.nan_to_num(residuals), problem.data.weight)
        start, centres = found[:, 0].copy(), found[:, 1:].copy()
    mean = start
    if has_areas and FAMILIES[problem.family].is_count:
        start = _from_totals(problem, axis=1)
        known = start[problem.is_observed]
        mean = np.full(len(start), known.mean())
        sd = float(np.hypot(1.0, _WIDE_FOR_COUNTS * known.std()))
    return {"centres": centres, "area_mean": mean, "area_sd": sd, "area_start": start}


def _period_prior(steps: np.ndarray, frequencies: np.ndarray, spread: float) -> dict[str, Any]:
    """Scale the drift's and seasons' prior by the steps' size, and the walk's by their residual."""
    size = max(float(np.sqrt(np.mean(steps**2))) if len(steps) else spread, _LEAST_STEP * spread)
    design = np.diff(course(np.arange(len(steps) + 1), frequencies), axis=0)
    coef, _, rank, _ = np.linalg.lstsq(design, steps, rcond=1e-8)
    n_free = len(steps) - rank
    rest = np.linalg.norm(steps - design @ coef) / np.sqrt(n_free) if n_free else size
    step_sd = _STEP_SHARE * max(float(rest), _LEAST_STEP * spread)
    return {"frequencies": frequencies, "drift_sd": 2 * size, "step_sd": step_sd}


def _add_walks(problem: Problem, terms: list[int]) -> tuple[Problem, tuple[np.ndarray, np.ndarray]]:
    """Append the walks' columns. Return each column's walk too, and each walk's step.

    At a scale of 1, a coefficient's SD over time equals the prior SD of its mean.
    """
    n_named, n_periods = problem.X.shape[1:]
    sds, steps = cosine_sds(n_periods), np.zeros(len(terms))
    roots = np.hstack([problem.coef_root, problem.shared_root])
    for walk, term in enumerate(terms):
        steps[walk] = (np.linalg.norm(roots[term]) if term >= 0 else 1.0) / np.linalg.norm(sds)
        columns = walk_columns(problem.X.swapaxes(1, 2), np.arange(n_periods), n_periods, [term])
        is_shared = term >= 0 and bool(problem.is_shared[term])
        problem = _add_columns(problem, columns.swapaxes(1, 2), steps[walk] * sds, is_shared)
    walk_of = np.append(np.full(n_named, -1), np.repeat(np.arange(len(terms)), len(sds)))
    return problem, (walk_of, steps)


def _add_columns(problem: Problem, X: np.ndarray, sds: np.ndarray, is_shared: bool) -> Problem:
    """Append columns (I, n, T) whose coefficients are independent and centred on zero."""
    root, none = np.diag(sds), np.zeros((len(sds), 0))
    return replace(
        problem,
        X=np.concatenate([problem.X, X], axis=1),
        coef_mean=np.append(problem.coef_mean, 0 * sds),
        coef_root=block_diag(problem.coef_root, none if is_shared else root),
        shared_root=block_diag(problem.shared_root, root if is_shared else none),
    )


def _drop(problem: Problem, columns: list[int]) -> Problem:
    """Hold the coefficients of some columns at zero."""
    is_kept = ~np.isin(np.arange(len(problem.coef_mean)), columns)
    own, shared = (root * is_kept[:, None] for root in (problem.coef_root, problem.shared_root))
    own, shared = own[:, own.any(axis=0)], shared[:, shared.any(axis=0)]
    return replace(
        problem, coef_mean=problem.coef_mean * is_kept, coef_root=own, shared_root=shared
    )
