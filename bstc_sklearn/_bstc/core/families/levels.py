"""Metropolis steps that shift all of a period's random effects, on the family's own likelihood.

Where events are few their mean is uncertain, yet updates of one area at a time hardly move it.
"""

import math
from typing import Any

import numpy as np

from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.simd import add_scaled, clear
from bstc_sklearn._numerics.variates import accept

from ..model.field import diagonal, difference, xi_of
from ..model.structures import RHO, SHAPE, SIGMA2, TAU2, Data, Spec, State
from .family import Noise
from .proposals import Observed

# Rows of `Observed.by_period`: the shifts, what each adds to the log likelihood, 1'Qu and xi'Qu.
SHIFT, GAIN, QU, XI_QU = range(4)


@kernel
def move_levels(
    log_kernel: Any,
    data: Data,
    prior: Spec,
    state: State,
    observed: Observed,
    rng: np.random.Generator,
) -> None:
    """Propose a shift of each period. Overwrites w, u and eta; ``observed.fits`` goes stale."""
    propose_levels(state, observed, rng)
    y, size, eta, table = observed.y, observed.size, observed.eta, observed.by_period
    noise = Noise(state.scalars[SIGMA2], state.scalars[SHAPE])
    for area in range(len(y)):
        for t in range(y.shape[1]):
            if not math.isnan(y[area, t]):
                moved = eta[area, t] + table[SHIFT, t]
                table[GAIN, t] += log_kernel(y[area, t], size[area, t], moved, noise)
                table[GAIN, t] -= log_kernel(y[area, t], size[area, t], eta[area, t], noise)
    accept_levels(data, prior, state, observed, rng)


@kernel
def propose_levels(state: State, observed: Observed, rng: np.random.Generator) -> None:
    """Draw a shift for each period, and clear the other rows."""
    n_areas, table = len(state.w), observed.by_period
    own = 1.5 * (1.0 - state.scalars[RHO]) / state.scalars[TAU2]
    clear(table)
    for t in range(table.shape[1]):
        precision = n_areas * (own + observed.information[t])
        table[SHIFT, t] = 2.0 * rng.standard_normal() / math.sqrt(precision)


@kernel
def accept_levels(
    data: Data, prior: Spec, state: State, observed: Observed, rng: np.random.Generator
) -> None:
    """Accept or reject each shift in turn, given the GAIN row. Overwrites w, u and eta."""
    (n_areas, n_periods), table = state.w.shape, observed.by_period
    rho, tau2 = state.scalars[RHO], state.scalars[TAU2]
    lagged, crossed = 0.0, 0.0  # xi'Q xi and 1'Q xi
    for area in range(n_areas):
        xi = xi_of(prior, state, area)
        q_xi = diagonal(data, area, rho) * xi
        for other in data.neighbours[data.starts[area] : data.starts[area + 1]]:
            q_xi -= rho * xi_of(prior, state, other)
        lagged, crossed = lagged + xi * q_xi, crossed + q_xi
        add_scaled(table[QU], 1.0 - rho, state.u[area])
        add_scaled(table[XI_QU], q_xi, state.u[area])
    previous = 0.0
    for t in range(n_periods):
        shift = table[SHIFT, t]
        cost = table[QU, t] - previous * crossed + 0.5 * shift * n_areas * (1.0 - rho)
        if t < n_periods - 1:
            cost += 0.5 * shift * lagged - table[XI_QU, t + 1]
        previous = shift if accept(table[GAIN, t] - shift * cost / tau2, rng) else 0.0
        table[SHIFT, t] = previous
    for area in range(n_areas):
        add_scaled(state.w[area], 1.0, table[SHIFT])
        add_scaled(observed.eta[area], 1.0, table[SHIFT])
        difference(state.w[area], xi_of(prior, state, area), state.u[area])
