"""Predict, before sampling, that the clusters will only sort the areas by their mean of y."""

import numpy as np

from bstc_sklearn._numerics.thinning import evenly_spaced
from bstc_sklearn.panel._messages import warn

from ..core.families import FAMILIES
from ..core.model.problem import Problem

# Italy's ratio is about 1.1 and the paper's simulations' below 0.8. On the real panels above this
# one, the clusters mostly explained over 80% of the variance of the areas' means.
_RATIO_OF_BANDS = 1.5
_MOST_AREAS, _FEWEST_DEGREES_OF_FREEDOM = 2000, 20


def warn_of_level_bands(problem: Problem) -> None:
    """Warn, before any sampling, if the clusters are likely to follow the areas' means."""
    if not problem.prior.fixed_partition and (ratio := level_ratio(problem)) > _RATIO_OF_BANDS:
        warn(
            f"The areas' levels differ {ratio:,.1f} times as much as an area varies about its own, "
            "beyond what any covariates explain. So the clusters are likely to be little more than "
            "bands of level, and the chains slow. To group areas that respond or move alike, set "
            'fixed_effects="area", or "both" if they also share a trend.'
        )


def level_ratio(problem: Problem) -> float:
    """Return the SD of the areas' levels over that within areas, net of covariates and periods.

    It is zero where the panel is too small to tell.
    """
    present = np.flatnonzero(~np.isnan(problem.y).all(axis=1))
    areas = present[evenly_spaced(len(present), min(len(present), _MOST_AREAS))]
    area, period = np.nonzero(~np.isnan(problem.y[areas]))
    degrees_of_freedom = len(area) - len(areas) - len(np.unique(period)) - problem.X.shape[1]
    if degrees_of_freedom < _FEWEST_DEGREES_OF_FREEDOM:
        return 0.0
    family, cells = FAMILIES[problem.family], (areas[area], period)
    y, sizes = problem.y[cells], problem.size[cells]
    values = np.column_stack([family.guess(y, sizes), problem.X[areas[area], :, period]])
    values = values - _means(values, period)[period]
    within = _residuals(values - _means(values, area)[area])
    noise = within @ within / degrees_of_freedom
    if family.is_count:  # runs of zeros hardly vary, yet say little of a level
        rarer = np.minimum(y, sizes - y) if family.has_trials else y
        noise = max(noise, np.mean(1 / (rarer + 0.5)))
    levels = _means(_residuals(values)[:, None], area)
    between = levels.var() - noise * np.mean(1 / np.bincount(area))
    return float(np.sqrt(max(between, 0.0) / max(noise, 1e-12)))


def _means(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Average the rows of values (n, k) by group."""
    sums = np.column_stack([np.bincount(group, column) for column in values.T])
    return sums / np.maximum(np.bincount(group), 1)[:, None]


def _residuals(values: np.ndarray) -> np.ndarray:
    """Regress the first column on the others."""
    y, X = values[:, 0], values[:, 1:]
    return y - X @ np.linalg.lstsq(X, y, rcond=1e-8)[0]
