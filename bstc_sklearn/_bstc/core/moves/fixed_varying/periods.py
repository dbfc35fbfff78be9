"""The periods' levels: their conditional, which is tridiagonal, and the law of their walk.

A step in the levels sums to zero. So after whitening, everything is projected off the direction
that a constant takes.
"""

import math

import numpy as np

from bstc_sklearn._numerics.dense import draw_eliminated, eliminate
from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.simd import add_combination, add_dots, add_scaled, clear, dot
from bstc_sklearn._numerics.variates import accept

from ...model.field import xi_of
from ...model.fixed_varying import STEP_PRIOR_COUNT
from ...model.structures import RHO, SIGMA2, TAU2, Data, Spec, State
from ..variances import log_weight_of_rho, quadratic_forms
from .steps import Desk

# Rows of `Desk.by_period`: the Cholesky factor's two diagonals, the whitened constant, the walk's
# innovations, a linear term, and that term's parts under D - W and under the identity.
ROOT, BELOW, CONSTANT, SURPRISE, LINEAR, ROUGH, PLAIN = range(7)
_VARIANCE_STEPS = 16


@kernel
def find_surprises(desk: Desk) -> None:
    """Overwrite the walk's steps less their means, with zero for the first period."""
    surprises = desk.by_period[SURPRISE]
    surprises[0] = 0.0
    for t in range(1, len(surprises)):
        surprises[t] = desk.period[t] - desk.period[t - 1]
    add_combination(surprises, -1.0, desk.drift, desk.course)


@kernel
def update_drift(desk: Desk, rng: np.random.Generator) -> None:
    """Draw the drift and the seasons from the regression of the walk's steps on theirs."""
    n, system, sharpness = len(desk.drift), desk.system, desk.step_sd[0] ** -2
    clear(desk.drift)
    find_surprises(desk)
    clear(system)
    for row in range(n):
        add_scaled(system[row], sharpness, desk.course_gram[row])
        system[row, row] += desk.drift_sd**-2
        system[row, n] = sharpness * dot(desk.course[row], desk.by_period[SURPRISE])
    eliminate(system, n)
    draw_eliminated(system, n, rng, desk.drift)


@kernel
def sum_xi(data: Data, prior: Spec, state: State, desk: Desk) -> tuple[float, float, float]:
    """Return the sum of xi, xi'xi and xi'(D - W)xi. Overwrites the rows ROUGH and PLAIN."""
    total, squares, rough, table = 0.0, 0.0, 0.0, desk.by_period
    clear(table[ROUGH])
    clear(table[PLAIN])
    for area in range(len(state.u)):
        xi, pulled = xi_of(prior, state, area), 0.0
        for other in data.neighbours[data.starts[area] : data.starts[area + 1]]:
            pulled += xi - xi_of(prior, state, other)
        total, squares, rough = total + xi, squares + xi * xi, rough + xi * pulled
        add_scaled(table[PLAIN], 1.0, state.u[area])
        add_scaled(table[PLAIN], -xi, state.u[area, 1:])
        add_scaled(table[ROUGH], -pulled, state.u[area, 1:])
    return total, squares, max(rough, 0.0)


@kernel
def weigh_by_effects(
    state: State, rho: float, sums: tuple[float, float, float], table: np.ndarray
) -> None:
    """Overwrite ROOT and BELOW with a step's precision if it is taken from w. See `sum_xi`."""
    (total, squares, rough), scale = sums, 1.0 / state.scalars[TAU2]
    own, lagged = (1.0 - rho) * len(state.w), rho * rough + (1.0 - rho) * squares
    for t in range(table.shape[1]):
        table[ROOT, t] = scale * (own + lagged * (t < table.shape[1] - 1))
        table[BELOW, t] = -scale * (1.0 - rho) * total


@kernel
def weigh_by_noise(data: Data, state: State, table: np.ndarray) -> None:
    """Overwrite ROOT and BELOW with a step's precision if w is held."""
    clear(table[ROOT])
    clear(table[BELOW])
    for area in range(len(data.weight)):
        add_scaled(table[ROOT], 1.0 / state.scalars[SIGMA2], data.weight[area])


