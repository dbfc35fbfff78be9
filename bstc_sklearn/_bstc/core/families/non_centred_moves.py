"""Non-centred Metropolis-Hastings moves of the labels and parameters: see `non_centring`.

Where events are few, the latent variables say far more than the counts, so the Gaussian moves mix
slowly. These use the family's own likelihood instead. They keep w, u, ``observed.eta`` and
``observed.fits`` up to date. Areas are transformed one after another, which the reverse move undoes
in the reverse order, so the order is drawn too.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bstc_sklearn._numerics.dense import copy, draw_eliminated
from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.simd import dot
from bstc_sklearn._numerics.variates import accept

from ..model.field import diagonal, difference, find_drift, sum_neighbours, xi_of, xi_row
from ..model.kalman import forget_gains
from ..model.structures import RHO, TAU2, Data, Spec, State
from ..model.urn import group_members, log_prior_xi, renumber
from ..moves.allocation import choose_cluster, copy_to_lane, reseat
from ..moves.variances import log_weight_of_rho, quadratic_forms, tau2_scale
from .non_centring import Workspace, accept_effects, find_conditionals, find_scores, propose_effects
from .proposals import Observed, draw_jump


class XiProposal(NamedTuple):
    """The part of a `Tuning` that says where a new cluster's xi is proposed."""

    xi_centre: float
    xi_spread: float


@kernel
def standardise(
    data: Data, prior: Spec, state: State, ws: Workspace, area: int
) -> tuple[float, float]:
    """Set the area's drift and scores. Returns its innovations' variance and its log Jacobian."""
    step = state.scalars[TAU2] / diagonal(data, area, state.scalars[RHO])
    find_drift(data, state, area, ws.work.drift)
    coef = state.coef[state.labels[0, area]]
    log_scale = find_conditionals(data, ws, area, coef, xi_of(prior, state, area), step)
    find_scores(ws, state.w[area])
    return step, log_scale


@kernel
def weighted_squares(weights: Any, left: np.ndarray, right: np.ndarray) -> float:
    """Return the weighted sum of squared differences."""
    total = 0.0
    for t in range(len(left)):
        total += weights[t] * (left[t] - right[t]) ** 2
    return total


@kernel
def move_areas(
    log_kernel: Any,
    data: Data,
    prior: Spec,
    state: State,
    observed: Observed,
    ws: Workspace,
    rng: np.random.Generator,
) -> None:
    """Propose each area's cluster by `allocation` under the approximation, or else new scores."""
    labels, n_labels, work = state.labels[0], state.counts[0], ws.work
    tuning: Any = XiProposal(1.0, 1.5)
    forget_gains(work)
    for label in range(n_labels):
        copy_to_lane(state, work, label)
    for area in range(len(labels)):
        label, xi = labels[area], xi_of(prior, state, area)
        step = standardise(data, prior, state, ws, area)[0]
        if not prior.fixed_partition:
            label = choose_cluster(data, prior, tuning, state, work, 0, area, n_labels, True, rng)
        if label == labels[area]:
            kept = math.sqrt(rng.random())
            for t in range(len(ws.scores)):
                fresh = math.sqrt(1.0 - kept * kept) * rng.standard_normal()
                ws.scores[t] = kept * ws.scores[t] + fresh
        else:
            if label == n_labels:
                draw_eliminated(work.system, len(ws.coef), rng, ws.coef)
            else:
                copy(ws.coef, state.coef[label])
            xi = state.xi[label] if xi_row(prior) == 0 else xi
            find_conditionals(data, ws, area, ws.coef, xi, step)
        # The proposal is reversible under the approximation, leaving the likelihood over that.
        log_ratio = propose_effects(log_kernel, state, observed, ws, area)
        weights, mean = data.weight[area], observed.approx_mean[area]
        log_ratio += 0.5 * weighted_squares(weights, mean, ws.eta[area])
        log_ratio -= 0.5 * weighted_squares(weights, mean, observed.eta[area])
        if accept(log_ratio, rng):
            accept_effects(state, observed, ws, area, xi)
            if label != labels[area]:
                n_labels = reseat(prior, state, work, 0, area, label, n_labels, rng)
                copy(state.coef[labels[area]], ws.coef)  # not the new ones that it draws
                copy_to_lane(state, work, labels[area])
    renumber(prior, state, work, 0, n_labels)


@kernel
def innovation_energy(u: np.ndarray, drift: np.ndarray) -> float:
    """Return half the squared distance of innovations from their drift, less a constant."""
    return 0.5 * dot(u, u) - dot(u, drift)


@kernel
def accept_or_undo(
    prior: Spec, state: State, observed: Observed, ws: Workspace, area: int, is_accepted: bool
) -> None:
    """Accept the area's proposed effects, or restore its innovations."""
    if is_accepted:
        accept_effects(state, observed, ws, area, xi_of(prior, state, area))
    else:
        difference(state.w[area], xi_of(prior, state, area), state.u[area])


