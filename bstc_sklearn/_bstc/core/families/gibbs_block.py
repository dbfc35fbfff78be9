"""The Gibbs block through which the Gaussian moves sample any other family, by data augmentation.

Before each sweep it updates what mixes best with the latent variables integrated out. Then it draws
those afresh, and writes the working response and the weights that they give into the chain's data.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bstc_sklearn._numerics.jit.address import by_address
from bstc_sklearn._numerics.jit.compiler import compiled

from ..model.problem import Problem
from ..model.structures import SHAPE, SIGMA2, Data, Spec, State
from ..model.work import ChainContext, Tuning
from . import FAMILIES
from .approximation import approximate
from .family import Noise
from .levels import move_levels
from .mixtures import Mixtures, tabulate
from .non_centred_moves import move_areas, move_clusters, move_field
from .non_centring import Workspace, allocate_workspace, write_approximation
from .proposals import STAY, Observed, find_predictor, make_proposals, sum_kernel

# With a median count below this, the latent variables say much more than the counts do.
_FEW_EVENTS = 5
# With one above this, the latent variables say so little that a draw of them serves two sweeps.
_MANY_EVENTS, _SWEEPS_A_DRAW = 30, 2
# Further rounds of w and its variances (more where a sweep is expensive), and `Tuning.recoil`.
_ROUNDS, _MORE_ROUNDS, _RECOIL = 1, 3, 0.7


class Steps(NamedTuple):
    """One family's compiled functions."""

    update: Callable[..., None]
    non_centred: Callable[..., None]
    find_fits: Callable[..., None]
    linearise: Callable[..., None]


@functools.cache
def _steps(name: str) -> Steps:
    """Close the steps over a family's kernels. Each compiles when it is first called."""
    family = FAMILIES[name]
    log_kernel, log_shape_term = family.log_kernel, family.log_shape_term
    linearise_cell = family.linearise

    def update(data_: Data, prior_: Spec, state_: State, observed_: Observed, rng: Any) -> None:
        """Make the planned shape updates. Overwrites the shape, w, u and ``observed.eta``."""
        data, prior = by_address(data_), by_address(prior_)
        state, observed = by_address(state_), by_address(observed_)
        find_predictor(data, state, observed.eta)
        make_proposals(log_kernel, log_shape_term, data, prior, state, observed, rng)

    def non_centred(
        data_: Data,
        prior_: Spec,
        state_: State,
        observed_: Observed,
        ws_: Workspace,
        determinant: np.ndarray,
        rng: Any,
    ) -> None:
        """Make the non-centred moves, after `update`. Overwrites y and the weights too."""
        data, prior, state = by_address(data_), by_address(prior_), by_address(state_)
        observed, ws = by_address(observed_), by_address(ws_)
        write_approximation(data, observed, state.scalars[SHAPE])
        move_areas(log_kernel, data, prior, state, observed, ws, rng)
        move_clusters(log_kernel, data, prior, state, observed, ws, rng)
        for moves_rho in (False, True):
            move_field(log_kernel, data, prior, determinant, state, observed, ws, moves_rho, rng)
        move_levels(log_kernel, data, prior, state, observed, rng)

    def find_fits(data_: Data, state_: State, observed_: Observed, fits: np.ndarray) -> None:
        """Overwrite ``fits`` (I,) with each area's log likelihood, but for its constant."""
        data, state, observed = by_address(data_), by_address(state_), by_address(observed_)
        find_predictor(data, state, observed.eta)
        noise = Noise(state.scalars[SIGMA2], state.scalars[SHAPE])
        for area in range(len(observed.y)):
            fits[area] = sum_kernel(log_kernel, observed, area, observed.eta[area], noise)
            for y in observed.y[area]:
                if y > 0.0:
                    fits[area] += log_shape_term(y, noise)

    def linearise(
        data_: Data, observed_: Observed, scalars: np.ndarray, mixtures_: Mixtures, rng: Any
    ) -> None:
        """Overwrite y and the weights, given ``observed.eta``."""
        data, observed, mixtures = by_address(data_), by_address(observed_), by_address(mixtures_)
        y, size, eta = observed.y, observed.size, observed.eta
        noise = Noise(scalars[SIGMA2], scalars[SHAPE])
        for area in range(len(y)):
            for t in range(y.shape[1]):
                if not math.isnan(y[area, t]):
                    response, data.weight[area, t] = linearise_cell(
                        y[area, t], size[area, t], eta[area, t], noise, mixtures, rng
                    )
                    data.y[area, t] = response - data.offset[area, t]

    return Steps(compiled(update), compiled(non_centred), compiled(find_fits), compiled(linearise))


_NO_MIXTURES = Mixtures(np.zeros((0, 5)), np.zeros(0))


