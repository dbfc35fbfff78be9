"""Stage 4's terms: what is known of each area's adjusted level at each origin."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from bstc_sklearn._numerics import averages
from bstc_sklearn._numerics.averages import change, delayed, ewma, filled, neighbours_mean, ratio

from .history import Sample

TREND, MOMENTUM, RETURN = "trend", "latest changes", "recent level"
ALL_AREAS, NEIGHBOURS, JUMPS = "all areas", "neighbours", "jumps"


class Term(NamedTuple):
    """Values (I or 1, T), with a normal prior whose mean and SD grow as ``step ** growth``.

    ``driver`` is the heading under which a summary counts it.
    """

    name: str
    driver: str
    values: np.ndarray
    sd: float
    growth: float = 0.0
    mean: float = 0.0


def stack(terms: Sequence[Term], sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Give the terms at the sampled origins (origins, areas, p), and at the last one (I, p)."""
    last = [np.broadcast_to(term.values[:, -1], sample.shape[0]) for term in terms]
    return np.stack([sample.take(term.values, 1) for term in terms], 2), np.stack(last, 1)


def combine(terms: Sequence[Term], coef: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Sum the terms times their coefficients at every origin."""
    total = np.zeros(shape)
    for term, weight in zip(terms, coef, strict=False):
        total += weight * term.values
    return total


def fill_gaps(level: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Let an area follow the others while it is unobserved, the less the fewer they are."""
    if not np.isnan(level).any():
        return level
    changes = change(level)
    common, count = averages.common_part(changes, scale), (~np.isnan(changes)).sum(axis=0)
    usual = filled(averages.median(common, 1))
    path = (usual + filled(common - usual) * count / (count + 1)).cumsum(axis=1)
    return averages.forward_fill(level - path) + path


def recent_scale(changes: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Give the typical change of each area, up to and including each period."""
    return 0.8 * ewma(np.minimum(np.abs(changes), 6 * scale), 0.1, scale, 4) + 0.2 * scale


def level_terms(
    level: np.ndarray, changes: np.ndarray, scale: np.ndarray, graph: sparse.csr_array
) -> Iterator[Term]:
    """Yield the terms of a level without gaps, whose observed ``changes`` have them.

    They are built from ordinary changes alone, so a shift of level is simply followed.
    """
    recent = recent_scale(changes, scale)
    limit = np.hstack([scale, recent[:, :-1]])
    common, most = filled(averages.common_part(changes, scale)), 4 * np.median(limit, axis=0)
    local = _ordinary(filled(change(level)) - common, 3 * limit)
    calm = local + _ordinary(common, most)
    calm_seen = np.where(np.isnan(changes), np.nan, calm)
    # The drift is freer where most changes go one way.
    one_way = ratio(np.abs(np.nansum(calm_seen)), np.nansum(np.abs(calm_seen)))
    unit = np.full((1, level.shape[1]), np.median(scale))
    drift_mean = np.sign(calm.sum()) * 0.3 * one_way**2
    yield Term("drift", TREND, unit, 0.25 + 0.75 * one_way**2, 1, drift_mean)
    yield from _jump_terms(filled(change(level)) - calm, limit)

    lags = [
        Term(f"change, lag {lag}", MOMENTUM, delayed(calm, lag - 1), 0.4 / lag, 0.5)
        for lag in (1, 2, 3)
    ]
    gaps = list(_gap_terms(calm, calm_seen, recent))
    trends = [
        Term(f"{name} trend", TREND, ewma(calm_seen, rate, 0.0, 1.5), 0.4, 1, mean)
        for name, rate, mean in (("short", 0.3, 0.15), ("long", 0.05, 0.2))
    ]
    yield from (*lags, *gaps, *trends)
    if len(level) == 1:
        return
    weights = 1 / np.maximum(scale, np.median(scale) / 2)
    for terms, share in ((lags, 0.9), (gaps, 0.4), (trends, 0.4)):
        for name, _, values, sd, growth, mean in terms:
            shared = (weights / weights.sum()).T @ values
            yield Term(f"all areas' {name}", ALL_AREAS, shared, share * sd, growth, mean / 2)
    if graph.nnz:
        apart = neighbours_mean(graph, trends[0].values) - trends[0].values
        yield Term("neighbours' change", NEIGHBOURS, neighbours_mean(graph, local), 0.2, 0.5)
        yield Term("neighbours' trend", NEIGHBOURS, apart, 0.2, 1)
    smoothness = _smoothness((calm_seen - delayed(trends[1].values, 1)) / limit)
    for name, driver, values, sd, growth, _ in (lags[0], gaps[0], *trends):
        yield Term(f"{name}, in smooth areas", driver, smoothness * values, sd, growth)


def covariate_terms(x: np.ndarray, names: Sequence[str], unit: float) -> Iterator[Term]:
    """Yield what the covariates (J, I, T) up to an origin may foretell, in multiples of a unit."""
    for values, name in zip(x, names, strict=True):
        driver, changes = f"covariate {name}", np.clip(filled(change(values)), -4, 4)
        path, apart = changes.cumsum(axis=1), values - values.mean(axis=0)
        gap, common = path - ewma(path, 0.25), changes.mean(axis=0)[None]
        yield Term(f"{name}: change", driver, unit * changes, 0.25, 0.5)
        yield Term(f"{name}: all areas' change", driver, unit * common, 0.25, 0.5)
        yield Term(f"{name}: gap to its recent level", driver, unit * gap, 0.15, 0.5)
        yield Term(f"{name}: level", driver, unit * ratio(apart, 1e-9 + apart.std()), 0.1, 1)


def _ordinary(changes: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Hold changes to a limit, and leave nothing of those near four times the limit."""
    return np.clip(changes, -limit, limit) * np.clip(2.5 - np.abs(changes) / (1.5 * limit), 0, 1)


def _gap_terms(calm: np.ndarray, calm_seen: np.ndarray, recent: np.ndarray) -> Iterator[Term]:
    """Yield the level less its recent means. A trend that stands out of the noise is no gap."""
    path, period = calm.cumsum(axis=1), np.arange(calm.shape[1])[None] * 1.0
    slope = ewma(calm_seen, 0.03, 0.0, 0.5)
    slope = slope * slope**2 / (slope**2 + (0.8 * recent) ** 2)
    for rate in (0.25, 0.06, 0.01):
        gap = path - ewma(path, rate) - slope * (period - ewma(period, rate))
        name = f"gap to the level of {1 / rate:.0f} periods"
        yield Term(name, RETURN, gap, 0.25, 0.5, -0.3 * rate)


def _jump_terms(excess: np.ndarray, typical: np.ndarray) -> Iterator[Term]:
    """Split what was too large for an ordinary change. A jump that undoes another is neither."""
    total = excess.cumsum(axis=1)
    standing, jumps = np.zeros(total.shape), np.flatnonzero(np.abs(total).max(axis=1) > 0)
    usual = ndimage.median_filter(total[jumps], size=(1, 7), origin=(0, 3), mode="nearest")
    standing[jumps] = total[jumps] - delayed(usual, 1)
    newest = np.clip(excess, np.minimum(standing, 0), np.maximum(standing, 0))
    # Noise makes small jumps, which are undone. That says nothing of how large ones behave.
    earlier = standing - newest
    for name, jump, sd, mean in (("last", newest, 0.3, -0.5), ("earlier", earlier, 0.15, 0)):
        small = np.clip(jump, -6 * typical, 6 * typical)
        yield Term(f"{name} jump", JUMPS, small, sd, 0, mean)
        yield Term(f"{name} jump, if large", JUMPS, jump - small, 0.7 * sd, 0, mean)
    lone = newest - np.median(newest, axis=0) * (len(newest) > 2)
    lone = np.clip(lone, np.minimum(newest, 0), np.maximum(newest, 0))
    wild = lone - np.clip(lone, -10 * typical, 10 * typical)
    yield Term("last jump, if wild and in one area", JUMPS, wild, 0.1, 0, -0.45)


def _smoothness(surprise: np.ndarray) -> np.ndarray:
    """Give the recent autocorrelation of each area's changes, less the mean area's."""
    products = ewma(surprise * delayed(surprise, 1), 0.03, 0.0, 6)
    lasting = ratio(products, ewma(surprise**2, 0.03, 0.5, 6))
    return lasting - lasting.mean(axis=0)
