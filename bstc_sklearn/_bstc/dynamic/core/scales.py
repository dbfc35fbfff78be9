"""The dynamic model's scales. Scaled y is y less ``centre``, divided by ``step``."""

from dataclasses import dataclass

import numpy as np

# An area's own variance is shrunk toward the median, which counts as this many periods.
_SHRINKAGE = 6
# Areas that move exactly together still get a local variance.
_MIN_VARIANCE = 1e-4
_ROUNDING = 1e-13


def mean_or_zero(values: np.ndarray, axis: int | tuple[int, ...] | None = None) -> np.ndarray:
    """Return the mean of what is not NaN, and zero where nothing is."""
    return np.nansum(values, axis) / np.maximum(np.sum(~np.isnan(values), axis), 1)


def _shrunk_variances(changes: np.ndarray) -> np.ndarray:
    counts, own = np.sum(~np.isnan(changes), axis=1), mean_or_zero(changes**2, axis=1)
    typical = np.median(own[counts > 0]) if counts.any() else 1.0
    # The median is zero where most areas never change.
    typical = max(typical, 0.01 * own.mean(), _MIN_VARIANCE)
    return (counts * own + _SHRINKAGE * typical) / (counts + _SHRINKAGE)


@dataclass(frozen=True, eq=False)
class Scales:
    """A change is split into its *common* part, a mean over the areas, and the *local* rest."""

    centre: float  # of y, in its own units
    step: float  # the root mean square change, likewise
    largest: float  # the largest change; this and the rest are of scaled y
    sizes: np.ndarray  # (I,), each area's root mean square change
    local_variances: np.ndarray  # (I,), of the local changes, less their season
    common_variance: float

    @classmethod
    def of(cls, y: np.ndarray, season: int) -> "Scales":
        """Measure y (I, T), which has NaN where it is unobserved."""
        size = float(np.nanmax(np.abs(y))) or 1.0  # squares of extreme values would overflow
        changes = np.diff(y / size, axis=1)
        step = float(np.sqrt(mean_or_zero(changes**2)))
        if np.isnan(changes).all():
            step = float(np.nanstd(y / size))
        step = step if step > _ROUNDING else 1e-8
        residuals = changes = changes / step
        if season and not np.isnan(seasonal := changes[:, season:] - changes[:, :-season]).all():
            residuals = seasonal / np.sqrt(2)
        common = mean_or_zero(residuals, axis=0)
        centre = float(np.nanmean(y / size)) * size
        largest = float(np.nanmax(np.abs(changes), initial=1.0))
        sizes, local = np.sqrt(_shrunk_variances(changes)), _shrunk_variances(residuals - common)
        common_variance = max(float(mean_or_zero(common**2)), _MIN_VARIANCE)
        return cls(centre, step * size, largest, sizes, local, common_variance)

    @property
    def step_variances(self) -> np.ndarray:
        """What one unobserved period adds to the variance of each area's level, (I,)."""
        return self.local_variances + self.common_variance
