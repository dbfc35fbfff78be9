"""The posterior similarity matrix, and the Lau-Green search that works on it."""

import numpy as np
from numpy.typing import ArrayLike

from bstc_sklearn._numerics.jit.compiler import compiled
from bstc_sklearn._numerics.memory import check_memory

from ._draws import check_draws, codes_by_area

MAX_AREAS = 20_000
_COMPARISONS_PER_CALL = 2**28  # Python regains control, and sees Ctrl-C, between calls


def similarity_matrix(draws: ArrayLike) -> np.ndarray:
    """Give, for each pair of areas, the share of draws that put them in one cluster.

    Parameters
    ----------
    draws : array-like of shape (n_draws, n_areas) or (n_chains, n_draws, n_areas)
        Integer labels, for at most 20,000 areas (a result of 3.2 GB).

    Returns
    -------
    ndarray of shape (n_areas, n_areas)
        Symmetric, with ones on the diagonal.
    """
    draws = check_draws(draws)
    n_draws, n_areas = draws.shape
    advice = (
        "Pass the draws of fewer areas, or use label_certainty and "
        "estimate_partition(method='salso'), which need no such matrix."
    )
    if n_areas > MAX_AREAS:
        raise ValueError(
            f"A similarity matrix of {n_areas:,} areas would take {8e-9 * n_areas**2:,.1f} GB; "
            f"the limit is {MAX_AREAS:,} areas. {advice}"
        )
    check_memory(8 * n_areas**2 + draws.size, f"A similarity matrix of {n_areas:,} areas", advice)
    codes = codes_by_area(draws)
    together = np.empty((n_areas, n_areas))
    n_rows = max(1, _COMPARISONS_PER_CALL // codes.size)
    for start in range(0, n_areas, n_rows):
        _count_together(codes, start, min(start + n_rows, n_areas), together)
    together /= n_draws
    return together


@compiled
def _count_together(codes: np.ndarray, start: int, stop: int, together: np.ndarray) -> None:
    """Fill rows and columns start:stop of ``together``, up to the diagonal."""
    for i in range(start, stop):
        for j in range(i + 1):
            count = 0
            for draw in range(codes.shape[1]):
                count += codes[i, draw] == codes[j, draw]
            together[i, j] = together[j, i] = count


def lau_green(similarity: np.ndarray, threshold: float) -> np.ndarray:
    """Maximise the sum of ``similarity - threshold`` over joined pairs, from singletons.

    Lau and Green (2007) place one area at a time by a binary program. With the other areas held
    still, its feasible points are to join one cluster or to be alone, so they are simply compared.
    """
    n_areas = len(similarity)
    labels = np.arange(n_areas)
    has_moved = True
    while has_moved:
        has_moved = False
        for area in range(n_areas):
            gain = similarity[area] - threshold
            gain[area] = 0.0
            by_cluster = np.bincount(labels, gain, minlength=n_areas)  # unused labels gain 0
            best = by_cluster.argmax()
            if by_cluster[best] > by_cluster[labels[area]] + 1e-9:
                labels[area] = best
                has_moved = True
    return labels