@kernel
def move_clusters(
    log_kernel: Any,
    data: Data,
    prior: Spec,
    state: State,
    observed: Observed,
    ws: Workspace,
    rng: np.random.Generator,
) -> None:
    """Take a non-centred Metropolis step in each cluster's coefficients, or else in each xi."""
    moves_xi = prior.has_xi and rng.random() < 0.5
    row, drift = xi_row(prior) if moves_xi else 0, ws.work.drift
    members, ends = group_members(state, row, ws.work)
    for label in range(state.counts[row]):
        areas = members[ends[label] : ends[label + 1]]
        coarsest, is_backward, new_xi = 2.0 / math.sqrt(len(areas)), rng.random() < 0.5, 0.0
        if moves_xi:
            xi = state.xi[label]
            new_xi = math.tanh(math.atanh(xi) + draw_jump(0.1 * coarsest, coarsest, rng))
            log_ratio = log_prior_xi(prior, new_xi) - log_prior_xi(prior, xi)
            log_ratio += np.log((1.0 - new_xi * new_xi) / (1.0 - xi * xi))
        else:
            coef = state.coef[label]
            for term in range(len(coef)):
                jump = draw_jump(0.1 * coarsest, coarsest, rng)
                ws.coef[term] = coef[term] + jump / len(coef)
            log_ratio = 0.5 * (dot(coef, coef) - dot(ws.coef, ws.coef))
        for place in range(len(areas)):
            area = areas[len(areas) - 1 - place if is_backward else place]
            step, log_scale = standardise(data, prior, state, ws, area)
            coef = state.coef[state.labels[0, area]] if moves_xi else ws.coef
            xi = new_xi if moves_xi else xi_of(prior, state, area)
            log_ratio += find_conditionals(data, ws, area, coef, xi, step) - log_scale
            log_ratio += propose_effects(log_kernel, state, observed, ws, area)
            log_ratio += innovation_energy(state.u[area], drift) / step
            difference(ws.w[area], xi, state.u[area])
            log_ratio -= innovation_energy(state.u[area], drift) / step
        is_accepted = accept(log_ratio, rng)
        if is_accepted and moves_xi:
            state.xi[label] = new_xi
        elif is_accepted:
            copy(state.coef[label], ws.coef)
        for area in areas:
            accept_or_undo(prior, state, observed, ws, area, is_accepted)


@kernel
def log_field_prior(
    data: Data, prior: Spec, determinant: np.ndarray, u: np.ndarray, tau2: float, logit: float
) -> float:
    """Return the log prior of the innovations, log(tau2) and logit(rho)."""
    rough, total = quadratic_forms(data, u)
    density = log_weight_of_rho(prior, determinant, u.shape[1], logit)
    density -= tau2_scale(prior, logit, rough, total) / tau2
    return density - (prior.tau2_shape + 0.5 * u.size) * math.log(tau2)


@kernel
def move_field(
    log_kernel: Any,
    data: Data,
    prior: Spec,
    determinant: np.ndarray,
    state: State,
    observed: Observed,
    ws: Workspace,
    moves_rho: bool,
    rng: np.random.Generator,
) -> None:
    """Take a non-centred Metropolis step in log(tau2), or else in logit(rho)."""
    n_areas, tau2, rho = len(state.w), state.scalars[TAU2], state.scalars[RHO]
    logit, finest = math.log(rho / (1.0 - rho)), min(5.0 / math.sqrt(state.w.size), 0.25)
    log_ratio = -log_field_prior(data, prior, determinant, state.u, tau2, logit)
    jump = math.copysign(finest * 3.0 ** rng.random(), rng.random() - 0.5)
    if moves_rho:
        logit += 2.0 * jump
    else:
        tau2 *= math.exp(jump)
    rho, is_backward = 1.0 / (1.0 + math.exp(-logit)), rng.random() < 0.5
    for place in range(n_areas):
        area = n_areas - 1 - place if is_backward else place
        log_ratio -= standardise(data, prior, state, ws, area)[1]
        own, xi = diagonal(data, area, rho), xi_of(prior, state, area)
        sum_neighbours(data, area, rho / own, state.u, ws.work.drift)
        coef = state.coef[state.labels[0, area]]
        log_ratio += find_conditionals(data, ws, area, coef, xi, tau2 / own)
        log_ratio += propose_effects(log_kernel, state, observed, ws, area)
        difference(ws.w[area], xi, state.u[area])
    log_ratio += log_field_prior(data, prior, determinant, state.u, tau2, logit)
    is_accepted = accept(log_ratio, rng)
    if is_accepted:
        state.scalars[TAU2], state.scalars[RHO] = tau2, rho
    for area in range(n_areas):
        accept_or_undo(prior, state, observed, ws, area, is_accepted)
