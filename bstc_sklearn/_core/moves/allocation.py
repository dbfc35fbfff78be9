"""Allocate each area with its own random effects integrated out."""

import numpy as np

from ..jit.compiler import kernel
from ..model.field import diagonal, difference, subtract_regression, sum_neighbours, xi_row
from ..model.kalman import (
    OWN_GROUPS,
    draw_path,
    find_gains,
    find_lane_gains,
    forget_gains,
    log_evidence,
    log_likelihoods,
)
from ..model.structures import ALPHA, AREA, RHO, TAU2, Data, Spec, State, Work
from ..model.urn import draw_prior_xi, find_vacancy, log_opening_weight, renumber, size_offset
from ..numerics.dense import draw_eliminated
from ..numerics.lanes import WIDTH
from ..numerics.variates import draw_category


@kernel
def copy_to_lane(state: State, work: Work, label: int) -> None:
    """Put a cluster's coefficients where `kalman.log_likelihoods` reads them."""
    for term in range(state.coef.shape[1]):
        work.lane_coef[label // WIDTH, term, label % WIDTH] = state.coef[label, term]


@kernel
def allocate_areas(
    data: Data,
    prior: Spec,
    state: State,
    work: Work,
    row: int,
    opening_rates: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw each area's cluster in partition ``row``, then its effects, given all the others.

    This is Neal's algorithm 8 with one auxiliary value of xi, and with a new cluster's coefficients
    integrated out. That integral is the dear part, so an area is offered a cluster of its own only
    at its opening rate. Otherwise it chooses among the existing ones, or stays if it is alone.

    Overwrites the partition, the parameters of new clusters, w and u.
    """
    labels, sizes, scalars = state.labels[row], state.sizes[row], state.scalars
    drift, residual, weights = work.series[0], work.series[1], work.weights
    moves_coef, moves_xi = row == 0, row == xi_row(prior)
    is_fixed = row == 0 and prior.fixed_partition
    n_clusters = n_labels = state.counts[row]
    n_coef, values = state.coef.shape[1], work.solution
    forget_gains(work)
    for label in range(state.counts[0]):
        copy_to_lane(state, work, label)
    for area in range(len(labels)):
        q = diagonal(data, area, scalars[RHO])
        sum_neighbours(data, area, scalars[RHO] / q, state.u, drift)
        own = label = labels[area]
        group = state.labels[xi_row(prior), area]
        xi = state.xi[group]
        if prior.persistence == AREA:
            group = -1
        if not moves_coef:
            subtract_regression(data, area, state.coef[state.labels[0, area]], residual)
        is_alone = sizes[own] == 1
        may_open = not is_fixed and rng.random() < opening_rates[area]
        if may_open or not (is_fixed or is_alone or n_clusters == 1):
            sizes[own] -= 1
            n_clusters -= is_alone
            if may_open and moves_xi and not is_alone:
                xi = draw_prior_xi(prior, rng)
            # In xi's own partition the new cluster is filtered with the others.
            n_filtered = n_labels + (may_open and not moves_coef)
            for first in range(0, n_filtered, WIDTH):
                for lane in range(WIDTH):
                    is_own = moves_xi and first + lane < n_labels
                    is_idle = moves_xi and first + lane >= n_filtered
                    values[lane] = state.xi[first + lane] if is_own else 0.0 if is_idle else xi
                slot = find_lane_gains(
                    data, scalars, work, area, first, values, OWN_GROUPS if moves_xi else group
                )
                X, y = data.X[area, : n_coef * moves_coef], data.y[area] if moves_coef else residual
                coef, table = work.lane_coef[first // WIDTH], work.lane_gains[slot]
                log_likelihoods(X, y, drift, coef, table, weights[first:])
            for k in range(n_labels):
                weights[k] += work.log_sizes[sizes[k] + size_offset(prior) if sizes[k] else 0]
            if may_open:
                if moves_coef:
                    slot = find_gains(data, scalars, work, area, -1 if moves_xi else group, xi)
                    weights[n_labels] = log_evidence(data, work, area, drift, xi, slot)
                weights[n_labels] += log_opening_weight(
                    prior.components, scalars[ALPHA + row], n_clusters, work.log_mixture
                )
            label = draw_category(weights, n_labels + may_open, rng)
            if label == n_labels:
                label = find_vacancy(sizes)
                n_labels = max(n_labels, label + 1)
                n_clusters += 1
                if moves_coef:
                    draw_eliminated(work.system, n_coef, rng, state.coef[label])
                    copy_to_lane(state, work, label)
                if moves_xi:
                    state.xi[label] = xi
            labels[area] = label
            sizes[label] += 1
        if moves_xi:
            group, xi = label, state.xi[label]
        if moves_coef:
            subtract_regression(data, area, state.coef[label], residual)
        gains = work.gains[find_gains(data, scalars, work, area, group, xi)]
        draw_path(residual, drift, xi, scalars[TAU2] / q, gains, rng, state.w[area])
        difference(state.w[area], xi, state.u[area])
    renumber(prior, state, row, n_labels, work.indices[0], work.table)
