"""Room for draws, and writing a state into it."""

import math

import numpy as np

from bstc_sklearn._numerics.dense import copy
from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.simd import add_scaled

from ..model.draws import Draws
from ..model.field import xi_row
from ..model.structures import N_SCALARS, SEPARATE, SIGMA2, Data, Spec, State, Trace
from ..model.work import Work
from ..moves.variances import squared_error


@kernel
def has_room(trace: Trace) -> bool:
    """Tell whether the tables can take one more draw, however many clusters it has."""
    return max(trace.filled[1], trace.filled[2]) + trace.labels.shape[2] <= len(trace.xi)


def is_full(trace: Trace) -> bool:
    """Tell whether the trace must be emptied before another sweep."""
    return trace.filled[0] == len(trace.scalars) or not has_room(trace)


@kernel
def record(data: Data, prior: Spec, state: State, work: Work, trace: Trace) -> None:
    """Append the state to the trace and add it to the running sums."""
    draw, row, n_coef = trace.filled[0], xi_row(prior), state.coef.shape[1]
    copy(trace.scalars[draw], state.scalars)
    copy(trace.shared[draw], state.shared)
    copy(trace.fixed_varying[draw], state.fixed_varying)
    trace.counts[draw, 0], trace.counts[draw, 1] = state.counts[0], state.counts[row]
    for label in range(state.counts[0]):
        copy(trace.coef[trace.filled[1] + label], state.coef[label])
    copy(trace.xi[trace.filled[2] :], state.xi[: state.counts[row]])
    trace.filled[0] += 1
    trace.filled[1] += state.counts[0]
    trace.filled[2] += state.counts[row]
    add_scaled(trace.effect_sums, 1.0, state.w)
    sigma2 = state.scalars[SIGMA2]
    log_scale = math.log(math.tau * sigma2)
    for area in range(len(state.w)):
        for partition in range(trace.labels.shape[1]):
            trace.labels[draw, partition, area] = state.labels[partition, area]
        trace.last_effects[draw, area] = state.w[area, -1]
        add_scaled(trace.parameter_sums[area], 1.0, state.coef[state.labels[0, area]])
        trace.parameter_sums[area, n_coef] += state.xi[state.labels[row, area]]
        squares, count = squared_error(data, state, area, work.residual)
        fit, so_far = -0.5 * (squares / sigma2 + count * log_scale), trace.fit_sums[1, area]
        trace.fit_sums[0, area] += fit
        trace.fit_sums[1, area] = max(fit, so_far) + math.log1p(math.exp(-abs(fit - so_far)))


def allocate_trace(
    data: Data, prior: Spec, n_draws: int, n_shared: int = 0, n_fixed_varying: int = 0
) -> Trace:
    """Allocate room for up to ``n_draws``, and fewer on a large map."""
    n_areas, n_coef, n_periods = data.X.shape
    room = min(n_draws, max(8, 1_000_000 // n_areas))
    rows = 2 * n_areas + min(16, n_areas) * room
    return Trace(
        filled=np.zeros(3, dtype=np.int64),
        scalars=np.zeros((room, N_SCALARS)),
        shared=np.zeros((room, n_shared)),
        fixed_varying=np.zeros((room, n_fixed_varying)),
        counts=np.zeros((room, 2), dtype=np.int64),
        labels=np.zeros((room, 1 + (prior.persistence == SEPARATE), n_areas), dtype=np.int32),
        coef=np.zeros((rows, n_coef)),
        xi=np.zeros(rows),
        last_effects=np.zeros((room, n_areas), dtype=np.float32),
        effect_sums=np.zeros((n_areas, n_periods)),
        parameter_sums=np.zeros((n_areas, n_coef + 1)),
        fit_sums=np.array([np.zeros(n_areas), np.full(n_areas, -np.inf)]),
    )


def empty_trace(trace: Trace) -> Draws:
    """Move the draws out of a trace, leaving its sums."""
    n_draws, n_coef_rows, n_xi = trace.filled
    labels, values = trace.labels[:n_draws], trace.fixed_varying[:n_draws]
    draws = Draws(
        trace.scalars[:n_draws].copy(),
        trace.counts[:n_draws].copy(),
        labels.astype(np.int16 if labels.max(initial=0) < np.iinfo(np.int16).max else np.int32),
        trace.coef[:n_coef_rows].copy(),
        trace.xi[:n_xi].copy(),
        trace.last_effects[:n_draws].copy(),
        trace.shared[:n_draws].copy(),
        fixed_varying=values.copy() if values.shape[1] else None,
    )
    trace.filled[:] = 0
    return draws
