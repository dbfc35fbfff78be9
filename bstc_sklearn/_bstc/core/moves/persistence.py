"""The conditional draw of the autoregressive coefficients."""

import numpy as np

from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.simd import dot
from bstc_sklearn._numerics.variates import accept, draw_truncated_normal

from ..model.field import apply_precision, diagonal, difference, xi_of, xi_row
from ..model.structures import RHO, TAU2, Data, Spec, State
from ..model.urn import group_members, log_prior_xi
from ..model.work import Work


@kernel
def update_xi(data: Data, prior: Spec, state: State, work: Work, rng: np.random.Generator) -> None:
    """Draw each cluster's xi given w and the other clusters' xi. Overwrites xi and u.

    This is Metropolis-Hastings with the Gaussian likelihood as proposal, so the priors decide.
    """
    if not prior.has_xi:
        return
    row = xi_row(prior)
    labels, w = state.labels[row], state.w
    rho, tau2 = state.scalars[RHO], state.scalars[TAU2]
    members, ends = group_members(state, row, work)
    q_row, width, total = work.q_row, 1.0 - prior.xi_low, prior.xi_a + prior.xi_b
    centre = prior.xi_low + width * prior.xi_a / total
    prior_precision = (total - 2.0) / ((centre - prior.xi_low) * (1.0 - centre))
    for label in range(state.counts[row]):
        curvature, slope = 0.0, 0.0
        for area in members[ends[label] : ends[label + 1]]:
            lagged = w[area, :-1]
            apply_precision(data, area, rho, state.u, q_row)
            slope += dot(lagged, q_row[1:])
            curvature += diagonal(data, area, rho) * dot(lagged, lagged)
            for other in data.neighbours[data.starts[area] : data.starts[area + 1]]:
                if other < area and labels[other] == label:
                    curvature -= 2.0 * rho * dot(lagged, w[other])
        xi = state.xi[label]
        # A sharp prior would refuse nearly everything, so half the proposals lean toward it.
        lean = prior_precision if prior_precision > 0.0 and rng.random() < 0.5 else 0.0
        shift = (slope + curvature * xi) / tau2 + lean * centre
        proposal = draw_truncated_normal(curvature / tau2 + lean, shift, prior.xi_low, 1.0, rng)
        log_ratio = log_prior_xi(prior, proposal) - log_prior_xi(prior, xi)
        if accept(log_ratio + 0.5 * lean * (proposal - xi) * (proposal + xi - 2 * centre), rng):
            state.xi[label] = proposal
            for area in members[ends[label] : ends[label + 1]]:
                difference(w[area], proposal, state.u[area])


@kernel
def shift_xi(data: Data, prior: Spec, state: State, work: Work, rng: np.random.Generator) -> None:
    """Add one amount to every cluster's xi, given w. Overwrites xi and u.

    With rho near 1, Q pins each cluster's xi to its neighbours', so their mean mixes slowly.
    """
    xi, w, rho = state.xi[: state.counts[xi_row(prior)]], state.w, state.scalars[RHO]
    if not prior.has_xi or len(xi) == 1:
        return
    curvature, slope, least, most = 0.0, 0.0, 1.0, -1.0
    for area in range(len(w)):
        apply_precision(data, area, rho, w, work.q_row)
        curvature += dot(work.q_row[:-1], w[area]) / state.scalars[TAU2]
        slope += dot(work.q_row[:-1], state.u[area, 1:]) / state.scalars[TAU2]
    for value in xi:
        least, most = min(least, value), max(most, value)
    step = draw_truncated_normal(curvature, slope, prior.xi_low - least, 1.0 - most, rng)
    log_ratio = 0.0
    for value in xi:
        log_ratio += log_prior_xi(prior, value + step) - log_prior_xi(prior, value)
    if accept(log_ratio, rng):
        for label in range(len(xi)):
            xi[label] += step
        for area in range(len(w)):
            difference(w[area], xi_of(prior, state, area), state.u[area])
