"""The default sampler's sweep."""

import numpy as np

from ..jit.address import by_address
from ..jit.compiler import compiled
from ..model.structures import SEPARATE, Data, Spec, State, Trace, Tuning, Work
from ..model.urn import update_concentration
from ..moves.allocation import allocate_areas
from ..moves.block.regroup import regroup
from ..moves.block.split_merge import split_or_merge
from ..moves.block.window import Window
from ..moves.coefficients import update_coef_given_effects, update_coef_given_signal
from ..moves.effects import draw_effects
from ..moves.persistence import update_xi
from ..moves.variances import update_rho_and_tau2, update_sigma2
from .record import has_room, record

_JOINT_EFFECTS_EVERY = 32


@compiled
def run_collapsed(
    data_: Data,
    prior_: Spec,
    tuning_: Tuning,
    state_: State,
    work_: Work,
    window_: Window,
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
    window, trace = by_address(window_), by_address(trace_)
    origin, start, stop, stride = sweeps
    for sweep in range(start, stop):
        if not has_room(trace):
            return sweep
        if sweep % _JOINT_EFFECTS_EVERY == 0:
            draw_effects(data, prior, state, work, rng)
        for row in range(2 if prior.persistence == SEPARATE else 1):
            allocate_areas(data, prior, state, work, row, tuning.opening_rates, rng)
            update_concentration(prior, state, row, rng)
        if not prior.fixed_partition:
            regroup(data, prior, tuning, state, work, window, rng)
            split_or_merge(data, prior, tuning, state, work, window, rng)
        # The first mixes well where the noise is small, and the second where the effects are.
        if sweep % 2 == 0:
            update_coef_given_signal(data, prior, state, work, rng)
        else:
            update_coef_given_effects(data, state, work, rng)
        update_xi(data, prior, state, work, rng)
        update_sigma2(data, prior, state, work, rng)
        update_rho_and_tau2(data, prior, determinant, state, rng)
        if (sweep + 1 - origin) % stride == 0:
            record(data, prior, state, work, trace)
    return stop
