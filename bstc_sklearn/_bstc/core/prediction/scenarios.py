"""Simulate the random effects of any cells, given draws of the parameters."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bstc_sklearn._numerics.jit.address import by_address
from bstc_sklearn._numerics.jit.compiler import compiled
from bstc_sklearn._numerics.memory import check_memory

from ..model.draws import Draws, Means
from ..model.innovations import Innovations
from ..model.problem import Problem
from ..model.structures import RHO, TAU2, Data, Spec, State, expand
from ..model.work import Work, allocate_work
from ..moves.effects import draw_effects
from .recursion import decay

MAX_SIMULATED_CELLS = 10**10
_BATCH_CELLS, _BATCH_COPIES = 5_000_000, 4
# What a step of a loop in Python costs, in cells.
_STEP_CELLS = 1000


@dataclass(frozen=True, eq=False)
class Cells:
    """Rows to predict. Areas from I up are unseen, and periods count from the first fitted one."""

    area: np.ndarray  # (n,)
    period: np.ndarray  # (n,)
    X: np.ndarray  # (n, p)
    links: sparse.csr_array  # (unseen areas, I), their fitted neighbours
    size: np.ndarray | None = None  # (n,), the exposures or weights

    def __len__(self) -> int:
        return len(self.area)

    @property
    def sizes(self) -> np.ndarray:
        """The exposures or weights (n,), which are 1 if none were given."""
        return np.ones(len(self)) if self.size is None else self.size

    @property
    def n_fitted(self) -> int:
        """The number of fitted areas."""
        return self.links.shape[1]

    def take(self, chosen: np.ndarray) -> "Cells":
        """Select rows, and drop the unseen areas that they leave out."""
        area, n_fitted = self.area[chosen], self.n_fitted
        unseen, codes = np.unique(area[area >= n_fitted], return_inverse=True)
        area[area >= n_fitted] = n_fitted + codes
        size = None if self.size is None else self.size[chosen]
        return Cells(area, self.period[chosen], self.X[chosen], self.links[unseen - n_fitted], size)

    def need_past(self, n_periods: int) -> bool:
        """Tell whether the rows depend on fitted effects other than through the last period's."""
        is_inside = (self.period >= 0) & (self.period < n_periods)
        return bool((is_inside & (self.area < self.n_fitted)).any() or self.links.nnz > 0)

    def own_precision(self, rho: np.ndarray) -> np.ndarray:
        """Return Q_ii of the unseen areas, (len(rho), unseen areas)."""
        return rho[:, None] * np.diff(self.links.indptr) + 1 - rho[:, None]


@compiled
def _draw_effects(
    data_: Data, prior_: Spec, state_: State, work_: Work, rng: np.random.Generator
) -> bool:
    data, prior = by_address(data_), by_address(prior_)
    return draw_effects(data, prior, by_address(state_), by_address(work_), rng)


def with_effects(problem: Problem, draws: Draws, means: Means) -> Draws:
    """Return draws that `redraw_effects` can take: the snapshots, if the fit has them."""
    if (kept := means.snapshots) is None:
        return draws
    shared = np.repeat(kept.shared, kept.counts[:, 0], axis=0)
    return replace(kept, coef=problem.unwhiten(kept.coef, shared))


def usable_draws(problem: Problem, draws: Draws, means: Means, cells: Cells) -> Draws:
    """Return the draws from which the cells can be simulated."""
    return with_effects(problem, draws, means) if cells.need_past(problem.y.shape[1]) else draws


