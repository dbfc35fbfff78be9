"""The inputs of the stages: the history, the cells to predict, and the training sample."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bstc_sklearn._numerics.averages import subsample

# The steps with a regression of their own. Those between are interpolated.
_STEPS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 48, 96, 192, 384)
_MAX_ROWS, _MIN_AREAS = 16_000, 50


class Phases(NamedTuple):
    """The phase of each period (T,) in a cycle of ``length`` periods, and its cycle's number."""

    name: str
    length: float
    n_phases: int
    phase: np.ndarray
    number: np.ndarray


@dataclass(frozen=True)
class History:
    """A panel in which every area, and the last period, has an observed y."""

    y: np.ndarray  # (I, T)
    exposure: np.ndarray  # (I, T), or (1, 1)
    x: np.ndarray  # (J, I, T or more): covariates may have been published after the last y
    names: list[str]  # (J,)
    is_lagged: np.ndarray  # (J,)
    graph: sparse.csr_array
    cycles: list[Phases]

    def cells(self, area: np.ndarray, period: np.ndarray) -> "Cells":
        """Give some of the fitted cells."""
        phases = np.zeros((len(area), len(self.cycles)), dtype=int)
        for place, cycle in enumerate(self.cycles):
            phases[:, place] = cycle.phase[period]
        exposure = np.broadcast_to(self.exposure, self.y.shape)[area, period]
        return Cells(area, period, phases, self.x[:, area, period].T, exposure)

    def of_areas(self, areas: np.ndarray) -> "History":
        """Keep some areas."""
        if len(areas) == len(self.y):
            return self
        exposure = self.exposure[areas] if len(self.exposure) > 1 else self.exposure
        graph = self.graph[areas][:, areas]
        return replace(self, y=self.y[areas], exposure=exposure, x=self.x[:, areas], graph=graph)


class Cells(NamedTuple):
    """Rows to predict. Periods count from the first of the history."""

    area: np.ndarray  # (n,)
    period: np.ndarray  # (n,)
    phases: np.ndarray  # (n, cycles)
    x: np.ndarray  # (n, J)
    exposure: np.ndarray  # (n,)

    def take(self, rows: np.ndarray | slice) -> "Cells":
        """Keep some rows."""
        return Cells(*(field[rows] for field in self))


class TrainingSample:
    """The areas and forecast origins that the regressions train on, weighted by recency."""

    def __init__(
        self, targets: np.ndarray, cycles: list[Phases], half_life: float, min_cycles: float
    ) -> None:
        """Lengthen ``half_life`` to ``min_cycles`` of the first cycle and two of the second."""
        self.shape = n_areas, n_periods = targets.shape
        in_cycles = zip((min_cycles, 2), cycles, strict=False)
        self._half_life = max([half_life, *(number * cycle.length for number, cycle in in_cycles)])
        span = min(n_periods, int(6 * self._half_life))
        self.areas = subsample(n_areas, max(_MAX_ROWS // span, _MIN_AREAS))
        self._origins = n_periods - span + subsample(span, _MAX_ROWS // len(self.areas))
        self._thinning = span / len(self._origins)
        # With under two cycles, only the change over a whole cycle shows the trend.
        whole = [round(cycle.length) for cycle in cycles[:1] if span < 2 * cycle.length]
        steps = [step for step in _STEPS[1:] if step <= span / 2] + whole
        self.steps = [1, *(step for step in steps if np.isfinite(self.change(targets, step)).any())]

    def origins(self, step: int) -> np.ndarray:
        """Give the origins whose target lies in the history."""
        return self._origins[self._origins + step < self.shape[1]]

    def take(self, values: np.ndarray, step: int, at_target: bool = False) -> np.ndarray:
        """Read values (I or 1, T) at the origins of a step, or its targets, as (origins, areas)."""
        periods = self.origins(step) + step * at_target
        return np.broadcast_to(values, self.shape)[self.areas, periods[:, None]]

    def change(self, values: np.ndarray, step: int) -> np.ndarray:
        """Give the change from each origin to its target."""
        return self.take(values, step, at_target=True) - self.take(values, step)

    def weights(self, step: int, overlap: float) -> np.ndarray:
        """Give the origins' sample weights. Horizons overlap, so divide by ``step ** overlap``."""
        age = self.shape[1] - 1 - step - self.origins(step)
        return 0.5 ** (age / self._half_life) * min(self._thinning, step) / step**overlap
