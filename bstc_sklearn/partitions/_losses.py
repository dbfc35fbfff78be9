"""Binder's loss and the generalised variation of information.

With C the drawn clusters, E the estimated ones and (a, b) the costs, both losses are

    a sum f(|C|) + b sum f(|E|) - (a + b) sum f(|C & E|)

where f(n) = n (n - 1) / 2 for Binder's, and f(n) = n log2(n) / n_areas for the other.
"""

import numpy as np
from numpy.typing import ArrayLike

from ._draws import check_labels_and_draws, cluster_sizes, coded_blocks, overlap_sizes


def expected_loss(
    labels: ArrayLike,
    draws: ArrayLike,
    loss: str = "binder",
    cost: tuple[float, float] = (1.0, 1.0),
) -> float:
    """Average the loss of reporting ``labels`` over the draws.

    Parameters
    ----------
    labels : array-like of shape (n_areas,)
        The partition to score. A Series is matched by label to a DataFrame of draws.
    draws : array-like of shape (n_draws, n_areas) or (n_chains, n_draws, n_areas)
        Integer labels.
    loss : {"binder", "vi"}, default="binder"
        Binder's loss is a sum over unordered pairs of areas. The generalised variation of
        information is in bits.
    cost : (float, float), default=(1.0, 1.0)
        The cost ``a`` of separating areas that belong together, and the cost ``b`` of joining
        areas that belong apart.

    Returns
    -------
    float
        The posterior expected loss.

    Examples
    --------
    >>> expected_loss([0, 0, 1], [[5, 5, 5], [1, 2, 3]], cost=(2, 1))
    2.5
    """
    separating, joining = check_loss(loss, cost)
    labels, draws = check_labels_and_draws(labels, draws)
    share = share_per_area(loss, len(labels))
    estimated = share[np.bincount(labels)[labels]]
    total = 0.0
    for codes in coded_blocks(draws):
        common = share[overlap_sizes(labels, codes)]
        total += separating * (share[cluster_sizes(codes)] - common).sum()
        total += joining * (estimated - common).sum()
    return float(total / len(draws))


def share_per_area(loss: str, n_areas: int) -> np.ndarray:
    """Tabulate f(n) / n, one member's share of its cluster's term, for n from 0 to n_areas."""
    sizes = np.maximum(np.arange(n_areas + 1), 1)
    return (sizes - 1) / 2 if loss == "binder" else np.log2(sizes) / n_areas


def check_loss(loss: str, cost: tuple[float, float]) -> tuple[float, float]:
    """Check the name of the loss, and return its two costs."""
    if loss not in ("binder", "vi"):
        raise ValueError(f"loss must be 'binder' or 'vi'; got {loss!r}.")
    costs = np.asarray(cost)
    is_pair = costs.shape == (2,) and costs.dtype.kind in "iuf"
    if not (is_pair and np.isfinite(costs).all() and (costs > 0).all()):
        raise ValueError(
            "cost must be two positive numbers, the costs of wrongly separating and of wrongly "
            f"joining areas; got {cost!r}."
        )
    return float(costs[0]), float(costs[1])
