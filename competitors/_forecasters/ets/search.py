"""Choose each series' exponential smoothing model by AICc, and estimate its parameters."""

from itertools import product

import numpy as np

from ..._base.scaling import MIN_VARIANCE, area_means
from .recursion import PackedSeries, packed_positions, smooth

TRENDS = ("none", "linear", "damped")
SPARE_OBSERVATIONS = 5  # that a model needs beyond its parameters and initial states
SEARCH_STEPS = 0.35 * 0.6 ** np.arange(8)
BEYOND_TWO_CYCLES = 6  # values, without which the AICc would rather take a season for a trend
EVIDENT_TREND = 4  # the change over a cycle, in residual SDs of a linear trend
BATCH = 8_000  # series times candidates, so that the states stay in the processor's cache


def fit_series(series: PackedSeries, cycle: int, may_trend: np.ndarray) -> dict[str, np.ndarray]:
    """Give each series the model with the lowest AICc. One too short for any is a random walk.

    Every array of the result has the series on its last axis. ``start`` is the initial level and
    slope, and ``trend`` a position in `TRENDS`. Only series marked in `may_trend` get a trend
    without a season.
    """
    counts = np.count_nonzero(series.gap, axis=0)
    n_series = len(counts)
    best = {
        "parameters": np.repeat([[1.0], [0.0], [0.0], [1.0]], n_series, axis=1),
        "start": np.stack([series.values[0], np.zeros(n_series)]),
        "seasonal": np.zeros((cycle, n_series)),
        "trend": np.zeros(n_series, dtype=np.int64),
        "has_season": np.zeros(n_series, dtype=bool),
        "noise": _random_walk_variance(series, counts),
        "aicc": np.full(n_series, np.nan),
    }
    pattern = _seasonal_pattern(series, cycle)
    for has_season, trend in product([False, True][: 1 + (cycle > 1)], range(len(TRENDS))):
        n_parameters = (2, 4, 5)[trend] + has_season * cycle
        is_long = counts >= max(n_parameters + SPARE_OBSERVATIONS, 2 * cycle * has_season)
        if trend and not has_season:
            is_long &= may_trend
        eligible, n_candidates = np.flatnonzero(is_long), 3 ** (1 + trend + has_season)
        for first in range(0, len(eligible), BATCH // n_candidates):
            batch = eligible[first : first + BATCH // n_candidates]
            seasonal = pattern[:, batch] if has_season else np.zeros((1, len(batch)))
            parameters, start, squares = _search(series.take(batch), trend, seasonal)
            n, k = counts[batch], n_parameters + 1
            aicc = n * np.log(squares / n) + 2 * k * n / (n - k - 1)
            found = {
                "parameters": parameters,
                "start": start,
                "seasonal": seasonal,
                "trend": np.full(len(batch), trend),
                "has_season": np.full(len(batch), has_season),
                "noise": squares / (n - n_parameters),
                "aicc": aicc,
            }
            wins = aicc < np.nan_to_num(best["aicc"][batch], nan=np.inf)
            for name, values in found.items():
                best[name][..., batch[wins]] = values[..., wins]
    return best


def allows_nonseasonal_trend(
    area: np.ndarray, period: np.ndarray, values: np.ndarray, season: int | None
) -> np.ndarray:
    """Tell for each series whether a trend can be distinguished from part of a seasonal cycle.

    In a short one it can only if the mean change over a whole cycle, which is free of any season,
    exceeds `EVIDENT_TREND` residual SDs.
    """
    column = packed_positions(area)[1]
    counts = np.bincount(column)
    if not season:
        return np.ones(len(counts), dtype=bool)
    cell = column * (period.max() + season + 1) + period
    later = np.minimum(np.searchsorted(cell, cell + season), len(cell) - 1)
    paired = cell[later] == cell + season
    rise = area_means((values[later] - values)[paired], column[paired], len(counts))
    residuals = values - np.nan_to_num(rise)[column] * period / season
    residuals -= area_means(residuals, column, len(counts))[column]
    residual_sd = np.sqrt(area_means(residuals**2, column, len(counts)))
    return (counts >= 2 * season + BEYOND_TWO_CYCLES) | (np.abs(rise) > EVIDENT_TREND * residual_sd)


def _random_walk_variance(series: PackedSeries, counts: np.ndarray) -> np.ndarray:
    """Give each series' mean squared change, shrunk towards the panel's as by two more changes."""
    gap = series.gap[1:]
    squares = (np.diff(series.values, axis=0) ** 2 * (gap > 0) / np.maximum(gap, 1)).sum(axis=0)
    pooled = squares.sum() / (counts - 1).sum() if len(gap) else series.values.var()
    return np.maximum((squares + 2 * pooled) / (counts + 1), MIN_VARIANCE)


def _seasonal_pattern(series: PackedSeries, cycle: int) -> np.ndarray:
    """Give the mean departure from a moving average of one cycle, (phases, series)."""
    pattern = np.zeros((cycle, series.values.shape[1]))
    if cycle == 1:
        return pattern
    window = np.full(cycle, 1 / cycle)
    window = window if cycle % 2 else np.convolve(window, [0.5, 0.5])
    for column in np.flatnonzero(np.count_nonzero(series.gap, axis=0) >= 2 * cycle):
        values, gap, phase = (each[series.gap[:, column] > 0, column] for each in series)
        time = np.cumsum(gap) - 1
        inside = (time >= cycle // 2) & (time <= time[-1] - cycle // 2)
        average = np.convolve(np.interp(np.arange(time[-1] + 1), time, values), window, "same")
        means = area_means((values - average[time])[inside], phase[inside], cycle)
        pattern[:, column] = np.nan_to_num(means - np.nanmean(means))
    return pattern


def _search(series: PackedSeries, trend: int, seasonal: np.ndarray) -> tuple[np.ndarray, ...]:
    """Minimise the squared errors on ever finer grids, each around the best point of the last.

    Returns the parameters (4, series), the initial states (2, series) and the sums of squares.
    """
    is_free = np.array([True, trend > 0, len(seasonal) > 1, trend == 2])
    moves = np.array(list(product(*([0, -1, 1] if free else [0] for free in is_free)))).T
    columns = np.arange(series.values.shape[1])
    point = np.full((4, len(columns)), 0.5)
    for step in SEARCH_STEPS:
        cube = np.clip(point[:, :, None] + step * moves[:, None], 0, 1)
        alpha = 1e-4 + (1 - 2e-4) * cube[0]
        # Squares give the finest steps to small beta and gamma, where the fit is most sensitive.
        beta, gamma = alpha * cube[1] ** 2 * is_free[1], (1 - alpha) * cube[2] ** 2 * is_free[2]
        phi = 0.8 + 0.18 * cube[3] if is_free[3] else np.ones_like(alpha)
        parameters = np.stack([alpha, beta, gamma, phi])
        start, squares = _initial_states(series, parameters, seasonal, trend > 0)
        # Of candidates that differ only by rounding the first wins, whatever the units of y.
        chosen = (squares <= squares.min(axis=1, keepdims=True) * (1 + 1e-9)).argmax(axis=1)
        point = cube[:, columns, chosen]
    return parameters[:, columns, chosen], start[:, columns, chosen], squares[columns, chosen]


def _initial_states(
    series: PackedSeries, parameters: np.ndarray, pattern: np.ndarray, has_slope: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Find the initial level and slope by least squares, since the errors are linear in them."""
    shape = (2 + has_slope, *parameters.shape[1:])
    level, slope, seasonal = np.zeros(shape), np.zeros(shape), np.zeros((len(pattern), *shape))
    level[0], level[1], slope[2:] = series.values[0, :, None], 1.0, 1.0
    seasonal[:, 0] = pattern[:, :, None]
    gram = np.zeros((len(level), *shape))
    # Some seasonal parameters are unstable, and overflow on a long series.
    with np.errstate(all="ignore"):
        for error in smooth(series, parameters, level, slope, seasonal):
            for run in range(len(error)):
                gram[run, run:] += error[run] * error[run:]
        start = np.zeros((2, *shape[1:]))
        if has_slope:
            ratio = gram[1, 2] / gram[1, 1]
            start[1] = (ratio * gram[0, 1] - gram[0, 2]) / (gram[2, 2] - ratio * gram[1, 2])
            start[0] = -ratio * start[1]
        start[0] -= gram[0, 1] / gram[1, 1]
        squares = gram[0, 0] + (start[: len(level) - 1] * gram[0, 1:]).sum(axis=0)
        # Below this floor the difference is rounding.
        squares = np.maximum(squares, 1e-12 * gram[0, 0] + MIN_VARIANCE)
    start[0] += series.values[0, :, None]
    return start, np.where(np.isfinite(squares), squares, np.inf)
