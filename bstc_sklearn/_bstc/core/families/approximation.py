"""A normal approximation to each count's likelihood, from the data alone, to guide proposals."""

from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .family import Family, Noise

# In periods: the windows over which the expected counts follow the observed ones, in turn.
_WIDTHS = (16.0, 4.0, 1.0)
# A pseudo-count, added to both the observed and the expected events of a window.
_PRIOR_EVENTS = 0.5


def approximate(family: Family, y: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and precision (I, T) of each eta, with no dispersion. NaN in y gets zeros.

    The normal has the likelihood's peak, and its slope where the nearby counts put eta.
    """
    seen = ~np.isnan(y)
    y = np.where(seen, y, 0.0)
    rate = _smooth_rate(y, size * seen)
    if family.has_trials:
        rate = np.clip(rate / (rate + _smooth_rate((size - y) * seen, size * seen)), 0, 1 - 1e-15)
    smoothed = family.link(rate)
    slope, curvature = family.derivatives(y, size, smoothed, Noise(1.0, 0.0))
    with np.errstate(divide="ignore", invalid="ignore"):
        gap = family.link(y / size) - smoothed
        precision = np.where(np.isfinite(gap) & (np.abs(gap) > 1e-3), slope / gap, curvature)
    # A zero has no peak. The rarer its event, the further eta lies below the log of the mean rate.
    gap = np.where(np.isfinite(gap), gap, np.sign(gap) * (1 + 0.5 / (curvature + 0.25)))
    return seen * (smoothed + gap), seen * precision


def _smooth_rate(y: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Scale the pooled rate to the counts of all areas and then of each, in ever shorter spans."""

    def ratio(observed: Any, expected: Any) -> Any:
        return (observed + _PRIOR_EVENTS) / (expected + _PRIOR_EVENTS)

    def window(values: np.ndarray, width: float) -> np.ndarray:
        return gaussian_filter1d(values, width) * width * np.sqrt(2 * np.pi)

    rate = np.full(y.shape, (y.sum() + _PRIOR_EVENTS) / (size.sum() or 1.0))
    for width in _WIDTHS:
        rate *= ratio(window(y.sum(axis=0), width), window((rate * size).sum(axis=0), width))
    rate *= ratio(y.sum(axis=1), (rate * size).sum(axis=1))[:, None]
    for width in _WIDTHS:
        rate *= ratio(window(y, width), window(rate * size, width))
    return rate
