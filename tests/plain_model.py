"""The model in dense NumPy, written from its definition and sharing no code with the samplers."""

import numpy as np
from scipy import sparse

from bstc_sklearn._bstc.core.model.structures import AREA, JOINT, SEPARATE, Spec

PRIOR = Spec(1.0, 1.0, -1.0, 3.0, 2.0, 3.0, 2.0, 6.0, 1.0, 3.0, 2.0, 0.0, JOINT, False)


def graph_of(n_areas, edges):
    W = np.zeros((n_areas, n_areas))
    for a, b in edges:
        W[a, b] = W[b, a] = 1
    return sparse.csr_array(W)


def grid_graph(rows, columns, n_islands=0):
    cell = np.arange(rows * columns).reshape(rows, columns)
    across = zip(cell[:, :-1].flat, cell[:, 1:].flat, strict=True)
    down = zip(cell[:-1].flat, cell[1:].flat, strict=True)
    return graph_of(cell.size + n_islands, [*across, *down])


def precision(W, rho):
    return rho * (np.diag(W.sum(axis=1)) - W) + (1 - rho) * np.eye(len(W))


def effects_covariance(innovations, xi, n_periods):
    """Covariance of w, ordered by area and then period, given that of one period's innovations."""
    lag = np.subtract.outer(np.arange(n_periods), np.arange(n_periods))
    weights = np.asarray(xi)[:, None, None] ** np.maximum(lag, 0) * (lag >= 0)
    size = len(xi) * n_periods
    return np.einsum("its,ij,jrs->itjr", weights, innovations, weights).reshape(size, size)


def condition(covariance, observed, values, sigma2):
    """Mean and covariance of a centred normal, given noisy values of some of its entries."""
    noisy = covariance[np.ix_(observed, observed)] + sigma2 * np.eye(len(values))
    gain = np.linalg.solve(noisy, covariance[observed]).T
    return gain @ values, covariance - gain @ covariance[observed]


def draw_partition(prior, alpha, n_areas, rng):
    if prior.components:
        weights = rng.dirichlet(np.ones(rng.geometric(prior.components)))
        labels = rng.choice(len(weights), n_areas, p=weights).tolist()
    else:
        labels = []
        for area in range(n_areas):
            is_new = rng.random() < alpha / (alpha + area)
            labels.append(area if is_new else labels[rng.integers(area)])
    order = list(dict.fromkeys(labels))
    return np.array([order.index(label) for label in labels])


def count_cut_edges(W, labels):
    return W[np.not_equal.outer(labels, labels)].sum() / 2


def draw_joint(prior, W, X, rng, weights=None):
    """Draw a chain's point from the prior, and y (I, T) given it."""
    n_areas, n_coef, n_periods = X.shape
    while True:  # cohesion tilts alpha and the partition together, here by rejection
        alphas = rng.gamma(prior.alpha_shape, 1 / prior.alpha_rate, 2)
        labels = draw_partition(prior, alphas[0], n_areas, rng)
        if not prior.cohesion or rng.exponential() > prior.cohesion * count_cut_edges(W, labels):
            break
    if prior.persistence == SEPARATE:
        groups = draw_partition(prior, alphas[1], n_areas, rng)
    else:
        groups = {JOINT: labels, AREA: np.arange(n_areas)}.get(prior.persistence, 0 * labels)
    coef = rng.standard_normal((labels.max() + 1, n_coef))
    xi = prior.xi_low + (1 - prior.xi_low) * rng.beta(prior.xi_a, prior.xi_b, groups.max() + 1)
    xi *= prior.has_xi
    sigma2 = prior.fixed_sigma2 or prior.sigma2_scale / rng.gamma(prior.sigma2_shape)
    tau2 = prior.tau2_scale / rng.gamma(prior.tau2_shape)
    rho = rng.beta(prior.rho_a, prior.rho_b)
    root = np.linalg.cholesky(tau2 * np.linalg.inv(precision(W, rho)))
    w = root @ rng.standard_normal((n_areas, n_periods))
    for t in range(1, n_periods):
        w[:, t] += xi[groups] * w[:, t - 1]
    spread = np.sqrt(sigma2 if weights is None else sigma2 / weights)
    y = np.einsum("ipt,ip->it", X, coef[labels]) + w + rng.normal(0, spread, w.shape)
    scalars = np.array([sigma2, tau2, rho, *alphas, 0.0, 0.0])
    point = {"labels": [labels, groups], "coef": coef, "xi": xi, "w": w, "scalars": scalars}
    return point | {"shared": [], "shocks": np.zeros(n_periods)}, y
