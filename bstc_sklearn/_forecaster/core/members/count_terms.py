"""The terms of the model of counts: logs of recent rates, over the area's latest."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bstc_sklearn._numerics.averages import discounted_sum, forward_fill, median, previous, ratio

from ..terms import ALL_AREAS, MOMENTUM, NEIGHBOURS, RETURN, TREND, Term

# So much of a count is added to each average, so that none is zero.
_PADDING = 0.5
_RATES = (1.0, 0.5, 0.2, 0.05)


class Rates:
    """Exponential averages of counts (I, T) per unit of ``offset``, which is 0 where unobserved.

    Each leans toward what the area's share of all areas' counts implies.
    """

    def __init__(self, counts: np.ndarray, offset: np.ndarray) -> None:
        self._settled, self._newest = without_spikes(counts, offset)
        self._offset = offset
        size = (self._settled.sum(axis=1) + _PADDING) / offset.sum(axis=1)
        covered = (size / size.sum()) @ offset
        total = self._counts(0.0).sum(axis=0, keepdims=True)
        self.usual = (total + _PADDING) / (covered.cumsum() + 1e-3 * covered.max())
        self.total = {
            rate: (self._counts(rate).sum(axis=0) + _PADDING)
            / (_sum(covered[None], rate) + 0.3 * _PADDING / self.usual)
            for rate in _RATES
        }
        expected = _sum(offset * self.total[1.0], 0.01)
        self.share = (self._counts(0.01) + 1) / (expected + len(counts))
        self.own = {
            rate: (self._counts(rate) + _PADDING)
            / (_sum(offset, rate) + _PADDING / (self.share * total_rate))
            for rate, total_rate in self.total.items()
        }
        self.base = np.log(self.own[0.5])

    def terms(self, graph: sparse.csr_array) -> Iterator[Term]:
        """Yield the terms, each measured from ``base`` or from its twin for all areas."""
        own = {rate: np.log(each) - self.base for rate, each in self.own.items()}
        total = {rate: np.log(each / self.total[0.5]) for rate, each in self.total.items()}
        own_before = previous(np.log(self.own[1.0])) - self.base
        total_before = np.log(previous(self.total[1.0]) / self.total[0.5])
        usual, implied = (np.log(self.share * each) for each in (self.usual, self.total[0.5]))
        yield Term("constant", TREND, np.ones((1, self.base.shape[1])), 0.3)
        yield Term("last rate", MOMENTUM, own[1.0], 0.4, 0, 0.2)
        yield Term("rate before the last", MOMENTUM, own_before, 0.4)
        yield Term("rate of 5 periods", RETURN, own[0.2], 0.4)
        yield Term("rate of 20 periods", RETURN, own[0.05], 0.4)
        yield Term("rate so far", RETURN, usual - self.base, 0.4)
        yield Term("share of all areas' rate", ALL_AREAS, implied - self.base, 0.4, 0, 0.1)
        yield Term("all areas' last rate", ALL_AREAS, total[1.0], 0.6)
        yield Term("all areas' rate before the last", ALL_AREAS, total_before, 0.6)
        yield Term("all areas' rate of 5 periods", ALL_AREAS, total[0.2], 0.6)
        yield Term("all areas' rate of 20 periods", ALL_AREAS, total[0.05], 0.3)
        if graph.nnz:
            found = graph @ self._counts(0.5)
            expected = graph @ (_sum(self._offset, 0.5) * np.exp(implied))
            yield Term("neighbours' rate", NEIGHBOURS, np.log((found + 1) / (expected + 1)), 0.4)

    def _counts(self, rate: float) -> np.ndarray:
        """Sum the counts up to each origin, as they looked then."""
        return _sum(self._settled, rate) - self._settled + self._newest


def without_spikes(counts: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the counts as they look a period later, and while they are the newest.

    One far above those on both sides was a backlog. A new one may be, unless most areas leapt too.
    """
    rates = forward_fill(ratio(counts, offset, np.nan))
    before = offset * previous(rates)
    after = offset * np.hstack([rates[:, 1:], rates[:, -1:]])
    beside = np.maximum(before, after)
    settled = np.where(counts > _limit(beside), beside, counts)
    growth = median(np.where(offset > 0, (counts + 1) / (before + 1), np.nan), 0)
    limit = _limit((before + 1) * np.fmax(growth, 1))
    return settled, np.minimum(counts, limit * (counts / limit) ** 0.3)


def _limit(expected: np.ndarray) -> np.ndarray:
    return 3 * expected + 5 * np.sqrt(expected) + 10


def _sum(values: np.ndarray, rate: float) -> np.ndarray:
    return discounted_sum(values, 1 - rate)
