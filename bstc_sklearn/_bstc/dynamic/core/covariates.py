"""Fill in covariates that are not given: each is an autoregression about its area's mean."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .scales import known_mean


@dataclass(frozen=True, eq=False)
class CovariateLaw:
    """How k standardised covariates move. Arrays are (k, 1) unless stated."""

    means: np.ndarray  # (k, I)
    drift: np.ndarray
    kept: np.ndarray  # the share of a gap to the mean that is left a period later
    common_sd: np.ndarray  # of the shocks
    local_sd: np.ndarray
    steps: np.ndarray  # the root mean square change

    @classmethod
    def of(cls, x: np.ndarray) -> "CovariateLaw":
        """Fit by least squares to x (k, I, T), which has NaN where it is unknown."""

        def mean(values: np.ndarray) -> np.ndarray:
            return known_mean(values, (1, 2))[:, None, None]

        means, changes = known_mean(x, axis=2), np.diff(x, axis=2)
        gaps = np.where(np.isnan(changes), np.nan, x[..., :-1] - means[..., None])
        centred = gaps - mean(gaps)
        slope = np.clip(mean(centred * changes) / np.maximum(mean(centred**2), 1e-20), -1, 0)
        drift = mean(changes - slope * gaps)
        shocks = changes - slope * gaps - drift
        common = known_mean(shocks, axis=1)[:, None]
        spreads = (np.sqrt(mean(each**2)) for each in (common, shocks - common, changes))
        return cls(means, *(each[..., 0] for each in (drift, 1 + slope, *spreads)))

    def advance(self, x: np.ndarray, n_steps: np.ndarray | int) -> np.ndarray:
        """Return the mean of the values some steps after x (..., k, I)."""
        left = self.kept**n_steps
        return self.means + left * (x - self.means) + self.drift * _geometric(self.kept, n_steps)


def _geometric(ratio: np.ndarray, n: np.ndarray | int) -> np.ndarray:
    """Return 1 + ratio + ... with ``n`` terms."""
    ratio = np.minimum(ratio, 1 - 1e-9)
    return (1 - ratio**n) / (1 - ratio)


class CovariateGrid:
    """Covariates (k, I, periods) with NaN where they are unknown, read one period at a time."""

    def __init__(self, law: CovariateLaw, x: np.ndarray) -> None:
        self._law, self._x, span = law, x, x.shape[2]
        own = np.where(np.isnan(x), span, np.arange(span, dtype=np.int32))
        self._next_known = np.minimum.accumulate(own[..., ::-1], axis=2)[..., ::-1]

    def first(self) -> np.ndarray:
        """Return each area's first known values (k, I), or the overall mean."""
        return np.nan_to_num(self._ahead(0)[0])

    def _ahead(self, period: int) -> tuple[np.ndarray, np.ndarray]:
        known = np.minimum(self._next_known[..., period], self._x.shape[2] - 1)
        return np.take_along_axis(self._x, known[..., None], axis=2)[..., 0], known - period + 1

    def at(
        self, period: int, before: np.ndarray, noise: Callable[..., np.ndarray] | None = None
    ) -> np.ndarray:
        """Return the values (..., k, I) that follow ``before``: means, or with ``noise`` draws.

        An unknown value is bridged toward the next known one. Areas that have none share the
        common part of the others' surprise.
        """
        law, given = self._law, self._x[..., period]
        if not np.isnan(given).any():
            return given
        target, n_steps = self._ahead(period)
        has_target, reach = ~np.isnan(target), law.kept ** (n_steps - 1)
        gain = has_target * reach / _geometric(law.kept**2, n_steps)
        surprise = gain * np.nan_to_num(target - law.advance(before, n_steps))
        n_known = has_target.sum(axis=1, keepdims=True)
        share = law.common_sd**2 / (n_known * law.common_sd**2 + law.local_sd**2 + 1e-20)
        expected = law.advance(before, 1) + surprise
        values = expected + ~has_target * share * surprise.sum(axis=-1, keepdims=True)
        if noise is not None:
            left = np.where(has_target, 1, 1 - share * (gain * reach).sum(axis=1, keepdims=True))
            shocks = law.common_sd * np.sqrt(left) * noise(len(given), 1)
            shocks = shocks + law.local_sd * noise(*given.shape)
            values = values + np.sqrt(np.maximum(1 - gain * reach, 0)) * shocks
        return np.where(np.isnan(given), values, given)
