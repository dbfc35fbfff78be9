"""Draw all the random effects at once, by perturbation and conjugate gradients.

Given the parameters, w has precision P = A'QA / tau2 + weight / sigma2, where A turns effects into
innovations. Solving P w = b, with b drawn so that its covariance is P, gives a draw of w. That
costs time and memory in proportion to the data, which a factorisation of P would not.
"""

import math

import numpy as np

from bstc_sklearn._numerics.dense import copy
from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.simd import add_scaled, clear, dot

from ..model.field import apply_precision, diagonal, difference, find_residual, xi_of
from ..model.structures import RHO, SIGMA2, TAU2, Data, Spec, State
from ..model.work import Work

# Root mean square of the preconditioned residual, in posterior standard deviations.
TOLERANCE = 1e-7
MAX_ITERATIONS = 5000


@kernel
def difference_backward(series: np.ndarray, xi: float, scale: float) -> None:
    """Multiply ``series`` in place by ``scale`` times the transpose of `field.difference`."""
    following = 0.0
    for t in range(len(series) - 1, -1, -1):
        current = series[t]
        series[t] = scale * (current - xi * following)
        following = current


@kernel
def perturb(
    data: Data, state: State, xi: np.ndarray, rng: np.random.Generator, work: Work, b: np.ndarray
) -> None:
    """Overwrite ``b`` (I, T), using Q = rho B'B + (1 - rho) I with B the incidence matrix."""
    rho, sigma2 = state.scalars[RHO], state.scalars[SIGMA2]
    residual = work.residual
    clear(b)
    for area in range(len(b)):
        for t in range(len(residual)):
            b[area, t] += math.sqrt(1.0 - rho) * rng.standard_normal()
        for other in data.neighbours[data.starts[area] : data.starts[area + 1]]:
            if other > area:
                for t in range(len(residual)):
                    shock = math.sqrt(rho) * rng.standard_normal()
                    b[area, t] += shock
                    b[other, t] -= shock
        difference_backward(b[area], xi[area], 1.0 / math.sqrt(state.scalars[TAU2]))
        find_residual(data, state, area, residual)
        for t in range(len(residual)):
            precision = data.weight[area, t] / sigma2
            b[area, t] += precision * residual[t] + math.sqrt(precision) * rng.standard_normal()


@kernel
def factorise_own(data: Data, state: State, area: int, xi: float, inverse: np.ndarray) -> float:
    """Overwrite ``inverse`` (T,) with the inverse pivots of the area's own block of P.

    Returns the link between its periods, which is minus the block's entry beside the diagonal.
    """
    own = diagonal(data, area, state.scalars[RHO]) / state.scalars[TAU2]
    link, previous = own * xi, 0.0
    for t in range(len(inverse)):
        pivot = own + data.weight[area, t] / state.scalars[SIGMA2] - link * link * previous
        previous = inverse[t] = 1.0 / (pivot + link * xi if t < len(inverse) - 1 else pivot)
    return link


@kernel
def solve_own(link: float, inverse: np.ndarray, side: np.ndarray, out: np.ndarray) -> None:
    """Solve with the block of `factorise_own`, into ``out`` (T,), which may be ``side``."""
    previous = 0.0
    for t in range(len(inverse)):
        previous = out[t] = (side[t] + link * previous) * inverse[t]
    for t in range(len(inverse) - 2, -1, -1):
        previous = out[t] = out[t] + link * inverse[t] * previous


@kernel
def draw_effects(
    data: Data, prior: Spec, state: State, work: Work, rng: np.random.Generator
) -> bool:
    """Overwrite w and u with a joint draw. Each area's own block of P is the preconditioner.

    Returns False, with the state as it was, if the solver does not converge.
    """
    n_areas, n_periods = state.w.shape
    rho, sigma2, tau2 = state.scalars[RHO], state.scalars[SIGMA2], state.scalars[TAU2]
    residual, direction, image = work.gradients[0], work.gradients[1], work.gradients[2]
    inverse_pivots, solution, xi = work.gradients[3], work.gradients[4], work.area_xi
    for area in range(n_areas):
        xi[area] = xi_of(prior, state, area)
        factorise_own(data, state, area, xi[area], inverse_pivots[area])
    perturb(data, state, xi, rng, work, residual)
    clear(solution)
    clear(direction)
    last_norm, is_solved = math.inf, False
    for _ in range(MAX_ITERATIONS):
        for area in range(n_areas):
            link = diagonal(data, area, rho) / tau2 * xi[area]
            solve_own(link, inverse_pivots[area], residual[area], image[area])
        norm = dot(residual, image)
        is_solved = norm <= TOLERANCE**2 * residual.size
        if is_solved or math.isnan(norm):
            break
        for area in range(n_areas):
            for t in range(n_periods):
                direction[area, t] = image[area, t] + norm / last_norm * direction[area, t]
            difference(direction[area], xi[area], state.u[area])
        for area in range(n_areas):
            apply_precision(data, area, rho, state.u, image[area])
            difference_backward(image[area], xi[area], 1.0 / tau2)
            for t in range(n_periods):
                image[area, t] += data.weight[area, t] / sigma2 * direction[area, t]
        step = norm / dot(direction, image)
        add_scaled(solution, step, direction)
        add_scaled(residual, -step, image)
        last_norm = norm
    for area in range(n_areas):
        if is_solved:
            copy(state.w[area], solution[area])
        difference(state.w[area], xi[area], state.u[area])
    return is_solved
