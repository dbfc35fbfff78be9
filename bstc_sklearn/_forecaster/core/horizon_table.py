"""A fitted regression, reduced to what a prediction needs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bstc_sklearn._numerics.averages import last_seen

from .history import Cells


@dataclass(frozen=True)
class Outlook:
    """A quantity of each area at some steps (A,), and one step ahead in the fitted periods.

    Multiples of a profile for each cycle, and of the covariates, are added to it.
    """

    steps: np.ndarray
    ahead: np.ndarray  # (I, A)
    fitted: np.ndarray  # (I, T), with the profiles
    profiles: list[np.ndarray]  # each (I or 1, n_phases)
    weights: np.ndarray  # (A, cycles)
    slopes: np.ndarray  # (A, J or 0)

    def at(self, cells: Cells, step: np.ndarray) -> np.ndarray:
        """Give its values (n,). That of a fitted period is moved as from step 1 to ``step``."""
        n_periods, area = self.fitted.shape[1], cells.area
        lower, upper, share = bracket(self.steps, step)
        found = (1 - share) * self.ahead[area, lower] + share * self.ahead[area, upper]
        fitted = self.fitted[area, np.clip(cells.period, 0, n_periods - 1)]
        fitted += found - self.ahead[area, 0]
        for place, profile in enumerate(self.profiles):
            weight = np.interp(step, self.steps, self.weights[:, place])
            found += weight * profile[area % len(profile), cells.phases[:, place]]
        found = np.where(cells.period < n_periods, fitted, found)
        for place, slope in enumerate(self.slopes.T):
            found += np.interp(step, self.steps, slope) * cells.x[:, place]
        return found


class Errors(NamedTuple):
    """Standardised errors in training, from which the copula learns."""

    steps: list[int]
    by_step: list[np.ndarray]  # each (origins, areas), from the same first origin
    worth: list[np.ndarray]  # each (origins,)
    one_step: np.ndarray  # (I, T)


def bracket(steps: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the places in ``steps`` on both sides of each step, and the upper one's share."""
    place = np.interp(step, steps, np.arange(len(steps)))
    lower = place.astype(int)
    return lower, np.minimum(lower + 1, len(steps) - 1), place - lower


def steps_beyond(last: int) -> list[int]:
    """Give the steps to which the last regression is extended. Later ones repeat the furthest."""
    return [last * factor for factor in (2, 4, 8, 16, 64)]


def steps_from_data(is_seen: np.ndarray) -> np.ndarray:
    """Count the steps from an area's latest earlier value, or its first, to periods 0 to T."""
    latest = last_seen(is_seen)
    origin = np.hstack([latest[:, :1], latest])
    return np.maximum(np.abs(np.arange(origin.shape[1]) - origin), 1).astype(np.int32)


def steps_of(cells: Cells, from_data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each cell's step from the last period, at least 1, and from its area's nearest data."""
    n_periods = from_data.shape[1] - 1
    nearest = np.clip(cells.period, 0, n_periods)
    from_own = from_data[cells.area, nearest] + np.abs(cells.period - nearest)
    return np.maximum(cells.period - n_periods + 1, 1), from_own
