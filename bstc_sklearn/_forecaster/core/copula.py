"""How errors go together: a Gaussian copula over areas and steps."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bstc_sklearn._numerics import averages
from bstc_sklearn._numerics.averages import filled, ratio

from .horizon_table import Errors

_MOST_PERIODS, _MOST_CELLS = 500, 1_000_000


@dataclass(frozen=True)
class Copula:
    """A factor common to all areas, a field over the map, and a memory over the steps.

    The factor has a share ``common`` (A,) of the variance at ``steps``, and areas feel it in
    proportion to ``loadings`` (I,). In the field, an area takes ``spill`` of its neighbours'
    shocks. Steps g < h have the correlation ``(1 - noise) * (g / h) ** forgetting``.
    """

    steps: np.ndarray
    common: np.ndarray
    loadings: np.ndarray
    spill: float
    noise: float
    forgetting: float

    def draw(
        self,
        area: np.ndarray,
        step: np.ndarray,
        graph: sparse.csr_array,
        n_draws: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Draw normal scores (n, n_draws). Steps below 1 are fitted periods, each on its own."""
        areas, place = np.unique(area, return_inverse=True)
        mixing = _mixing(graph, self.spill)[areas]
        mixing = mixing[:, np.unique(mixing.indices)]
        loadings = np.append(self.loadings, np.ones(graph.shape[0] - len(self.loadings)))[areas]
        scores, order = np.empty((len(area), n_draws)), np.argsort(step, kind="stable")
        asked, starts = np.unique(step[order], return_index=True)
        lasting, before = np.zeros((mixing.shape[1] + 1, n_draws)), 0
        for now, rows in zip(asked, np.split(order, starts[1:]), strict=True):
            kept = (before / now) ** self.forgetting if before > 0 else 0.0
            fresh = rng.standard_normal((2, *lasting.shape))
            lasting, before = kept * lasting + np.sqrt(1 - kept**2) * fresh[0], now
            shocks = np.sqrt(1 - self.noise) * lasting + np.sqrt(self.noise) * fresh[1]
            share = np.interp(now, self.steps, self.common)
            felt = np.clip(np.sqrt(share) * loadings, -0.99, 0.99)[:, None]
            field = felt * shocks[0] + np.sqrt(1 - felt**2) * (mixing @ shocks[1:])
            scores[rows] = field[place[rows]]
        return scores


def fit_copula(errors: Errors, graph: sparse.csr_array) -> Copula:
    """Match the correlations of the standardised errors."""
    blocks = [np.clip(each, -4, 4) for each in errors.by_step]
    common = [_common_share(*each) for each in zip(blocks, errors.worth, strict=True)]
    n_periods = int(np.clip(_MOST_CELLS // len(errors.one_step), 10, _MOST_PERIODS))
    scores = np.clip(errors.one_step[:, -n_periods:], -4, 4)
    scores = scores / np.maximum(averages.mean(scores**2, 1) ** 0.5, 1e-9)
    factor = averages.mean(scores, 0)
    memory = _memory(errors.steps[:7], blocks)
    spill = _spill(filled(scores - factor), graph)
    return Copula(np.array(errors.steps), np.array(common), _loadings(scores), spill, *memory)


def _common_share(block: np.ndarray, worth: np.ndarray) -> float:
    """Give the mean correlation between areas. Few periods understate it, so it leans to a half."""
    count, values = (~np.isnan(block)).sum(axis=1), filled(block)
    squares = (values**2).sum(axis=1)
    products = ratio(values.sum(axis=1) ** 2 - squares, count * (count - 1.0))
    worth = worth * (count > 1)
    found = ratio(worth @ products, worth @ ratio(squares, count))
    return float(np.clip((worth.sum() * found + 0.5) / (worth.sum() + 1), 0, 0.98))


def _loadings(scores: np.ndarray) -> np.ndarray:
    """Give each area's correlation with the others over the mean area's, shrunk toward 1."""
    values, count = filled(scores), (~np.isnan(scores)).sum(axis=1)
    others = (values.sum(axis=0) - values) * ~np.isnan(scores)
    norms = np.sqrt((values**2).sum(axis=1) * (others**2).sum(axis=1))
    found = ratio((values * others).sum(axis=1), norms)
    trust = count * found.mean() ** 2 / (count * found.mean() ** 2 + 10)
    return 1 + trust * (ratio(found, found.mean(), 1.0) - 1)


def _spill(local: np.ndarray, graph: sparse.csr_array) -> float:
    """Give the spill at which neighbours are as correlated as their errors (I, T) are."""
    if not graph.nnz or not local.any():
        return 0.0
    found = (local * (graph @ local)).sum() / (graph.sum(axis=1) @ (local**2).sum(axis=1) + 1e-12)
    found += 1 / len(local)  # taking out the mean of the areas lowered it by so much
    spills, degree = np.linspace(0, 1.5, 16), graph.nnz / len(local)
    # On a map about a third of an area's neighbours border on any one of the others.
    implied = (2 * spills / np.sqrt(degree) + spills**2 / 3) / (1 + spills**2)
    return float(np.interp(found, np.maximum.accumulate(implied), spills))


def _mixing(graph: sparse.csr_array, spill: float) -> sparse.csr_array:
    """Give the matrix that turns independent shocks into a field of unit variances."""
    degree = graph.sum(axis=1)
    norm = np.sqrt(1 + spill**2 * (degree > 0))
    spilt = sparse.diags_array(ratio(spill / norm, np.sqrt(degree))) @ graph
    return sparse.csr_array(sparse.diags_array(1 / norm) + spilt)


def _memory(steps: list[int], blocks: list[np.ndarray]) -> tuple[float, float]:
    """Give the noise and forgetting that best match the correlations between steps."""
    pairs = [(0.5, np.sqrt(0.5), 0.2)]  # a random walk's, with little weight
    for later, late in enumerate(steps):
        for earlier, early in enumerate(steps[:later]):
            first, second = blocks[earlier][: len(blocks[later])], blocks[later]
            both = ~np.isnan(first + second)
            norm = np.linalg.norm(first[both]) * np.linalg.norm(second[both])
            correlation = first[both] @ second[both] / (norm or 1.0)
            pairs.append((early / late, correlation, float(norm > 0)))
    ratios, found, weights = np.array(pairs, dtype=float).T
    noise, forgetting = np.meshgrid(np.linspace(0, 1, 21), np.linspace(0, 1.5, 31))
    misses = ((1 - noise[..., None]) * ratios ** forgetting[..., None] - found) ** 2 @ weights
    best = misses.argmin()
    return float(noise.flat[best]), float(forgetting.flat[best])
