"""Each area's own past, for the models that forecast from it."""

from collections.abc import Callable

import numpy as np

from bstc_sklearn.panel import Rows

from ._base import observed_rows
from ._scaling import MIN_VARIANCE

Moments = tuple[np.ndarray, np.ndarray]


def sorted_observations(rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the area, period and value of the rows that have a y, sorted by area and period."""
    observed = observed_rows(rows)
    if len(observed.y) < 2:
        raise ValueError("This model needs at least 2 rows with an observed y, but X has 1 sample.")
    order = np.lexsort((observed.period, observed.unit))
    return observed.unit[order], observed.period[order], observed.y[order]


def typical_step(area: np.ndarray, period: np.ndarray, values: np.ndarray) -> float:
    """Give the RMS change in one period, or failing that any positive scale of the values."""
    follows = np.diff(area) == 0
    changes = np.diff(values)[follows] / np.sqrt(np.diff(period)[follows])
    if changes.any():
        return float(np.sqrt(np.mean(changes**2)))
    return float(values.std() if np.ptp(values) else abs(values[0]) or 1.0)


def own_source(
    area: np.ndarray, period: np.ndarray, to_area: np.ndarray, to_period: np.ndarray, cycle: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Find, for some cells, the latest earlier observation of the same area and phase.

    Failing that it is the first later one, and never the cell's own. Returns the positions among
    the observations, and whether there is one.
    """
    series, to_series = area * cycle + period % cycle, to_area * cycle + to_period % cycle
    width = period.max() + 3
    keys = series * width + period
    order = np.argsort(keys)
    wanted = to_series * width + np.clip(to_period, -1, period.max() + 1)
    before = np.searchsorted(keys[order], wanted) - 1
    after = np.searchsorted(keys[order], wanted, side="right")
    owner = np.append(series[order], -1)  # both -1 and len(area) point at the extra entry
    source = np.where(owner[before] == to_series, before, after)
    found = owner[source] == to_series
    return order[np.where(found, source, 0)], found


def with_strangers(
    moments: Callable[[np.ndarray, np.ndarray], Moments], seen: np.ndarray, rows: Rows
) -> Moments:
    """Give each row's mean and variance, treating an area with no y as any one of those `seen`.

    `moments` takes the areas and periods of cells, and needs to know the `seen` areas only.
    """
    own = np.isin(rows.unit, seen)
    periods, position = np.unique(rows.period[~own], return_inverse=True)
    means, variances = moments(
        np.append(np.tile(seen, len(periods)), rows.unit[own]),
        np.append(np.repeat(periods, len(seen)), rows.period[own]),
    )
    split, shape = len(periods) * len(seen), (len(periods), len(seen))
    others, their_variances = means[:split].reshape(shape), variances[:split].reshape(shape)
    mean, variance = np.empty((2, len(own)))
    mean[own], variance[own] = means[split:], variances[split:]
    mean[~own] = others.mean(axis=1)[position]
    variance[~own] = (others.var(axis=1) + their_variances.mean(axis=1))[position]
    return mean, np.maximum(variance, MIN_VARIANCE)
