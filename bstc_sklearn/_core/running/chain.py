"""Start one chain, and advance it. A chain is a dict of plain values, never changed in place."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ..model.draws import Draws, Means
from ..model.structures import (
    AREA,
    JOINT,
    N_SCALARS,
    SEPARATE,
    Data,
    Spec,
    State,
    Trace,
    Tuning,
    allocate_work,
)
from ..moves.block.window import allocate_window
from ..moves.mccausland import allocate_blocks
from ..sweeps.collapsed import run_collapsed
from ..sweeps.paper import N_AUXILIARIES, run_paper
from ..sweeps.spectral import allocate_modes, is_separable, run_spectral

Chain = dict[str, Any]

# Compiled code cannot be interrupted, so it is called for about this long at a time.
_SLICE_SECONDS = 0.1


@dataclass(frozen=True, eq=False)
class Target:
    """The posterior that chains sample, and the algorithm."""

    data: Data  # whitened
    prior: Spec
    determinant: np.ndarray
    sampler: str


def first_appearance(labels: np.ndarray) -> np.ndarray:
    """Renumber labels from zero in order of first appearance."""
    _, first, codes = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes]


def graph_of(data: Data) -> sparse.csr_array:
    """Return the adjacency matrix."""
    n_areas, ones = len(data.y), np.ones(len(data.neighbours))
    indices = data.neighbours.astype(np.int32), data.starts.astype(np.int32)
    return sparse.csr_array((ones, *indices), shape=(n_areas, n_areas))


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
    both = np.array(
        [first_appearance(labels), first_appearance(groups.get(prior.persistence, 0 * labels))]
    )
    variance = float(np.square(data.y).sum() / data.seen.sum()) or 1.0
    alpha = prior.alpha_shape / prior.alpha_rate
    return {
        "labels": both,
        "coef": np.zeros((both[0].max() + 1, n_coef)),
        "xi": rng.uniform(0.05, 0.95, both[1].max() + 1),
        "w": np.zeros((n_areas, n_periods)),
        "scalars": np.array(
            [*variance * rng.uniform(0.1, 1, 2), rng.uniform(0.3, 0.95), alpha, alpha]
        ),
        "rng": rng.bit_generator.state,
        "sweep": 0,
    }


def expand(chain: Chain, prior: Spec) -> State:
    """Copy a chain's point into arrays that the compiled steps can work on."""
    labels = np.array(chain["labels"], dtype=np.int64, order="C")
    w = np.array(chain["w"], dtype=float, order="C")
    n_areas = len(w)
    coef, xi = np.zeros((n_areas + 1, chain["coef"].shape[1])), np.zeros(n_areas + 1)
    coef[: len(chain["coef"])], xi[: len(chain["xi"])] = chain["coef"], chain["xi"]
    u = w.copy()
    u[:, 1:] -= xi[labels[int(prior.persistence != JOINT)], None] * w[:, :-1]
    sizes = np.array([np.bincount(row, minlength=n_areas + 1) for row in labels], dtype=np.int64)
    return State(labels, sizes, labels.max(axis=1) + 1, coef, xi, w, u, np.array(chain["scalars"]))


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
    data, prior = Data(*map(_writable, target.data)), target.prior
    determinant = _writable(target.determinant)
    state, work = expand(chain, prior), allocate_work(data)
    rng = np.random.default_rng()
    rng.bit_generator.state = chain["rng"]
    run, settings, scratch = prepare(target.sampler, data, prior, tuning, int(state.counts[0]))
    trace, parts = allocate_trace(data, prior, n_draws), []
    origin = sweep = int(chain["sweep"])
    end, batch = origin + n_draws * stride, 1
    while sweep < end:
        room = (len(trace.scalars) - int(trace.filled[0])) * stride - (sweep - origin) % stride
        sweeps = (origin, sweep, min(sweep + min(batch, room), end), stride)
        began = time.perf_counter()
        reached = run(data, prior, settings, state, work, scratch, trace, determinant, rng, sweeps)
        pace = (reached - sweep) / max(time.perf_counter() - began, 1e-6)
        batch = max(1, min(8 * batch, int(pace * _SLICE_SECONDS)))
        if reached < sweeps[2] or reached == end or trace.filled[0] == len(trace.scalars):
            parts.append(_empty_trace(trace))
        if not report(reached - sweep):
            return None
        sweep = reached
    n_coef = data.X.shape[1]
    means = Means(
        n_draws * stride,
        trace.effect_sums / n_draws,
        trace.parameter_sums[:, :n_coef] / n_draws,
        trace.parameter_sums[:, n_coef] / n_draws,
        trace.fit_sums[0] / n_draws,
        trace.fit_sums[1] - np.log(n_draws),
    )
    point = {
        "labels": state.labels,
        "coef": state.coef[: state.counts[0]].copy(),
        "xi": state.xi[: state.counts[int(prior.persistence != JOINT)]].copy(),
        "w": state.w,
        "scalars": state.scalars,
        "rng": rng.bit_generator.state,
        "sweep": end,
    }
    return point, Draws.concatenate(parts), means


def prepare(
    sampler: str, data: Data, prior: Spec, tuning: Tuning, n_clusters: int
) -> tuple[Callable[..., int], Any, Any]:
    """Return a sampler's compiled loop, and the two arguments that differ between the loops."""
    n_coef, n_periods = data.X.shape[1:]
    if sampler == "paper":
        return (
            run_paper,
            np.zeros((N_AUXILIARIES, n_coef + 1)),
            allocate_blocks(graph_of(data), n_periods),
        )
    tuning = Tuning(*map(_writable, tuning))
    if is_separable(data, prior, n_clusters):
        return run_spectral, tuning, allocate_modes(data, graph_of(data))
    return run_collapsed, tuning, allocate_window(data)


def _writable(item: Any) -> Any:
    """Copy a read-only array, such as a worker may be handed: numba would compile anew for it."""
    return np.array(item) if isinstance(item, np.ndarray) and not item.flags.writeable else item


def allocate_trace(data: Data, prior: Spec, n_draws: int) -> Trace:
    n_areas, n_coef, n_periods = data.X.shape
    room = min(n_draws, max(8, 1_000_000 // n_areas))
    rows = 2 * n_areas + min(16, n_areas) * room
    return Trace(
        filled=np.zeros(3, dtype=np.int64),
        scalars=np.zeros((room, N_SCALARS)),
        counts=np.zeros((room, 2), dtype=np.int64),
        labels=np.zeros((room, 1 + (prior.persistence == SEPARATE), n_areas), dtype=np.int32),
        coef=np.zeros((rows, n_coef)),
        xi=np.zeros(rows),
        last_effects=np.zeros((room, n_areas), dtype=np.float32),
        effect_sums=np.zeros((n_areas, n_periods)),
        parameter_sums=np.zeros((n_areas, n_coef + 1)),
        fit_sums=np.array([np.zeros(n_areas), np.full(n_areas, -np.inf)]),
    )


def _empty_trace(trace: Trace) -> Draws:
    """Move the draws out of a trace, leaving its sums."""
    n_draws, n_coef_rows, n_xi = trace.filled
    labels = trace.labels[:n_draws]
    draws = Draws(
        trace.scalars[:n_draws].copy(),
        trace.counts[:n_draws].copy(),
        labels.astype(np.int16 if labels.max(initial=0) < np.iinfo(np.int16).max else np.int32),
        trace.coef[:n_coef_rows].copy(),
        trace.xi[:n_xi].copy(),
        trace.last_effects[:n_draws].copy(),
    )
    trace.filled[:] = 0
    return draws
