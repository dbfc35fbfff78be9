"""The one loop that runs every sampler, and the choice between them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bstc_sklearn._numerics.jit.address import by_address
from bstc_sklearn._numerics.jit.compiler import compiled

from ..model.problem import graph_of
from ..model.structures import Data, Spec, State, Trace
from ..model.work import Tuning, Work
from ..moves.block.window import allocate_window
from ..moves.mccausland import allocate_blocks
from .collapsed import collapsed_sweep
from .paper import paper_sweep
from .spectral import allocate_modes, is_separable, spectral_sweep
from .trace import has_room, record


def _looping(step: Callable[..., None]) -> Callable[..., int]:
    """Return a loop over one kind of sweep, which compiles when it is first called."""

    def run(
        data_: Data,
        prior_: Spec,
        tuning_: Tuning,
        state_: State,
        work_: Work,
        scratch_: Any,
        trace_: Trace,
        determinant: np.ndarray,
        rng: np.random.Generator,
        sweeps: tuple[int, int, int, int],
    ) -> int:
        """Run sweeps ``start`` to ``stop``, recording every ``stride``-th since ``origin``.

        Returns the sweep reached, which is short of ``stop`` if the trace is full.
        """
        data, prior, tuning = by_address(data_), by_address(prior_), by_address(tuning_)
        state, work = by_address(state_), by_address(work_)
        scratch, trace = by_address(scratch_), by_address(trace_)
        origin, start, stop, stride = sweeps
        for sweep in range(start, stop):
            if not has_room(trace):
                return sweep
            step(data, prior, tuning, state, work, scratch, determinant, rng, sweep)
            if (sweep + 1 - origin) % stride == 0:
                record(data, prior, state, work, trace)
        return stop

    run.__qualname__ = f"run_{step.__name__}"
    return compiled(run)


run_collapsed = _looping(collapsed_sweep)
run_paper = _looping(paper_sweep)
run_spectral = _looping(spectral_sweep)


def prepare(
    sampler: str, data: Data, prior: Spec, n_clusters: int, is_steady: bool = True
) -> tuple[Callable[..., int], Any]:
    """Return a sampler's loop, and the scratch space that it alone needs.

    ``is_steady`` says that the data stay as they are from sweep to sweep.
    """
    if sampler == "paper":
        return run_paper, allocate_blocks(graph_of(data), *data.X.shape[1:])
    if is_steady and is_separable(data, prior, n_clusters):
        return run_spectral, allocate_modes(data, graph_of(data))
    return run_collapsed, allocate_window(data)
