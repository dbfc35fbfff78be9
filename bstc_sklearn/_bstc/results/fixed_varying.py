"""Read the fixed effects and the time-varying coefficients, in the user's units."""

from collections.abc import Iterator

import numpy as np

from ..core.model.draws import Draws, Means
from ..core.model.fixed_varying import FixedVarying, cosines
from ..inputs.design import Design

_MOST_DRAWS, _MOST_LABELS = 4000, 5_000_000


def area_effects(design: Design, fixed_varying: FixedVarying, means: Means) -> np.ndarray:
    """Return the posterior means (I,) of the areas' fixed effects, at covariates of zero."""
    scaling, effects = design.scaling, fixed_varying.split(means.fixed_varying).area
    return scaling.restore_response(effects) - design.restore_coef(means.coef) @ scaling.x_centre


def period_effects(design: Design, fixed_varying: FixedVarying, means: Means) -> np.ndarray:
    """Return those (T,) of the periods, with the path of the intercept that all areas share."""
    common, added = means.coef.mean(axis=0), slice(fixed_varying.n_named, None)
    constant = common[added] @ (fixed_varying.walk_of[added] < 0)
    effects = design.scaling.y_scale * (fixed_varying.split(means.fixed_varying).period + constant)
    return effects + _centred_path(design, fixed_varying, common, -1)


def path_draws(
    design: Design, draws: Draws, labels: np.ndarray
) -> Iterator[tuple[int, str, np.ndarray]]:
    """Yield each cluster of ``labels`` (I,), each time-varying term, and its draws (D, T)."""
    fixed_varying, first = design.fixed_varying, int(design.scaling.has_intercept)
    if fixed_varying is None or not fixed_varying.walk_names:
        raise ValueError(
            'No coefficient varies in time. Name some, as in varying=["intercept"], '
            "or see cluster_summary() for the constant ones."
        )
    draws = draws.spread(min(len(draws), _MOST_DRAWS, max(_MOST_LABELS // len(labels), 200)))
    rows = draws.offsets[:, :1] + draws.labels[:, 0]
    shares = np.bincount(rows.ravel())[:, None] / len(labels)
    average = np.add.reduceat(shares * draws.coef, draws.offsets[:, 0])
    for cluster in range(labels.max() + 1):
        coef = draws.coef[draws.typical_rows(np.flatnonzero(labels == cluster))]
        for name, term in zip(fixed_varying.walk_names, fixed_varying.walk_terms, strict=True):
            is_relative = term < 0 and fixed_varying.has_periods
            paths = _centred_path(design, fixed_varying, coef - average * is_relative, term)
            if term >= 0 or first:
                paths += design.restore_coef(coef)[:, max(term, 0), None]
            yield cluster, name, paths


def _centred_path(
    design: Design, fixed_varying: FixedVarying, coef: np.ndarray, term: int
) -> np.ndarray:
    """Return a term's path less its mean (..., T), from the sampler's coefficients (..., p).

    A slope turns about its covariate's centre, so it moves the intercept (-1) too.
    """
    scaling, n_periods = design.scaling, design.layout.n_periods
    waves, first = cosines(np.arange(n_periods), n_periods), int(scaling.has_intercept)
    total = np.zeros((*coef.shape[:-1], waves.shape[1]))
    for walk, walking in enumerate(fixed_varying.walk_terms):
        factor = float(walking == term)
        if walking >= 0:
            factor -= scaling.x_centre[walking - first] * (term < 0)
            factor /= scaling.x_scale[walking - first]
        total += factor * coef[..., fixed_varying.walk_of == walk]
    return scaling.y_scale * total @ waves.T
