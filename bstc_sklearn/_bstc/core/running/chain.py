"""Start one chain, and advance it. A chain is a dict of plain values, never changed in place."""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ..families.gibbs_block import FamilyBlock
from ..model.draws import Draws, Means
from ..model.problem import Problem, graph_of
from ..model.structures import AREA, JOINT, SEPARATE, SIGMA2, TAU2, Data, Spec, State, Trace, expand
from ..model.work import ChainContext, Tuning, allocate_work
from ..moves.fixed_varying.gibbs_block import FixedVaryingBlock
from ..moves.scans import can_scan, is_long, plan_scans, run_scans
from ..moves.shared import SharedTermsBlock
from ..sweeps.loop import prepare
from ..sweeps.trace import allocate_trace, empty_trace, is_full
from .snapshots import Snapshots

Chain = dict[str, Any]

# Compiled code cannot be interrupted, so it is called for about this long at a time.
_SLICE_SECONDS = 0.1
# What the variances are multiplied by when the warm-up's annealing starts.
_HOTTEST = 12.0
# Fixed effects and time-varying coefficients often leave w near white noise: see `Tuning.n_rounds`.
_ROUNDS = 3


class GibbsBlock(Protocol):
    """A step that runs before every sweep, and may rewrite the chain's own copy of the data."""

    def join(self, chain: ChainContext) -> Callable[[int], None]:
        """Bring the data into line with the state, and return what to call before each sweep."""


@dataclass(frozen=True, eq=False)
class Target:
    """The posterior that chains sample, and the algorithm."""

    data: Data  # whitened
    prior: Spec
    determinant: np.ndarray
    sampler: str
    n_shared: int
    gibbs_blocks: tuple[GibbsBlock, ...]
    family_block: FamilyBlock | None = None  # the first Gibbs block; none for the Gaussian family
    is_checked: bool = True  # whether the run is tuned again as its convergence is checked
    cooling: range = range(0)  # sweeps of a warm-up, whose scans see a flatter likelihood
    fixed_varying_block: FixedVaryingBlock | None = None  # the last Gibbs block, if it is needed

    @classmethod
    def of(cls, problem: Problem, sampler: str, is_checked: bool = True) -> "Target":
        """Whiten a problem, and give it the Gibbs blocks that it needs."""
        n_shared, setup = problem.shared_root.shape[1], problem.fixed_varying
        family_block = None if problem.family == "gaussian" else FamilyBlock.of(problem)
        block = FixedVaryingBlock.of(problem, setup) if setup else None
        wanted = family_block, block or (SharedTermsBlock.of(problem) if n_shared else None)
        gibbs_blocks = tuple(each for each in wanted if each is not None)
        data, prior = problem.whitened(), problem.prior
        parts = data, prior, problem.determinant, sampler, n_shared, gibbs_blocks, family_block
        return cls(*parts, is_checked, fixed_varying_block=block)

    def own_data(self) -> Data:
        """Return the data for one chain, with copies of what its Gibbs blocks rewrite."""
        data = Data(*map(_writable, self.data))
        rewritten = ["y", "weight", "offset"] if self.gibbs_blocks else []
        rewritten += ["X"] if self.fixed_varying_block else []
        return data._replace(**{name: getattr(data, name).copy() for name in rewritten})

    def allocate_trace(self, n_draws: int) -> Trace:
        """Allocate room for a chain's draws."""
        block = self.fixed_varying_block
        n_fixed_varying = len(block.fixed_varying.start()) if block else 0
        return allocate_trace(self.data, self.prior, n_draws, self.n_shared, n_fixed_varying)

    @property
    def has_few_events(self) -> bool:
        """Whether non-centred moves replace the scans, which mix slowly given latent variables."""
        return self.family_block is not None and self.family_block.is_sparse

    @property
    def can_scan(self) -> bool:
        """Whether the sweeps may be interleaved with `moves.scans`."""
        is_wanted = (self.is_checked or is_long(self.data.X)) and not self.has_few_events
        return is_wanted and self.sampler != "paper" and can_scan(self.data.X, self.prior)


def first_appearance(labels: np.ndarray) -> np.ndarray:
    """Renumber labels from zero in order of first appearance."""
    _, first, codes = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes]


def _random_patches(graph: sparse.csr_array, rng: np.random.Generator) -> np.ndarray:
    """Cut the map into more clusters than it is likely to have: they merge sooner than split."""
    n_areas = graph.shape[0]
    seeds = rng.choice(n_areas, min(rng.integers(8, 20), n_areas), replace=False)
    nearest = dijkstra(graph, indices=seeds, min_only=True, return_predecessors=True)[2]
    return np.where(nearest < 0, rng.choice(seeds, n_areas), nearest)


