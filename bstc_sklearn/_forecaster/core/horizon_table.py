"""The fitted regressions, reduced to tables by area and forecast step."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bstc_sklearn._numerics.averages import last_seen

from .history import Cells


@dataclass(frozen=True)
class HorizonTable:
    """A forecast quantity by area, at some steps ahead (A,) and in the fitted periods.

    The seasonal profiles times ``weights``, and the covariates times ``slopes``, are added to it.
    """

    steps: np.ndarray
    ahead: np.ndarray  # (I, A)
    fitted: np.ndarray  # (I, T), one step ahead, with the profiles already added
    profiles: list[np.ndarray]  # each (I or 1, n_phases)
    weights: np.ndarray  # (A, cycles)
    slopes: np.ndarray  # (A, J or 0)

    def at(self, cells: Cells, step: np.ndarray) -> np.ndarray:
        """Interpolate the values (n,). A fitted period's is shifted by ahead(step) - ahead(1)."""
        n_periods, area = self.fitted.shape[1], cells.area
        lower, upper, share = bracket(self.steps, step)
        values = (1 - share) * self.ahead[area, lower] + share * self.ahead[area, upper]
        fitted = self.fitted[area, np.clip(cells.period, 0, n_periods - 1)]
        fitted += values - self.ahead[area, 0]
        for place, profile in enumerate(self.profiles):
            weight = np.interp(step, self.steps, self.weights[:, place])
            values += weight * profile[area % len(profile), cells.phases[:, place]]
        values = np.where(cells.period < n_periods, fitted, values)
        for place, slope in enumerate(self.slopes.T):
            values += np.interp(step, self.steps, slope) * cells.x[:, place]
        return values


class Residuals(NamedTuple):
    """Standardised in-sample errors, to which the copula is fitted."""

    steps: list[int]
    by_step: list[np.ndarray]  # each (origins, areas), from the same first origin
    weights: list[np.ndarray]  # the sample weights, each (origins,)
    one_step: np.ndarray  # (I, T)


def bracket(steps: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the positions in ``steps`` below and above each step, and the upper one's weight."""
    place = np.interp(step, steps, np.arange(len(steps)))
    lower = place.astype(int)
    return lower, np.minimum(lower + 1, len(steps) - 1), place - lower


def steps_beyond(last: int) -> list[int]:
    """Give the steps to which the last regression is extrapolated. Later ones repeat the last."""
    return [last * factor for factor in (2, 4, 8, 16, 64)]


def staleness_of(is_seen: np.ndarray) -> np.ndarray:
    """Give the staleness in periods 0 to T: the steps from an area's last earlier y, or first."""
    latest = last_seen(is_seen)
    origin = np.hstack([latest[:, :1], latest])
    return np.maximum(np.abs(np.arange(origin.shape[1]) - origin), 1).astype(np.int32)


def steps_of(cells: Cells, staleness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each cell's step from the last period, at least 1, and from its own area's data."""
    n_periods = staleness.shape[1] - 1
    nearest = np.clip(cells.period, 0, n_periods)
    own_step = staleness[cells.area, nearest] + np.abs(cells.period - nearest)
    return np.maximum(cells.period - n_periods + 1, 1), own_step
