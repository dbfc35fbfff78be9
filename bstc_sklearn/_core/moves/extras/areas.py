"""Draw each area's level together with its effects, which it trades with when xi is near 1."""

import math

import numpy as np

from ...jit.compiler import kernel
from ...model.field import diagonal, difference, find_drift, find_residual, xi_of
from ...model.kalman import compute_gains, draw_path, whiten
from ...model.structures import RHO, SIGMA2, TAU2, Data, Spec, State
from ...numerics.simd import dot
from .steps import Desk, lay_out


@kernel
def update_area_levels(
    data: Data, prior: Spec, state: State, desk: Desk, rng: np.random.Generator
) -> None:
    """Draw each level with w integrated out, and then w, given the neighbours' innovations."""
    drift, residual, errors = desk.by_period[0], desk.by_period[1], desk.errors
    ones, sharpness = desk.terms[-1, :1], 1.0 / (desk.area_sd * desk.area_sd)
    for area in range(len(desk.area)):
        xi = xi_of(prior, state, area)
        step_variance = state.scalars[TAU2] / diagonal(data, area, state.scalars[RHO])
        find_drift(data, state, area, drift)
        find_residual(data, state, area, residual)
        compute_gains(data.weight[area], xi, step_variance, state.scalars[SIGMA2], desk.gains)
        whiten(ones, residual, drift, xi, desk.gains, errors)
        precision = sharpness + dot(errors[1, 0], errors[0, 0])
        pull = sharpness * (desk.area_mean[area] - desk.area[area])
        pull += dot(errors[1, 0], errors[0, 1])
        step = (pull + math.sqrt(precision) * rng.standard_normal()) / precision
        desk.area[area] += step
        for t in range(len(residual)):
            residual[t] -= step
        draw_path(residual, drift, xi, step_variance, desk.gains, rng, state.w[area])
        difference(state.w[area], xi, state.u[area])
    lay_out(data, state, desk)
