"""Stand a normal in for the kernel exp(a s - exp(s)), to which every count likelihood reduces.

The kernel is close to a mixture of a few normals in s. Given the component, which is drawn given s,
a count is a Gaussian observation of s. Mixtures are tabulated by level of a:

- Below `TILTED_BELOW` a level approximates exp(-exp(s)). The factor exp(a s) only moves the means.
- Above it a level approximates the kernel of the standardised s, whose skewness is 1 / sqrt(a).

A mixture holds until the kernel has fallen to exp(-REACH) of its peak. Only a prior at odds with
the count takes s further, and there the kernel's own slope and curvature are used.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq

from ..jit.compiler import kernel

REACH, TILTED_BELOW = 9.0, 64.0
# Level 0 is for a = 0. Then come levels even in sqrt(a), and then levels even in 1 / sqrt(a).
_TILTED_LEVELS, _SKEWED_LEVELS = 32, 32
_LOWEST, _HIGHEST = -40.0, 40.0
_MIN_PRECISION = 1e-3
LOG_HEIGHT, MEAN, PRECISION = range(3)


class Mixtures(NamedTuple):
    """The tables, by level."""

    components: np.ndarray  # (levels, most components, 3)
    sizes: np.ndarray  # (levels,), the number of components
    ends: np.ndarray  # (levels, 2), between which a mixture holds


@kernel
def locate(a: float) -> tuple[int, float, float, float]:
    """Return a's level, the centre and scale that turn s into its variable, and the tilt."""
    if a < TILTED_BELOW:
        return math.ceil(math.sqrt(a / TILTED_BELOW) * _TILTED_LEVELS), 0.0, 1.0, a
    step = min(int(math.sqrt(TILTED_BELOW / a) * _SKEWED_LEVELS), _SKEWED_LEVELS - 1)
    return _TILTED_LEVELS + 1 + step, math.log(a - 0.5), math.sqrt(a - 0.5), 0.0


@kernel
def draw_normal(
    a: float, s: float, tables: Mixtures, chances: np.ndarray, rng: np.random.Generator
) -> tuple[float, float]:
    """Draw the mean and precision of the normal that stands in at s. ``chances`` is scratch."""
    level, centre, scale, tilt = locate(a)
    z, parts = (s - centre) * scale, tables.components[level]
    if not tables.ends[level, 0] < z < tables.ends[level, 1]:
        return draw_tangent(a, s, rng)
    total = 0.0
    for k in range(tables.sizes[level]):
        gap = z - parts[k, MEAN]
        total += math.exp(parts[k, LOG_HEIGHT] - 0.5 * parts[k, PRECISION] * gap * gap)
        chances[k] = total
    threshold, chosen = rng.random() * total, 0
    for k in range(tables.sizes[level] - 1):
        chosen += chances[k] < threshold
    precision = parts[chosen, PRECISION]
    return centre + (parts[chosen, MEAN] + tilt / precision) / scale, precision * scale * scale


@kernel
def draw_tangent(a: float, s: float, rng: np.random.Generator) -> tuple[float, float]:
    """Match the kernel at s, and add a noisy reading of s that keeps a step from overshooting."""
    s = min(s, _HIGHEST)
    curvature = math.exp(s)
    precision = max(curvature, _MIN_PRECISION)
    if a > curvature:
        precision = max(precision, (a - curvature) / (math.log(a) - s))
    noise = math.sqrt(precision - curvature) * rng.standard_normal()
    return s + (a - curvature + noise) / precision, precision


@functools.cache
def tabulate() -> Mixtures:
    """Fit every level's mixture."""
    bounds = TILTED_BELOW * (np.arange(_TILTED_LEVELS + 1) / _TILTED_LEVELS) ** 2
    skewed = TILTED_BELOW * (_SKEWED_LEVELS / (np.arange(_SKEWED_LEVELS) + 0.5)) ** 2
    spans = [(0.0, 0.0), *itertools.pairwise(bounds), *zip(skewed, skewed, strict=True)]
    parts, ends = zip(*(_fit(*span) for span in spans), strict=True)
    sizes = np.array([len(each) for each in parts])
    padded = [np.pad(each, [(0, sizes.max() - len(each)), (0, 0)]) for each in parts]
    return Mixtures(np.array(padded), sizes, np.array(ends))


def _fall(a: float, s: np.ndarray) -> np.ndarray:
    """Return how far the log of the kernel is below its peak."""
    return np.exp(s) - a * s + (a * math.log(a) - a if a else 0.0)


def _fit(low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the components and the ends of a mixture for every a from ``low`` to ``high``."""
    peak, width = math.log(max(high, 1.0)), 1 / math.sqrt(max(high, 1.0))
    s = peak + 2 * width * np.sinh(np.linspace(-4.2, 2.0, 250))
    fall = np.minimum(_fall(low, s), _fall(high, s))
    inside = np.flatnonzero((fall <= REACH) & (s >= _LOWEST))
    s, fall = (each[inside[0] - 1 : inside[-1] + 2] for each in (s, fall))
    # Each component touches the kernel at a knot, and is narrower than it by an excess precision.
    excess = 1.5 * np.exp(s * 2 / 3) + 25 / (3 + np.abs(s)) ** 2 * (s < 2)
    distance = np.cumsum(np.sqrt(excess) * np.gradient(s))
    knots = np.interp(np.linspace(0, distance[-1], 3 + int(distance[-1] / 1.7)), distance, s)
    start = [np.full(len(knots), -0.6), knots, np.log(np.interp(knots, s, excess))]
    share, knots, log_excess = _refine(np.array(start), s, np.exp(-0.3 * fall))
    slope, (_, centre, scale, tilt) = np.exp(knots), locate(low)
    precision, slope_at_knot = slope + np.exp(log_excess), low - tilt - slope
    height = share - slope + (low - tilt) * knots + 0.5 * slope_at_knot**2 / precision
    mean = (knots + slope_at_knot / precision - centre) * scale
    parts = np.column_stack([height - height.max(), mean, precision / scale**2])
    return parts, (s[[0, -1]] - centre) * scale


def _refine(start: np.ndarray, s: np.ndarray, importance: np.ndarray) -> np.ndarray:
    """Move the log shares, knots and log excesses (3, components) to shrink the log error."""
    stiffness = 1e-3 * np.array([np.ones(start.shape[1]), np.exp(start[2] / 2), 3 + 0 * start[2]])

    def evaluate(flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        share, knots, log_excess = flat.reshape(start.shape)
        gap, slope, excess = s[:, None] - knots, np.exp(knots), np.exp(log_excess)
        logs = share + slope * (np.expm1(gap) - gap) - 0.5 * (slope + excess) * gap**2
        total = np.logaddexp.reduce(logs, axis=1)
        weight = np.exp(logs - total[:, None]) * importance[:, None]
        by_knot = excess * gap - 0.5 * slope * gap**2
        jacobian = np.hstack([weight, weight * by_knot, -0.5 * weight * excess * gap**2])
        errors = np.append(importance * total, stiffness.ravel() * (flat - start.ravel()))
        return errors, np.vstack([jacobian, np.diag(stiffness.ravel())])

    with np.errstate(all="ignore"):  # a trial step may overflow, and is then refused
        found = leastsq(
            lambda x: evaluate(x)[0], start.ravel(), (), lambda x: evaluate(x)[1], ftol=3e-3
        )
    return found[0].reshape(start.shape)
