"""Stage 1: a Box-Cox transform that puts areas of any size and units on one scale."""

from dataclasses import dataclass

import numpy as np

from bstc_sklearn._numerics import averages
from bstc_sklearn._numerics.averages import change, delayed, filled, mean, median, typical_size

POWERS = (0.0, 0.25, 0.5, 1.0)
_MAX_CELLS, _MAX_PERIODS = 60_000, 2_000


@dataclass(frozen=True)
class Transform:
    """The Box-Cox transform of ``(y + shift) / size``, divided by ``scale``. Arrays are (I, 1).

    Above ``knee``, at 1.5 times the largest value seen, the inverse is linear, so that no upper
    quantile explodes.
    """

    power: float
    shift: np.ndarray
    size: np.ndarray
    scale: np.ndarray
    knee: np.ndarray
    is_signed: bool

    def apply(self, y: np.ndarray) -> np.ndarray:
        """Transform a panel."""
        return _box_cox((y + self.shift) / self.size, self.power) / self.scale

    def undo(self, z: np.ndarray, area: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """Back-transform z (n, k) of some areas (n,). A high ``centre`` raises the knee."""
        scale, power = self.scale[area], self.power
        if power == 1:
            relative = 1 + z * scale
        else:
            knee = np.clip(centre[:, None] * scale + 0.5, self.knee[area], self.knee[area] + 1.5)
            below = np.minimum(z * scale, knee)
            relative = np.maximum(1 + power * below, 0) ** (1 / power) if power else np.exp(below)
            relative += relative ** (1 - power) * (z * scale - below)
        y = relative * self.size[area] - self.shift[area]
        return y if self.is_signed else np.maximum(y, 0)


def fit_transform(y: np.ndarray, power: float | None, season: int, is_count: bool) -> Transform:
    """Choose each area's size, and the power unless it is given. Negative values keep power 1."""
    if np.nanmin(y) < 0:
        size, ones = area_scales(y), np.ones((len(y), 1))
        return Transform(1.0, size - median(y, 1), size, ones, ones, True)
    positive = np.where(y > 0, y, np.nan)
    size = median(positive, 1)
    size = filled(size, filled(median(size, 0), 1.0))
    smallest = np.fmin.reduce(positive, axis=1, keepdims=True)
    shift = np.fmax(0.05 * size, smallest / 2) * (y == 0).any(axis=1, keepdims=True)
    if is_count:
        shift = np.ones(size.shape)
    size = size + shift
    relative = (y + shift) / size
    power = choose_power(relative, season) if power is None else power
    changes = area_scales(_box_cox(relative, power))
    # A common shock moves a volatile area more than a calm one, but less than in proportion.
    scale = changes**0.6 * np.median(changes) ** 0.4
    knee = _box_cox(1.5 * np.nanmax(relative, axis=1, keepdims=True), power)
    return Transform(power, shift, size, scale, knee, False)


def choose_power(relative: np.ndarray, season: int) -> float:
    """Choose the power that maximises the likelihood of the changes, as t4 with a scale by area.

    A penalty favours a middle power, which is the safest where the periods are few.
    """
    relative = relative[:, -_MAX_PERIODS:]
    relative = relative[averages.subsample(len(relative), _MAX_CELLS // relative.shape[1])]
    log_y = np.log((relative + delayed(relative, 1, np.nan)) / 2)
    scores, penalty = [], np.clip(5 / relative.shape[1], 0.03, 0.6)
    for power in POWERS:
        changes = change(_box_cox(relative, power))
        if season and relative.shape[1] > 2 * season:
            changes = change(changes, season)
        changes = changes - median(changes, 1)
        scale = np.maximum(typical_size(changes, 1), 1e-9)
        density = (power - 1) * log_y - np.log(scale) - 2.5 * np.log1p((changes / scale) ** 2 / 4)
        scores.append(mean(density.reshape(1, -1), 1, 0.0).item() - penalty * (power - 0.6) ** 2)
    return POWERS[int(np.argmax(scores))]


def area_scales(levels: np.ndarray) -> np.ndarray:
    """Give each area's typical change (I, 1)."""
    is_first = (~np.isnan(levels)).cumsum(axis=1) <= 1
    changes = levels - delayed(averages.forward_fill(levels), 1)
    return shrunk_scales(np.where(is_first, np.nan, changes), levels)


def shrunk_scales(errors: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Give each area's typical error (I, 1), shrunk by empirical Bayes toward the median area's.

    This is on the log scale. An area far from the others may be in other units, and is shrunk less.
    """
    own = typical_size(errors, 1)
    logs = np.log(np.where(own > 1e-9 * mean(np.abs(levels), 1), own, np.nan))
    if np.isnan(own).all():  # no change is observed, so use the SD of the levels
        seen = levels[~np.isnan(levels)]
        return np.full(own.shape, (seen.std() if len(seen) else 0.0) or 1.0)
    if np.isnan(logs).all():
        return np.full(own.shape, 1e-9 * (np.nanmean(np.abs(levels)) or 1.0))
    middle = median(logs, 0)
    gap = filled(logs - middle)
    noise = 0.8 / np.maximum((~np.isnan(errors)).sum(axis=1, keepdims=True), 1)
    between = max((1.48 * np.median(np.abs(gap))) ** 2 - np.median(noise), 0.04)
    between = between * (1 + (gap**2 / (9 * (between + noise))) ** 2)
    return np.exp(middle + gap * between / (between + noise))


def _box_cox(relative: np.ndarray, power: float) -> np.ndarray:
    return (relative**power - 1) / power if power else np.log(relative)
