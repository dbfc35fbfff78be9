"""A blocked Gibbs draw of all that moves every area alike, since those parts are confounded.

They are the period fixed effects, a shift of all area fixed effects, the shared coefficients, and,
if there are period fixed effects, a shift of every cluster's coefficients.
"""

import numpy as np

from bstc_sklearn._numerics.dense import draw_eliminated, eliminate
from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.simd import add_scaled

from ...model.structures import RHO, Data, Spec, State
from . import periods
from .steps import Workspace, regress, scale_of, sync_data, take_from_effects


@kernel
def add_prior(state: State, ws: Workspace, term: int, row: int, n: int) -> None:
    """Add to a row of the system the prior of a step that shifts all of a term's values."""
    n_own, linear = state.coef.shape[1], 0.0
    if term < n_own:
        precision = float(state.counts[0])
        for label in range(state.counts[0]):
            linear -= state.coef[label, term]
    elif term < n_own + len(state.shared):
        precision, linear = 1.0, -state.shared[term - n_own]
    else:
        precision = len(ws.area) * ws.area_sd**-2
        for area in range(len(ws.area)):
            linear += (ws.area_mean[area] - ws.area[area]) * ws.area_sd**-2
    scale = scale_of(ws, term)
    ws.system[row, row] += precision / (scale * scale)
    ws.system[row, n] += linear / scale


@kernel
def shift_term(state: State, ws: Workspace, term: int, step: float) -> None:
    """Take a step in all of a term's values."""
    n_own, step = state.coef.shape[1], step / scale_of(ws, term)
    if term < n_own:
        for label in range(state.counts[0]):
            state.coef[label, term] += step
    elif term < n_own + len(state.shared):
        state.shared[term - n_own] += step
    else:
        for area in range(len(ws.area)):
            ws.area[area] += step


@kernel
def update_common(
    data: Data,
    prior: Spec,
    state: State,
    ws: Workspace,
    holds_signal: bool,
    determinant: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw the common step. With period fixed effects, it overwrites their drift, SD and rho."""
    has_periods = len(ws.period) > 0
    first = 0 if has_periods else data.X.shape[1]
    fields = ws.terms[first : len(ws.terms) - (len(ws.area) == 0)]
    n = len(fields)
    if has_periods:
        periods.update_drift(ws, rng)
        if holds_signal:
            sums = periods.sum_xi(data, prior, state, ws)
            periods.update_rho_and_step_sd(data, prior, state, ws, sums, determinant, rng)
            periods.weigh_by_effects(state, state.scalars[RHO], sums, ws.by_period)
        else:
            periods.weigh_by_noise(data, state, ws.by_period)
    elif n == 0:
        return
    regress(data, prior, state, fields, holds_signal, ws)
    for row in range(n):
        add_prior(state, ws, first + row, row, n)
    if has_periods:
        periods.eliminate_periods(ws, n)
    eliminate(ws.system, n)
    draw_eliminated(ws.system, n, rng, ws.step)
    for row in range(n):
        shift_term(state, ws, first + row, ws.step[row])
    if has_periods:
        periods.draw_period_step(ws, n, rng)
        add_scaled(ws.period, 1.0, ws.sums[n])
        for area in range(len(state.w) if holds_signal else 0):
            add_scaled(state.w[area], -1.0, ws.sums[n])
    if holds_signal:
        take_from_effects(prior, state, fields, ws.step)
    sync_data(data, state, ws)