def redraw_effects(problem: Problem, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Draw w (D, I, T) given the data and each draw's parameters."""
    if problem.family != "gaussian":
        assert draws.effects is not None, "see `with_effects`"
        return draws.effects.astype(float)
    data, prior = problem.data, problem.prior
    work, effects = allocate_work(data), np.empty((len(draws), *data.y.shape))
    groups = np.broadcast_to(draws.xi_labels(slice(None), prior.persistence), effects.shape[:2])
    for draw, (starts, counts) in enumerate(zip(draws.offsets, draws.counts, strict=True)):
        point = {
            "labels": [draws.labels[draw, 0], groups[draw]],
            "coef": draws.coef[starts[0] : starts[0] + counts[0]],
            "xi": draws.xi[starts[1] : starts[1] + counts[1]],
            "w": data.y,
            "scalars": draws.scalars[draw],
            "shared": draws.shared[draw],
        }
        state = expand(point, prior)
        if setup := problem.fixed_varying:
            data = data._replace(y=problem.data.y - setup.on_grid(draws.fixed_varying, draw))
        if not _draw_effects(data, prior, state, work, rng):
            raise FloatingPointError(
                "A joint draw of the effects did not converge. Refit with standardize=True, or "
                "with priors that keep rho from 1 and the variances on the scale of the data."
            )
        effects[draw] = state.w
    return effects


def _reach(problem: Problem, cells: Cells) -> tuple[int, int, int]:
    """Return the periods to simulate before and after the fit, and how many draws go at once."""
    n_areas, n_periods = problem.y.shape
    n_before = max(0, -int(cells.period.min()))
    n_after = max(0, int(cells.period.max()) + 1 - n_periods)
    span = (n_before + n_periods + n_after) * (n_areas + cells.links.shape[0])
    return n_before, n_after, max(1, _BATCH_CELLS // span)


def check_effort(problem: Problem, cells: Cells, n_draws: int) -> None:
    """Refuse simulations that would take more than minutes, or more memory than there is."""
    (n_areas, n_periods), (n_before, n_after, at_once) = problem.y.shape, _reach(problem, cells)
    n_steps, width = n_before + n_periods + n_after, n_areas + cells.links.shape[0]
    n_loops = n_steps * (n_draws // at_once + 1) + n_draws * cells.need_past(n_periods)
    if max(n_draws * n_steps * width, n_loops * _STEP_CELLS) > MAX_SIMULATED_CELLS:
        raise ValueError(
            f"This needs {n_draws:,} simulations of {width:,} areas over {n_steps:,} periods, "
            f"above the limit of {MAX_SIMULATED_CELLS:,} cells' work in all. Ask for fewer samples "
            "or a shorter horizon, and check X for a stray period."
        )
    check_memory(
        _BATCH_COPIES * 8 * min(at_once, n_draws) * n_steps * width,
        f"Simulating {width:,} areas over {n_steps:,} periods",
        "Ask for a shorter horizon, and check X for a stray period.",
    )


def simulate(
    problem: Problem, draws: Draws, cells: Cells, seed: np.random.SeedSequence
) -> Iterator[tuple[slice, int, np.ndarray, np.ndarray]]:
    """Yield, for batches of draws, each period that matters to the cells, in order.

    An item holds the batch, the period, the fitted areas' effects (batch, I), and the drift of the
    unseen areas (batch, unseen areas): the mean of their innovations given their neighbours'.
    """
    check_effort(problem, cells, len(draws))
    n_periods, (n_before, n_after, step) = problem.y.shape[1], _reach(problem, cells)
    innovations, needs_past = Innovations(problem.graph), cells.need_past(n_periods)
    past_rng, before_rng, after_rng = (np.random.default_rng(each) for each in seed.spawn(3))
    for start in range(0, len(draws), step):
        batch = slice(start, start + step)
        some = draws.take(np.arange(len(draws))[batch])
        rho, tau = some.scalars[:, RHO], np.sqrt(some.scalars[:, TAU2, None])
        xi = some.xi_of(slice(None), problem.prior.persistence)
        share = rho[:, None] / cells.own_precision(rho)
        if n_before:
            for back, u in enumerate(tau * innovations.draw(rho, n_before, before_rng)):
                yield batch, -1 - back, u, share * (u @ cells.links.T)
        past = redraw_effects(problem, some, past_rng) if needs_past else None
        w = np.zeros_like(xi) if needs_past else some.last_effects
        for period in range(n_periods):
            if past is None:
                yield batch, period, w, np.zeros_like(share)
            else:
                w, u = past[..., period], past[..., period] - decay(w, xi)
                yield batch, period, w, share * (u @ cells.links.T)
        if n_after:
            for ahead, u in enumerate(tau * innovations.draw(rho, n_after, after_rng)):
                w = decay(w, xi) + u
                yield batch, n_periods + ahead, w, share * (u @ cells.links.T)
