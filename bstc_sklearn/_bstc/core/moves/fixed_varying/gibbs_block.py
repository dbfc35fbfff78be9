"""The Gibbs block of the fixed effects, the time-varying coefficients and the shared ones.

The other moves see the fixed effects in `Data.offset`, and the coefficients' scales in X.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bstc_sklearn._numerics.jit.address import by_address
from bstc_sklearn._numerics.jit.compiler import compiled

from ...model.draws import Draws
from ...model.field import find_residual
from ...model.fixed_varying import FixedVarying, course
from ...model.problem import Problem
from ...model.structures import Data, Spec, State
from ...model.work import ChainContext, Work, allocate_work
from ..non_centred import move_xi
from .areas import update_areas
from .common import update_common
from .steps import Workspace, sync_data
from .walks import update_walk_scales

_XI_PROPOSALS = 4


@dataclass(frozen=True, eq=False)
class FixedVaryingBlock:
    """Updates the fixed effects and time-varying coefficients between a chain's sweeps."""

    fixed_varying: FixedVarying
    terms: np.ndarray  # as in `Workspace`
    coef_mean: np.ndarray  # as in `Problem`
    coef_root: np.ndarray
    shared_root: np.ndarray
    is_observed: np.ndarray  # (I,)

    @classmethod
    def of(cls, problem: Problem, fixed_varying: FixedVarying) -> "FixedVaryingBlock":
        """Centre and whiten the terms."""
        roots = problem.coef_root, problem.shared_root
        terms = (np.hstack(roots).T @ problem.centred().X).swapaxes(0, 1)
        terms = np.ascontiguousarray(np.concatenate([terms, np.ones((1, *problem.y.shape))]))
        return cls(fixed_varying, terms, problem.coef_mean, *roots, problem.is_observed)

    @property
    def interval(self) -> int:
        """The sweeps from one update to the next. Only period fixed effects need every one."""
        return 1 if self.fixed_varying.has_periods else 2

    def join(self, chain: ChainContext) -> Callable[[int], None]:
        """Put a chain's values into its data, and return what to call before each sweep."""
        data, prior, state, determinant, rng = chain
        ws, work = self._workspace(data, state), allocate_work(data)
        _sync_data(data, state, ws)

        def update(sweep: int) -> None:
            n_updates, since_update = divmod(sweep, self.interval)
            if since_update == 0:
                update_fixed_varying(data, prior, state, work, ws, determinant, rng, n_updates)

        return update

    def finish(self, draws: Draws) -> Draws:
        """Multiply time-varying coefficients by their scales, and uncentre the fixed effects."""
        setup, values = self.fixed_varying, np.array(draws.fixed_varying)
        own = draws.coef * np.repeat(setup.scales(values, self.coef_root), draws.counts[:, 0], 0)
        shared = draws.shared * setup.scales(values, self.shared_root)
        if setup.has_areas:
            effects, rows = setup.split(values).area, draws.offsets[:, :1] + draws.labels[:, 0]
            # An area without data has a prior draw, whose z-score places it among the others.
            scores = ((effects - setup.area_mean) / setup.area_sd)[:, ~self.is_observed]
            effects -= (self.coef_mean + shared @ self.shared_root.T) @ setup.centres.T
            for coef, centres in zip(own.T, (setup.centres @ self.coef_root).T, strict=True):
                effects -= coef[rows] * centres
            mean, sd = setup.unseen_area_prior(effects[:, self.is_observed])
            effects[:, ~self.is_observed] = mean + sd * scores
        return replace(draws, coef=own, shared=shared, fixed_varying=values)

    def _workspace(self, data: Data, state: State) -> Workspace:
        setup, (n_terms, n_areas, n_periods) = self.fixed_varying, self.terms.shape
        periods, n_walks = np.arange(n_periods), len(setup.walk_terms)
        curve = course(periods, setup.frequencies)
        steps = np.ascontiguousarray(np.diff(curve, axis=0, prepend=curve[:1]).T)
        side = max(n_terms, n_walks, len(steps)) + 1
        return Workspace(
            *setup.split(state.fixed_varying),
            area_mean=np.array(setup.area_mean),
            area_sd=setup.area_sd,
            drift_sd=setup.drift_sd,
            step_scale=setup.step_sd,
            terms=np.require(self.terms, float, ["C", "W"]),
            walk_of=np.append(setup.walks_of(np.hstack([self.coef_root, self.shared_root])), -1),
            base=data.offset.copy(),
            drift_terms=steps,
            drift_gram=steps @ steps.T,
            walks=np.zeros((n_walks, n_areas, n_periods)),
            fields=np.zeros((3, n_areas, n_periods)),
            sums=np.zeros((side, n_periods)),
            by_period=np.zeros((7, n_periods)),
            errors=np.zeros((2, 2, n_periods)),
            system=np.zeros((side, side)),
            step=np.zeros(side),
        )


@compiled
def _sync_data(data: Data, state: State, ws: Workspace) -> None:
    sync_data(by_address(data), by_address(state), by_address(ws))


@compiled
def update_fixed_varying(
    data_: Data,
    prior_: Spec,
    state_: State,
    work_: Work,
    ws_: Workspace,
    determinant: np.ndarray,
    rng: np.random.Generator,
    sweep: int,
) -> None:
    """Update `State.fixed_varying` once. Overwrites it, rho, the clusters, w, u and the data."""
    data, prior = by_address(data_), by_address(prior_)
    state, work, ws = by_address(state_), by_address(work_), by_address(ws_)
    holds_signal = sweep % 2 == 1
    if len(ws.area):
        update_areas(data, prior, state, work, ws, rng)
    update_common(data, prior, state, ws, holds_signal, determinant, rng)
    if len(ws.walk_scale):
        update_walk_scales(data, prior, state, ws, holds_signal, rng)
    if prior.fixed_sigma2:  # fixed effects can leave a count's w near zero; then xi mixes slowly
        for area in range(len(state.w)):
            find_residual(data, state, area, work.gradients[0, area])
        for _ in range(_XI_PROPOSALS):
            move_xi(data, prior, state, work, rng)
