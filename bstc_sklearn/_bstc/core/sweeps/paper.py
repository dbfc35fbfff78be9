"""The paper's sampler, with its formulas corrected."""

import math

import numpy as np

from bstc_sklearn._numerics.dense import copy
from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.simd import dot
from bstc_sklearn._numerics.variates import accept, draw_category, draw_gamma, draw_index

from ..model import urn
from ..model.field import diagonal, difference, find_drift, subtract_regression, xi_row
from ..model.structures import ALPHA, RHO, SEPARATE, SIGMA2, TAU2, Data, Spec, State
from ..model.work import Tuning, Work
from ..moves.coefficients import update_coef_given_effects
from ..moves.mccausland import N_AUXILIARIES, Blocks, draw_effects_by_blocks
from ..moves.persistence import update_xi
from ..moves.variances import log_weight_of_rho, quadratic_forms, tau2_scale, update_sigma2


@kernel
def draw_auxiliary(prior: Spec, rng: np.random.Generator, out: np.ndarray) -> None:
    """Overwrite ``out`` (p + 1,) with coefficients and xi from their prior."""
    for term in range(len(out) - 1):
        out[term] = rng.standard_normal()
    out[-1] = urn.draw_prior_xi(prior, rng)


@kernel
def allocate_given_effects(
    data: Data,
    prior: Spec,
    state: State,
    work: Work,
    row: int,
    auxiliaries: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw each area's cluster in partition ``row`` given w, by algorithm 8 with reuse."""
    labels, sizes, scalars = state.labels[row], state.sizes[row], state.scalars
    drift, residual, weights = work.drift, work.residual, work.log_weights
    moves_coef, moves_xi = row == 0, row == xi_row(prior)
    n_clusters = n_labels = state.counts[row]
    alpha = scalars[ALPHA + row]
    for auxiliary in auxiliaries:
        draw_auxiliary(prior, rng, auxiliary)
    for area in range(len(labels)):
        own, w = labels[area], state.w[area]
        sizes[own] -= 1
        if sizes[own] == 0:
            n_clusters -= 1
            reused = auxiliaries[draw_index(N_AUXILIARIES, rng)]
            copy(reused, state.coef[own])
            reused[-1] = state.xi[own]
        q = diagonal(data, area, scalars[RHO])
        find_drift(data, state, area, drift)
        curvature, slope = dot(w[:-1], w), dot(w[:-1], w[1:]) - dot(w[:-1], drift[1:])
        opening = urn.log_opening_weight(prior.components, alpha, n_clusters, work.log_mixture)
        opening -= math.log(N_AUXILIARIES)
        for k in range(n_labels + N_AUXILIARIES):
            if k >= n_labels:
                coef, xi = auxiliaries[k - n_labels, :-1], auxiliaries[k - n_labels, -1]
                weights[k] = opening
            else:
                coef, xi = state.coef[k], state.xi[k]
                weights[k] = math.log(sizes[k] + urn.size_offset(prior)) if sizes[k] else -math.inf
            if moves_xi:
                weights[k] += q / scalars[TAU2] * xi * (slope - 0.5 * xi * curvature)
            if moves_coef:
                subtract_regression(data, area, coef, residual)
                squares = 0.0
                for t in range(len(w)):
                    squares += data.weight[area, t] * (residual[t] - w[t]) ** 2
                weights[k] -= 0.5 * squares / scalars[SIGMA2]
        if row == 0:
            urn.add_cohesion(data, prior, state, area, weights)
        label = draw_category(weights, n_labels + N_AUXILIARIES, rng)
        if label >= n_labels:
            chosen, label = auxiliaries[label - n_labels], urn.find_vacancy(sizes)
            n_labels = max(n_labels, label + 1)
            n_clusters += 1
            if moves_coef:
                copy(state.coef[label], chosen[:-1])
            if moves_xi:
                state.xi[label] = chosen[-1]
            draw_auxiliary(prior, rng, chosen)
        labels[area] = label
        sizes[label] += 1
        if moves_xi:
            difference(w, state.xi[label], state.u[area])
    urn.renumber(prior, state, work, row, n_labels)


@kernel
def update_tau2_then_rho(
    data: Data, prior: Spec, determinant: np.ndarray, state: State, rng: np.random.Generator
) -> None:
    """Draw tau2 from its conditional, then take a random-walk step in logit(rho)."""
    rough, total = quadratic_forms(data, state.u)
    n_cells, n_periods = state.u.size, state.u.shape[1]
    logit = math.log(state.scalars[RHO] / (1.0 - state.scalars[RHO]))
    scale = tau2_scale(prior, logit, rough, total)
    tau2 = state.scalars[TAU2] = scale / draw_gamma(prior.tau2_shape + 0.5 * n_cells, rng)
    proposal = logit + 10.0 / math.sqrt(n_cells) * rng.standard_normal()
    log_ratio = (scale - tau2_scale(prior, proposal, rough, total)) / tau2
    log_ratio += log_weight_of_rho(prior, determinant, n_periods, proposal)
    if accept(log_ratio - log_weight_of_rho(prior, determinant, n_periods, logit), rng):
        state.scalars[RHO] = 1.0 / (1.0 + math.exp(-proposal))


@kernel
def paper_sweep(
    data: Data,
    prior: Spec,
    tuning: Tuning,
    state: State,
    work: Work,
    blocks: Blocks,
    determinant: np.ndarray,
    rng: np.random.Generator,
    sweep: int,
) -> None:
    """Update everything once, in the paper's order."""
    for row in range(2 if prior.persistence == SEPARATE else 1):
        if row == 1 or not prior.fixed_partition:
            allocate_given_effects(data, prior, state, work, row, blocks.auxiliaries, rng)
        urn.update_concentration(prior, state, row, rng)
    update_coef_given_effects(data, state, work, 0.0, rng)
    update_xi(data, prior, state, work, rng)
    draw_effects_by_blocks(data, prior, state, work, blocks, rng)
    update_sigma2(data, prior, state, work, rng)
    update_tau2_then_rho(data, prior, determinant, state, rng)
