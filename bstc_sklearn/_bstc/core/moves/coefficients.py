"""Gibbs draws of the clusters' coefficients, given either w or the signal X coef + w."""

import numpy as np

from bstc_sklearn._numerics.dense import copy, eliminate, relax_eliminated, reset_to_prior
from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.simd import add_dots, add_scaled, clear, dot

from ..model.field import apply_precision, diagonal, difference, xi_of
from ..model.kalman import add_whitened
from ..model.structures import RHO, SIGMA2, TAU2, Data, Spec, State
from ..model.urn import group_members
from ..model.work import JOINT_COEFFICIENTS, Work


@kernel
def update_coef_given_effects(
    data: Data, state: State, work: Work, recoil: float, rng: np.random.Generator
) -> None:
    """Draw each cluster's coefficients from the conjugate regression of y - w on X.

    ``recoil`` over-relaxes the draw as in `dense.relax_eliminated`, here and below.
    """
    n_coef, n_periods = data.X.shape[1:]
    members, ends = group_members(state, 0, work)
    columns = work.columns
    for label in range(state.counts[0]):
        reset_to_prior(work.system, n_coef)
        for area in members[ends[label] : ends[label + 1]]:
            for term in range(n_coef):
                copy(columns[0, term], data.X[area, term])
            for t in range(n_periods):
                columns[0, n_coef, t] = data.y[area, t] - state.w[area, t]
                precision = data.weight[area, t] / state.scalars[SIGMA2]
                for term in range(n_coef + 1):
                    columns[1, term, t] = precision * columns[0, term, t]
            add_whitened(columns, work.system)
        eliminate(work.system, n_coef)
        relax_eliminated(work.system, n_coef, recoil, rng, state.coef[label])


@kernel
def add_products(
    left: np.ndarray, right: np.ndarray, factor: float, system: np.ndarray, top: int, start: int
) -> None:
    """Add ``factor`` times left right', both (p, T), to a block of the upper triangle."""
    for a in range(len(left)):
        first = a if top == start else 0
        add_dots(system[top + a, start + first :], factor, right[first : len(left)], left[a])


@kernel
def update_coef_given_signal(
    data: Data, prior: Spec, state: State, work: Work, recoil: float, rng: np.random.Generator
) -> None:
    """Draw the coefficients with the signal X coef + w held fixed. Overwrites coef, w and u.

    A step d in the coefficients moves the innovations by -Z d, where Z is X differenced as w is.
    So d is a Gaussian regression of u on Z with precision Q / tau2. Q couples neighbouring
    clusters, so as many as fit in ``work.system`` are drawn jointly.
    """
    n_coef = data.X.shape[1]
    labels = state.labels[0]
    rho, scale = state.scalars[RHO], 1.0 / state.scalars[TAU2]
    members, ends = group_members(state, 0, work)
    system, step, q_row = work.system, work.solution, work.q_row
    Z, QZ = work.design, work.q_design
    for area in range(len(labels)):
        for term in range(n_coef):
            difference(data.X[area, term], xi_of(prior, state, area), Z[area, term])
    at_once = max(1, JOINT_COEFFICIENTS // max(n_coef, 1))
    for first in range(0, state.counts[0], at_once):
        stop = min(first + at_once, state.counts[0])
        n = (stop - first) * n_coef
        reset_to_prior(system, n)
        for index in range(n):
            system[index, n] = -state.coef[first + index // n_coef, index % n_coef]
        for area in members[ends[first] : ends[stop]]:
            top = (labels[area] - first) * n_coef
            clear(QZ)
            add_scaled(QZ, diagonal(data, area, rho), Z[area])
            for other in data.neighbours[data.starts[area] : data.starts[area + 1]]:
                if labels[other] == labels[area]:
                    add_scaled(QZ, -rho, Z[other])
                elif labels[area] < labels[other] < stop:
                    start = (labels[other] - first) * n_coef
                    add_products(Z[area], Z[other], -rho * scale, system, top, start)
            add_products(Z[area], QZ, scale, system, top, top)
            apply_precision(data, area, rho, state.u, q_row)
            for term in range(n_coef):
                system[top + term, n] += scale * dot(Z[area, term], q_row)
        eliminate(system, n)
        clear(step)
        relax_eliminated(system, n, recoil, rng, step)
        add_scaled(state.coef[first:], 1.0, step[:n])
        for area in members[ends[first] : ends[stop]]:
            top = (labels[area] - first) * n_coef
            for term in range(n_coef):
                add_scaled(state.w[area], -step[top + term], data.X[area, term])
            difference(state.w[area], xi_of(prior, state, area), state.u[area])
