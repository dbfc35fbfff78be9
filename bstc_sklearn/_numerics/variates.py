"""Random variates that NumPy's generator does not offer to compiled code, or not cheaply."""

import math

import numpy as np

from .jit.compiler import kernel

# From this shape up, the cube root of a gamma is close to normal.
_NORMAL_SHAPE = 10.0


@kernel
def draw_index(n: int, rng: np.random.Generator) -> int:
    """Draw uniformly from 0, ..., n - 1."""
    return int(rng.random() * n)


@kernel
def draw_weighted(weights: np.ndarray, rng: np.random.Generator) -> int:
    """Draw an index in proportion to positive weights."""
    total = 0.0
    for index in range(len(weights)):
        total += weights[index]
    index, threshold = 0, rng.random() * total - weights[0]
    while threshold > 0.0 and index < len(weights) - 1:
        index += 1
        threshold -= weights[index]
    return index


@kernel
def log_normal_density(value: float, mean: float, sd: float) -> float:
    """Return the log density of a normal."""
    z = (value - mean) / sd
    return -0.5 * z * z - math.log(sd * math.sqrt(math.tau))


@kernel
def accept(log_ratio: float, rng: np.random.Generator) -> bool:
    """Make a Metropolis-Hastings decision. NaN is a rejection."""
    return log_ratio >= 0.0 or -rng.standard_exponential() <= log_ratio


@kernel
def draw_gamma(shape: float, rng: np.random.Generator) -> float:
    """Draw from a gamma of rate 1, kept clear of zero so that its log and inverse are finite."""
    return max(rng.standard_gamma(shape), 1e-300)


@kernel
def relax_gamma(shape: float, value: float, recoil: float, rng: np.random.Generator) -> float:
    """Over-relax: replace a gamma draw by one with a correlation of about ``-recoil`` to it.

    The proposal takes its cube root for normal, and a Metropolis step corrects that.
    """
    if recoil == 0.0 or shape < _NORMAL_SHAPE:
        return draw_gamma(shape, rng)
    centre = (shape - 1 / 3) ** (1 / 3)
    spread = 1 / (3 * math.sqrt(centre))
    old = (value ** (1 / 3) - centre) / spread
    new = math.sqrt(1.0 - recoil * recoil) * rng.standard_normal() - recoil * old
    proposal = max(centre + spread * new, 1e-100) ** 3
    log_ratio = (shape - 1 / 3) * math.log(proposal / value) + value - proposal
    return proposal if accept(log_ratio + 0.5 * (new * new - old * old), rng) else value


@kernel
def draw_beta(a: float, b: float, rng: np.random.Generator) -> float:
    """Draw from a beta, strictly inside (0, 1)."""
    if a == 1.0 and b == 1.0:
        value = rng.random()
    else:
        first = draw_gamma(a, rng)
        value = first / (first + draw_gamma(b, rng))
    return min(max(value, 1e-15), 1.0 - 1e-15)


@kernel
def draw_category(log_weights: np.ndarray, n: int, rng: np.random.Generator) -> int:
    """Draw an index below ``n`` in proportion to exp(log_weights), which it overwrites."""
    best = 0
    for k in range(1, n):
        if log_weights[k] > log_weights[best]:
            best = k
    top, total = log_weights[best], 0.0
    for k in range(n):
        gap = log_weights[k] - top
        # Below exp(-37) a weight is lost in the rounding of the total.
        total += 1.0 if k == best else math.exp(gap) if gap > -37.0 else 0.0
        log_weights[k] = total
    threshold = rng.random() * total
    for k in range(n):
        if threshold < log_weights[k]:
            return k
    return best


@kernel
def switch_category(log_weights: np.ndarray, n: int, current: int, rng: np.random.Generator) -> int:
    """Move from one index below ``n`` to another, keeping the distribution of `draw_category`.

    This slice step takes no exponentials, and it moves whenever another index is in the slice.
    """
    level, n_others = log_weights[current] - rng.standard_exponential(), -1
    for k in range(n):
        n_others += log_weights[k] >= level
    if n_others < 1:
        return current
    left, chosen = draw_index(n_others, rng), 0
    for k in range(n):
        left -= (k != current) & (log_weights[k] >= level)
        chosen += left >= 0
    return chosen


@kernel
def draw_truncated_normal(
    precision: float, shift: float, low: float, high: float, rng: np.random.Generator
) -> float:
    """Draw from exp(shift x - precision x^2 / 2) on (low, high), by rejection.

    The envelope is the normal itself if that is narrow and has its mode inside, and otherwise an
    exponential tangent to the log density.
    """
    width = high - low
    if precision * width * width < 1e-12:
        touch = 0.5 * (low + high)
    else:
        mode, sd = shift / precision, 1.0 / math.sqrt(precision)
        if low < mode < high and sd < 0.5 * width:
            while True:
                value = mode + sd * rng.standard_normal()
                if low < value < high:
                    return value
        steepness = abs(shift - precision * min(max(mode, low), high))
        reach = min(0.5 * width, 1.0 / (steepness + 1 / sd))
        touch = min(max(mode, low + reach), high - reach)
    slope = shift - precision * touch
    if not math.isfinite(slope):
        return math.nan
    rate = max(abs(slope), 1e-12)
    for _ in range(10_000):  # bounded, since the mass can lie within rounding of an end
        if rate * width > 2.0:
            distance = rng.standard_exponential() / rate
        else:
            distance = -math.log1p(rng.random() * math.expm1(-rate * width)) / rate
        value = high - distance if slope > 0 else low + distance
        if low < value < high and accept(-0.5 * precision * (value - touch) ** 2, rng):
            return value
    return min(max(touch, low + 1e-15), high - 1e-15)
