"""How much each area's forecast takes from the model of counts."""

import numpy as np

from . import averages
from .averages import filled
from .history import History


def count_weights(history: History, is_count: bool) -> np.ndarray:
    """Give the weights (I,). They change smoothly with an area's size and its share of zeros."""
    y = history.y
    if np.nanmin(y) < 0:
        return np.zeros(len(y))
    is_zero = np.where(np.isnan(y), np.nan, y == 0)
    if not is_count:
        return np.interp(_irregular_zeros(is_zero, history), (0.15, 0.4), (0, 1))
    size = averages.mean(y, 1)[:, 0]
    by_size = np.interp(np.log(size + 1e-9), np.log([3, 30, 1e3, 1e4]), (1, 0.55, 0.45, 0))
    # Whole numbers that are far steadier than Poisson counts are rounded measurements.
    noise = averages.mean(np.abs(averages.change(y, 1)), 1)[:, 0] / (1.13 * np.sqrt(size) + 1e-9)
    steady = np.interp(filled(noise, 1.0), (0.3, 0.6), (0, 1))
    by_zeros = np.interp(averages.mean(is_zero, 1)[:, 0], (0.05, 0.3), (0, 1))
    return np.maximum(by_size * steady, by_zeros)


def quanta(y: np.ndarray) -> np.ndarray:
    """Give the amount (I, 1) that stands for one event in values that are not whole numbers."""
    positive = np.where(y > 0, y, np.nan)
    smallest = np.fmin.reduce(positive, axis=1, keepdims=True)
    own = np.maximum(smallest, averages.median(positive, 1) / 50)
    return filled(own, filled(averages.median(own, 0), 1.0))


def _irregular_zeros(is_zero: np.ndarray, history: History) -> np.ndarray:
    """Give each area's share of zeros, without those before it starts or at closed phases."""
    has_started = (is_zero == 0).cumsum(axis=1) > 0
    is_late = has_started.sum(axis=1, keepdims=True) < 10
    is_zero = np.where(has_started | is_late, is_zero, np.nan)
    share = averages.mean(is_zero, 1)[:, 0]
    for cycle in history.cycles[:1] if share.any() else ():
        if cycle.number[-1] >= 8:
            phases = [is_zero[:, cycle.phase == phase] for phase in np.unique(cycle.phase)]
            by_phase = np.hstack([averages.mean(each, 1, 1.0) for each in phases])
            share = np.minimum(share, np.quantile(by_phase, 0.25, axis=1))
    return share
