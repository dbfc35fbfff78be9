"""The count model's terms: logs of recent rates, relative to the area's current rate."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bstc_sklearn._numerics.averages import discounted_sum, forward_fill, median, previous, ratio

from ..terms import ALL_AREAS, MOMENTUM, NEIGHBOURS, REVERSION, TREND, Term

# Added to the counts of each average, so that no rate is zero.
_PSEUDOCOUNT = 0.5
_DECAY_RATES = (1.0, 0.5, 0.2, 0.05)


class Rates:
    """EWMAs of counts (I, T) per unit of ``offset``, which is 0 where unobserved.

    Each is shrunk toward the rate of all areas times the area's long-run share of it.
    """

    def __init__(self, counts: np.ndarray, offset: np.ndarray) -> None:
        self._revised, self._provisional = without_spikes(counts, offset)
        self._offset = offset
        size = (self._revised.sum(axis=1) + _PSEUDOCOUNT) / offset.sum(axis=1)
        covered = (size / size.sum()) @ offset
        total = self._counts(0.0).sum(axis=0, keepdims=True)
        self.usual = (total + _PSEUDOCOUNT) / (covered.cumsum() + 1e-3 * covered.max())
        self.total = {
            rate: (self._counts(rate).sum(axis=0) + _PSEUDOCOUNT)
            / (_sum(covered[None], rate) + 0.3 * _PSEUDOCOUNT / self.usual)
            for rate in _DECAY_RATES
        }
        expected = _sum(offset * self.total[1.0], 0.01)
        self.share = (self._counts(0.01) + 1) / (expected + len(counts))
        self.own = {
            rate: (self._counts(rate) + _PSEUDOCOUNT)
            / (_sum(offset, rate) + _PSEUDOCOUNT / (self.share * total_rate))
            for rate, total_rate in self.total.items()
        }
        self.base = np.log(self.own[0.5])

    def terms(self, graph: sparse.csr_array) -> Iterator[Term]:
        """Yield the terms: log ratios to ``base``, or to the same EWMA of all areas."""
        own = {rate: np.log(each) - self.base for rate, each in self.own.items()}
        total = {rate: np.log(each / self.total[0.5]) for rate, each in self.total.items()}
        own_before = previous(np.log(self.own[1.0])) - self.base
        total_before = np.log(previous(self.total[1.0]) / self.total[0.5])
        usual, implied = (np.log(self.share * each) for each in (self.usual, self.total[0.5]))
        yield Term("constant", TREND, np.ones((1, self.base.shape[1])), 0.3)
        yield Term("last rate", MOMENTUM, own[1.0], 0.4, 0, 0.2)
        yield Term("rate before the last", MOMENTUM, own_before, 0.4)
        yield Term("rate of 5 periods", REVERSION, own[0.2], 0.4)
        yield Term("rate of 20 periods", REVERSION, own[0.05], 0.4)
        yield Term("rate so far", REVERSION, usual - self.base, 0.4)
        yield Term("share of all areas' rate", ALL_AREAS, implied - self.base, 0.4, 0, 0.1)
        yield Term("all areas' last rate", ALL_AREAS, total[1.0], 0.6)
        yield Term("all areas' rate before the last", ALL_AREAS, total_before, 0.6)
        yield Term("all areas' rate of 5 periods", ALL_AREAS, total[0.2], 0.6)
        yield Term("all areas' rate of 20 periods", ALL_AREAS, total[0.05], 0.3)
        if graph.nnz:
            observed = graph @ self._counts(0.5)
            expected = graph @ (_sum(self._offset, 0.5) * np.exp(implied))
            yield Term("neighbours' rate", NEIGHBOURS, np.log((observed + 1) / (expected + 1)), 0.4)

    def _counts(self, rate: float) -> np.ndarray:
        """Give the discounted sum of the counts at each origin, the newest being provisional."""
        return _sum(self._revised, rate) - self._revised + self._provisional


def without_spikes(counts: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Damp reporting backlogs. Give the counts as revised a period later, and while provisional.

    A count far above both adjacent ones is replaced by the larger. The newest has no later one, so
    it is only damped, if it is far above the last one times the areas' median growth.
    """
    rates = forward_fill(ratio(counts, offset, np.nan))
    before = offset * previous(rates)
    after = offset * np.hstack([rates[:, 1:], rates[:, -1:]])
    beside = np.maximum(before, after)
    revised = np.where(counts > _spike_threshold(beside), beside, counts)
    growth = median(np.where(offset > 0, (counts + 1) / (before + 1), np.nan), 0)
    limit = _spike_threshold((before + 1) * np.fmax(growth, 1))
    return revised, np.minimum(counts, limit * (counts / limit) ** 0.3)


def _spike_threshold(expected: np.ndarray) -> np.ndarray:
    return 3 * expected + 5 * np.sqrt(expected) + 10


def _sum(values: np.ndarray, rate: float) -> np.ndarray:
    return discounted_sum(values, 1 - rate)
