"""A shortcut for one cluster on a complete panel, where all but four parameters integrate out.

With one xi and no missing cells, the eigenvectors of the graph's Laplacian turn the field into
independent scalar state-space models. So sigma2, tau2, rho and xi can be drawn from their marginal
posterior, by an independence sampler that the warm-up fits, and the rest exactly given them.
The filter runs across the modes, in vectors, which `kalman`'s recursion along one series cannot.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bstc_sklearn._numerics.dense import copy, draw_eliminated, eliminate, reset_to_prior
from bstc_sklearn._numerics.eigen import spectrum
from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.lapack import NO, TRANSPOSE, fortran
from bstc_sklearn._numerics.simd import add_scaled, clear, dot
from bstc_sklearn._numerics.variates import accept, draw_gamma

from ..model.determinant import MAX_AREAS_FOR_EIGENVALUES
from ..model.field import difference
from ..model.structures import JOINT, RHO, SHARED, SIGMA2, TAU2, Data, Spec, State
from ..model.urn import log_prior_xi
from ..model.work import Tuning, Work
from ..moves.persistence import update_xi
from ..moves.variances import MAX_LOGIT, update_rho_and_tau2, update_sigma2

_DEGREES_OF_FREEDOM = 7.0
# The conditional steps keep the chain moving wherever the proposals fit badly.
_CONDITIONAL_EVERY = 4


class Modes(NamedTuple):
    """The data in the eigenbasis, and room for the current point and a proposed one."""

    values: np.ndarray  # (I,), eigenvalues
    vectors: np.ndarray  # (I, I), area by mode
    columns: np.ndarray  # (p + 1, T, I), X and then y
    whitened: np.ndarray  # (p + 1, T, I)
    points: np.ndarray  # (2, 4), see `unconstrain`
    filters: np.ndarray  # (2, 3, T, I), predicted variance, gain, and 1 / SD of the errors
    systems: np.ndarray  # (2, p + 1, p + 1)
    effects: np.ndarray  # (T, I)
    predicted_means: np.ndarray  # (I,), the prediction of each mode's next effect
    noise: np.ndarray  # (T, I)
    white: np.ndarray  # (4,), a point in the units of the proposals
    log_densities: np.ndarray  # (2,), NaN until a point is filtered
    version: np.ndarray  # (1,), which of the two points is the current one


def is_separable(data: Data, prior: Spec, n_clusters: int) -> bool:
    """Tell whether the shortcut applies."""
    has_one = prior.fixed_partition and n_clusters == 1 and prior.persistence in (JOINT, SHARED)
    return has_one and len(data.y) <= MAX_AREAS_FOR_EIGENVALUES and bool((data.weight == 1).all())


def allocate_modes(data: Data, graph: sparse.csr_array) -> Modes:
    """Rotate the data into the eigenbasis."""
    n_areas, n_coef, n_periods = data.X.shape
    values, vectors = spectrum(graph)
    columns = np.concatenate([data.X, data.y[:, None]], axis=1).transpose(1, 2, 0) @ vectors
    return Modes(
        values,
        np.ascontiguousarray(vectors),
        np.ascontiguousarray(columns),
        np.zeros(columns.shape),
        np.zeros((2, 4)),
        np.zeros((2, 3, n_periods, n_areas)),
        np.zeros((2, n_coef + 1, n_coef + 1)),
        np.zeros((n_periods, n_areas)),
        np.zeros(n_areas),
        np.zeros((n_periods, n_areas)),
        np.zeros(4),
        np.full(2, np.nan),
        np.zeros(1, dtype=np.int64),
    )


@kernel
def unconstrain(sigma2: float, tau2: float, rho: float, xi: float, low: float) -> tuple:
    """Return the logs of the variances and the logits of rho and xi. Takes arrays too."""
    return np.log(sigma2), np.log(tau2), np.log(rho / (1.0 - rho)), np.log((xi - low) / (1.0 - xi))


@kernel
def constrain(point: np.ndarray, low: float) -> tuple[float, float, float, float]:
    """Undo `unconstrain`."""
    rho, share = 1.0 / (1.0 + math.exp(-point[2])), 1.0 / (1.0 + math.exp(-point[3]))
    return math.exp(point[0]), math.exp(point[1]), rho, low + (1.0 - low) * share


@kernel
def log_marginal_posterior(prior: Spec, modes: Modes, version: int) -> float:
    """Filter every mode at a point, leaving the coefficients' posterior in its system."""
    point, system = modes.points[version], modes.systems[version]
    if abs(point[2]) > MAX_LOGIT:
        return -math.inf
    sigma2, tau2, rho, xi = constrain(point, prior.xi_low)
    filters = modes.filters[version]
    predicted, gain, scale = filters[0], filters[1], filters[2]
    n_columns, n_periods, n_modes = modes.columns.shape
    for mode in range(n_modes):
        predicted[0, mode] = tau2 / (rho * modes.values[mode] + 1.0 - rho)
    for t in range(n_periods):
        for mode in range(n_modes):
            root = 1.0 / math.sqrt(predicted[t, mode] + sigma2)
            scale[t, mode], gain[t, mode] = root, predicted[t, mode] * root * root
        if t < n_periods - 1:
            copy(predicted[t + 1], predicted[0])
            add_scaled(predicted[t + 1], xi * xi * sigma2, gain[t])
    total, product = 0.0, 1.0
    for root in scale.flat:
        product *= root
        if not 1e-100 < product < 1e100:
            total += math.log(product)
            product = 1.0
    reset_to_prior(system, n_columns - 1)
    mean = modes.predicted_means
    for column in range(n_columns):
        clear(mean)
        for t in range(n_periods):
            series, out = modes.columns[column, t], modes.whitened[column, t]
            for mode in range(n_modes):
                error = series[mode] - mean[mode]
                out[mode] = error * scale[t, mode]
                mean[mode] = xi * (mean[mode] + gain[t, mode] * error)
        for row in range(column + 1):
            # A loop this long is faster in LLVM's hands than in `dot`.
            left, right, inner = modes.whitened[row].flat, modes.whitened[column].flat, 0.0
            for cell in range(n_periods * n_modes):
                inner += left[cell] * right[cell]
            system[row, column] += inner
    total += math.log(product) + eliminate(system, n_columns - 1)
    total -= prior.sigma2_shape * point[0] + prior.sigma2_scale / sigma2
    total -= prior.tau2_shape * point[1] + prior.tau2_scale / tau2
    total += prior.rho_a * math.log(rho) + prior.rho_b * math.log(1.0 - rho)
    return total + log_prior_xi(prior, xi) + math.log((xi - prior.xi_low) * (1.0 - xi))


