"""Metropolis-Hastings updates of a family's shape, with its latent variables integrated out.

Each moves the shape by a random jump, and the effects with it by ``observed.change``. The opposite
jump undoes both. Those that stretch the effects return the log of the Jacobian.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bstc_sklearn._numerics.dense import copy
from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.simd import add_scaled, clear
from bstc_sklearn._numerics.variates import accept

from ..model.field import diagonal, difference, xi_of
from ..model.structures import RHO, SHAPE, SIGMA2, TAU2, Data, Spec, State
from ..moves.variances import quadratic_forms
from .family import Noise

# What a proposal changes: nothing, the shape alone, or the shape and with it the effects.
STAY, RESHAPE, EXCHANGE = range(3)


class Observed(NamedTuple):
    """The response as it was given, the prior of the family's shape, and scratch space."""

    y: np.ndarray  # (I, T), NaN where unobserved
    size: np.ndarray  # (I, T)
    approx_mean: (
        np.ndarray
    )  # (I, T), the linear predictor that a count suggests; see `approximation`
    approx_precision: np.ndarray  # (I, T), its precision if there is no dispersion
    values: np.ndarray  # the distinct counts
    repeats: np.ndarray  # how often each occurs
    information: np.ndarray  # (T,), the smoothed mean count: roughly a cell's Fisher information
    n_cells: int  # that are observed
    shape_floor: float
    shape_shape: float  # of the gamma prior of the shape less its floor; zero if there is none
    shape_rate: float
    plan: np.ndarray  # the kinds of proposal to make before a sweep
    eta: np.ndarray  # (I, T), the linear predictor
    fits: np.ndarray  # (I,), the sums of its log kernels
    new_fits: np.ndarray  # (I,), those of a proposal
    moved: np.ndarray  # (T,), one area's predictor under it
    change: np.ndarray  # (I, T), a proposed step in the effects
    u: np.ndarray  # (I, T), the innovations after it
    by_period: np.ndarray  # (4, T)


@kernel
def find_predictor(data: Data, state: State, eta: np.ndarray) -> None:
    """Overwrite ``eta`` (I, T) with the offset plus X coef + w."""
    for area in range(len(eta)):
        copy(eta[area], data.offset[area])
        add_scaled(eta[area], 1.0, state.w[area])
        for term in range(data.X.shape[1]):
            add_scaled(eta[area], state.coef[state.labels[0, area], term], data.X[area, term])


@kernel
def sum_kernel(
    log_kernel: Any, observed: Observed, area: int, eta: np.ndarray, noise: Noise
) -> float:
    """Add up a family's log kernel over an area's observed cells, given their eta (T,)."""
    y, size, total = observed.y[area], observed.size[area], 0.0
    for t in range(len(y)):
        if not math.isnan(y[t]):
            total += log_kernel(y[t], size[t], eta[t], noise)
    return total


@kernel
def draw_jump(finest: float, coarsest: float, rng: np.random.Generator) -> float:
    """Draw a normal step whose SD is spread evenly on the log scale, so as to need no tuning."""
    return coarsest * (finest / coarsest) ** rng.random() * rng.standard_normal()


@kernel
def stretch_effects(data: Data, state: State, observed: Observed, old: float, new: float) -> float:
    """Rescale each linear predictor about its approximate mean, to suit a new dispersion.

    Large counts pin the effects to within the dispersion, which then cannot move without them.
    """
    log_jacobian, product = 0.0, 1.0
    for area in range(len(observed.y)):
        own = 1.5 * diagonal(data, area, state.scalars[RHO]) / state.scalars[TAU2]
        for t in range(observed.y.shape[1]):
            precision = observed.approx_precision[area, t]
            before, after = precision / (1.0 + old * precision), precision / (1.0 + new * precision)
            factor = math.sqrt((own + before) / (own + after))
            gap = observed.eta[area, t] - observed.approx_mean[area, t]
            observed.change[area, t] = (factor - 1.0) * gap
            product *= factor
            if not 1e-100 < product < 1e100:
                log_jacobian, product = log_jacobian + math.log(product), 1.0
    return log_jacobian + math.log(product)


@kernel
def propose(
    data: Data, state: State, observed: Observed, kind: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Fill ``observed.change``. Returns the shape that goes with it, and the log Jacobian."""
    shape, floor = state.scalars[SHAPE], observed.shape_floor
    jump = 0.0 if kind == STAY else draw_jump(3.0 / math.sqrt(observed.n_cells), 1.5, rng)
    new = floor + (shape - floor) * math.exp(jump)
    if kind == EXCHANGE:
        return new, stretch_effects(data, state, observed, shape, new)
    clear(observed.change)
    return new, 0.0


@kernel
def log_prior(data: Data, prior: Spec, state: State, observed: Observed, shape: float) -> float:
    """Return the log prior of the changed effects and of log(shape - floor). Sets u."""
    for area in range(len(state.w)):
        difference(observed.change[area], xi_of(prior, state, area), observed.u[area])
    add_scaled(observed.u, 1.0, state.u)
    (rough, total), rho = quadratic_forms(data, observed.u), state.scalars[RHO]
    density = -0.5 * (rho * rough + (1.0 - rho) * total) / state.scalars[TAU2]
    if observed.shape_shape:
        excess = shape - observed.shape_floor
        density += observed.shape_shape * np.log(excess) - observed.shape_rate * excess
    return density


@kernel
def accept_proposal(state: State, observed: Observed, shape: float) -> None:
    """Move to the proposal whose prior and likelihood were last found."""
    state.scalars[SHAPE] = shape
    add_scaled(state.w, 1.0, observed.change)
    add_scaled(observed.eta, 1.0, observed.change)
    copy(observed.fits, observed.new_fits)
    for area in range(len(state.u)):
        copy(state.u[area], observed.u[area])


@kernel
def make_proposals(
    log_kernel: Any,
    log_shape_term: Any,
    data: Data,
    prior: Spec,
    state: State,
    observed: Observed,
    rng: np.random.Generator,
) -> None:
    """Propose and decide each item of the plan. The first is `STAY`, to set ``observed.fits``."""
    current, moved = -math.inf, observed.moved
    for kind in observed.plan:
        shape, log_jacobian = propose(data, state, observed, kind, rng)
        density = log_prior(data, prior, state, observed, shape)
        noise = Noise(state.scalars[SIGMA2], shape)
        for area in range(len(state.w)):
            copy(moved, observed.eta[area])
            add_scaled(moved, 1.0, observed.change[area])
            observed.new_fits[area] = sum_kernel(log_kernel, observed, area, moved, noise)
            density += observed.new_fits[area]
        for place in range(len(observed.values)):
            density += observed.repeats[place] * log_shape_term(observed.values[place], noise)
        if accept(density + log_jacobian - current, rng):
            accept_proposal(state, observed, shape)
            current = density
