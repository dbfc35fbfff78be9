"""A panel as periods-by-areas arrays, for the models with a spatial lag."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bstc_sklearn.panel import Rows

from .scaling import Scaling


@dataclass(frozen=True)
class Grid:
    """Standardised data with a cell for every area in every listed period.

    Attributes
    ----------
    periods : ndarray of shape (periods,)
        Increasing steps, which may have gaps.
    covariates : ndarray of shape (periods, areas, covariates)
        NaN where they are unknown.
    y : ndarray of shape (periods, areas)
        NaN where it is unobserved.
    """

    periods: np.ndarray
    covariates: np.ndarray
    y: np.ndarray

    @classmethod
    def from_rows(cls, rows: Rows, scaling: Scaling) -> "Grid":
        """Standardise long rows, and reshape them over the periods that occur in them."""
        periods, position = np.unique(rows.period, return_inverse=True)
        shape, covariates = (len(periods), len(rows.units)), scaling.x(rows.covariates)
        grid = cls(periods, np.full((*shape, covariates.shape[1]), np.nan), np.full(shape, np.nan))
        grid.covariates[position, rows.unit] = covariates
        grid.y[position, rows.unit] = scaling.y(rows.y)
        return grid

    def observed_periods(self) -> "Grid":
        """Leave out the periods with no observed y."""
        keep = ~np.isnan(self.y).all(axis=1)
        return Grid(self.periods[keep], self.covariates[keep], self.y[keep])


def nearest_known(periods: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Give each area's value in the nearest period that has one, the earlier of two as near.

    `values` is (periods, areas) with NaN where unknown, and the result (len(wanted), areas). An
    area with no value at all gets zero, the mean of standardised data.
    """
    known = ~np.isnan(values)
    steps = np.arange(len(periods))[:, None]
    times = np.append(periods, np.inf)  # both -1 and len(periods) point at the infinity
    before = np.maximum.accumulate(np.where(known, steps, -1), axis=0)
    after = np.minimum.accumulate(np.where(known, steps, len(periods))[::-1], axis=0)[::-1]
    start = np.searchsorted(periods, wanted, side="right") - 1
    before = before[np.maximum(start, 0)]
    after = after[np.minimum(start + 1, len(periods) - 1)]
    distances = [np.abs(times[side] - wanted[:, None]) for side in (before, after)]
    source = np.where(distances[0] <= distances[1], before, after)
    padded = np.vstack([values, np.zeros(values.shape[1])])
    return np.take_along_axis(padded, source, axis=0)


def impute_covariates(
    periods: np.ndarray, covariates: np.ndarray, wanted: np.ndarray, coef: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give covariates for every area in the `wanted` periods, and the imputation variance.

    Returns
    -------
    filled : ndarray of shape (len(wanted), areas, covariates)
        From the area's nearest period in which they are known.
    variance : ndarray of shape (len(wanted), areas)
        Of the error in ``filled @ coef``: zero where the covariates are known, their mean squared
        change between periods where they are imputed, and their overall variance for an area
        that never has any.
    """
    filled = np.empty((len(wanted), *covariates.shape[1:]))
    for column in range(covariates.shape[2]):
        filled[:, :, column] = nearest_known(periods, covariates[:, :, column], wanted)
    signal = covariates @ coef
    known = ~np.isnan(covariates).any(axis=2)
    overall = signal[known].var()
    changes = np.diff(signal[known.any(axis=1)], axis=0)
    changes = changes[~np.isnan(changes)]
    imputed = np.where(known.any(axis=0), np.mean(changes**2) if changes.size else overall, overall)
    position = np.minimum(np.searchsorted(periods, wanted), len(periods) - 1)
    exact = known[position] & (periods[position] == wanted)[:, None]
    return filled, np.where(exact | (not coef.size), 0.0, imputed)


def covariates_to_predict(state: dict[str, Any], given: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Complete the `given` covariates from those in a fit's state, as `impute_covariates` does."""
    periods, covariates = state["periods"], state["covariates"]
    both = np.union1d(periods, given.periods)
    merged = np.full((len(both), *given.covariates.shape[1:]), np.nan)
    merged[np.searchsorted(both, periods), : covariates.shape[1]] = covariates
    position = np.searchsorted(both, given.periods)
    merged[position] = np.where(np.isnan(given.covariates), merged[position], given.covariates)
    return impute_covariates(both, merged, given.periods, state["slopes"])
