"""Impute and forecast covariates: each is an AR(1) with drift about its area's mean."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .scales import mean_or_zero


@dataclass(frozen=True, eq=False)
class CovariateProcess:
    """The AR(1) processes of k standardised covariates. Arrays are (k, 1) unless stated."""

    means: np.ndarray  # (k, I)
    drift: np.ndarray
    phi: np.ndarray  # the autoregressive coefficient
    common_sd: np.ndarray  # of the shocks
    local_sd: np.ndarray
    steps: np.ndarray  # the root mean square change

    @classmethod
    def of(cls, x: np.ndarray) -> "CovariateProcess":
        """Fit by least squares to x (k, I, T), which has NaN where it is unknown."""

        def mean(values: np.ndarray) -> np.ndarray:
            return mean_or_zero(values, (1, 2))[:, None, None]

        means, changes = mean_or_zero(x, axis=2), np.diff(x, axis=2)
        gaps = np.where(np.isnan(changes), np.nan, x[..., :-1] - means[..., None])
        centred = gaps - mean(gaps)
        slope = np.clip(mean(centred * changes) / np.maximum(mean(centred**2), 1e-20), -1, 0)
        drift = mean(changes - slope * gaps)
        shocks = changes - slope * gaps - drift
        common = mean_or_zero(shocks, axis=1)[:, None]
        sds = (np.sqrt(mean(each**2)) for each in (common, shocks - common, changes))
        return cls(means, *(each[..., 0] for each in (drift, 1 + slope, *sds)))

    def advance(self, x: np.ndarray, n_steps: np.ndarray | int) -> np.ndarray:
        """Return the mean of the values some steps after x (..., k, I)."""
        decay = self.phi**n_steps
        return self.means + decay * (x - self.means) + self.drift * _geometric(self.phi, n_steps)


def _geometric(ratio: np.ndarray, n: np.ndarray | int) -> np.ndarray:
    """Return 1 + ratio + ... with ``n`` terms."""
    ratio = np.minimum(ratio, 1 - 1e-9)
    return (1 - ratio**n) / (1 - ratio)


class CovariateGrid:
    """Covariates (k, I, periods) with NaN where they are unknown, read one period at a time."""

    def __init__(self, process: CovariateProcess, x: np.ndarray) -> None:
        self._process, self._x, span = process, x, x.shape[2]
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

        An unknown value is conditioned on the next known one, as a Gaussian bridge. Areas that
        have none get the common part of the others' innovations.
        """
        ar, given = self._process, self._x[..., period]
        if not np.isnan(given).any():
            return given
        target, n_steps = self._ahead(period)
        has_target, decay = ~np.isnan(target), ar.phi ** (n_steps - 1)
        gain = has_target * decay / _geometric(ar.phi**2, n_steps)
        innovation = gain * np.nan_to_num(target - ar.advance(before, n_steps))
        n_known = has_target.sum(axis=1, keepdims=True)
        share = ar.common_sd**2 / (n_known * ar.common_sd**2 + ar.local_sd**2 + 1e-20)
        expected = ar.advance(before, 1) + innovation
        values = expected + ~has_target * share * innovation.sum(axis=-1, keepdims=True)
        if noise is not None:
            explained = share * (gain * decay).sum(axis=1, keepdims=True)
            common_sd = ar.common_sd * np.sqrt(np.where(has_target, 1, 1 - explained))
            shocks = common_sd * noise(len(given), 1) + ar.local_sd * noise(*given.shape)
            values = values + np.sqrt(np.maximum(1 - gain * decay, 0)) * shocks
        return np.where(np.isnan(given), values, given)
