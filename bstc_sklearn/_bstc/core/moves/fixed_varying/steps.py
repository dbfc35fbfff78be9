"""Steps of the linear predictor along given fields, with either the effects or the signal held.

With w held, a step changes the noise. With the signal held, it is taken out of w. Either way its
log density is that of a regression of what it changes on the fields, under that one's precision.
"""

from typing import NamedTuple

import numpy as np

from bstc_sklearn._numerics.dense import copy
from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.simd import add_scaled, clear, dot

from ...model.field import apply_precision, difference, find_residual, xi_of
from ...model.structures import RHO, SIGMA2, TAU2, Data, Spec, State
from ..effects import difference_backward


class Workspace(NamedTuple):
    """One chain's `fixed_varying.Values`, what is fixed about them, and scratch space.

    The n terms are the r that clusters own, the q that they share, and then a constant.
    """

    area: np.ndarray
    period: np.ndarray
    drift: np.ndarray
    step_sd: np.ndarray
    walk_scale: np.ndarray
    area_mean: np.ndarray
    area_sd: float
    drift_sd: float
    step_scale: float
    terms: np.ndarray  # (n, I, T), centred and whitened, with every `walk_scale` at 1
    walk_of: np.ndarray  # (n,)
    base: np.ndarray  # (I, T), the offset without the fixed effects and the shared terms
    drift_terms: np.ndarray  # (m, T), the first differences of `fixed_varying.course`, from zero
    drift_gram: np.ndarray  # (m, m)
    walks: np.ndarray  # (V, I, T), what each time-varying coefficient adds at a scale of 1
    fields: np.ndarray  # (3, I, T)
    sums: np.ndarray  # (len(system), T), over the areas, of each field times the precision
    by_period: np.ndarray  # (7, T)
    errors: np.ndarray  # (2, 2, T)
    system: np.ndarray  # square, for `dense.eliminate`
    step: np.ndarray  # a draw from it


@kernel
def scale_of(ws: Workspace, term: int) -> float:
    """Return the scale of the time-varying coefficient that a term serves, or else 1."""
    return ws.walk_scale[ws.walk_of[term]] if ws.walk_of[term] >= 0 else 1.0


@kernel
def sync_data(data: Data, state: State, ws: Workspace) -> None:
    """Bring the offset, y and the time-varying columns of X into line with the state."""
    n_own, offset = data.X.shape[1], ws.by_period[0]
    for area in range(len(data.y)):
        fixed_effect = ws.area[area] if len(ws.area) else 0.0
        for t in range(len(offset)):
            offset[t] = ws.base[area, t] + fixed_effect
        add_scaled(offset, 1.0, ws.period)
        for term in range(n_own, n_own + len(state.shared)):
            coef = state.shared[term - n_own] * scale_of(ws, term)
            add_scaled(offset, coef, ws.terms[term, area])
        for t in range(len(offset)):
            data.y[area, t] -= offset[t] - data.offset[area, t]
            data.offset[area, t] = offset[t]
        for term in range(n_own):
            if ws.walk_of[term] >= 0:
                clear(data.X[area, term])
                add_scaled(data.X[area, term], scale_of(ws, term), ws.terms[term, area])


@kernel
def weigh(
    data: Data, prior: Spec, state: State, field: np.ndarray, holds_signal: bool, ws: Workspace
) -> None:
    """Overwrite ``ws.fields[1]`` with a field times the precision of w, or of the noise."""
    differenced, out = ws.fields[0], ws.fields[1]
    if holds_signal:
        for area in range(len(field)):
            difference(field[area], xi_of(prior, state, area), differenced[area])
        for area in range(len(field)):
            apply_precision(data, area, state.scalars[RHO], differenced, out[area])
            difference_backward(out[area], xi_of(prior, state, area), 1.0 / state.scalars[TAU2])
    else:
        precision = 1.0 / state.scalars[SIGMA2]
        for area in range(len(field)):
            for t in range(field.shape[1]):
                out[area, t] = precision * data.weight[area, t] * field[area, t]


@kernel
def regress(
    data: Data, prior: Spec, state: State, fields: np.ndarray, holds_signal: bool, ws: Workspace
) -> None:
    """Overwrite ``ws.system`` with the likelihood of a step along fields (k, I, T).

    Overwrites ``ws.sums[: k + 1]`` too, the last row being that of what the step changes.
    """
    n, weighted, changed = len(fields), ws.fields[1], ws.fields[2]
    for area in range(len(changed)):
        if holds_signal:
            copy(changed[area], state.w[area])
        else:
            find_residual(data, state, area, changed[area])
            add_scaled(changed[area], -1.0, state.w[area])
    clear(ws.system)
    for column in range(n + 1):
        field = fields[column] if column < n else changed
        weigh(data, prior, state, field, holds_signal, ws)
        for row in range(min(column + 1, n)):
            ws.system[row, column] = dot(fields[row], weighted)
        clear(ws.sums[column])
        for area in range(len(changed)):
            add_scaled(ws.sums[column], 1.0, weighted[area])


@kernel
def take_from_effects(prior: Spec, state: State, fields: np.ndarray, step: np.ndarray) -> None:
    """Subtract a step along fields (k, I, T) from w, and bring u up to date."""
    for k in range(len(fields)):
        add_scaled(state.w, -step[k], fields[k])
    for area in range(len(state.w)):
        difference(state.w[area], xi_of(prior, state, area), state.u[area])
