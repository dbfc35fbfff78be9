"""Proposals that are judged by a family's own likelihood, with its latent variables integrated out.

Each moves a parameter by a stride, and the effects with it by ``observed.change``. The opposite
stride undoes both. Those that stretch the effects return the log of the Jacobian.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit.compiler import kernel
from ..model.field import diagonal, xi_of, xi_row
from ..model.structures import RHO, SHAPE, TAU2, Data, Spec, State
from ..model.urn import log_prior_xi
from ..moves.variances import quadratic_forms
from ..numerics.dense import copy
from ..numerics.simd import add_scaled, clear

# What a proposal changes: nothing, the shape alone, or with the effects the shape, tau2 or xi.
STAY, RESHAPE, EXCHANGE, RESCALE, PERSIST = range(5)


class Proposal(NamedTuple):
    """New values of the parameters."""

    tau2: float
    shape: float
    xi_step: float  # added to every xi
    log_jacobian: float  # of the step in the effects


class Observed(NamedTuple):
    """The response as it was given, the prior of the family's shape, and scratch space."""

    y: np.ndarray  # (I, T), NaN where unobserved
    size: np.ndarray  # (I, T)
    guess: np.ndarray  # (I, T), the linear predictor that a count alone suggests
    information: np.ndarray  # (T,), about a typical cell's effect at that time
    n_cells: int  # that are observed
    shape_floor: float
    shape_shape: float  # of the gamma prior of the shape less its floor; zero if there is none
    shape_rate: float
    plan: np.ndarray  # the kinds of proposal to make before a sweep
    is_sparse: bool  # whether events are few, so that `levels` is worth its cost
    eta: np.ndarray  # (I, T), the linear predictor
    change: np.ndarray  # (I, T), a proposed step in the effects
    u: np.ndarray  # (I, T), the innovations after it
    by_period: np.ndarray  # (4, T)
    chances: np.ndarray  # for `mixtures.draw_normal`


@kernel
def find_predictor(data: Data, state: State, eta: np.ndarray) -> None:
    """Overwrite ``eta`` (I, T) with the offset plus X coef + w."""
    for area in range(len(eta)):
        copy(eta[area], data.offset[area])
        add_scaled(eta[area], 1.0, state.w[area])
        for term in range(data.X.shape[1]):
            add_scaled(eta[area], state.coef[state.labels[0, area], term], data.X[area, term])


@kernel
def draw_stride(finest: float, coarsest: float, rng: np.random.Generator) -> float:
    """Draw a normal step whose SD is spread evenly on the log scale, so as to need no tuning."""
    return coarsest * (finest / coarsest) ** rng.random() * rng.standard_normal()


@kernel
def exchange(data: Data, state: State, observed: Observed, old: float, new: float) -> float:
    """Stretch each linear predictor about its count's guess, as a new dispersion would let it.

    Large counts pin the effects to within the dispersion, which then cannot move without them.
    """
    log_jacobian, y = 0.0, observed.y
    for area in range(len(y)):
        own = 1.5 * diagonal(data, area, state.scalars[RHO]) / state.scalars[TAU2]
        for t in range(y.shape[1]):
            observed.change[area, t] = 0.0
            if not math.isnan(y[area, t]):
                blur = 1.0 / (y[area, t] + 0.5)
                factor = math.sqrt((own + 1.0 / (blur + old)) / (own + 1.0 / (blur + new)))
                gap = observed.eta[area, t] - observed.guess[area, t]
                observed.change[area, t] = (factor - 1.0) * gap
                log_jacobian += math.log(factor)
    return log_jacobian


@kernel
def rescale(state: State, observed: Observed, stride: float) -> float:
    """Spread the effects about their period's mean as tau2 grows, where the data say little."""
    (n_areas, n_periods), log_jacobian = state.w.shape, 0.0
    means, factors = observed.by_period[0], observed.by_period[1]
    halfway = state.scalars[TAU2] * math.exp(0.5 * stride)
    for t in range(n_periods):
        log_factor = 0.5 * stride / (1.0 + observed.information[t] * halfway)
        means[t], factors[t] = 0.0, math.expm1(log_factor)
        log_jacobian += (n_areas - 1) * log_factor
    for area in range(n_areas):
        add_scaled(means, 1.0 / n_areas, state.w[area])
    for area in range(n_areas):
        for t in range(n_periods):
            observed.change[area, t] = factors[t] * (state.w[area, t] - means[t])
    return log_jacobian


