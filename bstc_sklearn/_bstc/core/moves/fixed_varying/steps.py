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


class Desk(NamedTuple):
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
    terms: np.ndarray  # (n, I, T), centred and whitened, with every walk at a scale of 1
    walk_of: np.ndarray  # (n,)
    base: np.ndarray  # (I, T), the offset without the levels and the shared terms
    course: np.ndarray  # (m, T), the first differences of `fixed_varying.course`, after a zero
    course_gram: np.ndarray  # (m, m)
    walks: np.ndarray  # (V, I, T), what each walk adds at a scale of 1
    fields: np.ndarray  # (3, I, T)
    sums: np.ndarray  # (n + V + 1, T), over the areas, of each field times the precision
    by_period: np.ndarray  # (7, T)
    errors: np.ndarray  # (2, 2, T)
    system: np.ndarray  # square, for `dense.eliminate`
    step: np.ndarray  # a draw from it


@kernel
def scale_of(desk: Desk, term: int) -> float:
    """Return the scale of a term's walk, or 1 if it has none."""
    return desk.walk_scale[desk.walk_of[term]] if desk.walk_of[term] >= 0 else 1.0


@kernel
def lay_out(data: Data, state: State, desk: Desk) -> None:
    """Bring the offset, y and the walks' columns of X into line with the state."""
    n_own, offset = data.X.shape[1], desk.by_period[0]
    for area in range(len(data.y)):
        level = desk.area[area] if len(desk.area) else 0.0
        for t in range(len(offset)):
            offset[t] = desk.base[area, t] + level
        add_scaled(offset, 1.0, desk.period)
        for term in range(n_own, n_own + len(state.shared)):
            coef = state.shared[term - n_own] * scale_of(desk, term)
            add_scaled(offset, coef, desk.terms[term, area])
        for t in range(len(offset)):
            data.y[area, t] -= offset[t] - data.offset[area, t]
            data.offset[area, t] = offset[t]
        for term in range(n_own):
            if desk.walk_of[term] >= 0:
                clear(data.X[area, term])
                add_scaled(data.X[area, term], scale_of(desk, term), desk.terms[term, area])


@kernel
def weigh(
    data: Data, prior: Spec, state: State, field: np.ndarray, holds_signal: bool, desk: Desk
) -> None:
    """Overwrite ``desk.fields[1]`` with a field times the precision of w, or of the noise."""
    differenced, out = desk.fields[0], desk.fields[1]
    if holds_signal:
        for area in range(len(field)):
            difference(field[area], xi_of(prior, state, area), differenced[area])
        for area in range(len(field)):
            apply_precision(data, area, state.scalars[RHO], differenced, out[area])
            difference_backward(out[area], xi_of(prior, state, area), 1.0 / state.scalars[TAU2])
    else:
        sharpness = 1.0 / state.scalars[SIGMA2]
        for area in range(len(field)):
            for t in range(field.shape[1]):
                out[area, t] = sharpness * data.weight[area, t] * field[area, t]


@kernel
def regress(
    data: Data, prior: Spec, state: State, fields: np.ndarray, holds_signal: bool, desk: Desk
) -> None:
    """Overwrite ``desk.system`` with the likelihood of a step along fields (k, I, T).

    Overwrites ``desk.sums[: k + 1]`` too, the last row being that of what the step changes.
    """
    n, weighted, changed = len(fields), desk.fields[1], desk.fields[2]
    for area in range(len(changed)):
        if holds_signal:
            copy(changed[area], state.w[area])
        else:
            find_residual(data, state, area, changed[area])
            add_scaled(changed[area], -1.0, state.w[area])
    clear(desk.system)
    for column in range(n + 1):
        field = fields[column] if column < n else changed
        weigh(data, prior, state, field, holds_signal, desk)
        for row in range(min(column + 1, n)):
            desk.system[row, column] = dot(fields[row], weighted)
        clear(desk.sums[column])
        for area in range(len(changed)):
            add_scaled(desk.sums[column], 1.0, weighted[area])


@kernel
def take_from_effects(prior: Spec, state: State, fields: np.ndarray, step: np.ndarray) -> None:
    """Subtract a step along fields (k, I, T) from w, and bring u up to date."""
    for k in range(len(fields)):
        add_scaled(state.w, -step[k], fields[k])
    for area in range(len(state.w)):
        difference(state.w[area], xi_of(prior, state, area), state.u[area])
