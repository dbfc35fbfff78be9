"""Write a state into a trace."""

import math

from ..jit.compiler import kernel
from ..model.field import xi_row
from ..model.structures import SIGMA2, Data, Spec, State, Trace, Work
from ..moves.variances import squared_error
from ..numerics.dense import copy
from ..numerics.simd import add_scaled


@kernel
def has_room(trace: Trace) -> bool:
    """Tell whether the tables can take one more draw, however many clusters it has."""
    return max(trace.filled[1], trace.filled[2]) + trace.labels.shape[2] <= len(trace.xi)


@kernel
def record(data: Data, prior: Spec, state: State, work: Work, trace: Trace) -> None:
    """Append the state to the trace and add it to the running sums."""
    draw, row, n_coef = trace.filled[0], xi_row(prior), state.coef.shape[1]
    copy(trace.scalars[draw], state.scalars)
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
        squares, count = squared_error(data, state, area, work.series[0])
        fit, so_far = -0.5 * (squares / sigma2 + count * log_scale), trace.fit_sums[1, area]
        trace.fit_sums[0, area] += fit
        trace.fit_sums[1, area] = max(fit, so_far) + math.log1p(math.exp(-abs(fit - so_far)))
