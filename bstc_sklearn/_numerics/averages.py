"""Averages and shifts of panels (areas, periods) that skip NaN."""

import numpy as np
from scipy import ndimage, signal, sparse


def ratio(top: np.ndarray, bottom: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
    """Divide, and give ``otherwise`` where the divisor is not positive."""
    out = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), otherwise)
    return np.divide(top, bottom, out=out, where=bottom > 0)


def filled(values: np.ndarray, otherwise: np.ndarray | float = 0.0) -> np.ndarray:
    """Replace NaN."""
    return np.where(np.isnan(values), otherwise, values)


def mean(values: np.ndarray, axis: int, otherwise: float = np.nan) -> np.ndarray:
    """Average along an axis, which is kept."""
    count = (~np.isnan(values)).sum(axis, keepdims=True)
    return ratio(filled(values).sum(axis, keepdims=True), count, otherwise)


def median(values: np.ndarray, axis: int) -> np.ndarray:
    """Give the median along an axis, which is kept. It is far quicker than NumPy's for NaN."""
    if not values.shape[axis]:
        return mean(values, axis)
    ordered, count = np.sort(values, axis), (~np.isnan(values)).sum(axis, keepdims=True)
    lower = np.take_along_axis(ordered, np.maximum(count - 1, 0) // 2, axis)
    return (lower + np.take_along_axis(ordered, count // 2, axis)) / 2


def typical_size(values: np.ndarray, axis: int) -> np.ndarray:
    """Give the mean absolute value, winsorised at five times the median of the non-zero ones."""
    sizes = np.abs(values)
    limit = 5 * filled(median(np.where(sizes > 0, sizes, np.nan), axis))
    return mean(np.minimum(sizes, limit), axis)


def common_part(values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Give the winsorised mean over the areas, (1, T), weighted by their inverse scales (I, 1)."""
    middle = median(values, 0)
    winsorised = middle + np.clip(values - middle, -2 * scale, 2 * scale)
    weights = ~np.isnan(values) / np.maximum(scale, np.median(scale) / 2)
    return ratio((filled(winsorised) * weights).sum(0), weights.sum(0), np.nan)[None]


def discounted_sum(values: np.ndarray, discount: float, axis: int = 1) -> np.ndarray:
    """Sum each value and the earlier ones, the k-th before it times ``discount ** k``."""
    return signal.lfilter([1.0], [1.0, -discount], values, axis=axis)


def ewma(
    values: np.ndarray, rate: float, start: np.ndarray | float = 0.0, start_weight: float = 1e-9
) -> np.ndarray:
    """Give the exponentially weighted moving average, whose weights decay by ``rate`` a period.

    ``start`` counts as ``start_weight`` values before the first, and takes over in a long gap.
    """
    is_seen = ~np.isnan(values)
    if is_seen.all():
        is_seen = is_seen[:1]
    weight = start_weight * (1 - rate) ** np.arange(1, values.shape[1] + 1) + 1e-12
    total = discounted_sum(filled(values), 1 - rate) + weight * start
    return total / (discounted_sum(is_seen * 1.0, 1 - rate) + weight)


def centred_mean(values: np.ndarray, width: float, min_share: float = 0.0) -> np.ndarray:
    """Give a centred moving average of any width. NaN where under ``min_share`` is observed."""
    half = (max(width, 1.0) - 1) / 2
    inner, share = 2 * int(half) + 1, half % 1

    def window_sum(series: np.ndarray) -> np.ndarray:
        sums = [
            size * ndimage.uniform_filter1d(series, size, axis=1, mode="constant")
            for size in (inner, inner + 2)
        ]
        return (1 - share) * sums[0] + share * sums[1]

    count = window_sum(~np.isnan(values) * 1.0)
    count[count < min_share * width + 1e-6] = 0
    return ratio(window_sum(filled(values)), count, np.nan)


def last_seen(is_seen: np.ndarray) -> np.ndarray:
    """Give the latest observed period up to each one, or the first observed before there is one."""
    latest = np.maximum.accumulate(np.where(is_seen, np.arange(is_seen.shape[1]), -1), axis=1)
    return np.where(latest < 0, is_seen.argmax(axis=1)[:, None], latest)


def forward_fill(values: np.ndarray) -> np.ndarray:
    """Fill each NaN with the value before it, or else with the first."""
    is_seen = ~np.isnan(values)
    return values if is_seen.all() else np.take_along_axis(values, last_seen(is_seen), axis=1)


def delayed(values: np.ndarray, lag: int, start: float = 0.0) -> np.ndarray:
    """Give the values of ``lag`` periods earlier."""
    out = np.full(values.shape, start)
    out[:, lag:] = values[:, : max(values.shape[1] - lag, 0)]
    return out


def previous(values: np.ndarray) -> np.ndarray:
    """Give the values of one period earlier. The first period repeats its own."""
    return np.hstack([values[:, :1], values[:, :-1]])


def change(values: np.ndarray, lag: int = 1) -> np.ndarray:
    """Give the change over ``lag`` periods, NaN at first."""
    return values - delayed(values, lag, np.nan)


def neighbours_mean(graph: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """Average over each area's neighbours. An island gets its own value."""
    degree = np.asarray(graph.sum(axis=1)).reshape(-1, 1)
    return np.where(degree > 0, ratio(graph @ values, degree), values)


def subsample(size: int, limit: int) -> np.ndarray:
    """Pick up to ``limit`` of ``size`` positions, with the last. Golden ratios avoid aliasing."""
    if size <= limit:
        return np.arange(size)
    golden = (np.arange(limit) * (np.sqrt(5) - 1) / 2) % 1
    return np.unique(size - 1 - (golden * size).astype(int))
