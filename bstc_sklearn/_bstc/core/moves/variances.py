"""The conditional draws of sigma2, tau2 and rho."""

import math

import numpy as np

from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.simd import dot
from bstc_sklearn._numerics.variates import draw_gamma, relax_gamma

from ..model.determinant import interpolate_log_determinant
from ..model.field import find_residual
from ..model.structures import RHO, SIGMA2, TAU2, Data, Spec, State
from ..model.work import Work

# Beyond this logit, 1 - rho is lost to rounding beside the degree.
MAX_LOGIT = 27.0


@kernel
def squared_error(data: Data, state: State, area: int, residual: np.ndarray) -> tuple[float, float]:
    """Return the area's weighted sum of squared noise and its number of observations."""
    find_residual(data, state, area, residual)
    squares, count = 0.0, 0.0
    for t in range(len(residual)):
        error = residual[t] - state.w[area, t]
        squares += data.weight[area, t] * error * error
        count += data.weight[area, t] > 0.0
    return squares, count


@kernel
def update_sigma2(
    data: Data, prior: Spec, state: State, work: Work, rng: np.random.Generator
) -> None:
    """Draw sigma2 from its inverse gamma conditional, unless it is fixed."""
    if prior.fixed_sigma2:
        return
    shape, scale = prior.sigma2_shape, prior.sigma2_scale
    for area in range(len(data.y)):
        squares, count = squared_error(data, state, area, work.residual)
        shape += 0.5 * count
        scale += 0.5 * squares
    state.scalars[SIGMA2] = scale / draw_gamma(shape, rng)


@kernel
def quadratic_forms(data: Data, u: np.ndarray) -> tuple[float, float]:
    """Return u'(D - W)u and u'u, summed over periods."""
    rough, total = 0.0, 0.0
    for area in range(len(u)):
        squares = dot(u[area], u[area])
        total += squares
        for other in data.neighbours[data.starts[area] : data.starts[area + 1]]:
            rough += squares - 2.0 * dot(u[area], u[other]) if other < area else squares
    return max(rough, 0.0), total


@kernel
def log_weight_of_rho(prior: Spec, determinant: np.ndarray, n_periods: int, logit: float) -> float:
    """Return the log of the prior density of logit(rho) times |Q|^(T/2)."""
    if abs(logit) > MAX_LOGIT:
        return -math.inf
    log_prior = prior.rho_a * logit - (prior.rho_a + prior.rho_b) * math.log1p(math.exp(logit))
    return log_prior + 0.5 * n_periods * interpolate_log_determinant(determinant, logit)


@kernel
def tau2_scale(prior: Spec, logit: float, rough: float, total: float) -> float:
    """Return the scale of tau2's inverse gamma conditional."""
    odds = math.exp(logit)
    return prior.tau2_scale + 0.5 * (odds * rough + total) / (1.0 + odds)


@kernel
def update_rho_and_tau2(
    data: Data,
    prior: Spec,
    determinant: np.ndarray,
    state: State,
    recoil: float,
    rng: np.random.Generator,
) -> None:
    """Slice-sample logit(rho) with tau2 integrated out, then over-relax tau2 by ``recoil``."""
    rough, total = quadratic_forms(data, state.u)
    shape = prior.tau2_shape + 0.5 * state.u.size
    current = logit = math.log(state.scalars[RHO] / (1.0 - state.scalars[RHO]))
    variate = tau2_scale(prior, current, rough, total) / state.scalars[TAU2]  # independent of rho
    width = 1.0 + 20.0 / math.sqrt(state.u.size)
    low = current - width * rng.random()
    high = low + width
    level = 0.0
    for attempt in range(200):
        density = log_weight_of_rho(prior, determinant, state.u.shape[1], logit)
        density -= shape * math.log(tau2_scale(prior, logit, rough, total))
        if attempt == 0:
            level = density + math.log(1.0 - rng.random())
        elif density >= level:
            current = logit
            break
        elif logit < current:
            low = logit
        else:
            high = logit
        logit = low + (high - low) * rng.random()
    state.scalars[RHO] = 1.0 / (1.0 + math.exp(-current))
    variate = relax_gamma(shape, variate, recoil, rng)
    state.scalars[TAU2] = tau2_scale(prior, current, rough, total) / variate
