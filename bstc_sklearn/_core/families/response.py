"""The companion through which the Gaussian moves sample any other family.

Before each sweep it updates what mixes best with the latent variables integrated out. Then it draws
those afresh, and writes the working response and the weights that they give into the chain's data.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..jit.address import by_address
from ..jit.compiler import compiled
from ..model.problem import Problem
from ..model.structures import SHAPE, SIGMA2, Data, Spec, State
from ..numerics.variates import accept
from . import FAMILIES
from .family import Noise
from .levels import GAIN, SHIFT, propose_levels, settle_levels
from .mixtures import Mixtures, tabulate
from .proposals import PERSIST, RESCALE, STAY, Observed, find_predictor, log_prior, propose, take

# With a median count below this, the effects' conditionals are mostly prior, and tau2 mixes slowly.
_FEW_EVENTS = 5
# With one above this, the latent variables say so little that a draw of them serves a few sweeps.
_MANY_EVENTS, _SWEEPS_A_DRAW = 30, 3


class Steps(NamedTuple):
    """One family's compiled functions."""

    update: Callable[..., None]
    add_fit: Callable[..., None]
    linearise: Callable[..., None]


@functools.cache
def _steps(name: str) -> Steps:
    """Close the steps over a family's kernels. Each compiles when it is first called."""
    log_kernel, linearise_cell = FAMILIES[name].log_kernel, FAMILIES[name].linearise

    def update(data_: Data, prior_: Spec, state_: State, observed_: Observed, rng: Any) -> None:
        """Make the planned proposals. Overwrites the shape, tau2, xi, w, u and ``observed.eta``."""
        data, prior = by_address(data_), by_address(prior_)
        state, observed = by_address(state_), by_address(observed_)
        find_predictor(data, state, observed.eta)
        y, size, eta, change = observed.y, observed.size, observed.eta, observed.change
        scalars, current = state.scalars, -math.inf
        for kind in observed.plan:
            new = propose(data, prior, state, observed, kind, rng)
            density = log_prior(data, prior, state, observed, new)
            noise = Noise(scalars[SIGMA2], new.shape)
            for area in range(len(y)):
                for t in range(y.shape[1]):
                    if not math.isnan(y[area, t]):
                        moved = eta[area, t] + change[area, t]
                        density += log_kernel(y[area, t], size[area, t], moved, noise)
            if accept(density + new.log_jacobian - current, rng):
                take(prior, state, observed, new)
                current = density
        if observed.is_sparse:
            propose_levels(state, observed, rng)
            noise, table = Noise(scalars[SIGMA2], scalars[SHAPE]), observed.by_period
            for area in range(len(y)):
                for t in range(y.shape[1]):
                    if not math.isnan(y[area, t]):
                        moved = eta[area, t] + table[SHIFT, t]
                        table[GAIN, t] += log_kernel(y[area, t], size[area, t], moved, noise)
                        table[GAIN, t] -= log_kernel(y[area, t], size[area, t], eta[area, t], noise)
            settle_levels(data, prior, state, observed, rng)

    def add_fit(data_: Data, state_: State, observed_: Observed, fit_sums: np.ndarray) -> None:
        """Add each area's log likelihood, but for its constant, as `trace.record` does."""
        data, state, observed = by_address(data_), by_address(state_), by_address(observed_)
        find_predictor(data, state, observed.eta)
        y, size, eta = observed.y, observed.size, observed.eta
        noise = Noise(state.scalars[SIGMA2], state.scalars[SHAPE])
        for area in range(len(y)):
            fit = 0.0
            for t in range(y.shape[1]):
                if not math.isnan(y[area, t]):
                    fit += log_kernel(y[area, t], size[area, t], eta[area, t], noise)
            fit_sums[0, area] += fit
            fit_sums[1, area] = np.logaddexp(fit_sums[1, area], fit)

    def linearise(
        data_: Data, observed_: Observed, scalars: np.ndarray, mixtures_: Mixtures, rng: Any
    ) -> None:
        """Overwrite y and the weights, given ``observed.eta``."""
        data, observed, mixtures = by_address(data_), by_address(observed_), by_address(mixtures_)
        y, size, eta, chances = observed.y, observed.size, observed.eta, observed.chances
        noise = Noise(scalars[SIGMA2], scalars[SHAPE])
        for area in range(len(y)):
            for t in range(y.shape[1]):
                if not math.isnan(y[area, t]):
                    response, data.weight[area, t] = linearise_cell(
                        y[area, t], size[area, t], eta[area, t], noise, mixtures, chances, rng
                    )
                    data.y[area, t] = response - data.offset[area, t]

    return Steps(compiled(update), compiled(add_fit), compiled(linearise))


