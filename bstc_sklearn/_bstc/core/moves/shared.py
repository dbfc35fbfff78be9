"""Draw what all clusters have in common: shared coefficients, and a shock in each period.

Both enter the linear predictor through `Data.offset`, so no other move knows of them. The shock is
c_t ~ N(0, omega2) times a known loading, and is only for a model without xi.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bstc_sklearn._numerics.dense import draw_eliminated, eliminate, reset_to_prior
from bstc_sklearn._numerics.jit.address import by_address
from bstc_sklearn._numerics.jit.compiler import compiled, kernel
from bstc_sklearn._numerics.simd import add_scaled, clear, dot
from bstc_sklearn._numerics.variates import accept

from ..model.field import difference, find_residual, sum_neighbours, xi_of
from ..model.problem import Problem
from ..model.structures import OMEGA2, RHO, SIGMA2, TAU2, Data, Spec, State
from ..model.work import ChainContext
from .coefficients import add_products
from .variances import log_weight_of_rho, quadratic_forms

# Sums are kept under D - W and under the identity, which any rho then mixes into Q.
ROUGH, PLAIN = range(2)
_VARIANCE_STEPS = 40


class Commons(NamedTuple):
    """The design of the common terms, sums over it, and scratch space."""

    Z: np.ndarray  # (I, q + 1, T), the shared terms and then the shock's loading
    directions: np.ndarray  # (r, q), the shared step that equals a step in each clustered term
    differenced: np.ndarray  # (I, q + 1, T), Z differenced as w is
    grams: np.ndarray  # (2, q, q), of its terms
    ties: np.ndarray  # (2, q + 1, T), the products of its rows with the loading, by period
    linear_terms: np.ndarray  # (2, T), of the loading with u, by period
    rough: np.ndarray  # (q + 1, T), one area's row of D - W times the differenced design
    rough_u: np.ndarray  # (T,), the same for u
    residual: np.ndarray  # (T,), one area's
    weighted: np.ndarray  # (q + 1, T), rows times their precisions
    system: np.ndarray  # (q + 1, q + 1), for `dense.eliminate`
    step: np.ndarray  # (q,), a change in the shared coefficients
    shock_step: np.ndarray  # (T,), and in the shocks


@dataclass(frozen=True, eq=False)
class SharedTermsBlock:
    """The Gibbs block that updates the common terms before each sweep."""

    Z: np.ndarray  # as in `Commons`
    directions: np.ndarray

    @classmethod
    def of(cls, problem: Problem) -> "SharedTermsBlock":
        """Whiten the shared terms, and find the clustered ones that repeat them."""
        shared, own = problem.shared_root, problem.coef_root
        loading = np.zeros(problem.y.shape) if problem.loading is None else problem.loading
        Z = np.concatenate([shared.T @ problem.X, loading[:, None]], axis=1)
        directions = np.linalg.lstsq(shared, own)[0].T
        is_repeated = np.abs(shared @ directions.T - own).sum(axis=0) < 1e-12 * abs(own).sum(axis=0)
        return cls(Z, directions * is_repeated[:, None])

    def join(self, chain: ChainContext) -> Callable[[int], None]:
        """Put a chain's common terms into its data, and return what to call before each sweep."""
        data, prior, state, determinant, rng = chain
        Z = np.require(self.Z, float, ["C", "W"])
        q, n_periods = Z.shape[1] - 1, Z.shape[2]
        commons = Commons(
            Z=Z,
            directions=np.array(self.directions, order="C"),
            differenced=np.zeros_like(Z) if prior.has_xi else Z,
            grams=np.zeros((2, q, q)),
            ties=np.zeros((2, q + 1, n_periods)),
            linear_terms=np.zeros((2, n_periods)),
            rough=np.zeros((q + 1, n_periods)),
            rough_u=np.zeros(n_periods),
            residual=np.zeros(n_periods),
            weighted=np.zeros((q + 1, n_periods)),
            system=np.zeros((q + 1, q + 1)),
            step=np.zeros(q),
            shock_step=np.zeros(n_periods),
        )
        common = state.shared @ Z[:, :q] + state.shocks * Z[:, q]
        data.offset[:] += common
        data.y[:] -= common
        is_first = True

        def update(sweep: int) -> None:
            nonlocal is_first
            update_commons(data, prior, state, commons, determinant, rng, sweep, is_first)
            is_first = False

        return update


