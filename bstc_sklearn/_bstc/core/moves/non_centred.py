"""Non-centred Metropolis moves of tau2 and xi: the standardised innovations stay, and w follows.

Where w is small beside the noise, both mix slowly given w. Alternating these moves with the centred
ones is ancillarity-sufficiency interweaving (Yu and Meng, 2011).
"""

import math

import numpy as np

from bstc_sklearn._numerics.dense import copy
from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.simd import add_scaled
from bstc_sklearn._numerics.variates import accept, draw_gamma

from ..model.field import find_residual, xi_row
from ..model.structures import SIGMA2, TAU2, Data, Spec, State
from ..model.urn import group_members, log_prior_xi
from ..model.work import Work

_RESCALINGS = 6


@kernel
def move_xi(data: Data, prior: Spec, state: State, work: Work, rng: np.random.Generator) -> None:
    """Take a Metropolis step in each xi with u held. Reads y - X coef in ``work.gradients[0]``."""
    row, residuals, paths = xi_row(prior), work.gradients[0], work.gradients[1]
    members, ends = group_members(state, row, work)
    sigma2, n_periods = state.scalars[SIGMA2], state.w.shape[1]
    for label in range(state.counts[row] if prior.has_xi else 0):
        areas = members[ends[label] : ends[label + 1]]
        information = 4.0 + len(areas) * n_periods * state.scalars[TAU2] / (2.0 * sigma2)
        xi, loss = state.xi[label] + 2.0 * rng.standard_normal() / math.sqrt(information), 0.0
        log_ratio = log_prior_xi(prior, xi) - log_prior_xi(prior, state.xi[label])
        if log_ratio == -math.inf:
            continue
        for area in areas:
            w = 0.0
            for t in range(n_periods):
                w = paths[area, t] = xi * w + state.u[area, t]
                new, old = residuals[area, t] - w, residuals[area, t] - state.w[area, t]
                loss += data.weight[area, t] * (new * new - old * old)
        if accept(log_ratio - 0.5 * loss / sigma2, rng):
            state.xi[label] = xi
            for area in areas:
                copy(state.w[area], paths[area])


@kernel
def rescale(data: Data, prior: Spec, state: State, work: Work, rng: np.random.Generator) -> None:
    """Scale w and tau together with sigma2 integrated out, and then draw that. Reads as above."""
    residuals, w = work.gradients[0], state.w
    shape, own, crossed, effects = prior.sigma2_shape, 0.0, 0.0, 0.0
    for area in range(len(w)):
        for t in range(w.shape[1]):
            weight, noise = data.weight[area, t], residuals[area, t] - w[area, t]
            shape += 0.5 * (weight > 0.0)
            own += weight * noise * noise
            crossed += weight * noise * w[area, t]
            effects += weight * w[area, t] * w[area, t]
    log_factor, current, kept_scale = 0.0, -math.inf, 0.0
    for attempt in range(_RESCALINGS + 1):
        proposal = log_factor + (attempt > 0) * 3.0 * rng.standard_normal() / math.sqrt(shape)
        growth = math.expm1(proposal)
        scale = prior.sigma2_scale + 0.5 * (own + growth * (growth * effects - 2.0 * crossed))
        density = -shape * math.log(scale) - 2.0 * prior.tau2_shape * proposal
        density -= prior.tau2_scale / state.scalars[TAU2] * math.exp(-2.0 * proposal)
        if accept(density - current, rng):
            log_factor, current, kept_scale = proposal, density, scale
    add_scaled(w, math.expm1(log_factor), w)
    add_scaled(state.u, math.expm1(log_factor), state.u)
    state.scalars[TAU2] *= math.exp(2.0 * log_factor)
    state.scalars[SIGMA2] = kept_scale / draw_gamma(shape, rng)


@kernel
def move_with_innovations_held(
    data: Data, prior: Spec, state: State, work: Work, rng: np.random.Generator
) -> None:
    """Make both moves, if sigma2 is learnt. Overwrites it, tau2, xi, w and u."""
    if prior.fixed_sigma2:
        return
    for area in range(len(state.w)):
        find_residual(data, state, area, work.gradients[0, area])
    move_xi(data, prior, state, work, rng)
    rescale(data, prior, state, work, rng)
