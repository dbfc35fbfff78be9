"""Predictions for any cells. An unseen area is a mixture of fitted ones, its donors."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse, special, stats

from bstc_sklearn._numerics.averages import neighbours_mean

from .forecaster import Forecaster
from .history import Cells

_N_NEAR, _N_FAR, _BLOCK = 8, 24, 500
_NODES = np.linspace(-3.5, 3.5, 15)
_NODE_WEIGHTS = stats.norm.pdf(_NODES) / stats.norm.pdf(_NODES).sum()


class Predictions:
    """The predictive distributions of ``cells``. ``graph`` lists the fitted areas first."""

    def __init__(self, forecaster: Forecaster, cells: Cells, graph: sparse.csr_array) -> None:
        self._forecaster, self._cells, self._graph = forecaster, cells, graph
        self._n_fitted = len(forecaster.size)
        self._is_unseen = cells.area >= self._n_fitted

    def moments(self) -> np.ndarray:
        """Give the mean and the SD (n, 2)."""
        result = np.empty((len(self._is_unseen), 2))
        result[~self._is_unseen] = self._forecaster.moments(self._cells.take(~self._is_unseen))
        for rows, donated, weights in self._donors():
            means, sds = self._forecaster.moments(donated).T.reshape(2, *weights.shape)
            result[rows, 0] = (weights * means).sum(axis=1)
            squares = sds**2 + (means - result[rows, :1]) ** 2
            result[rows, 1] = np.sqrt((weights * squares).sum(axis=1))
        return result

    def quantiles(self, scores: np.ndarray) -> np.ndarray:
        """Give the values (n, k) at normal scores (n or 1, k)."""
        is_seen = ~self._is_unseen
        if is_seen.all():
            return self._forecaster.quantiles(self._cells, scores)
        scores = np.broadcast_to(scores, (len(is_seen), scores.shape[1]))
        result = np.empty(scores.shape)
        result[is_seen] = self._forecaster.quantiles(self._cells.take(is_seen), scores[is_seen])
        for rows, donated, weights in self._donors():
            values = self._forecaster.quantiles(donated, _NODES[None]).reshape(len(rows), -1)
            masses = (weights[..., None] * _NODE_WEIGHTS).reshape(len(rows), -1)
            for row, own, mass in zip(rows, values, masses, strict=True):
                order = np.flatnonzero(mass)[np.argsort(own[mass > 0], kind="stable")]
                cdf = np.cumsum(mass[order]) - mass[order] / 2
                result[row] = np.interp(special.ndtr(scores[row]), cdf, own[order])
        return np.rint(result) if self._forecaster.is_count else result

    def paths(self, last_period: int, n_draws: int, seed: int) -> np.ndarray:
        """Draw joint values (n, n_draws)."""
        area, step = self._cells.area, self._cells.period - last_period
        rng = np.random.default_rng(seed)
        return self.quantiles(self._forecaster.copula.draw(area, step, self._graph, n_draws, rng))

    def _donors(self) -> Iterator[tuple[np.ndarray, Cells, np.ndarray]]:
        """Yield unseen rows (m,), their m * d cells in donor areas, and mixture weights (m, d)."""
        unseen = np.flatnonzero(self._is_unseen)
        if not len(unseen):
            return
        by_size = np.argsort(self._forecaster.size, kind="stable")
        n_far = min(_N_FAR, len(by_size))
        far = by_size[((np.arange(n_far) + 0.5) * len(by_size) / n_far).astype(int)]
        links, near_share = self._graph[:, : self._n_fitted], self._neighbours_share()
        for start in range(0, len(unseen), _BLOCK):
            rows = unseen[start : start + _BLOCK]
            own = links[self._cells.area[rows]]
            count = np.minimum(np.diff(own.indptr), _N_NEAR)[:, None]
            is_near = np.arange(_N_NEAR) < count
            near = np.zeros(is_near.shape, dtype=int)
            near[is_near] = own.indices[(own.indptr[:-1, None] + np.arange(_N_NEAR))[is_near]]
            share = near_share * (count > 0)
            weights = [share * is_near / np.maximum(count, 1), np.tile((1 - share) / n_far, n_far)]
            donors = np.hstack([near, np.tile(far, (len(rows), 1))])
            donated = self._cells.take(np.repeat(rows, donors.shape[1]))
            yield rows, donated._replace(area=donors.ravel()), np.hstack(weights)

    def _neighbours_share(self) -> float:
        """Give the neighbours' weight: the R² of an area's rank by size on their mean, clipped."""
        graph = self._graph[: self._n_fitted][:, : self._n_fitted]
        ranks = stats.rankdata(self._forecaster.size)[:, None]
        errors = (ranks - neighbours_mean(graph, ranks))[np.diff(graph.indptr) > 0]
        if not len(errors) or not ranks.var():
            return 0.5
        return float(np.clip(1 - np.mean(errors**2) / ranks.var(), 0.3, 0.85))