_NO_MIXTURES = Mixtures(np.zeros((0, 0, 3)), np.zeros(0, dtype=np.int64), np.zeros((0, 2)))


@dataclass(frozen=True, eq=False)
class Response:
    """A chain's companion that linearises a family. It must run before any other."""

    family: str
    y: np.ndarray  # as in `Observed`
    size: np.ndarray
    shape_prior: tuple[float, float]
    mixtures: Mixtures

    @classmethod
    def of(cls, problem: Problem) -> "Response":
        """Take what is needed from a problem."""
        mixtures = tabulate() if FAMILIES[problem.family].is_count else _NO_MIXTURES
        return cls(problem.family, problem.y, problem.size, problem.shape_prior, mixtures)

    @property
    def is_count(self) -> bool:
        """Whether y holds counts."""
        return FAMILIES[self.family].is_count

    def start_shape(self, rng: np.random.Generator) -> float:
        """Draw a value near the prior's mean."""
        mean = self.shape_prior[0] / self.shape_prior[1]
        return FAMILIES[self.family].shape_floor + mean * rng.uniform(0.1, 1)

    def join(
        self,
        data: Data,
        prior: Spec,
        state: State,
        determinant: np.ndarray,
        rng: np.random.Generator,
    ) -> Callable[[int], None]:
        """Return what to call before each sweep."""
        steps, observed, mixtures = _steps(self.family), self._observed(), self._mixtures()
        is_calm = self.is_count and not len(observed.plan)
        every = _SWEEPS_A_DRAW if is_calm and np.median(self._events()) > _MANY_EVENTS else 1
        is_first = True

        def update(sweep: int) -> None:
            nonlocal is_first
            if is_first or sweep % every == 0:
                steps.update(data, prior, state, observed, rng)
                steps.linearise(data, observed, state.scalars, mixtures, rng)
            is_first = False

        return update

    def watch(self, data: Data, state: State, fit_sums: np.ndarray) -> Callable[[], None]:
        """Return what adds the state's likelihood to sums like `Trace.fit_sums`."""
        add_fit = _steps(self.family).add_fit
        return functools.partial(add_fit, data, state, self._observed(), fit_sums)

    def linearised(
        self, data: Data, eta: np.ndarray, scalars: np.ndarray, rng: np.random.Generator
    ) -> Data:
        """Return a copy of the data with a working response and weights drawn given eta (I, T)."""
        data, observed = data._replace(y=data.y.copy(), weight=data.weight.copy()), self._observed()
        observed.eta[:] = eta
        _steps(self.family).linearise(data, observed, scalars.copy(), self._mixtures(), rng)
        return data

    def _mixtures(self) -> Mixtures:
        return Mixtures(*map(np.array, self.mixtures))  # numba compiles anew for read-only arrays

    def _events(self) -> np.ndarray:
        """Return the counts (I, T), of the rarer outcome if there are two. Zero if unobserved."""
        has_trials = FAMILIES[self.family].has_trials
        return np.nan_to_num(np.minimum(self.y, self.size - self.y) if has_trials else self.y)

    def _observed(self) -> Observed:
        family, seen = FAMILIES[self.family], ~np.isnan(self.y)
        y, size = (np.array(each, float, order="C") for each in (self.y, self.size))
        events = self._events()
        is_sparse = family.is_count and bool(np.median(events) < _FEW_EVENTS)
        plan = [*family.shape_proposals, *[RESCALE, PERSIST] * is_sparse]
        return Observed(
            y=y,
            size=size,
            guess=family.guess(y, size),
            information=gaussian_filter1d(events.mean(axis=0), 1.5, mode="nearest"),
            n_cells=max(int(seen.sum()), 1),
            shape_floor=family.shape_floor,
            shape_shape=self.shape_prior[0],
            shape_rate=self.shape_prior[1],
            plan=np.array([STAY, *plan] if plan else [], dtype=np.int64),
            is_sparse=is_sparse,
            eta=np.zeros(y.shape),
            change=np.zeros(y.shape),
            u=np.zeros(y.shape),
            by_period=np.zeros((4, y.shape[1])),
            chances=np.zeros(self.mixtures.components.shape[1]),
        )
