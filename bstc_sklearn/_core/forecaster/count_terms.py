"""The terms of the model of counts: logs of recent rates, over the area's latest."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .averages import discounted_sum
from .terms import ALL_AREAS, MOMENTUM, NEIGHBOURS, RETURN, TREND, Term

# So much of a count is added to each average, so that none is zero.
_PADDING = 0.5
_RATES = (1.0, 0.5, 0.2, 0.05)


class Rates:
    """Exponential averages of counts (I, T) per unit of ``offset``, which is 0 where unobserved.

    Each leans toward what the area's share of all areas' counts implies.
    """

    def __init__(self, counts: np.ndarray, offset: np.ndarray) -> None:
        size = (counts.sum(axis=1) + _PADDING) / offset.sum(axis=1)
        total, covered = counts.sum(axis=0)[None], (size / size.sum()) @ offset
        self.usual = (total.cumsum(axis=1) + _PADDING) / (covered.cumsum() + 1e-3 * covered.max())
        self.total = {
            rate: (_sum(total, rate) + _PADDING)
            / (_sum(covered[None], rate) + 0.3 * _PADDING / self.usual)
            for rate in _RATES
        }
        expected = _sum(offset * self.total[1.0], 0.01)
        self.share = (_sum(counts, 0.01) + 1) / (expected + len(counts))
        self.own = {
            rate: (_sum(counts, rate) + _PADDING)
            / (_sum(offset, rate) + _PADDING / (self.share * total_rate))
            for rate, total_rate in self.total.items()
        }
        self.base = np.log(self.own[0.5])
        self._counts, self._offset = counts, offset

    def terms(self, graph: sparse.csr_array) -> Iterator[Term]:
        """Yield the terms, each measured from ``base`` or from its twin for all areas."""
        own = {rate: np.log(each) - self.base for rate, each in self.own.items()}
        total = {rate: np.log(each / self.total[0.5]) for rate, each in self.total.items()}
        own_before = _a_period_earlier(np.log(self.own[1.0])) - self.base
        total_before = np.log(_a_period_earlier(self.total[1.0]) / self.total[0.5])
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
            found = graph @ _sum(self._counts, 0.5)
            expected = graph @ (_sum(self._offset, 0.5) * np.exp(implied))
            yield Term("neighbours' rate", NEIGHBOURS, np.log((found + 1) / (expected + 1)), 0.4)


def _sum(values: np.ndarray, rate: float) -> np.ndarray:
    return discounted_sum(values, 1 - rate)


def _a_period_earlier(values: np.ndarray) -> np.ndarray:
    return np.hstack([values[:, :1], values[:, :-1]])
