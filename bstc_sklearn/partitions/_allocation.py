"""A partition under construction, and the change in expected loss from moving each area."""

import numpy as np

from bstc_sklearn._numerics.jit.compiler import compiled, kernel

from ._losses import share_per_area

OUTSIDE = -1  # the label of an area that is in no cluster
BEST = -2  # as a target: wherever the expected loss is least
_LOOKUPS_PER_CALL = 2**26  # Python regains control, and sees Ctrl-C, between calls


class Allocation:
    """Labels, with their contingency table against every draw.

    Moving one area costs O(n_draws * n_clusters), whatever the number of areas.

    Parameters
    ----------
    codes : ndarray of shape (n_areas, n_draws)
        The draws, each numbered from 0.
    loss : {"binder", "vi"}
        The loss.
    threshold : float
        The costs, as b / (a + b).
    max_clusters : int
        Labels stay below this.

    Attributes
    ----------
    labels : ndarray of shape (n_areas,)
        At first all ``OUTSIDE``.
    loss : float
        The expected loss over a + b, less the term that depends on the draws alone.
    tolerance : float
        Changes in ``loss`` below this may be rounding.
    """

    def __init__(self, codes: np.ndarray, loss: str, threshold: float, max_clusters: int) -> None:
        n_areas, n_draws = codes.shape
        n_drawn = codes.max(axis=0).astype(np.int64) + 1
        self.labels = np.full(n_areas, OUTSIDE, dtype=np.int64)
        self.loss = 0.0
        self._codes = codes
        self._first_rows = np.cumsum(n_drawn) - n_drawn
        self._overlaps = np.zeros((n_drawn.sum(), max_clusters), dtype=np.int32)
        self._sizes = np.zeros(max_clusters, dtype=np.int64)
        self._costs = np.zeros(max_clusters)
        terms = np.arange(n_areas + 1) * share_per_area(loss, n_areas)
        self._steps = np.diff(terms, append=terms[-1])  # padded for a cluster that has every area
        self._is_binder = loss == "binder"
        self._threshold = threshold
        self._areas_per_call = max(1, _LOOKUPS_PER_CALL // (n_draws * (max_clusters + 8)))
        self.tolerance = 1e-11 * float(self._steps.max())

    def move(self, areas: np.ndarray, targets: np.ndarray | int) -> None:
        """Move ``areas``, one after another, each to a cluster, ``OUTSIDE`` or the ``BEST``."""
        targets = np.full(len(areas), targets, dtype=np.int64)
        for start in range(0, len(areas), self._areas_per_call):
            part = slice(start, start + self._areas_per_call)
            self.loss += _move(
                areas[part],
                targets[part],
                self.labels,
                self._sizes,
                self._overlaps,
                self._costs,
                self._codes,
                self._first_rows,
                self._steps,
                self._is_binder,
                self._threshold,
                self.tolerance,
            )

    def profiles(self) -> np.ndarray:
        """Give the share of each cluster in the first 1000 drawn clusters, (n_clusters, <= 1000).

        The product of two rows is roughly proportional to the mean similarity of their areas.
        """
        n_clusters = self.labels.max() + 1
        return (self._overlaps[:1000, :n_clusters] / np.maximum(self._sizes[:n_clusters], 1)).T

    def clear(self) -> None:
        """Put every area outside."""
        self._overlaps[:, : self.labels.max() + 1] = 0
        self._sizes[:] = 0
        self.labels[:] = OUTSIDE
        self.loss = 0.0


@compiled
def _move(
    areas: np.ndarray,
    targets: np.ndarray,
    labels: np.ndarray,
    sizes: np.ndarray,
    overlaps: np.ndarray,
    costs: np.ndarray,
    codes: np.ndarray,
    first_rows: np.ndarray,
    steps: np.ndarray,
    is_binder: bool,
    threshold: float,
    tolerance: float,
) -> float:
    """Make the moves and return the change in loss. Overwrites labels, sizes, overlaps and costs.

    ``overlaps[first_rows[m] + c, k]`` counts the areas in cluster c of draw m and in cluster k of
    the estimate, and ``steps[n]`` is f(n + 1) - f(n), with f as in `_losses`.
    """
    change = 0.0
    for position in range(len(areas)):
        area, target = areas[position], targets[position]
        origin, drawn = labels[area], codes[area]
        if target == BEST:
            n_open = _count_open(sizes)
            _added_losses(
                costs[:n_open], drawn, first_rows, overlaps, sizes, steps, is_binder, threshold
            )
            target = origin
            if origin != OUTSIDE:
                costs[origin] = _added_loss(
                    origin, 1, drawn, first_rows, overlaps, sizes, steps, threshold
                )
            for cluster in range(n_open):
                if target == OUTSIDE or costs[cluster] < costs[target] - tolerance:
                    target = cluster
        if target == origin:
            continue
        for cluster, sign in ((origin, -1), (target, 1)):
            if cluster != OUTSIDE:
                is_member = (1 - sign) // 2
                change += sign * _added_loss(
                    cluster, is_member, drawn, first_rows, overlaps, sizes, steps, threshold
                )
                sizes[cluster] += sign
                for draw in range(len(drawn)):
                    overlaps[first_rows[draw] + drawn[draw], cluster] += sign
        labels[area] = target
    return change


@kernel
def _count_open(sizes: np.ndarray) -> int:
    """Count the candidate labels: up to the last one in use, and a new one if there is room."""
    n_open = len(sizes)
    while n_open > 1 and sizes[n_open - 1] == 0 and sizes[n_open - 2] == 0:
        n_open -= 1
    return n_open


@kernel
def _added_loss(
    cluster: int,
    is_member: int,
    drawn: np.ndarray,
    first_rows: np.ndarray,
    overlaps: np.ndarray,
    sizes: np.ndarray,
    steps: np.ndarray,
    threshold: float,
) -> float:
    """Give the loss with an area in ``cluster``, less the loss with it outside."""
    agreement = 0.0
    for draw in range(len(drawn)):
        agreement += steps[overlaps[first_rows[draw] + drawn[draw], cluster] - is_member]
    return threshold * steps[sizes[cluster] - is_member] - agreement / len(drawn)


@kernel
def _added_losses(
    costs: np.ndarray,
    drawn: np.ndarray,
    first_rows: np.ndarray,
    overlaps: np.ndarray,
    sizes: np.ndarray,
    steps: np.ndarray,
    is_binder: bool,
    threshold: float,
) -> None:
    """Overwrite ``costs`` with every cluster's ``_added_loss``, taking the area as outside."""
    for cluster in range(len(costs)):
        costs[cluster] = 0.0
    for draw in range(len(drawn)):
        row = overlaps[first_rows[draw] + drawn[draw]]
        if is_binder:  # steps[n] is n, and without the lookup this vectorises
            for cluster in range(len(costs)):
                costs[cluster] += row[cluster]
        else:
            for cluster in range(len(costs)):
                costs[cluster] += steps[np.uint32(row[cluster])]  # unsigned: no wrap-around check
    for cluster in range(len(costs)):
        costs[cluster] = threshold * steps[sizes[cluster]] - costs[cluster] / len(drawn)
