"""What a run will allocate, measured on the arrays themselves, and whether that fits."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import fields, is_dataclass
from types import FunctionType
from typing import Any

import numpy as np

from bstc_sklearn._numerics.memory import available_memory, check_memory, fits, format_bytes

from ..model.problem import Problem
from ..model.structures import expand
from ..model.work import ChainContext, allocate_work
from ..moves.scans import plan_scans
from ..sweeps.loop import prepare
from ..sweeps.trace import empty_trace
from .chain import Chain, Target
from .diagnosis import diagnosis_bytes

# Copies of the design and of the response that are made before anything can be measured.
_DESIGN_COPIES, _RESPONSE_COPIES = 4, 10
# A chain's point is held before and after a stretch, beside its means and Python's own objects.
_POINT_COPIES, _OBJECT_BYTES = 3, 10_000
# For what is not an array: the compiler, the buffers of BLAS, threads, and gaps in the heap.
_MARGIN_PERCENT = 25
# Draws are made in pieces that stay below this even if every area becomes a cluster.
_PIECE_BYTES, _MIN_PIECE = 2**30, 16


def count_bytes(item: Any, seen: set[int]) -> int:
    """Add up the arrays not yet ``seen`` in an item, in what it contains, and in closures."""
    while isinstance(item, np.ndarray) and isinstance(item.base, np.ndarray):
        item = item.base
    if id(item) in seen:
        return 0
    seen.add(id(item))
    if isinstance(item, np.ndarray):
        return item.nbytes
    parts: Any = ()
    if isinstance(item, FunctionType):
        parts = [cell.cell_contents for cell in item.__closure__ or ()]
    elif is_dataclass(item):
        parts = [getattr(item, field.name) for field in fields(item)]
    elif isinstance(item, dict | list | tuple):
        parts = item.values() if isinstance(item, dict) else item
    return sum(count_bytes(part, seen) for part in parts)


def check_panel(problem: Problem) -> None:
    """Refuse a panel that could not be copied as the sampler needs."""
    needed = _DESIGN_COPIES * problem.X.nbytes + _RESPONSE_COPIES * problem.y.nbytes
    check_memory(needed, _describe(problem), _advise(problem))


@contextlib.contextmanager
def naming_the_cause(problem: Problem) -> Iterator[None]:
    """Turn an allocation that the system refuses into a refusal like the others."""
    try:
        yield
    except MemoryError as error:
        raise ValueError(
            f"{_describe(problem)} would need more memory than the limit of "
            f"{format_bytes(available_memory())} that is available ({error}). {_advise(problem)}"
        ) from None


class Budget:
    """The memory of one run, from a dry run of what `chain.advance` allocates.

    That costs little, since an array of zeros takes no memory until it is written.
    """

    def __init__(self, problem: Problem, target: Target, chain: Chain, n_chains: int) -> None:
        self._problem, self._target, self._n_chains = problem, target, n_chains
        self._scratch = _rehearse(target, chain)
        self._points = n_chains * (_POINT_COPIES * count_bytes(chain, set()) + _OBJECT_BYTES)
        # Joining draws copies them, and one chain's at a time are copied once more.
        self._copies = 2 * n_chains + 1
        trace = target.allocate_trace(1)
        trace.filled[0] = 1
        self._bare_draw = count_bytes(empty_trace(trace), set())
        n_areas = len(problem.y)
        largest = self._copies * self._draw_bytes(n_areas, n_areas)
        # It must not depend on the machine, since the cuts between pieces change the rounding.
        self.piece = max(_PIECE_BYTES // largest, _MIN_PIECE)

    def need(self, n_draws: int, n_held: int, chains: Sequence[Chain], n_at_once: int = 1) -> int:
        """Return the bytes that it takes to go from ``n_held`` draws a chain to ``n_draws``.

        Draws are taken to have as many clusters as ``chains`` now have, or one if none is given.
        """
        return sum(self._parts(n_draws, n_held, chains, n_at_once).values())

    def check(self, n_draws: int, n_held: int, chains: Sequence[Chain]) -> None:
        """Refuse what does not fit even if the chains take turns, naming its largest part."""
        parts = self._parts(n_draws, n_held, chains, 1)
        what, advice = _describe(self._problem), _advise(self._problem)
        if 2 * parts["scratch"] < sum(parts.values()):
            n_clusters = _mean_rows(chains, "coef")
            clusters = f" in about {n_clusters:,} clusters" if n_clusters > 1 else ""
            what += f"{clusters}, by {self._n_chains:,} chains of {n_draws:,} draws,"
            advice = (
                "Lower n_chains."
                if parts["points"] > parts["draws"] or self._n_chains > n_draws
                else "Keep fewer draws: lower n_draws or target_ess, and raise thin."
            )
        check_memory(sum(parts.values()), what, advice)

    def most_draws(self, wanted: int, n_held: int, chains: Sequence[Chain]) -> int:
        """Lower a number of draws a chain until they fit, with room for the clusters to grow."""
        while wanted > 1 and not fits(self.need(wanted * 5 // 4, n_held, chains)):
            wanted = wanted * 4 // 5
        return wanted

    def most_at_once(self, wanted: int, n_draws: int, n_held: int, chains: Sequence[Chain]) -> int:
        """Lower a number of chains until they can run at once."""
        while wanted > 1 and not fits(self.need(n_draws, n_held, chains, wanted)):
            wanted -= 1
        return wanted

    def _parts(
        self, n_draws: int, n_held: int, chains: Sequence[Chain], n_at_once: int
    ) -> dict[str, int]:
        trace = self._target.allocate_trace(min(max(n_draws - n_held, 1), self.piece))
        draw = self._draw_bytes(_mean_rows(chains, "coef"), _mean_rows(chains, "xi"))
        parts = {
            "scratch": n_at_once * (self._scratch + count_bytes(trace, set())),
            "points": self._points,
            "draws": draw * (self._copies * n_draws - self._n_chains * n_held),
            "diagnostics": diagnosis_bytes(self._problem, self._n_chains * n_draws),
        }
        return {name: size * (100 + _MARGIN_PERCENT) // 100 for name, size in parts.items()}

    def _draw_bytes(self, n_clusters: int, n_xi: int) -> int:
        return self._bare_draw + 8 * (n_clusters * self._problem.X.shape[1] + n_xi)


def _rehearse(target: Target, chain: Chain) -> int:
    """Return the bytes that a chain holds while it runs, apart from its trace."""
    data, prior, given = target.own_data(), target.prior, set[int]()
    count_bytes(target, given)
    state, work, rng = expand(chain, prior), allocate_work(data), np.random.default_rng(0)
    context = ChainContext(data, prior, state, target.determinant, rng)
    steps = [each.join(context) for each in target.gibbs_blocks]
    scratch = prepare(target.sampler, data, prior, int(state.counts[0]), not steps)[1]
    scans = plan_scans(data) if target.can_scan else None
    return count_bytes([data, state, work, steps, scratch, scans], given)


def _mean_rows(chains: Sequence[Chain], table: str) -> int:
    return round(sum(len(chain[table]) for chain in chains) / len(chains)) if chains else 1


def _describe(problem: Problem) -> str:
    n_areas, n_terms, n_periods = problem.X.shape
    return f"Sampling {n_areas:,} areas, {n_periods:,} periods and {n_terms:,} terms"


def _advise(problem: Problem) -> str:
    """Name what is most likely to have made one chain's arrays so large."""
    n_areas, n_terms, n_periods = problem.X.shape
    n_empty = int(np.isnan(problem.y).all(axis=0).sum())
    if 2 * n_empty > n_periods:
        return f"{n_empty:,} of the periods have no data: check the time labels for a stray value."
    # Beside the cells, a chain holds tables by pair of terms, and tables by period.
    if 1000 * n_terms**2 > n_periods * max(n_areas * n_terms, 10_000):
        return "Memory grows with the square of the terms: use fewer covariates, or share them."
    return "Use fewer or coarser periods, fewer areas or fewer covariates."
