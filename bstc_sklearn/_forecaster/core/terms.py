"""Stage 4's terms: the regressors built from each area's adjusted level up to an origin."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from bstc_sklearn._numerics import averages
from bstc_sklearn._numerics.averages import change, delayed, ewma, filled, neighbours_mean, ratio

from .history import TrainingSample

TREND, MOMENTUM, REVERSION = "trend", "latest changes", "recent level"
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


def stack(terms: Sequence[Term], sample: TrainingSample) -> tuple[np.ndarray, np.ndarray]:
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
    """Impute an area's gaps by the others' common change, shrunk where few are observed."""
    if not np.isnan(level).any():
        return level
    changes = change(level)
    common, count = averages.common_part(changes, scale), (~np.isnan(changes)).sum(axis=0)
    usual = filled(averages.median(common, 1))
    path = (usual + filled(common - usual) * count / (count + 1)).cumsum(axis=1)
    return averages.forward_fill(level - path) + path


def recent_scale(changes: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Give an EWMA of each area's absolute changes, shrunk toward ``scale``."""
    return 0.8 * ewma(np.minimum(np.abs(changes), 6 * scale), 0.1, scale, 4) + 0.2 * scale


def level_terms(
    level: np.ndarray, changes: np.ndarray, scale: np.ndarray, graph: sparse.csr_array
) -> Iterator[Term]:
    """Yield the terms of an imputed level. ``changes`` are the observed ones, with NaN in gaps.

    Only the jump terms see outlying changes, so a level shift is not extrapolated as a trend.
    """
    recent = recent_scale(changes, scale)
    limit = np.hstack([scale, recent[:, :-1]])
    common = filled(averages.common_part(changes, scale))
    local = _redescend(filled(change(level)) - common, 3 * limit)
    clean = local + _redescend(common, 4 * np.median(limit, axis=0))
    clean_seen = np.where(np.isnan(changes), np.nan, clean)
    # The drift's prior is wider, and further from zero, where most changes have one sign.
    one_way = ratio(np.abs(np.nansum(clean_seen)), np.nansum(np.abs(clean_seen)))
    unit = np.full((1, level.shape[1]), np.median(scale))
    drift_mean = np.sign(clean.sum()) * 0.3 * one_way**2
    yield Term("drift", TREND, unit, 0.25 + 0.75 * one_way**2, 1, drift_mean)
    yield from _jump_terms(filled(change(level)) - clean, limit)

    lags = [
        Term(f"change, lag {lag}", MOMENTUM, delayed(clean, lag - 1), 0.4 / lag, 0.5)
        for lag in (1, 2, 3)
    ]
    gaps = list(_gap_terms(clean, clean_seen, recent))
    trends = [
        Term(f"{name} trend", TREND, ewma(clean_seen, rate, 0.0, 1.5), 0.4, 1, mean)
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
        trend_gap = neighbours_mean(graph, trends[0].values) - trends[0].values
        yield Term("neighbours' change", NEIGHBOURS, neighbours_mean(graph, local), 0.2, 0.5)
        yield Term("neighbours' trend", NEIGHBOURS, trend_gap, 0.2, 1)
    smoothness = _smoothness((clean_seen - delayed(trends[1].values, 1)) / limit)
    for name, driver, values, sd, growth, _ in (lags[0], gaps[0], *trends):
        yield Term(f"{name}, in smooth areas", driver, smoothness * values, sd, growth)


def covariate_terms(x: np.ndarray, names: Sequence[str], unit: float) -> Iterator[Term]:
    """Yield the terms of the covariates (J, I, T) up to an origin, in multiples of ``unit``."""
    for values, name in zip(x, names, strict=True):
        driver, changes = f"covariate {name}", np.clip(filled(change(values)), -4, 4)
        path, centred = changes.cumsum(axis=1), values - values.mean(axis=0)
        gap, common = path - ewma(path, 0.25), changes.mean(axis=0)[None]
        yield Term(f"{name}: change", driver, unit * changes, 0.25, 0.5)
        yield Term(f"{name}: all areas' change", driver, unit * common, 0.25, 0.5)
        yield Term(f"{name}: gap to its recent level", driver, unit * gap, 0.15, 0.5)
        yield Term(f"{name}: level", driver, unit * ratio(centred, 1e-9 + centred.std()), 0.1, 1)


def _redescend(changes: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Clip changes at a limit, and taper them to zero between 2.25 and 3.75 times the limit."""
    return np.clip(changes, -limit, limit) * np.clip(2.5 - np.abs(changes) / (1.5 * limit), 0, 1)


def _gap_terms(clean: np.ndarray, clean_seen: np.ndarray, recent: np.ndarray) -> Iterator[Term]:
    """Yield mean-reversion terms: the level less its EWMAs, net of any significant trend."""
    path, period = clean.cumsum(axis=1), np.arange(clean.shape[1])[None] * 1.0
    slope = ewma(clean_seen, 0.03, 0.0, 0.5)
    slope = slope * slope**2 / (slope**2 + (0.8 * recent) ** 2)
    for rate in (0.25, 0.06, 0.01):
        gap = path - ewma(path, rate) - slope * (period - ewma(period, rate))
        name = f"gap to the level of {1 / rate:.0f} periods"
        yield Term(name, REVERSION, gap, 0.25, 0.5, -0.3 * rate)


def _jump_terms(excess: np.ndarray, typical: np.ndarray) -> Iterator[Term]:
    """Split the outlying part of changes into the last jump and earlier ones not yet reversed."""
    total = excess.cumsum(axis=1)
    unreversed, jumps = np.zeros(total.shape), np.flatnonzero(np.abs(total).max(axis=1) > 0)
    baseline = ndimage.median_filter(total[jumps], size=(1, 7), origin=(0, 3), mode="nearest")
    unreversed[jumps] = total[jumps] - delayed(baseline, 1)
    newest = np.clip(excess, np.minimum(unreversed, 0), np.maximum(unreversed, 0))
    # Small jumps are mostly noise and revert, so large ones get coefficients of their own.
    earlier = unreversed - newest
    for name, jump, sd, mean in (("last", newest, 0.3, -0.5), ("earlier", earlier, 0.15, 0)):
        small = np.clip(jump, -6 * typical, 6 * typical)
        yield Term(f"{name} jump", JUMPS, small, sd, 0, mean)
        yield Term(f"{name} jump, if large", JUMPS, jump - small, 0.7 * sd, 0, mean)
    local = newest - np.median(newest, axis=0) * (len(newest) > 2)
    local = np.clip(local, np.minimum(newest, 0), np.maximum(newest, 0))
    extreme = local - np.clip(local, -10 * typical, 10 * typical)
    yield Term("last jump, if wild and in one area", JUMPS, extreme, 0.1, 0, -0.45)


def _smoothness(innovations: np.ndarray) -> np.ndarray:
    """Give the recent autocorrelation of each area's changes, less the mean area's."""
    products = ewma(innovations * delayed(innovations, 1), 0.03, 0.0, 6)
    autocorrelation = ratio(products, ewma(innovations**2, 0.03, 0.5, 6))
    return autocorrelation - autocorrelation.mean(axis=0)