@kernel
def factorise(table: np.ndarray, step_sd: float, linear: np.ndarray) -> float:
    """Add the walk's prior to the precision and to a linear term (T,), and factorise the first.

    Returns half its log determinant among the steps that sum to zero, up to a constant.
    """
    sharpness, last, half, below, white = step_sd**-2, table.shape[1] - 1, 0.0, 0.0, 0.0
    for t in range(last + 1):
        following = table[SURPRISE, t + 1] if t < last else 0.0
        linear[t] += sharpness * (following - table[SURPRISE, t])
        own = table[ROOT, t] + sharpness * (int(t > 0) + int(t < last))
        root = math.sqrt(max(own - below * below, 1e-14 * own))
        white = (1.0 - below * white) / root
        below = (table[BELOW, t] - sharpness) / root
        table[ROOT, t], table[BELOW, t], table[CONSTANT, t] = root, below, white
        half += math.log(root)
    return half + 0.5 * math.log(dot(table[CONSTANT], table[CONSTANT]))


@kernel
def project(table: np.ndarray, white: np.ndarray) -> None:
    """Take the whitened constant's direction out of a vector (T,)."""
    constant = table[CONSTANT]
    add_scaled(white, -dot(constant, white) / dot(constant, constant), constant)


@kernel
def whiten_sums(table: np.ndarray, values: np.ndarray) -> None:
    """Solve with the factor of `factorise`, in place, and project."""
    carried = 0.0
    for t in range(len(values)):
        values[t] = (values[t] - carried) / table[ROOT, t]
        carried = table[BELOW, t] * values[t]
    project(table, values)


@kernel
def eliminate_periods(desk: Desk, n: int) -> None:
    """Integrate the levels' step out of `steps.regress` on n fields, given its precision."""
    find_surprises(desk)
    factorise(desk.by_period, desk.step_sd[0], desk.sums[n])
    for row in range(n + 1):
        whiten_sums(desk.by_period, desk.sums[row])
    for row in range(n):
        add_dots(desk.system[row, row:], -1.0, desk.sums[row : n + 1], desk.sums[row])


@kernel
def draw_period_step(desk: Desk, n: int, rng: np.random.Generator) -> None:
    """After `eliminate_periods`, draw the levels' step into ``desk.sums[n]``, given the others."""
    table, step, later = desk.by_period, desk.sums[n], 0.0
    add_combination(step, -1.0, desk.step[:n], desk.sums)
    for t in range(len(step)):
        step[t] += rng.standard_normal()
    project(table, step)
    for t in range(len(step) - 1, -1, -1):
        later = step[t] = (step[t] - table[BELOW, t] * later) / table[ROOT, t]


@kernel
def update_rho_and_step_sd(
    data: Data,
    prior: Spec,
    state: State,
    desk: Desk,
    sums: tuple[float, float, float],
    determinant: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Walk logit(rho) and the log of the steps' SD, with the signal held and the levels out.

    A rho near 1 moves all areas together too, so given the levels the two would hardly move.
    It follows `sum_xi`, and the levels must be drawn next, with the signal held.
    """
    rough, total = quadratic_forms(data, state.u)
    table, tau2, current = desk.by_period, state.scalars[TAU2], -math.inf
    n_periods, linear = table.shape[1], table[LINEAR]
    find_surprises(desk)
    squares = dot(table[SURPRISE], table[SURPRISE]) + STEP_PRIOR_COUNT * desk.step_scale**2
    for attempt in range(_VARIANCE_STEPS + 1):
        stride = 3.0 * math.exp(-4.0 * rng.random()) * rng.standard_normal() if attempt else 0.0
        logit = math.log(state.scalars[RHO] / (1.0 - state.scalars[RHO])) + stride * (attempt % 2)
        step_sd = desk.step_sd[0] * math.exp(0.5 * stride * (1 - attempt % 2))
        rho = 1.0 / (1.0 + math.exp(-logit))
        clear(linear)
        add_scaled(linear, rho / tau2, table[ROUGH])
        add_scaled(linear, (1.0 - rho) / tau2, table[PLAIN])
        weigh_by_effects(state, rho, sums, table)
        density = log_weight_of_rho(prior, determinant, n_periods, logit)
        density -= factorise(table, step_sd, linear)
        whiten_sums(table, linear)
        density += 0.5 * (dot(linear, linear) - (rho * rough + (1.0 - rho) * total) / tau2)
        density -= (n_periods - 1 + STEP_PRIOR_COUNT) * math.log(step_sd)
        density -= 0.5 * squares / (step_sd * step_sd)
        if accept(density - current, rng):
            state.scalars[RHO], desk.step_sd[0], current = rho, step_sd, density
