"""Each area's own past, for the models that forecast from it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import polygamma

from bstc_sklearn.base import check_memory
from bstc_sklearn.panel import Cycle, Layout, Rows

from .._base.regressor import observed_rows
from .._base.scaling import MIN_VARIANCE, area_means

Moments = tuple[np.ndarray, np.ndarray]
# Areas share one variance until their log variances vary by this much beyond sampling error.
_POOLING_LIMIT = 0.75


def sorted_observations(rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the area, period and value of the rows that have a y, sorted by area and period."""
    observed = observed_rows(rows)
    if len(observed.y) < 2:
        raise ValueError("This model needs at least 2 rows with an observed y, but X has 1 sample.")
    order = np.lexsort((observed.period, observed.unit))
    return observed.unit[order], observed.period[order], observed.y[order]


def rms_change(area: np.ndarray, period: np.ndarray, values: np.ndarray) -> float:
    """Give the RMS change in one period, or failing that any positive scale of the values."""
    follows = np.diff(area) == 0
    changes = np.diff(values)[follows] / np.sqrt(np.diff(period)[follows])
    if changes.any():
        return float(np.sqrt(np.mean(changes**2)))
    return float(values.std() if np.ptp(values) else abs(values[0]) or 1.0)


def variance_ratios(squares: np.ndarray, area: np.ndarray, n_areas: int) -> np.ndarray:
    """Give each area's variance over the pooled one, shrunk towards 1: all 1 if they are alike."""
    ones, own = np.ones(n_areas), area_means(squares, area, n_areas)
    if np.sum(own > 0) < 2:
        return ones
    logs = np.log(np.maximum(own, own[own > 0].min()))
    total_variance = logs[own > 0].var(ddof=1)
    sampling_variance = polygamma(1, np.bincount(area, minlength=n_areas)[own > 0] / 2).mean()
    excess = total_variance - 2 * sampling_variance  # 2 allows for autocorrelation and heavy tails
    if excess <= _POOLING_LIMIT:
        return ones
    weight = min(excess / _POOLING_LIMIT - 1, 1) * (1 - sampling_variance / total_variance)
    relative = np.exp(weight * (logs - np.nanmean(logs)))
    relative *= np.mean(squares / relative[area]) / squares.mean()
    return np.where(np.isnan(relative), ones, relative)


def check_horizon(n_areas: int, n_steps: int, bytes_per_cell: int) -> None:
    """Refuse a forecast whose areas-by-steps arrays would not fit in memory."""
    check_memory(
        n_areas * n_steps * bytes_per_cell,
        f"Carrying {n_areas:,} areas over {n_steps:,} periods",
        "Forecast fewer periods, or check X for a stray period.",
    )


def fitted_cycle(state: dict[str, Any], layout: Layout, period: np.ndarray) -> Cycle:
    """Place periods in a fit's season: by the calendar, or by counting as older fits did."""
    season = state.get("season") or 1
    if state.get("follows_calendar"):
        return layout.cycle(season, period)
    return Cycle("", season, season, period % season, period // season)


def season_phases(state: dict[str, Any], layout: Layout, period: np.ndarray) -> np.ndarray:
    """Give phases below the fit's season. A week 53 counts as another week 52."""
    season, cycle = state["season"] or 1, fitted_cycle(state, layout, period)
    return np.minimum(cycle.phase, season - 1) if cycle.n_phases <= season + 1 else period % season


def previous_observation(
    series: np.ndarray, period: np.ndarray, to_series: np.ndarray, to_period: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find, for some cells, the latest earlier observation of the same series, such as an area.

    Failing that it is the first later one, and never the cell's own. Returns the positions among
    the observations, and whether there is one.
    """
    width = period.max() + 3
    keys = series * width + period
    order = np.argsort(keys)
    wanted = to_series * width + np.clip(to_period, -1, period.max() + 1)
    before = np.searchsorted(keys[order], wanted) - 1
    after = np.searchsorted(keys[order], wanted, side="right")
    owner = np.append(series[order], -1)  # both -1 and len(series) point at the extra entry
    source = np.where(owner[before] == to_series, before, after)
    found = owner[source] == to_series
    return order[np.where(found, source, 0)], found


def with_unseen_areas(
    moments: Callable[[np.ndarray, np.ndarray], Moments], seen: np.ndarray, rows: Rows
) -> Moments:
    """Give each row's mean and variance, treating an area with no y as a mixture of those `seen`.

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
