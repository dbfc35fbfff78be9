"""Draw at once all that moves every area alike, since each part trades with the others.

That is the periods' levels, a shift of every area's level, the shared coefficients, and, beside the
periods' levels, a shift of every cluster's coefficients.
"""

import numpy as np

from bstc_sklearn._numerics.dense import draw_eliminated, eliminate
from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.simd import add_scaled

from ...model.structures import RHO, Data, Spec, State
from . import periods
from .steps import Desk, lay_out, regress, scale_of, take_from_effects


@kernel
def add_prior(state: State, desk: Desk, term: int, row: int, n: int) -> None:
    """Add to a row of the system the prior of a step that shifts all of a term's values."""
    n_own, pull = state.coef.shape[1], 0.0
    if term < n_own:
        precision = float(state.counts[0])
        for label in range(state.counts[0]):
            pull -= state.coef[label, term]
    elif term < n_own + len(state.shared):
        precision, pull = 1.0, -state.shared[term - n_own]
    else:
        precision = len(desk.area) * desk.area_sd**-2
        for area in range(len(desk.area)):
            pull += (desk.area_mean[area] - desk.area[area]) * desk.area_sd**-2
    scale = scale_of(desk, term)
    desk.system[row, row] += precision / (scale * scale)
    desk.system[row, n] += pull / scale


@kernel
def shift_term(state: State, desk: Desk, term: int, step: float) -> None:
    """Take a step in all of a term's values."""
    n_own, step = state.coef.shape[1], step / scale_of(desk, term)
    if term < n_own:
        for label in range(state.counts[0]):
            state.coef[label, term] += step
    elif term < n_own + len(state.shared):
        state.shared[term - n_own] += step
    else:
        for area in range(len(desk.area)):
            desk.area[area] += step


@kernel
def update_common(
    data: Data,
    prior: Spec,
    state: State,
    desk: Desk,
    holds_signal: bool,
    determinant: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw the common step. With periods' levels, it overwrites their law and rho too."""
    has_periods = len(desk.period) > 0
    first = 0 if has_periods else data.X.shape[1]
    fields = desk.terms[first : len(desk.terms) - (len(desk.area) == 0)]
    n = len(fields)
    if has_periods:
        periods.update_drift(desk, rng)
        if holds_signal:
            sums = periods.sum_xi(data, prior, state, desk)
            periods.update_rho_and_step_sd(data, prior, state, desk, sums, determinant, rng)
            periods.weigh_by_effects(state, state.scalars[RHO], sums, desk.by_period)
        else:
            periods.weigh_by_noise(data, state, desk.by_period)
    elif n == 0:
        return
    regress(data, prior, state, fields, holds_signal, desk)
    for row in range(n):
        add_prior(state, desk, first + row, row, n)
    if has_periods:
        periods.eliminate_periods(desk, n)
    eliminate(desk.system, n)
    draw_eliminated(desk.system, n, rng, desk.step)
    for row in range(n):
        shift_term(state, desk, first + row, desk.step[row])
    if has_periods:
        periods.draw_period_step(desk, n, rng)
        add_scaled(desk.period, 1.0, desk.sums[n])
        for area in range(len(state.w) if holds_signal else 0):
            add_scaled(state.w[area], -1.0, desk.sums[n])
    if holds_signal:
        take_from_effects(prior, state, fields, desk.step)
    lay_out(data, state, desk)