@kernel
def log_proposal(tuning: Tuning, point: np.ndarray, white: np.ndarray) -> float:
    """Return the log density of the multivariate t that proposals come from, up to a constant."""
    for k in range(4):
        known = dot(tuning.root[k, :k], white)
        white[k] = (point[k] - tuning.centre[k] - known) / tuning.root[k, k]
    return -0.5 * (_DEGREES_OF_FREEDOM + 4) * math.log(_DEGREES_OF_FREEDOM + dot(white, white))


@kernel
def draw_given_point(
    prior: Spec, state: State, modes: Modes, version: int, rng: np.random.Generator
) -> None:
    """Overwrite the state with a filtered point, then draw the coefficients, and w by FFBS."""
    sigma2, tau2, rho, xi = constrain(modes.points[version], prior.xi_low)
    state.scalars[SIGMA2], state.scalars[TAU2], state.scalars[RHO] = sigma2, tau2, rho
    state.xi[0] = xi
    coef, w = state.coef[0], modes.effects
    draw_eliminated(modes.systems[version], len(coef), rng, coef)
    predicted, gain = modes.filters[version, 0], modes.filters[version, 1]
    n_periods, n_modes = w.shape
    clear(w)
    add_scaled(w, 1.0, modes.columns[-1])
    for term in range(len(coef)):
        add_scaled(w, -coef[term], modes.columns[term])
    noise, mean = modes.noise, modes.predicted_means
    clear(mean)
    for t in range(n_periods):
        for mode in range(n_modes):
            noise[t, mode] = rng.standard_normal()
        for mode in range(n_modes):
            w[t, mode] = mean[mode] + gain[t, mode] * (w[t, mode] - mean[mode])
            mean[mode] = xi * w[t, mode]
    last = n_periods - 1
    for mode in range(n_modes):
        w[last, mode] += math.sqrt(sigma2 * gain[last, mode]) * noise[last, mode]
    for t in range(last - 1, -1, -1):
        for mode in range(n_modes):
            share = sigma2 * gain[t, mode] / predicted[t + 1, mode]
            correction = xi * share * (w[t + 1, mode] - xi * w[t, mode])
            w[t, mode] += correction + math.sqrt(share * predicted[0, mode]) * noise[t, mode]
    n, V = n_modes, modes.vectors
    fortran("dgemm", (TRANSPOSE, NO, n_periods, n, n, 1.0, w, n, V, n, 0.0, state.w, n_periods))
    for area in range(n):
        difference(state.w[area], xi, state.u[area])


@kernel
def spectral_sweep(
    data: Data,
    prior: Spec,
    tuning: Tuning,
    state: State,
    work: Work,
    modes: Modes,
    determinant: np.ndarray,
    rng: np.random.Generator,
    sweep: int,
) -> None:
    """Propose the four parameters once, and draw the rest given them."""
    scalars, white, is_tuned = state.scalars, modes.white, tuning.root[0, 0] > 0.0
    version = modes.version[0]
    is_conditional = sweep > 0 and (not is_tuned or sweep % _CONDITIONAL_EVERY == 0)
    if is_conditional:
        update_xi(data, prior, state, work, rng)
        update_sigma2(data, prior, state, work, rng)
        update_rho_and_tau2(data, prior, determinant, state, 0.0, rng)
    if is_conditional or math.isnan(modes.log_densities[version]):
        point = unconstrain(scalars[SIGMA2], scalars[TAU2], scalars[RHO], state.xi[0], prior.xi_low)
        for k in range(4):
            modes.points[version, k] = point[k]
        modes.log_densities[version] = log_marginal_posterior(prior, modes, version)
    if is_tuned:
        proposal = modes.points[1 - version]
        spread = math.sqrt(0.5 * _DEGREES_OF_FREEDOM / draw_gamma(0.5 * _DEGREES_OF_FREEDOM, rng))
        for k in range(4):
            white[k] = spread * rng.standard_normal()
            proposal[k] = tuning.centre[k] + dot(tuning.root[k, : k + 1], white)
        modes.log_densities[1 - version] = log_marginal_posterior(prior, modes, 1 - version)
        log_ratio = modes.log_densities[1 - version] - modes.log_densities[version]
        log_ratio += log_proposal(tuning, modes.points[version], white)
        if accept(log_ratio - log_proposal(tuning, proposal, white), rng):
            version = modes.version[0] = 1 - version
    draw_given_point(prior, state, modes, version, rng)
