"""The dependence between forecast errors: a Gaussian copula over areas and steps."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bstc_sklearn._numerics import averages
from bstc_sklearn._numerics.averages import filled, ratio

from .horizon_table import Residuals

_MAX_PERIODS, _MAX_CELLS = 500, 1_000_000


@dataclass(frozen=True)
class Copula:
    """A factor common to all areas, a spatial moving average, and a correlation over the steps.

    The factor has a share ``common`` (A,) of the variance at ``steps``, and ``loadings`` (I,). The
    moving average gives the shocks of an area's neighbours ``neighbour_weight`` times the weight of
    its own. Steps g < h have the correlation ``(1 - noise) * (g / h) ** decay``.
    """

    steps: np.ndarray
    common: np.ndarray
    loadings: np.ndarray
    neighbour_weight: float
    noise: float
    decay: float

    def draw(
        self,
        area: np.ndarray,
        step: np.ndarray,
        graph: sparse.csr_array,
        n_draws: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Draw normal scores (n, n_draws). Fitted periods, at steps below 1, are independent."""
        areas, place = np.unique(area, return_inverse=True)
        mixing = _moving_average(graph, self.neighbour_weight)[areas]
        mixing = mixing[:, np.unique(mixing.indices)]
        loadings = np.append(self.loadings, np.ones(graph.shape[0] - len(self.loadings)))[areas]
        scores, order = np.empty((len(area), n_draws)), np.argsort(step, kind="stable")
        steps, starts = np.unique(step[order], return_index=True)
        state, before = np.zeros((mixing.shape[1] + 1, n_draws)), 0
        for now, rows in zip(steps, np.split(order, starts[1:]), strict=True):
            phi = (before / now) ** self.decay if before > 0 else 0.0
            normals = rng.standard_normal((2, *state.shape))
            state, before = phi * state + np.sqrt(1 - phi**2) * normals[0], now
            shocks = np.sqrt(1 - self.noise) * state + np.sqrt(self.noise) * normals[1]
            share = np.interp(now, self.steps, self.common)
            loading = np.clip(np.sqrt(share) * loadings, -0.99, 0.99)[:, None]
            field = loading * shocks[0] + np.sqrt(1 - loading**2) * (mixing @ shocks[1:])
            scores[rows] = field[place[rows]]
        return scores


def fit_copula(errors: Residuals, graph: sparse.csr_array) -> Copula:
    """Fit by matching the correlations of the standardised errors."""
    blocks = [np.clip(each, -4, 4) for each in errors.by_step]
    common = [_common_share(*each) for each in zip(blocks, errors.weights, strict=True)]
    n_periods = int(np.clip(_MAX_CELLS // len(errors.one_step), 10, _MAX_PERIODS))
    scores = np.clip(errors.one_step[:, -n_periods:], -4, 4)
    scores = scores / np.maximum(averages.mean(scores**2, 1) ** 0.5, 1e-9)
    factor = averages.mean(scores, 0)
    serial = _serial_correlation(errors.steps[:7], blocks)
    weight = _neighbour_weight(filled(scores - factor), graph)
    return Copula(np.array(errors.steps), np.array(common), _loadings(scores), weight, *serial)


def _common_share(block: np.ndarray, weights: np.ndarray) -> float:
    """Give the mean correlation between areas, shrunk toward 0.5 as few periods understate it."""
    count, values = (~np.isnan(block)).sum(axis=1), filled(block)
    squares = (values**2).sum(axis=1)
    products = ratio(values.sum(axis=1) ** 2 - squares, count * (count - 1.0))
    weights = weights * (count > 1)
    correlation = ratio(weights @ products, weights @ ratio(squares, count))
    return float(np.clip((weights.sum() * correlation + 0.5) / (weights.sum() + 1), 0, 0.98))


def _loadings(scores: np.ndarray) -> np.ndarray:
    """Give each area's correlation with the others, relative to the mean and shrunk toward 1."""
    values, count = filled(scores), (~np.isnan(scores)).sum(axis=1)
    others = (values.sum(axis=0) - values) * ~np.isnan(scores)
    norms = np.sqrt((values**2).sum(axis=1) * (others**2).sum(axis=1))
    correlation = ratio((values * others).sum(axis=1), norms)
    information = count * correlation.mean() ** 2
    return 1 + information / (information + 10) * (ratio(correlation, correlation.mean(), 1.0) - 1)


def _neighbour_weight(residuals: np.ndarray, graph: sparse.csr_array) -> float:
    """Give the weight that reproduces the correlation between neighbours' residuals (I, T)."""
    if not graph.nnz or not residuals.any():
        return 0.0
    total = graph.sum(axis=1) @ (residuals**2).sum(axis=1)
    observed = (residuals * (graph @ residuals)).sum() / (total + 1e-12)
    observed += 1 / len(residuals)  # the bias from subtracting the mean of the areas
    grid, degree = np.linspace(0, 1.5, 16), graph.nnz / len(residuals)
    # On a map about a third of an area's neighbours border on any one of the others.
    implied = (2 * grid / np.sqrt(degree) + grid**2 / 3) / (1 + grid**2)
    return float(np.interp(observed, np.maximum.accumulate(implied), grid))


def _moving_average(graph: sparse.csr_array, weight: float) -> sparse.csr_array:
    """Give the matrix that turns independent shocks into a field of unit variances."""
    degree = graph.sum(axis=1)
    norm = np.sqrt(1 + weight**2 * (degree > 0))
    from_neighbours = sparse.diags_array(ratio(weight / norm, np.sqrt(degree))) @ graph
    return sparse.csr_array(sparse.diags_array(1 / norm) + from_neighbours)


def _serial_correlation(steps: list[int], blocks: list[np.ndarray]) -> tuple[float, float]:
    """Give the ``noise`` and ``decay`` that best match the correlations between steps."""
    pairs = [(0.5, np.sqrt(0.5), 0.2)]  # the prior: a random walk's, with little weight
    for later, late in enumerate(steps):
        for earlier, early in enumerate(steps[:later]):
            first, second = blocks[earlier][: len(blocks[later])], blocks[later]
            both = ~np.isnan(first + second)
            norm = np.linalg.norm(first[both]) * np.linalg.norm(second[both])
            correlation = first[both] @ second[both] / (norm or 1.0)
            pairs.append((early / late, correlation, float(norm > 0)))
    ratios, observed, weights = np.array(pairs, dtype=float).T
    noise, decay = np.meshgrid(np.linspace(0, 1, 21), np.linspace(0, 1.5, 31))
    loss = ((1 - noise[..., None]) * ratios ** decay[..., None] - observed) ** 2 @ weights
    best = loss.argmin()
    return float(noise.flat[best]), float(decay.flat[best])