@kernel
def persist(prior: Spec, state: State, observed: Observed, stride: float) -> None:
    """Carry the effects' spread forward as a larger xi would, where the data say little.

    Each period's step depends on earlier periods alone, so the Jacobian is 1.
    """
    w, change = state.w, observed.change
    clear(change)
    for t in range(1, w.shape[1]):
        share, mean, moved = 1.0 / (1.0 + observed.information[t] * state.scalars[TAU2]), 0.0, 0.0
        for area in range(len(w)):
            mean += w[area, t - 1] / len(w)
            moved += change[area, t - 1] / len(w)
        for area in range(len(w)):
            carried = (xi_of(prior, state, area) + stride) * (change[area, t - 1] - moved)
            change[area, t] = share * (carried + stride * (w[area, t - 1] - mean))


@kernel
def propose(
    data: Data, prior: Spec, state: State, observed: Observed, kind: int, rng: np.random.Generator
) -> Proposal:
    """Fill ``observed.change``, and return the parameters that go with it."""
    tau2, shape, floor = state.scalars[TAU2], state.scalars[SHAPE], observed.shape_floor
    finest = 3.0 / math.sqrt(observed.n_cells)
    if kind == PERSIST:
        stride = draw_stride(0.3 * finest, finest, rng) * prior.has_xi
        persist(prior, state, observed, stride)
        return Proposal(tau2, shape, stride, 0.0)
    if kind == RESCALE:
        stride = draw_stride(finest, 4.0 * finest, rng)
        return Proposal(tau2 * math.exp(stride), shape, 0.0, rescale(state, observed, stride))
    stride = 0.0 if kind == STAY else draw_stride(finest, 1.5, rng)
    new = floor + (shape - floor) * math.exp(stride)
    if kind == EXCHANGE:
        return Proposal(tau2, new, 0.0, exchange(data, state, observed, shape, new))
    clear(observed.change)
    return Proposal(tau2, new, 0.0, 0.0)


@kernel
def log_prior(data: Data, prior: Spec, state: State, observed: Observed, new: Proposal) -> float:
    """Return the log prior of the effects, xi, log(tau2) and log(shape - floor). Sets u."""
    density = 0.0
    for xi in state.xi[: state.counts[xi_row(prior)] if prior.has_xi else 0]:
        density += log_prior_xi(prior, xi + new.xi_step)
    for area in range(len(state.w)):
        xi, previous = xi_of(prior, state, area) + new.xi_step, 0.0
        for t in range(state.w.shape[1]):
            effect = state.w[area, t] + observed.change[area, t]
            observed.u[area, t], previous = effect - xi * previous, effect
    (rough, total), rho = quadratic_forms(data, observed.u), state.scalars[RHO]
    scale = prior.tau2_scale + 0.5 * (rho * rough + (1.0 - rho) * total)
    density -= (prior.tau2_shape + 0.5 * state.w.size) * math.log(new.tau2) + scale / new.tau2
    if observed.shape_shape:
        excess = new.shape - observed.shape_floor
        density += observed.shape_shape * np.log(excess) - observed.shape_rate * excess
    return density


@kernel
def take(prior: Spec, state: State, observed: Observed, new: Proposal) -> None:
    """Move to the proposal whose prior was last found."""
    state.scalars[TAU2], state.scalars[SHAPE] = new.tau2, new.shape
    for label in range(state.counts[xi_row(prior)]):
        state.xi[label] += new.xi_step
    add_scaled(state.w, 1.0, observed.change)
    add_scaled(observed.eta, 1.0, observed.change)
    for area in range(len(state.u)):
        copy(state.u[area], observed.u[area])
