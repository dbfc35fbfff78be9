"""Auxiliary mixture sampling of exp(a s - exp(s)), to which every count likelihood reduces.

exp(-exp(s)) is a sum of normals along the whole line, and the factor exp(a s) only moves their
means. Given the component, which is drawn given s, a count is a Gaussian observation of s. The
error is relative, so it is as small where a prior at odds with the count leads as at the peak.

Each component has the kernel's slope at a knot, and is narrower than it by an excess precision.
Far enough to the right any normal passes the kernel again. So a component is dropped where its
share of the kernel is least, and the excess is just large enough to make that share exp(-DEPTH).
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from bstc_sklearn._numerics.jit.compiler import kernel

DEPTH = 12.0
# Beyond these the kernel is as good as normal: flat, or with a skewness below 0.0001.
LOWEST, HIGHEST = -200.0, 19.0
_MIN_PRECISION, _MAX_EXPONENT = 1e-4, 40.0
# Knots lie this far apart in SDs of the excess, and so many on each side of s can matter.
_SPACING, _N_NEAR = 1.1, 7
_STEPS_A_UNIT = 32
KNOT, SLOPE, PRECISION, LOG_SHARE, REACH = range(5)


class Mixtures(NamedTuple):
    """The components in order, and where to find them."""

    components: np.ndarray  # (n, 5)
    places: np.ndarray  # the fractional number of the knot at each step of s from LOWEST


@kernel
def share_of_kernel(parts: np.ndarray, k: int, s: float, growth: float) -> float:
    """Return component k over the kernel at s, where ``growth`` is exp(s)."""
    gap = s - parts[k, KNOT]
    if gap > parts[k, REACH]:
        return 0.0
    fall = parts[k, SLOPE] * (1.0 + gap) + 0.5 * parts[k, PRECISION] * gap * gap
    return math.exp(parts[k, LOG_SHARE] + growth - fall)


@kernel
def draw_normal(
    a: float, s: float, tables: Mixtures, rng: np.random.Generator
) -> tuple[float, float]:
    """Draw the mixture component given s, and return its mean and precision."""
    growth, parts = math.exp(min(s, _MAX_EXPONENT)), tables.components
    if not LOWEST < s < HIGHEST:
        precision = max(growth, _MIN_PRECISION)
        noise = math.sqrt(precision - growth) * rng.standard_normal()
        return min(s, _MAX_EXPONENT) + (a - growth + noise) / precision, precision
    position = (s - LOWEST) * _STEPS_A_UNIT
    low, high = tables.places[int(position)], tables.places[int(position) + 1]
    # The shares add up to 1, so the search outward from the nearest knot mostly ends early.
    k, left = int(low + (position - int(position)) * (high - low) + 0.5), rng.random()
    for step in range(1, 2 * _N_NEAR + 2):
        left -= share_of_kernel(parts, k, s, growth)
        if left < 0.0:
            break
        k += step if step % 2 else -step
    else:
        k -= _N_NEAR + 1
    return parts[k, KNOT] + (a - parts[k, SLOPE]) / parts[k, PRECISION], parts[k, PRECISION]


@functools.cache
def tabulate() -> Mixtures:
    """Lay the knots out, and scale each component so that they add up to the kernel."""
    s = 3.0 * np.sinh(np.linspace(-7.5, 2.56, 2000))
    density = np.sqrt(_least_excess(s)[0]) / _SPACING
    number = np.append(0.0, np.cumsum(np.diff(s) * (density[1:] + density[:-1]) / 2))
    knots = np.interp(np.arange(int(number[-1])), number, s)
    (excess, reach), slope = _least_excess(knots), np.exp(knots)
    own = np.arange(len(knots))[:, None]
    near = np.clip(own + np.arange(-_N_NEAR, _N_NEAR + 1), 0, len(knots) - 1)
    gap = knots[own] - knots[near]
    logs = slope[own] - slope[near] * (1 + gap) - 0.5 * (slope + excess)[near] * gap**2
    shapes, share = np.exp(np.where(gap > reach[near], -np.inf, logs)), np.ones(len(knots))
    for _ in range(30):
        share /= (shapes * share[near]).sum(axis=1)
    steps = LOWEST + np.arange((HIGHEST - LOWEST) * _STEPS_A_UNIT + 2) / _STEPS_A_UNIT
    components = np.column_stack([knots, slope, slope + excess, np.log(share), reach])
    return Mixtures(components, np.interp(steps, s, number))


def _least_excess(knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the excess precision at each knot, and the distance at which its share is least."""
    low = np.minimum(np.exp(-np.maximum(knots, 0) / 3), 1.0)
    high = 6 * low + np.maximum(-knots, 0)

    def gain(gap: np.ndarray) -> np.ndarray:
        """Return how far the kernel falls below its own second-order expansion."""
        return np.exp(knots + gap) - np.exp(knots) * (1 + gap + gap**2 / 2)

    for _ in range(50):  # bisect for where the share's slope is zero, at the wanted depth
        gap = (low + high) / 2
        is_past = gap * (gain(gap) + np.exp(knots) * gap**2 / 2) > 2 * (DEPTH + gain(gap))
        low, high = np.where(is_past, low, gap), np.where(is_past, gap, high)
    return 2 * (DEPTH + gain(gap)) / gap**2, gap
