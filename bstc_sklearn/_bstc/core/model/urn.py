"""The prior over partitions, as a Polya urn, and over cluster parameters; label book-keeping."""

import math

import numpy as np

from bstc_sklearn._numerics.dense import copy
from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.variates import draw_beta, draw_gamma, log_normal_density

from .field import xi_row
from .structures import ALPHA, Data, Spec, State
from .work import Tuning, Work

# The share of new values of xi that come from the prior.
_PRIOR_SHARE = 0.3


@kernel
def log_mixture_coefficient(n_areas: int, n_clusters: int, success: float) -> float:
    """Return log V_n(t) of a mixture of finite mixtures with unit Dirichlet weights.

    V_n(t) sums k! (k - 1)! / ((k - t)! (k + n - 1)!) over k >= t, weighted by the geometric
    probability of k components.
    """
    k = float(n_clusters)
    log_scale = math.lgamma(k + 1.0) + math.lgamma(k) - math.lgamma(k + n_areas)
    log_scale += math.log(success) + (k - 1.0) * math.log1p(-success)
    term, total = 1.0, 1.0
    while term > 1e-18 * total:
        term *= (k + 1.0) / (k + 1.0 - n_clusters) * k / (k + n_areas) * (1.0 - success)
        total += term
        k += 1.0
        if total > 1e200:
            log_scale += math.log(total)
            term, total = term / total, 1.0
    return log_scale + math.log(total)


@kernel
def log_opening_weight(
    components: float, alpha: float, n_clusters: int, cache: np.ndarray
) -> float:
    """Return the urn's log weight for a new cluster beside ``n_clusters`` others."""
    if components == 0.0:
        return math.log(alpha)
    if n_clusters == 0:
        return 0.0
    for count in range(n_clusters, n_clusters + 2):
        if math.isnan(cache[count]):
            cache[count] = log_mixture_coefficient(len(cache) - 2, count, components)
    return cache[n_clusters + 1] - cache[n_clusters]


@kernel
def log_weight_alone(prior: Spec, state: State, work: Work, row: int, area: int) -> float:
    """Return the urn's log weight for an area in a cluster of its own, in partition ``row``."""
    n_others = state.counts[row] - (state.sizes[row, state.labels[row, area]] == 1)
    alpha = state.scalars[ALPHA + row]
    return log_opening_weight(prior.components, alpha, n_others, work.log_mixture)


@kernel
def size_offset(prior: Spec) -> int:
    """Return what the urn adds to a cluster's size to get its weight."""
    return 0 if prior.components == 0.0 else 1


@kernel
def log_size(prior: Spec, work: Work, size: int) -> float:
    """Return the urn's log weight for joining a cluster, which is minus infinity if it is empty."""
    return work.log_sizes[size + size_offset(prior) if size else 0]


@kernel
def add_cohesion(data: Data, prior: Spec, state: State, area: int, log_weights: np.ndarray) -> None:
    """Add the cohesion to a label's log weight for each neighbour that has it in partition 0."""
    if prior.cohesion:
        for edge in range(data.starts[area], data.starts[area + 1]):
            log_weights[state.labels[0, data.neighbours[edge]]] += prior.cohesion


@kernel
def draw_prior_xi(prior: Spec, rng: np.random.Generator) -> float:
    """Draw xi from its prior."""
    return prior.xi_low + (1.0 - prior.xi_low) * draw_beta(prior.xi_a, prior.xi_b, rng)


@kernel
def log_prior_xi(prior: Spec, xi: float) -> float:
    """Return the normalised log prior density of xi."""
    if not prior.xi_low < xi < 1.0:
        return -math.inf
    a, b, width = prior.xi_a, prior.xi_b, 1.0 - prior.xi_low
    if a == 1.0 and b == 1.0:
        return -math.log(width)
    log_scale = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b) + (a + b - 1) * math.log(width)
    return (a - 1.0) * math.log(xi - prior.xi_low) + (b - 1.0) * math.log(1.0 - xi) - log_scale


@kernel
def propose_xi(prior: Spec, tuning: Tuning, rng: np.random.Generator) -> float:
    """Draw a new cluster's xi, which may fall outside the prior's support.

    Most come from a normal in atanh(xi), which can follow clusters that crowd just below 1.
    """
    if rng.random() < _PRIOR_SHARE:
        return draw_prior_xi(prior, rng)
    return math.tanh(tuning.xi_centre + tuning.xi_spread * rng.standard_normal())


@kernel
def log_weight_of_xi(prior: Spec, tuning: Tuning, xi: float) -> float:
    """Return the log of the prior density of xi over that of `propose_xi`."""
    log_prior = log_prior_xi(prior, xi)
    if log_prior == -math.inf:
        return log_prior
    log_near = log_normal_density(math.atanh(xi), tuning.xi_centre, tuning.xi_spread) - log_prior
    return -math.log(_PRIOR_SHARE + (1 - _PRIOR_SHARE) * math.exp(log_near) / (1.0 - xi * xi))


@kernel
def update_concentration(prior: Spec, state: State, row: int, rng: np.random.Generator) -> None:
    """Draw alpha of partition ``row``, if any, by Escobar and West's auxiliary variable."""
    if prior.components > 0.0:
        return
    n_areas = state.labels.shape[1]
    auxiliary = draw_beta(state.scalars[ALPHA + row] + 1.0, float(n_areas), rng)
    rate = prior.alpha_rate - math.log(auxiliary)
    shape = prior.alpha_shape + state.counts[row] - 1.0
    if rng.random() * (shape + n_areas * rate) < shape:
        shape += 1.0
    state.scalars[ALPHA + row] = draw_gamma(shape, rng) / rate


@kernel
def find_vacancy(sizes: np.ndarray) -> int:
    """Return the first label that no area has."""
    label = 0
    while sizes[label] > 0:
        label += 1
    return label


@kernel
def renumber(prior: Spec, state: State, work: Work, row: int, n_labels: int) -> None:
    """Renumber the clusters of partition ``row`` by first appearance, moving their parameters.

    Steps visit clusters in label order, which for exactness must depend on the partition alone.
    All labels are below ``n_labels``.
    """
    labels, sizes = state.labels[row], state.sizes[row]
    n_coef, renamed, table = state.coef.shape[1], work.renamed, work.table
    for label in range(n_labels):
        renamed[label], sizes[label] = -1, 0
    count = 0
    for area in range(len(labels)):
        old = labels[area]
        if renamed[old] < 0:
            renamed[old] = count
            copy(table[count], state.coef[old])
            table[count, n_coef] = state.xi[old]
            count += 1
        labels[area] = renamed[old]
        sizes[renamed[old]] += 1
    state.counts[row] = count
    for label in range(count):
        if row == 0:
            copy(state.coef[label], table[label, :n_coef])
        if row == xi_row(prior):
            state.xi[label] = table[label, n_coef]


@kernel
def group_members(state: State, row: int, work: Work) -> tuple[np.ndarray, np.ndarray]:
    """Sort the areas by cluster: cluster k is ``members[ends[k]:ends[k + 1]]``."""
    members, ends = work.members[0], work.members[1]
    ends[0] = ends[1] = 0
    for label in range(state.counts[row] - 1):
        ends[label + 2] = ends[label + 1] + state.sizes[row, label]
    for area in range(state.labels.shape[1]):
        label = state.labels[row, area]
        members[ends[label + 1]] = area
        ends[label + 1] += 1
    return members, ends
