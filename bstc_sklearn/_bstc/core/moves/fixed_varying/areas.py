"""A blocked Gibbs draw of each area's cluster, fixed effect and w, given its neighbours' u.

Other label moves hold the fixed effect, which is harmless only if `FixedVarying.centres` suit xi.
"""

import math

import numpy as np

from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.simd import dot
from bstc_sklearn._numerics.variates import draw_category

from ...model.field import diagonal, difference, find_drift, subtract_regression, xi_of
from ...model.kalman import LOG_DETERMINANT, draw_path, find_gains, forget_gains, whiten
from ...model.structures import JOINT, RHO, TAU2, Data, Spec, State
from ...model.urn import add_cohesion, log_size, renumber
from ...model.work import Work
from ..allocation import reseat, xi_group
from .steps import Workspace, sync_data

# With more clusters than this, only some areas choose among them, so that the cost stays the same.
_CLUSTERS_AN_AREA = 6


@kernel
def integrate_area(
    data: Data, prior: Spec, state: State, work: Work, ws: Workspace, area: int, label: int
) -> tuple[float, float, float, int]:
    """Integrate w and a step in the fixed effect out of an area's likelihood under a label.

    Returns its log, the step's precision and mean, and the slot of the gains. Reads ``work.drift``
    and overwrites ``work.residual``.
    """
    xi, group = xi_of(prior, state, area), xi_group(prior, state, area)
    if prior.persistence == JOINT:
        xi, group = state.xi[label], label
    slot, errors = find_gains(data, state.scalars, work, area, group, xi), ws.errors
    subtract_regression(data, area, state.coef[label], work.residual)
    whiten(ws.terms[-1, :1], work.residual, work.drift, xi, work.gains[slot], errors)
    of_prior = 1.0 / (ws.area_sd * ws.area_sd)
    precision = of_prior + dot(errors[1, 0], errors[0, 0])
    linear = of_prior * (ws.area_mean[area] - ws.area[area]) + dot(errors[1, 0], errors[0, 1])
    misfit = dot(errors[1, 1], errors[0, 1]) - linear * linear / precision + math.log(precision)
    log_likelihood = -0.5 * (misfit + work.gain_keys[slot, LOG_DETERMINANT])
    return log_likelihood, precision, linear / precision, slot


@kernel
def update_areas(
    data: Data, prior: Spec, state: State, work: Work, ws: Workspace, rng: np.random.Generator
) -> None:
    """Draw each label among the existing clusters, then the fixed effect, and then w."""
    labels, sizes, n_labels = state.labels[0], state.sizes[0], state.counts[0]
    is_free = n_labels > 1 and not prior.fixed_partition
    forget_gains(work)
    for area in range(len(labels)):
        find_drift(data, state, area, work.drift)
        if is_free and sizes[labels[area]] > 1 and rng.random() * n_labels < _CLUSTERS_AN_AREA:
            for k in range(n_labels):
                work.log_weights[k] = integrate_area(data, prior, state, work, ws, area, k)[0]
                work.log_weights[k] += log_size(prior, work, sizes[k] - (k == labels[area]))
            add_cohesion(data, prior, state, area, work.log_weights)
            label = draw_category(work.log_weights, n_labels, rng)
            reseat(prior, state, work, 0, area, label, n_labels, rng)
        _, precision, mean, slot = integrate_area(data, prior, state, work, ws, area, labels[area])
        step = mean + rng.standard_normal() / math.sqrt(precision)
        ws.area[area] += step
        for t in range(len(work.residual)):
            work.residual[t] -= step
        xi, w = xi_of(prior, state, area), state.w[area]
        step_variance = state.scalars[TAU2] / diagonal(data, area, state.scalars[RHO])
        draw_path(work.residual, work.drift, xi, step_variance, work.gains[slot], rng, w)
        difference(w, xi, state.u[area])
    renumber(prior, state, work, 0, n_labels)
    sync_data(data, state, ws)
