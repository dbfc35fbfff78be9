"""The weight of the count model in each area's forecast."""

from collections.abc import Callable

import numpy as np
from scipy import special

from bstc_sklearn._numerics import averages
from bstc_sklearn._numerics.averages import filled, subsample

from .history import Cells, History

_SCORES = np.array([[-1.28, 0.0, 1.28]])
_MAX_PERIODS, _MAX_CELLS = 150, 6_000


def count_weights(history: History, is_count: bool) -> np.ndarray:
    """Give the initial weights (I,), continuous in an area's mean and its share of zeros."""
    y = history.y
    if np.nanmin(y) < 0 or np.nanmax(y) == 0:
        return np.zeros(len(y))
    is_zero = np.where(np.isnan(y), np.nan, y == 0)
    if not is_count:
        return np.interp(_irregular_zeros(is_zero, history), (0.15, 0.4), (0, 1))
    size = averages.mean(y, 1)[:, 0]
    by_size = np.interp(np.log(size + 1e-9), np.log([3, 30, 1e3, 1e4]), (1, 0.55, 0.45, 0))
    # Whole numbers that vary far less than Poisson counts are rounded measurements.
    noise = averages.mean(np.abs(averages.change(y, 1)), 1)[:, 0] / (1.13 * np.sqrt(size) + 1e-9)
    by_noise = np.interp(filled(noise, 1.0), (0.3, 0.6), (0, 1))
    by_zeros = np.interp(averages.mean(is_zero, 1)[:, 0], (0.05, 0.3), (0, 1))
    return np.maximum(by_size * by_noise, by_zeros)


def reweight_by_pinball_loss(
    weights: np.ndarray, history: History, models: list[Callable[[Cells, np.ndarray], np.ndarray]]
) -> np.ndarray:
    """Shift the weights toward the model with the smaller recent one-step pinball loss, in sample.

    ``models`` give quantiles: first the continuous model, then the count model.
    """
    blended = np.flatnonzero((weights > 0) & (weights < 1))
    blended = blended[subsample(len(blended), 100)]
    if not len(blended):
        return weights
    start = max(history.y.shape[1] - min(_MAX_PERIODS, _MAX_CELLS // len(blended)), 2)
    place, period = np.nonzero(~np.isnan(history.y[blended, start:]))
    if not len(place):
        return weights
    cells = history.cells(blended[place], start + period)
    y, levels, losses = history.y[cells.area, cells.period, None], special.ndtr(_SCORES), []
    for quantiles in models:
        error = y - quantiles(cells, _SCORES)
        loss = np.maximum(levels * error, (levels - 1) * error).sum(axis=1)
        losses.append(np.bincount(place, loss) + 1e-12)
    # A tenth more loss cuts a model's odds to less than half.
    odds = np.exp(np.clip(8 * np.median(np.log(losses[0] / losses[1])), -3, 3))
    # Round high weights up to 1: a small continuous share would move the mean, not the quantiles.
    return np.interp(weights * odds / (weights * odds + 1 - weights), (0, 0.6, 0.85), (0, 0.6, 1))


def reweight_after_shocks(weights: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Lower the weights (I,) where the latest Pearson residuals (I, T) are extreme.

    The count model would revert after a level shift, which the continuous one follows.
    """
    worst = np.abs(filled(errors[:, -5:])).max(axis=1)
    return weights * np.interp(worst, (3.5, 6), (1, 0))


def event_sizes(y: np.ndarray) -> np.ndarray:
    """Give the amount (I, 1) that stands for one event in values that are not whole numbers."""
    positive = np.where(y > 0, y, np.nan)
    smallest = np.fmin.reduce(positive, axis=1, keepdims=True)
    own = np.maximum(smallest, averages.median(positive, 1) / 50)
    return filled(own, filled(averages.median(own, 0), 1.0))


def _irregular_zeros(is_zero: np.ndarray, history: History) -> np.ndarray:
    """Give each area's share of zeros, leaving out those before it starts and seasonal ones."""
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