@kernel
def sum_design(data: Data, prior: Spec, state: State, commons: Commons) -> None:
    """Overwrite the differenced design, ``grams`` and ``ties``, which depend on xi alone."""
    q, D, rough = len(state.shared), commons.differenced, commons.rough
    for area in range(len(D) if prior.has_xi else 0):
        for term in range(q):
            difference(commons.Z[area, term], xi_of(prior, state, area), D[area, term])
    clear(commons.grams)
    clear(commons.ties)
    for area in range(len(D)):
        sum_neighbours(data, area, -1.0, D, rough)
        add_scaled(rough, float(data.starts[area + 1] - data.starts[area]), D[area])
        add_products(D[area, :q], rough, 1.0, commons.grams[ROUGH], 0, 0)
        add_products(D[area, :q], D[area], 1.0, commons.grams[PLAIN], 0, 0)
        for term in range(q + 1 if prior.omega_mean else 0):
            for t in range(D.shape[2]):
                commons.ties[ROUGH, term, t] += D[area, q, t] * rough[term, t]
                commons.ties[PLAIN, term, t] += D[area, q, t] * D[area, term, t]


@kernel
def take_step(data: Data, prior: Spec, state: State, commons: Commons, holds_signal: bool) -> None:
    """Add ``step`` and ``shock_step`` to the common terms, and take them from w if so told."""
    q, change = len(state.shared), commons.residual
    add_scaled(state.shared, 1.0, commons.step)
    add_scaled(state.shocks, 1.0, commons.shock_step)
    for area in range(len(state.w)):
        for t in range(len(change)):
            change[t] = commons.shock_step[t] * commons.Z[area, q, t]
        for term in range(q):
            if commons.step[term]:
                add_scaled(change, commons.step[term], commons.Z[area, term])
        add_scaled(data.offset[area], 1.0, change)
        add_scaled(data.y[area], -1.0, change)
        if holds_signal:
            add_scaled(state.w[area], -1.0, change)
            difference(state.w[area], xi_of(prior, state, area), state.u[area])


@kernel
def find_rough_u(data: Data, state: State, area: int, out: np.ndarray) -> None:
    """Overwrite ``out`` (T,) with the area's row of (D - W) u."""
    sum_neighbours(data, area, -1.0, state.u, out)
    add_scaled(out, float(data.starts[area + 1] - data.starts[area]), state.u[area])


@kernel
def fold_shocks_into_effects(data: Data, prior: Spec, state: State, commons: Commons) -> None:
    """Set the shocks to zero with the signal held, and overwrite ``linear_terms``."""
    clear(commons.step)
    clear(commons.shock_step)
    add_scaled(commons.shock_step, -1.0, state.shocks)
    take_step(data, prior, state, commons, True)
    clear(commons.linear_terms)
    for area in range(len(state.u)):
        find_rough_u(data, state, area, commons.rough_u)
        for t in range(len(state.shocks)):
            commons.linear_terms[ROUGH, t] += commons.Z[area, -1, t] * commons.rough_u[t]
            commons.linear_terms[PLAIN, t] += commons.Z[area, -1, t] * state.u[area, t]


@kernel
def shock_posterior(
    commons: Commons, t: int, rho: float, tau2: float, omega2: float
) -> tuple[float, float]:
    """Return the precision and the linear term of one period's shock, given the coefficients."""
    own = rho * commons.ties[ROUGH, -1, t] + (1.0 - rho) * commons.ties[PLAIN, -1, t]
    linear = rho * commons.linear_terms[ROUGH, t] + (1.0 - rho) * commons.linear_terms[PLAIN, t]
    return own / tau2 + 1.0 / omega2, linear / tau2