def start_chain(target: Target, seed: np.random.SeedSequence, labels: np.ndarray | None) -> Chain:
    """Draw a starting point, more dispersed than the posterior, with the given labels if any."""
    rng, data, prior = np.random.default_rng(seed), target.data, target.prior
    n_areas, n_coef, n_periods = data.X.shape
    if labels is None:
        labels = _random_patches(graph_of(data), rng)
    groups = {JOINT: labels, SEPARATE: labels, AREA: np.arange(n_areas)}
    xi_labels = groups.get(prior.persistence, 0 * labels)
    both = np.array([first_appearance(labels), first_appearance(xi_labels)])
    n_observed, block = max(np.count_nonzero(data.weight), 1), target.fixed_varying_block
    variance = float((data.weight * np.square(data.y)).sum() / n_observed) or 1.0
    if target.family_block and target.family_block.is_count:  # y is not on the scale of the effects
        variance = 1.0
    if block:
        variance = block.fixed_varying.spread**2
    alpha = prior.alpha_shape / prior.alpha_rate
    xi = rng.uniform(0.05, 0.95, both[1].max() + 1) * prior.has_xi
    sigma2, tau2 = variance * rng.uniform(0.1, 1, 2)
    scalars = prior.fixed_sigma2 or sigma2, tau2, rng.uniform(0.3, 0.95), alpha, alpha
    shape = target.family_block.start_shape(rng) if target.family_block else 0.0
    return {
        "labels": both,
        "coef": np.zeros((both[0].max() + 1, n_coef)),
        "xi": xi,
        "w": np.zeros((n_areas, n_periods)),
        "scalars": np.array([*scalars, tau2 * (prior.omega_mean > 0), shape]),
        "shared": np.zeros(target.n_shared),
        "shocks": np.zeros(n_periods),
        "fixed_varying": block.fixed_varying.start() if block else np.zeros(0),
        "rng": rng.bit_generator.state,
        "sweep": 0,
    }


def advance(
    target: Target,
    tuning: Tuning,
    chain: Chain,
    n_draws: int,
    stride: int,
    report: Callable[[int], bool] = lambda n_sweeps: True,
) -> tuple[Chain, Draws, Means] | None:
    """Run ``n_draws * stride`` sweeps. Coefficients come back whitened.

    ``report`` is told of the sweeps done since its last call. If it returns False, so that the
    chain is no longer wanted, the result is None.
    """
    data, prior, block = target.own_data(), target.prior, target.fixed_varying_block
    determinant, tuning = _writable(target.determinant), Tuning(*map(_writable, tuning))
    tuning = tuning._replace(n_rounds=_ROUNDS if block else 0)
    tuning = target.family_block.tune(tuning) if target.family_block else tuning
    state, work = expand(chain, prior), allocate_work(data)
    rng = np.random.default_rng()
    rng.bit_generator.state = chain["rng"]
    context = ChainContext(data, prior, state, determinant, rng)
    steps = [each.join(context) for each in target.gibbs_blocks]
    run, scratch = prepare(target.sampler, data, prior, int(state.counts[0]), not steps)
    trace, parts = target.allocate_trace(n_draws), []
    snapshots = target.family_block and Snapshots(target.family_block, data, state, n_draws)
    scans = plan_scans(data, tuning.scan_effort) if target.can_scan and tuning.scan_effort else None
    origin = sweep = int(chain["sweep"])
    end, batch = origin + n_draws * stride, 1
    interval = block.interval if block and not target.family_block else 1
    while sweep < end:
        room = (len(trace.scalars) - int(trace.filled[0])) * stride - (sweep - origin) % stride
        room = min(room, scans.interval - sweep % scans.interval) if scans else room
        room = min(room, interval - sweep % interval) if steps else room
        sweeps = (origin, sweep, min(sweep + min(batch, room), end), stride)
        began = time.perf_counter()
        for step in steps:
            step(sweep)
        if scans and sweep % scans.interval == 0:
            with _heated(state, sweep, target.cooling):
                run_scans(data, prior, tuning, state, work, scans.forms, scans.number, rng)
        reached = run(data, prior, tuning, state, work, scratch, trace, determinant, rng, sweeps)
        pace = (reached - sweep) / max(time.perf_counter() - began, 1e-6)
        batch = max(1, min(8 * batch, int(pace * _SLICE_SECONDS)))
        if snapshots and reached > sweep and (reached - origin) % stride == 0:
            snapshots.record()
        if reached == end or is_full(trace):
            part = empty_trace(trace)
            parts.append(block.finish(part) if block else part)
        if not report(reached - sweep):
            return None
        sweep = reached
    n_coef, draws = data.X.shape[1], Draws.concatenate(parts)
    fit_sums = snapshots.fit_sums if snapshots else trace.fit_sums
    means = Means(
        n_draws * stride,
        trace.effect_sums / n_draws,
        # The trace's sums lack the scales of any time-varying coefficients.
        draws.mean_coef() if block else trace.parameter_sums[:, :n_coef] / n_draws,
        trace.parameter_sums[:, n_coef] / n_draws,
        fit_sums[0] / n_draws,
        fit_sums[1] - np.log(n_draws),
        snapshots.among(draws) if snapshots else None,
        None if draws.fixed_varying is None else draws.fixed_varying.mean(axis=0),
    )
    point = {
        "labels": state.labels,
        "coef": state.coef[: state.counts[0]].copy(),
        "xi": state.xi[: state.counts[int(prior.persistence != JOINT)]].copy(),
        "w": state.w,
        "scalars": state.scalars,
        "shared": state.shared,
        "shocks": state.shocks,
        "fixed_varying": state.fixed_varying,
        "rng": rng.bit_generator.state,
        "sweep": end,
    }
    return point, draws, means


@contextlib.contextmanager
def _heated(state: State, sweep: int, cooling: range) -> Iterator[None]:
    """Anneal: inflate both variances for a while, the less the later in ``cooling`` it is."""
    heat = _HOTTEST ** ((cooling.stop - sweep) / len(cooling)) if sweep in cooling else 1.0
    sigma2, tau2 = state.scalars[SIGMA2], state.scalars[TAU2]
    state.scalars[SIGMA2], state.scalars[TAU2] = heat * sigma2, heat * tau2
    yield
    state.scalars[SIGMA2], state.scalars[TAU2] = sigma2, tau2


def _writable(item: Any) -> Any:
    """Copy a read-only array, such as a worker may be handed: numba would compile anew for it."""
    return np.array(item) if isinstance(item, np.ndarray) and not item.flags.writeable else item
