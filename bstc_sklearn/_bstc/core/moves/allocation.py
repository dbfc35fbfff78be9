"""Collapsed Gibbs updates of each area's label, with its own random effects integrated out."""

import numpy as np

from bstc_sklearn._numerics.dense import draw_eliminated
from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.lanes import WIDTH
from bstc_sklearn._numerics.variates import draw_category

from ..model import urn
from ..model.field import diagonal, difference, find_drift, find_residual, xi_of, xi_row
from ..model.kalman import draw_path, find_gains, forget_gains, log_evidence, log_likelihoods
from ..model.structures import AREA, RHO, SIGMA2, TAU2, Data, Spec, State
from ..model.work import Tuning, Work


@kernel
def copy_to_lane(state: State, work: Work, label: int) -> None:
    """Put a cluster's coefficients where `kalman.log_likelihoods` reads them."""
    for term in range(state.coef.shape[1]):
        work.lane_coef[label // WIDTH, term, label % WIDTH] = state.coef[label, term]


@kernel
def xi_group(prior: Spec, state: State, area: int) -> int:
    """Return the group under which `kalman.find_gains` caches the area's own xi."""
    return -1 if prior.persistence == AREA else state.labels[xi_row(prior), area]


@kernel
def weigh_clusters(
    data: Data, prior: Spec, state: State, work: Work, row: int, area: int, n: int, xi: float
) -> None:
    """Overwrite ``work.log_weights[:n]`` with the area's log likelihood under each label.

    Labels without a xi of their own take ``xi``.
    """
    moves_xi, n_coef = row == xi_row(prior), state.coef.shape[1] * (row == 0)
    sigma2 = state.scalars[SIGMA2]
    step = state.scalars[TAU2] / diagonal(data, area, state.scalars[RHO])
    if row == 1:
        find_residual(data, state, area, work.residual)
    y = data.y[area] if row == 0 else work.residual
    for first in range(0, n, WIDTH):
        for lane in range(WIDTH):
            own = state.xi[first + lane] if first + lane < n else 0.0
            work.lane_xi[lane] = own if moves_xi else xi
        coef = work.lane_coef[first // WIDTH, :n_coef]
        log_likelihoods(data, area, y, coef, step, sigma2, work, work.log_weights[first:])


@kernel
def choose_cluster(
    data: Data,
    prior: Spec,
    tuning: Tuning,
    state: State,
    work: Work,
    row: int,
    area: int,
    n_labels: int,
    may_open: bool,
    rng: np.random.Generator,
) -> int:
    """Draw a label for an area. ``n_labels`` stands for a new cluster.

    A new cluster's xi is left in ``state.xi[n_labels]``, and its coefficients' posterior in
    ``work.system``.
    """
    sizes, weights, xi = state.sizes[row], work.log_weights, xi_of(prior, state, area)
    moves_xi, current = row == xi_row(prior), state.labels[row, area]
    if may_open and moves_xi:
        xi = urn.propose_xi(prior, tuning, rng) if sizes[current] > 1 else xi
        state.xi[n_labels] = xi
    # In xi's own partition the new cluster is filtered with the others.
    weigh_clusters(data, prior, state, work, row, area, n_labels + (may_open and row == 1), xi)
    for k in range(n_labels):
        weights[k] += urn.log_size(prior, work, sizes[k] - (k == current))
    if row == 0:
        urn.add_cohesion(data, prior, state, area, weights)
    if may_open:
        if row == 0:
            group = -1 if moves_xi else xi_group(prior, state, area)
            slot = find_gains(data, state.scalars, work, area, group, xi)
            weights[n_labels] = log_evidence(data, work, area, work.drift, xi, slot)
        weights[n_labels] += urn.log_weight_alone(prior, state, work, row, area)
        weights[n_labels] += urn.log_weight_of_xi(prior, tuning, xi) if moves_xi else 0.0
    return draw_category(weights, n_labels + may_open, rng)


@kernel
def reseat(
    prior: Spec,
    state: State,
    work: Work,
    row: int,
    area: int,
    label: int,
    n_labels: int,
    rng: np.random.Generator,
) -> int:
    """Move an area to a label of `choose_cluster`, and return the bound on the labels."""
    labels, sizes = state.labels[row], state.sizes[row]
    sizes[labels[area]] -= 1
    state.counts[row] -= sizes[labels[area]] == 0
    if label == n_labels:
        label = urn.find_vacancy(sizes)
        state.counts[row] += 1
        if row == 0:
            draw_eliminated(work.system, state.coef.shape[1], rng, state.coef[label])
            copy_to_lane(state, work, label)
        if row == xi_row(prior):
            state.xi[label] = state.xi[n_labels]
    labels[area] = label
    sizes[label] += 1
    return max(n_labels, label + 1)


@kernel
def redraw_path(
    data: Data, prior: Spec, state: State, work: Work, area: int, rng: np.random.Generator
) -> None:
    """Draw the area's effects by FFBS, given its parameters and ``work.drift``. Overwrites w, u."""
    xi, scalars = xi_of(prior, state, area), state.scalars
    find_residual(data, state, area, work.residual)
    gains = work.gains[find_gains(data, scalars, work, area, xi_group(prior, state, area), xi)]
    step_variance = scalars[TAU2] / diagonal(data, area, scalars[RHO])
    draw_path(work.residual, work.drift, xi, step_variance, gains, rng, state.w[area])
    difference(state.w[area], xi, state.u[area])


@kernel
def redraw_paths(
    data: Data, prior: Spec, state: State, work: Work, rng: np.random.Generator
) -> None:
    """Draw each area's effects given all the others, in a Gibbs scan. Overwrites w and u."""
    forget_gains(work)
    for area in range(len(state.w)):
        find_drift(data, state, area, work.drift)
        redraw_path(data, prior, state, work, area, rng)


@kernel
def allocate_areas(
    data: Data,
    prior: Spec,
    tuning: Tuning,
    state: State,
    work: Work,
    row: int,
    rng: np.random.Generator,
) -> None:
    """Draw each area's cluster in partition ``row``, then its effects, given all the others.

    This is Neal's algorithm 8 with one auxiliary value of xi, and with a new cluster's coefficients
    integrated out. That integral is expensive, so an area may open a new cluster only at its
    opening rate. Otherwise it chooses among the existing ones, or stays if it is alone.

    Overwrites the partition, the parameters of new clusters, w and u.
    """
    labels, sizes, n_labels = state.labels[row], state.sizes[row], state.counts[row]
    is_fixed = row == 0 and prior.fixed_partition
    forget_gains(work)
    for label in range(state.counts[0]):
        copy_to_lane(state, work, label)
    for area in range(len(labels)):
        find_drift(data, state, area, work.drift)
        is_alone = sizes[labels[area]] == 1
        may_open = not is_fixed and rng.random() < tuning.opening_rates[area]
        if may_open or not (is_fixed or is_alone or state.counts[row] == 1):
            label = choose_cluster(
                data, prior, tuning, state, work, row, area, n_labels, may_open, rng
            )
            n_labels = reseat(prior, state, work, row, area, label, n_labels, rng)
        redraw_path(data, prior, state, work, area, rng)
    urn.renumber(prior, state, work, row, n_labels)
