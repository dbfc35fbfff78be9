"""Predictions for any cells. An area without data is a mixture of the fitted ones."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse, special, stats

from bstc_sklearn._numerics.averages import neighbours_mean

from .forecaster import Forecaster
from .history import Cells

_N_NEAR, _N_FAR, _BLOCK = 8, 24, 500
_KNOTS = np.linspace(-3.5, 3.5, 15)
_KNOT_WEIGHTS = stats.norm.pdf(_KNOTS) / stats.norm.pdf(_KNOTS).sum()


class Predictions:
    """Answers for ``cells``. ``graph`` has the fitted areas first, and then the unseen ones."""

    def __init__(self, forecaster: Forecaster, cells: Cells, graph: sparse.csr_array) -> None:
        self._forecaster, self._cells, self._graph = forecaster, cells, graph
        self._n_fitted = len(forecaster.size)
        self._is_unseen = cells.area >= self._n_fitted

    def moments(self) -> np.ndarray:
        """Give the mean and the SD (n, 2)."""
        found = np.empty((len(self._is_unseen), 2))
        found[~self._is_unseen] = self._forecaster.moments(self._cells.take(~self._is_unseen))
        for rows, lent, weights in self._donors():
            means, sds = self._forecaster.moments(lent).T.reshape(2, *weights.shape)
            found[rows, 0] = (weights * means).sum(axis=1)
            squares = sds**2 + (means - found[rows, :1]) ** 2
            found[rows, 1] = np.sqrt((weights * squares).sum(axis=1))
        return found

    def quantiles(self, scores: np.ndarray) -> np.ndarray:
        """Give the values (n, k) at normal scores (n or 1, k)."""
        is_seen = ~self._is_unseen
        if is_seen.all():
            return self._forecaster.quantiles(self._cells, scores)
        scores = np.broadcast_to(scores, (len(is_seen), scores.shape[1]))
        found = np.empty(scores.shape)
        found[is_seen] = self._forecaster.quantiles(self._cells.take(is_seen), scores[is_seen])
        for rows, lent, weights in self._donors():
            values = self._forecaster.quantiles(lent, _KNOTS[None]).reshape(len(rows), -1)
            masses = (weights[..., None] * _KNOT_WEIGHTS).reshape(len(rows), -1)
            for row, own, mass in zip(rows, values, masses, strict=True):
                order = np.flatnonzero(mass)[np.argsort(own[mass > 0], kind="stable")]
                reached = np.cumsum(mass[order]) - mass[order] / 2
                found[row] = np.interp(special.ndtr(scores[row]), reached, own[order])
        return np.rint(found) if self._forecaster.is_count else found

    def paths(self, last_period: int, n_draws: int, seed: int) -> np.ndarray:
        """Draw joint values (n, n_draws)."""
        area, step = self._cells.area, self._cells.period - last_period
        rng = np.random.default_rng(seed)
        return self.quantiles(self._forecaster.copula.draw(area, step, self._graph, n_draws, rng))

    def _donors(self) -> Iterator[tuple[np.ndarray, Cells, np.ndarray]]:
        """Yield unseen rows (m,), their cells as m * d of fitted areas, and weights (m, d)."""
        unseen = np.flatnonzero(self._is_unseen)
        if not len(unseen):
            return
        by_size = np.argsort(self._forecaster.size, kind="stable")
        n_far = min(_N_FAR, len(by_size))
        far = by_size[((np.arange(n_far) + 0.5) * len(by_size) / n_far).astype(int)]
        links, trust = self._graph[:, : self._n_fitted], self._trust_in_neighbours()
        for start in range(0, len(unseen), _BLOCK):
            rows = unseen[start : start + _BLOCK]
            own = links[self._cells.area[rows]]
            count = np.minimum(np.diff(own.indptr), _N_NEAR)[:, None]
            is_near = np.arange(_N_NEAR) < count
            near = np.zeros(is_near.shape, dtype=int)
            near[is_near] = own.indices[(own.indptr[:-1, None] + np.arange(_N_NEAR))[is_near]]
            share = trust * (count > 0)
            weights = [share * is_near / np.maximum(count, 1), np.tile((1 - share) / n_far, n_far)]
            donors = np.hstack([near, np.tile(far, (len(rows), 1))])
            lent = self._cells.take(np.repeat(rows, donors.shape[1]))
            yield rows, lent._replace(area=donors.ravel()), np.hstack(weights)

    def _trust_in_neighbours(self) -> float:
        """Give the neighbours' share: how well their rank by size tells an area's."""
        graph = self._graph[: self._n_fitted][:, : self._n_fitted]
        ranks = stats.rankdata(self._forecaster.size)[:, None]
        misses = (ranks - neighbours_mean(graph, ranks))[np.diff(graph.indptr) > 0]
        if not len(misses) or not ranks.var():
            return 0.5
        return float(np.clip(1 - np.mean(misses**2) / ranks.var(), 0.3, 0.85))
