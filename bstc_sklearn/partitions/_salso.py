"""The SALSO search of Dahl, Johnson and Müller (2022)."""

import warnings

import numpy as np

from ._allocation import BEST, OUTSIDE, Allocation

_MAX_TABLE_CELLS = 2**27
_DEFAULT_MAX_CLUSTERS = 128
# Bounds on the passes keep the time linear in the areas. Small problems end long before them.
_MAX_SWEETENING_PASSES = 10
_MAX_REBUILDING_ROUNDS = 3


def salso(
    codes: np.ndarray,
    loss: str,
    threshold: float,
    n_restarts: int | None,
    max_clusters: int | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the best labels of several randomised searches. ``codes`` is (n_areas, n_draws)."""
    n_areas, n_draws = codes.shape
    max_clusters = _cluster_limit(codes, max_clusters)
    if n_restarts is None:
        n_restarts = int(np.clip(800_000 // codes.size, 2, 32))
    allocation = Allocation(codes, loss, threshold, max_clusters)

    # One cluster is often the optimum under VI, and moves of single areas may not lead there.
    allocation.move(np.arange(n_areas), 0)
    best_loss, best_labels = allocation.loss, allocation.labels.copy()
    for restart in range(n_restarts):
        allocation.clear()
        if restart % 2 == 0:
            allocation.move(rng.permutation(n_areas), BEST)
        else:
            drawn = codes[:, rng.integers(n_draws)].astype(np.int64)
            allocation.move(np.arange(n_areas), drawn % max_clusters)
        _sweeten(allocation, rng)
        for _ in range(_MAX_REBUILDING_ROUNDS):
            if not _destroy_and_rebuild(allocation, rng):
                break
            _sweeten(allocation, rng)
        if allocation.loss < best_loss - allocation.tolerance:
            best_loss, best_labels = allocation.loss, allocation.labels.copy()
    return best_labels


def _sweeten(allocation: Allocation, rng: np.random.Generator) -> None:
    """Move each area to its best cluster, in random order, until none moves."""
    for _ in range(_MAX_SWEETENING_PASSES):
        before = allocation.loss
        allocation.move(rng.permutation(len(allocation.labels)), BEST)
        if allocation.loss == before:
            return


def _destroy_and_rebuild(allocation: Allocation, rng: np.random.Generator) -> bool:
    """Empty each cluster and place its areas anew, keeping what helps. Tell whether any did."""
    has_improved = False
    for cluster in rng.permutation(np.flatnonzero(np.bincount(allocation.labels) > 1)):
        before = allocation.loss
        members = rng.permutation(np.flatnonzero(allocation.labels == cluster))
        allocation.move(members, OUTSIDE)
        allocation.move(members, BEST)
        if allocation.loss < before - allocation.tolerance * len(members):
            has_improved = True
        else:
            allocation.move(members, cluster)
            allocation.loss = before
    return has_improved


def _cluster_limit(codes: np.ndarray, requested: int | None) -> int:
    """Choose how many clusters the estimate may have, within the memory of the search's table."""
    n_drawn = codes.max(axis=0).astype(np.int64) + 1
    most_drawn, n_rows = int(n_drawn.max()), int(n_drawn.sum())
    wanted = min(len(codes), requested or max(_DEFAULT_MAX_CLUSTERS, 2 * most_drawn))
    affordable = _MAX_TABLE_CELLS // n_rows
    reason = (
        f"The draws hold {n_rows:,} clusters in all, which limits the search to {affordable:,} "
        f"clusters ({_MAX_TABLE_CELLS:,} counts). Thin the draws"
    )
    if affordable < (wanted if requested else 1):
        raise ValueError(f"{reason}, or lower max_clusters.")
    if affordable < min(wanted, most_drawn):
        warnings.warn(f"{reason} to allow more.", stacklevel=4)
    return min(wanted, affordable)
