"""Rank-normalised split R-hat and bulk effective sample size (Vehtari et al., 2021)."""

import math

import numpy as np
from scipy.special import ndtri

from .jit.compiler import compiled, kernel
from .simd import dot

MIN_DRAWS = 4
# Only rounding keeps an R-hat above this finite.
_STUCK = 1e8


def diagnose(values: np.ndarray) -> np.ndarray:
    """Return (2, quantities), the ESS and the R-hat of draws (quantities, chains, draws).

    Both are NaN for a constant, and for chains too short to split. R-hat is infinite for chains
    that are stuck at different values.
    """
    n_quantities, n_chains, n_draws = values.shape
    result, half = np.full((2, n_quantities), np.nan), n_draws // 2
    if n_draws >= MIN_DRAWS:
        halves = np.concatenate([values[..., :half], values[..., -half:]], axis=2, dtype=float)
        flat = np.ascontiguousarray(halves.reshape(n_quantities, 2 * n_chains * half))
        size = flat.shape[1]
        # Tied ranks average to whole or half numbers.
        scores = ndtri((np.arange(2 * size - 1) / 2 + 0.625) / (size + 0.25))
        scratch = np.zeros((2 * n_chains, half)), np.zeros(size), np.zeros(size, dtype=np.int64)
        _diagnose(flat, np.argsort(flat, axis=1), scores, *scratch, result)
        result[1, result[1] > _STUCK] = np.inf
    return result


@kernel
def _normal_scores(
    ordered: np.ndarray, order: np.ndarray, scores: np.ndarray, out: np.ndarray
) -> None:
    start, flat = 0, out.flat
    for stop in range(1, len(order) + 1):
        if stop == len(order) or ordered[stop] != ordered[start]:
            for position in range(start, stop):
                flat[order[position]] = scores[start + stop - 1]
            start = stop


@kernel
def _centre(chains: np.ndarray) -> tuple[float, float]:
    """Centre each chain in place, and return the variance within chains and the pooled one."""
    n_chains, n = chains.shape
    within, total, squares = 0.0, 0.0, 0.0
    for chain in range(n_chains):
        mean = 0.0
        for draw in range(n):
            mean += chains[chain, draw] / n
        for draw in range(n):
            chains[chain, draw] -= mean
        within += dot(chains[chain], chains[chain]) / ((n - 1) * n_chains)
        total += mean
        squares += mean * mean
    return within, within * (n - 1) / n + (squares - total * total / n_chains) / (n_chains - 1)


@kernel
def _effective_size(chains: np.ndarray, within: float, pooled: float) -> float:
    """Sum the autocorrelations of centred chains by Geyer's initial monotone sequence."""
    n, size = chains.shape[1], chains.size
    time, bound, even = -1.0, math.inf, 1.0
    for lag in range(0, n - 1, 2):
        first, second = 0.0, 0.0
        for chain in range(len(chains)):
            first += dot(chains[chain, lag:], chains[chain]) / size
            second += dot(chains[chain, lag + 1 :], chains[chain]) / size
        even = 1.0 - (within - first) / pooled if lag else 1.0
        pair = even + 1.0 - (within - second) / pooled
        if pair <= 0.0 or lag + 4 >= n:
            break
        bound = min(bound, pair)
        time += 2.0 * bound
    return size / max(time + max(even, 0.0), 1.0 / math.log10(size))


@compiled
def _diagnose(
    values: np.ndarray,
    orders: np.ndarray,
    scores: np.ndarray,
    chains: np.ndarray,
    ordered: np.ndarray,
    outward: np.ndarray,
    result: np.ndarray,
) -> None:
    size = values.shape[1]
    for quantity in range(len(values)):
        value, order = values[quantity], orders[quantity]
        if value[order[0]] == value[order[-1]]:
            continue
        for position in range(size):
            ordered[position] = value[order[position]]
        _normal_scores(ordered, order, scores, chains)
        within, pooled = _centre(chains)
        result[0, quantity] = _effective_size(chains, within, pooled)
        result[1, quantity] = math.sqrt(pooled / within)

        # The tails: rank the distances from the median, merging outward from it.
        below, above = size // 2 - 1, size // 2
        median = 0.5 * (ordered[below] + ordered[above])
        for position in range(size):
            down = median - value[order[below]] if below >= 0 else math.inf
            up = value[order[above]] - median if above < size else math.inf
            ordered[position] = min(down, up)
            outward[position] = order[below] if down <= up else order[above]
            below, above = (below - 1, above) if down <= up else (below, above + 1)
        if ordered[0] != ordered[-1]:
            _normal_scores(ordered, outward, scores, chains)
            within, pooled = _centre(chains)
            result[1, quantity] = max(result[1, quantity], math.sqrt(pooled / within))