@dataclass(frozen=True, eq=False)
class FamilyBlock:
    """The Gibbs block that makes a family conditionally Gaussian. It must run before any other."""

    family: str
    y: np.ndarray  # as in `Observed`
    size: np.ndarray
    shape_prior: tuple[float, float]
    mixtures: Mixtures

    @classmethod
    def of(cls, problem: Problem) -> "FamilyBlock":
        """Take what is needed from a problem."""
        mixtures = tabulate() if FAMILIES[problem.family].is_count else _NO_MIXTURES
        return cls(problem.family, problem.y, problem.size, problem.shape_prior, mixtures)

    @property
    def is_count(self) -> bool:
        """Whether y holds counts."""
        return FAMILIES[self.family].is_count

    @functools.cached_property
    def is_sparse(self) -> bool:
        """Whether events are so few that `non_centred_moves` and `levels` are needed."""
        return self.is_count and bool(np.median(self._events()) < _FEW_EVENTS)

    def start_shape(self, rng: np.random.Generator) -> float:
        """Draw a value near the prior's mean."""
        mean = self.shape_prior[0] / self.shape_prior[1]
        return FAMILIES[self.family].shape_floor + mean * rng.uniform(0.1, 1)

    def tune(self, tuning: Tuning) -> Tuning:
        """Spend more on tau2 and rho, which are slow where counts say little about each effect."""
        if not self.is_count:
            return tuning
        is_costly = self.is_sparse or FAMILIES[self.family].shape_proposals
        n_rounds = max(tuning.n_rounds, _MORE_ROUNDS if is_costly else _ROUNDS)
        return tuning._replace(n_rounds=n_rounds, recoil=_RECOIL)

    def join(self, chain: ChainContext) -> Callable[[int], None]:
        """Return what to call before each sweep."""
        data, prior, state, determinant, rng = chain
        steps, observed, mixtures = _steps(self.family), self._observed(), self._mixtures()
        ws, is_first = allocate_workspace(data) if self.is_sparse else None, True

        def update(sweep: int) -> None:
            nonlocal is_first
            if is_first and self.is_count and not state.w.any():
                # From a start far below a count, the first step would overshoot it.
                observed.eta[:] = observed.approx_mean
                steps.linearise(data, observed, state.scalars, mixtures, rng)
            elif is_first or sweep % self._interval == 0:
                steps.update(data, prior, state, observed, rng)
                if ws:
                    steps.non_centred(data, prior, state, observed, ws, determinant, rng)
                steps.linearise(data, observed, state.scalars, mixtures, rng)
            is_first = False

        return update

    def watch(self, data: Data, state: State, fit_sums: np.ndarray) -> Callable[[], None]:
        """Return what adds the state's likelihood to sums like `Trace.fit_sums`."""
        find_fits, observed = _steps(self.family).find_fits, self._observed()
        fits, is_due = np.zeros(len(self.y)), itertools.cycle(np.arange(self._interval) == 0)

        def add_fits() -> None:
            if next(is_due):
                find_fits(data, state, observed, fits)
            fit_sums[0] += fits
            np.logaddexp(fit_sums[1], fits, out=fit_sums[1])

        return add_fits

    def linearised(
        self, data: Data, eta: np.ndarray, scalars: np.ndarray, rng: np.random.Generator
    ) -> Data:
        """Return a copy of the data with a working response and weights drawn given eta (I, T)."""
        data, observed = data._replace(y=data.y.copy(), weight=data.weight.copy()), self._observed()
        observed.eta[:] = eta
        _steps(self.family).linearise(data, observed, scalars.copy(), self._mixtures(), rng)
        return data

    @functools.cached_property
    def _interval(self) -> int:
        """How many sweeps reuse one draw of the latent variables, and one log likelihood."""
        has_no_shape = self.is_count and not FAMILIES[self.family].shape_proposals
        return _SWEEPS_A_DRAW if has_no_shape and np.median(self._events()) > _MANY_EVENTS else 1

    def _mixtures(self) -> Mixtures:
        return Mixtures(*map(np.array, self.mixtures))  # numba compiles anew for read-only arrays

    def _events(self) -> np.ndarray:
        """Return the counts (I, T), of the rarer outcome if there are two. Zero if unobserved."""
        has_trials = FAMILIES[self.family].has_trials
        return np.nan_to_num(np.minimum(self.y, self.size - self.y) if has_trials else self.y)

    @functools.cached_property
    def _approximation(self) -> tuple[np.ndarray, np.ndarray]:
        if not self.is_count:
            return np.zeros((0, 0)), np.zeros((0, 0))
        mean, precision = approximate(FAMILIES[self.family], self.y, self.size)
        return np.ascontiguousarray(mean), np.ascontiguousarray(precision)

    def _observed(self) -> Observed:
        family, seen = FAMILIES[self.family], ~np.isnan(self.y)
        y, size = (np.array(each, float, order="C") for each in (self.y, self.size))
        mean, precision = map(np.array, self._approximation)
        values, repeats = np.unique(y[seen & family.is_count], return_counts=True)
        plan = family.shape_proposals
        return Observed(
            y=y,
            size=size,
            approx_mean=mean,
            approx_precision=precision,
            values=values,
            repeats=repeats,
            information=gaussian_filter1d(self._events().mean(axis=0), 1.5, mode="nearest"),
            n_cells=max(int(seen.sum()), 1),
            shape_floor=family.shape_floor,
            shape_shape=self.shape_prior[0],
            shape_rate=self.shape_prior[1],
            plan=np.array([STAY, *plan] if plan or self.is_sparse else [], dtype=np.int64),
            eta=np.zeros(y.shape),
            fits=np.zeros(len(y)),
            new_fits=np.zeros(len(y)),
            moved=np.zeros(y.shape[1]),
            change=np.zeros(y.shape),
            u=np.zeros(y.shape),
            by_period=np.zeros((4, y.shape[1])),
        )
