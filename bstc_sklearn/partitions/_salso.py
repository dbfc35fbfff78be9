"""The SALSO search of Dahl, Johnson and Müller (2022), with merges added."""

import warnings

import numpy as np

from bstc_sklearn._numerics.memory import available_memory, fits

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
    n_areas = len(codes)
    max_clusters = _cluster_limit(codes, max_clusters)
    if n_restarts is None:
        n_restarts = int(np.clip(800_000 // codes.size, 2, 32))
    allocation = Allocation(codes, loss, threshold, max_clusters)

    # Under VI the optimum is often one cluster, or nearly, and other starts may not lead there.
    allocation.move(np.arange(n_areas), 0)
    if loss == "vi":
        _sweeten(allocation, rng)
    best_loss, best_labels = allocation.loss, allocation.labels.copy()
    for restart in range(n_restarts):
        allocation.clear()
        areas = rng.permutation(n_areas)
        allocation.move(areas, _start(restart, codes, max_clusters, rng)[areas])
        _sweeten(allocation, rng)
        for _ in range(_MAX_REBUILDING_ROUNDS):
            before = allocation.loss
            _merge(allocation, rng)
            _destroy_and_rebuild(allocation, rng)
            if _has_stalled(allocation, before):
                break
            _sweeten(allocation, rng)
        if allocation.loss < best_loss - allocation.tolerance:
            best_loss, best_labels = allocation.loss, allocation.labels.copy()
    return best_labels


def _start(
    restart: int, codes: np.ndarray, max_clusters: int, rng: np.random.Generator
) -> np.ndarray:
    """Give the first targets: by turns sequential allocation, a draw, or a shuffled draw."""
    if restart % 3 == 0:
        return np.full(len(codes), BEST)
    drawn = codes[:, rng.integers(codes.shape[1])].astype(np.int64) % max_clusters
    return drawn if restart % 3 == 1 else rng.permutation(drawn)


def _sweeten(allocation: Allocation, rng: np.random.Generator) -> None:
    """Move each area to its best cluster, in random order, until none moves."""
    for _ in range(_MAX_SWEETENING_PASSES):
        before = allocation.loss
        allocation.move(rng.permutation(len(allocation.labels)), BEST)
        if _has_stalled(allocation, before):
            return


def _has_stalled(allocation: Allocation, before: float) -> bool:
    """Tell whether the loss stopped falling. A large map allows a relative gain of 1e-4."""
    is_large = len(allocation.labels) > 1000  # where a few areas keep moving for many passes
    return before - allocation.loss <= (1e-4 * abs(before) if is_large else 0.0)


def _merge(allocation: Allocation, rng: np.random.Generator) -> None:
    """Try merging each cluster into the most similar one that is no smaller."""
    sizes = np.bincount(allocation.labels)
    profiles = allocation.profiles()
    for cluster in rng.permutation(np.flatnonzero(sizes)):
        is_candidate = sizes >= sizes[cluster]
        is_candidate[cluster] = False
        if is_candidate.any():
            partner = np.where(is_candidate, profiles @ profiles[cluster], -1.0).argmax()
            _try_moves(allocation, cluster, [int(partner)], rng)
            sizes = np.bincount(allocation.labels, minlength=len(sizes))


def _destroy_and_rebuild(allocation: Allocation, rng: np.random.Generator) -> None:
    """Try emptying each cluster and placing its areas anew."""
    for cluster in rng.permutation(np.flatnonzero(np.bincount(allocation.labels) > 1)):
        _try_moves(allocation, cluster, [OUTSIDE, BEST], rng)


def _try_moves(
    allocation: Allocation, cluster: int, targets: list[int], rng: np.random.Generator
) -> None:
    """Move a cluster's areas to each target in turn, and back unless that lowered the loss."""
    before = allocation.loss
    members = rng.permutation(np.flatnonzero(allocation.labels == cluster))
    for target in targets:
        allocation.move(members, target)
    if allocation.loss >= before - allocation.tolerance * len(members):
        allocation.move(members, cluster)
        allocation.loss = before


def _cluster_limit(codes: np.ndarray, requested: int | None) -> int:
    """Choose how many clusters the estimate may have, within the memory of the search's table."""
    n_drawn = codes.max(axis=0).astype(np.int64) + 1
    most_drawn, n_rows = int(n_drawn.max()), int(n_drawn.sum())
    wanted = min(len(codes), requested or max(_DEFAULT_MAX_CLUSTERS, 2 * most_drawn))
    n_cells = _MAX_TABLE_CELLS
    if not fits(8 * min(n_cells, wanted * n_rows)):  # 4 bytes a count, in half of the memory
        n_cells = min(n_cells, available_memory() // 8)
    affordable = n_cells // n_rows
    reason = (
        f"The draws hold {n_rows:,} clusters in all, which limits the search to {affordable:,} "
        f"clusters ({n_cells:,} counts). Thin the draws"
    )
    if affordable < (wanted if requested else 1):
        raise ValueError(f"{reason}, or lower max_clusters.")
    if affordable < min(wanted, most_drawn):
        warnings.warn(f"{reason} to allow more.", stacklevel=4)
    return min(wanted, affordable)