@kernel
def update_rho_and_omega2(
    data: Data,
    prior: Spec,
    state: State,
    commons: Commons,
    determinant: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Random-walk Metropolis on logit(rho) and log(omega2), with the shocks integrated out.

    A rho near 1 is a common shock too, so given the shocks the two would hardly move.
    """
    rough, total = quadratic_forms(data, state.u)
    scalars, n_periods, current = state.scalars, len(state.shocks), -math.inf
    for attempt in range(_VARIANCE_STEPS + 1):
        stride = 3.0 * math.exp(-4.0 * rng.random()) * rng.standard_normal() if attempt else 0.0
        logit = math.log(scalars[RHO] / (1.0 - scalars[RHO])) + stride * (attempt % 2)
        omega2 = scalars[OMEGA2] * math.exp(stride * (1 - attempt % 2))
        rho = 1.0 / (1.0 + math.exp(-logit))
        density = log_weight_of_rho(prior, determinant, n_periods, logit)
        density += 0.5 * math.log(omega2) - math.sqrt(omega2) / prior.omega_mean
        density -= 0.5 * (rho * rough + (1.0 - rho) * total) / scalars[TAU2]
        for t in range(n_periods):
            precision, linear = shock_posterior(commons, t, rho, scalars[TAU2], omega2)
            density += 0.5 * (linear * linear / precision - math.log(precision * omega2))
        if accept(density - current, rng):
            scalars[RHO], scalars[OMEGA2], current = rho, omega2, density


@kernel
def start_system(state: State, commons: Commons) -> None:
    """Start the system for a step in the shared coefficients from their prior."""
    q = len(state.shared)
    reset_to_prior(commons.system, q)
    for term in range(q):
        commons.system[term, q] = -state.shared[term]


@kernel
def step_given_signal(
    data: Data, prior: Spec, state: State, commons: Commons, rng: np.random.Generator
) -> None:
    """Draw the steps as `coefficients.update_coef_given_signal` does, from shocks of zero."""
    q, system, ties, q_row = len(state.shared), commons.system, commons.weighted, commons.residual
    rho, tau2, omega2 = state.scalars[RHO], state.scalars[TAU2], state.scalars[OMEGA2]
    n_shocks = len(state.shocks) if prior.omega_mean else 0
    start_system(state, commons)
    for term in range(q):
        add_scaled(system[term], rho / tau2, commons.grams[ROUGH, term])
        add_scaled(system[term], (1.0 - rho) / tau2, commons.grams[PLAIN, term])
    for area in range(len(state.u)):
        find_rough_u(data, state, area, commons.rough_u)
        for t in range(len(q_row)):
            q_row[t] = (rho * commons.rough_u[t] + (1.0 - rho) * state.u[area, t]) / tau2
        for term in range(q):
            system[term, q] += dot(commons.differenced[area, term], q_row)
    for t in range(n_shocks):
        precision, linear = shock_posterior(commons, t, rho, tau2, omega2)
        for term in range(q):
            tie = rho * commons.ties[ROUGH, term, t] + (1.0 - rho) * commons.ties[PLAIN, term, t]
            ties[term, t] = tie / tau2 / math.sqrt(precision)
        ties[q, t] = linear / math.sqrt(precision)
    if n_shocks:
        add_products(ties, ties, -1.0, system, 0, 0)
    eliminate(system, q)
    draw_eliminated(system, q, rng, commons.step)
    for t in range(n_shocks):
        white = ties[q, t] + rng.standard_normal()
        for term in range(q):
            white -= ties[term, t] * commons.step[term]
        commons.shock_step[t] = white / math.sqrt(shock_posterior(commons, t, rho, tau2, omega2)[0])


@kernel
def step_given_effects(
    data: Data, state: State, commons: Commons, rng: np.random.Generator
) -> None:
    """Draw the step in the coefficients from the regression of the noise on the shared terms."""
    q, residual, weighted = len(state.shared), commons.residual, commons.weighted
    start_system(state, commons)
    for area in range(len(state.w)):
        find_residual(data, state, area, residual)
        add_scaled(residual, -1.0, state.w[area])
        for term in range(q):
            for t in range(len(residual)):
                precision = data.weight[area, t] / state.scalars[SIGMA2]
                weighted[term, t] = precision * commons.Z[area, term, t]
            commons.system[term, q] += dot(weighted[term], residual)
        add_products(weighted[:q], commons.Z[area], 1.0, commons.system, 0, 0)
    eliminate(commons.system, q)
    draw_eliminated(commons.system, q, rng, commons.step)


@kernel
def step_against_clusters(state: State, commons: Commons, rng: np.random.Generator) -> bool:
    """Draw a step that every cluster undoes, which only the priors see. False if there is none.

    Overwrites the clusters' coefficients.
    """
    clear(commons.step)
    clear(commons.shock_step)
    n_clusters, is_taken = state.counts[0], False
    for term in range(len(commons.directions)):
        direction = commons.directions[term]
        length = dot(direction, direction)
        if length > 0.0:
            linear = -dot(direction, state.shared) - dot(direction, commons.step)
            for label in range(n_clusters):
                linear += state.coef[label, term]
            precision, is_taken = length + n_clusters, True
            shift = linear / precision + rng.standard_normal() / math.sqrt(precision)
            add_scaled(commons.step, shift, direction)
            for label in range(n_clusters):
                state.coef[label, term] -= shift
    return is_taken


@compiled
def update_commons(
    data_: Data,
    prior_: Spec,
    state_: State,
    commons_: Commons,
    determinant: np.ndarray,
    rng: np.random.Generator,
    sweep: int,
    is_first: bool,
) -> None:
    """Update the common terms once. Overwrites them, rho, omega2, coef, w, u, y and the offset."""
    data, prior = by_address(data_), by_address(prior_)
    state, commons = by_address(state_), by_address(commons_)
    if step_against_clusters(state, commons, rng):
        take_step(data, prior, state, commons, False)
    holds_signal = prior.omega_mean > 0.0 or sweep % 2 == 0
    if is_first or (holds_signal and prior.has_xi):
        sum_design(data, prior, state, commons)
    if prior.omega_mean:
        fold_shocks_into_effects(data, prior, state, commons)
        update_rho_and_omega2(data, prior, state, commons, determinant, rng)
    if holds_signal:
        step_given_signal(data, prior, state, commons, rng)
    else:
        step_given_effects(data, state, commons, rng)
    take_step(data, prior, state, commons, holds_signal)
