"""Exponential smoothing with additive errors, for many series and parameters at once.

One step is ``y = level + phi slope + seasonal + e``, after which the level gains
``phi slope + alpha e``, the slope becomes ``phi slope + beta e``, and the seasonal term of that
phase gains ``gamma e``. statsmodels fits one complete series at a time, which is too slow for a
panel and leaves out those with a missing cell.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np


class PackedSeries(NamedTuple):
    """The observed values of some series, packed to the front of (observations, series) arrays.

    `gap` counts the periods since the observation before. It is 1 at the first and 0 in padding.
    """

    values: np.ndarray
    gap: np.ndarray
    phase: np.ndarray

    @classmethod
    def packed(
        cls, area: np.ndarray, period: np.ndarray, y: np.ndarray, phases: np.ndarray
    ) -> "PackedSeries":
        """Pack observations that are sorted by area and period."""
        rank, column = packed_positions(area)
        values = np.zeros((rank.max() + 1, column.max() + 1))
        gap, phase = np.zeros((2, *values.shape), dtype=np.int64)
        values[rank, column], phase[rank, column] = y, phases
        gap[rank, column] = np.where(rank > 0, np.diff(period, prepend=0), 1)
        return cls(values, gap, phase)

    def take(self, columns: np.ndarray) -> "PackedSeries":
        """Select some series, with no more padding than they need."""
        length = np.count_nonzero(self.gap[:, columns], axis=0).max()
        return PackedSeries(*(each[:length, columns] for each in self))


def packed_positions(area: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the row and column of each observation in `PackedSeries`."""
    _, first, column = np.unique(area, return_index=True, return_inverse=True)
    return np.arange(len(area)) - first[column], column


def damped_sum(phi: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Give ``phi + phi**2 + ... + phi**steps``."""
    return np.where(phi == 1, steps, phi * (1 - phi**steps) / np.where(phi == 1, 1, 1 - phi))


def smooth(
    series: PackedSeries,
    parameters: np.ndarray,
    level: np.ndarray,
    slope: np.ndarray,
    seasonal: np.ndarray,
) -> Iterator[np.ndarray]:
    """Update the states in place, and yield the error of each observation in turn.

    `parameters` holds alpha, beta, gamma and phi, as (4, series, candidates). `level` and `slope`
    are (runs, series, candidates), and `seasonal` has the phases in front of those. Only the first
    run sees the values, so that the others trace the effect of their initial states.
    """
    alpha, beta, gamma, phi = parameters
    columns, is_regular = np.arange(series.values.shape[1]), (series.gap == 1).all(axis=1)
    is_aligned = (series.phase == series.phase[:, :1]).all(axis=1)
    for values, gap, phase, regular, aligned in zip(*series, is_regular, is_aligned, strict=True):
        steps = gap[:, None]
        if regular:
            slope *= phi
            level += slope
        else:
            level += damped_sum(phi, steps) * slope
            slope *= phi**steps
        error = -level
        error[0] += values[:, None]
        if len(seasonal) > 1:
            error -= seasonal[phase[0]] if aligned else seasonal[phase, :, columns].swapaxes(0, 1)
        if not regular:
            error *= steps > 0
        level += alpha * error
        # An error that built up over a gap says less about the slope of one period.
        slope += (beta if regular else beta / np.maximum(steps, 1)) * error
        if len(seasonal) > 1 and aligned:
            seasonal[phase[0]] += gamma * error
        elif len(seasonal) > 1:
            seasonal[phase, :, columns] += (gamma * error).swapaxes(0, 1)
        yield error


def variance_growth(parameters: np.ndarray, cycle: int, horizon: int) -> np.ndarray:
    """Give the forecast variance 1 to `horizon` steps ahead over that of one, (series, horizon)."""
    alpha, beta, gamma, phi = parameters[:, :, None]
    lag = np.arange(1, horizon)
    response = alpha + beta * damped_sum(phi, lag) + gamma * (lag % cycle == 0)
    return 1 + np.pad(np.cumsum(response**2, axis=1), ((0, 0), (1, 0)))
