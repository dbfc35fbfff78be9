"""The period fixed effects: their tridiagonal conditional, and their random walk's parameters.

A step in these effects sums to zero. So after whitening, everything is projected off the direction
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
from .steps import Workspace

# Rows of `Workspace.by_period`: the Cholesky factor's two diagonals, the whitened constant, the
# random walk's innovations, a linear term, and that term's parts under D - W and the identity.
ROOT, BELOW, CONSTANT, INNOVATION, LINEAR, ROUGH, PLAIN = range(7)
_VARIANCE_STEPS = 16


@kernel
def find_innovations(ws: Workspace) -> None:
    """Overwrite the random walk's steps less their means, with zero for the first period."""
    innovations = ws.by_period[INNOVATION]
    innovations[0] = 0.0
    for t in range(1, len(innovations)):
        innovations[t] = ws.period[t] - ws.period[t - 1]
    add_combination(innovations, -1.0, ws.drift, ws.drift_terms)


@kernel
def update_drift(ws: Workspace, rng: np.random.Generator) -> None:
    """Draw the drift and the seasons from the conjugate regression of the steps on theirs."""
    n, system, precision = len(ws.drift), ws.system, ws.step_sd[0] ** -2
    clear(ws.drift)
    find_innovations(ws)
    clear(system)
    for row in range(n):
        add_scaled(system[row], precision, ws.drift_gram[row])
        system[row, row] += ws.drift_sd**-2
        system[row, n] = precision * dot(ws.drift_terms[row], ws.by_period[INNOVATION])
    eliminate(system, n)
    draw_eliminated(system, n, rng, ws.drift)


@kernel
def sum_xi(data: Data, prior: Spec, state: State, ws: Workspace) -> tuple[float, float, float]:
    """Return the sum of xi, xi'xi and xi'(D - W)xi. Overwrites the rows ROUGH and PLAIN."""
    total, squares, rough, table = 0.0, 0.0, 0.0, ws.by_period
    clear(table[ROUGH])
    clear(table[PLAIN])
    for area in range(len(state.u)):
        xi, gaps = xi_of(prior, state, area), 0.0
        for other in data.neighbours[data.starts[area] : data.starts[area + 1]]:
            gaps += xi - xi_of(prior, state, other)
        total, squares, rough = total + xi, squares + xi * xi, rough + xi * gaps
        add_scaled(table[PLAIN], 1.0, state.u[area])
        add_scaled(table[PLAIN], -xi, state.u[area, 1:])
        add_scaled(table[ROUGH], -gaps, state.u[area, 1:])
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
    precision, last, half, below, white = step_sd**-2, table.shape[1] - 1, 0.0, 0.0, 0.0
    for t in range(last + 1):
        following = table[INNOVATION, t + 1] if t < last else 0.0
        linear[t] += precision * (following - table[INNOVATION, t])
        own = table[ROOT, t] + precision * (int(t > 0) + int(t < last))
        root = math.sqrt(max(own - below * below, 1e-14 * own))
        white = (1.0 - below * white) / root
        below = (table[BELOW, t] - precision) / root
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
    previous = 0.0
    for t in range(len(values)):
        values[t] = (values[t] - previous) / table[ROOT, t]
        previous = table[BELOW, t] * values[t]
    project(table, values)


@kernel
def eliminate_periods(ws: Workspace, n: int) -> None:
    """Integrate these effects' step out of `steps.regress` on n fields, given its precision."""
    find_innovations(ws)
    factorise(ws.by_period, ws.step_sd[0], ws.sums[n])
    for row in range(n + 1):
        whiten_sums(ws.by_period, ws.sums[row])
    for row in range(n):
        add_dots(ws.system[row, row:], -1.0, ws.sums[row : n + 1], ws.sums[row])


@kernel
def draw_period_step(ws: Workspace, n: int, rng: np.random.Generator) -> None:
    """After `eliminate_periods`, draw that step into ``ws.sums[n]``, given the other steps."""
    table, step, later = ws.by_period, ws.sums[n], 0.0
    add_combination(step, -1.0, ws.step[:n], ws.sums)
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
    ws: Workspace,
    sums: tuple[float, float, float],
    determinant: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Random-walk Metropolis on logit(rho) and log(step SD), with the signal held.

    A rho near 1 moves all areas together too, so the period effects are integrated out. It follows
    `sum_xi`, and those effects must be drawn next, with the signal held.
    """
    rough, total = quadratic_forms(data, state.u)
    table, tau2, current = ws.by_period, state.scalars[TAU2], -math.inf
    n_periods, linear = table.shape[1], table[LINEAR]
    find_innovations(ws)
    squares = dot(table[INNOVATION], table[INNOVATION]) + STEP_PRIOR_COUNT * ws.step_scale**2
    for attempt in range(_VARIANCE_STEPS + 1):
        stride = 3.0 * math.exp(-4.0 * rng.random()) * rng.standard_normal() if attempt else 0.0
        logit = math.log(state.scalars[RHO] / (1.0 - state.scalars[RHO])) + stride * (attempt % 2)
        step_sd = ws.step_sd[0] * math.exp(0.5 * stride * (1 - attempt % 2))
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
            state.scalars[RHO], ws.step_sd[0], current = rho, step_sd, density
