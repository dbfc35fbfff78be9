"""Reduce an estimate to the clusters that the draws support."""

import numpy as np
from scipy import sparse

from ._draws import codes_by_area
from ._labels import order_by_size
from ._summaries import credit_for_closest

# The share of the draws in which a cluster must have a counterpart, less rounding.
_MIN_SUPPORT = 0.5 - 1e-9
_AREAS_AT_ONCE = 4096


def keep_supported(labels: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Dissolve the clusters that most draws lack, and any beyond the draws' median number.

    `draws` is (n_draws, n_areas). The least supported go first, so that the pieces of one uncertain
    cluster can merge. Each of their areas joins the cluster whose members it is most often with.
    Binder's loss would send it to the smallest cluster instead, where it makes the fewest pairs.
    """
    codes = codes_by_area(draws)
    n_areas, n_draws = codes.shape
    n_drawn = codes.max(axis=0).astype(np.int64) + 1
    drawn = _membership(codes + (np.cumsum(n_drawn) - n_drawn))
    draw_of = np.repeat(np.arange(n_draws), n_drawn)
    most = int(np.sort(n_drawn)[n_draws // 2])
    while True:
        labels = order_by_size(labels)
        overlaps, sizes = _membership(labels[:, None]).T.tocsr() @ drawn, np.bincount(labels)
        support = _count_counterparts(overlaps, sizes, draw_of) / n_draws
        n_weak = max(int((support < _MIN_SUPPORT).sum()), len(sizes) - most)
        if n_weak == 0 or len(sizes) == 1:
            return labels
        kept = np.lexsort((sizes, support))[(n_weak + 1) // 2 :]
        shares = (sparse.diags_array(1 / sizes[kept]) @ overlaps[kept]).T.tocsr()
        loose = np.flatnonzero(~np.isin(labels, kept))
        for areas in np.array_split(loose, 1 + len(loose) // _AREAS_AT_ONCE):
            # An area that never meets any of them joins the best supported.
            together = (drawn[areas] @ shares).toarray()[:, ::-1]
            labels[areas] = kept[::-1][together.argmax(axis=1)]


def _membership(clusters: np.ndarray) -> sparse.csr_array:
    """Turn each area's clusters (n_areas, n) into a matrix of areas by clusters."""
    starts = np.arange(0, clusters.size + 1, clusters.shape[1])
    return sparse.csr_array((np.ones(clusters.size, dtype=np.int32), clusters.ravel(), starts))


def _count_counterparts(
    overlaps: sparse.csr_array, sizes: np.ndarray, draw_of: np.ndarray
) -> np.ndarray:
    """Count the draws in which each estimated cluster and a drawn one are each other's closest."""
    pairs = overlaps.tocoo()
    estimated, drawn, both = pairs.row, pairs.col, pairs.data
    jaccard = both / (sizes[estimated] + overlaps.sum(axis=0)[drawn] - both)
    credit = np.minimum(
        credit_for_closest(drawn, jaccard),
        credit_for_closest(draw_of[drawn] * len(sizes) + estimated, jaccard),
    )
    return np.bincount(estimated, credit)
