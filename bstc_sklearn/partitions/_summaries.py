"""How much the draws vary, and how well one partition stands for them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bstc_sklearn._exports import exported_from

from ._draws import (
    check_draws,
    check_labels,
    check_labels_and_draws,
    cluster_sizes,
    coded_blocks,
    distinct_across_draws,
    overlap_sizes,
)


@exported_from("bstc_sklearn.partitions")
class Interval(NamedTuple):
    """A posterior mean with its equal-tailed credible interval, from `entropy`."""

    mean: float
    lower: float
    upper: float


def entropy(draws: ArrayLike, level: float = 0.95) -> Interval:
    """Summarise the entropy of the cluster sizes over the draws.

    Parameters
    ----------
    draws : array-like of shape (n_draws, n_areas) or (n_chains, n_draws, n_areas)
        Integer labels.
    level : float, default=0.95
        Probability inside the interval.

    Returns
    -------
    mean, lower, upper : float
        A named tuple, in bits: 0 for one cluster, ``log2(n_areas)`` for singletons.
    """
    return _entropy_interval(map(cluster_sizes, coded_blocks(check_draws(draws))), level)


def joint_entropy(labels: ArrayLike, draws: ArrayLike, level: float = 0.95) -> Interval:
    """Summarise the joint entropy of one partition and each draw.

    This is the entropy of the intersections of their clusters. It is at least the entropy of
    ``labels``, which it equals for a draw that agrees, and at most ``log2(n_areas)``.

    Parameters
    ----------
    labels : array-like of shape (n_areas,)
        The partition. A Series is matched by label to a DataFrame of draws.
    draws : array-like of shape (n_draws, n_areas) or (n_chains, n_draws, n_areas)
        Integer labels.
    level : float, default=0.95
        Probability inside the interval.

    Returns
    -------
    mean, lower, upper : float
        A named tuple, in bits.
    """
    estimate, draws = check_labels_and_draws(labels, draws)
    return _entropy_interval((overlap_sizes(estimate, part) for part in coded_blocks(draws)), level)


def rand_index(labels: ArrayLike, other: ArrayLike, adjusted: bool = False) -> float:
    """Give the share of pairs of areas on which two partitions agree.

    Parameters
    ----------
    labels, other : array-like of shape (n_areas,)
        The partitions. Two Series are matched by label.
    adjusted : bool, default=False
        Correct for chance, so that unrelated partitions score about 0.

    Returns
    -------
    float
        1 for equal partitions.
    """
    from sklearn.metrics import adjusted_rand_score, rand_score

    first = check_labels(labels)
    second = check_labels(other, labels.index if isinstance(labels, pd.Series) else None)
    if len(first) != len(second):
        raise ValueError(f"The partitions have {len(first)} and {len(second)} areas.")
    return float((adjusted_rand_score if adjusted else rand_score)(first, second))


def label_certainty(labels: ArrayLike, draws: ArrayLike) -> np.ndarray:
    """Give, for each area, the posterior probability that it is in the cluster of its label.

    A drawn cluster counts as an estimated one when each is the other's closest match, by the
    Jaccard index (areas in both over areas in either). Equally close matches share the credit.
    So an area that is alone in ``labels`` only because it wavers between two clusters scores low,
    and one that is alone in most draws scores high.

    Parameters
    ----------
    labels : array-like of shape (n_areas,)
        The partition. A Series is matched by label to a DataFrame of draws.
    draws : array-like of shape (n_draws, n_areas) or (n_chains, n_draws, n_areas)
        Integer labels.

    Returns
    -------
    ndarray of shape (n_areas,)
        From 0 to 1.
    """
    labels, draws = check_labels_and_draws(labels, draws)
    estimated_sizes = np.bincount(labels)[labels]
    total = np.zeros(len(labels))
    for codes in coded_blocks(draws):
        overlap = overlap_sizes(labels, codes)
        jaccard = overlap / (cluster_sizes(codes) + estimated_sizes - overlap)
        estimated = np.broadcast_to(labels, codes.shape)
        credits = [
            credit_for_closest(
                distinct_across_draws(each).ravel(), jaccard.ravel(), overlap.ravel()
            )
            for each in (codes, estimated)
        ]
        total += np.minimum(*credits).reshape(codes.shape).sum(axis=0)
    return total / len(draws)


def credit_for_closest(
    clusters: np.ndarray, jaccard: np.ndarray, repeats: np.ndarray | int = 1
) -> np.ndarray:
    """Within each cluster, share a credit of 1 among its closest intersections.

    All three are flat, and list each intersection ``repeats`` times.
    """
    closest = np.zeros(clusters.max() + 1)
    np.maximum.at(closest, clusters, jaccard)
    is_closest = jaccard == closest[clusters]
    return is_closest / np.bincount(clusters, is_closest / repeats).round()[clusters]


def _entropy_interval(size_blocks: Iterable[np.ndarray], level: float) -> Interval:
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
    bits = np.concatenate([np.log2(sizes.shape[1] / sizes).mean(axis=1) for sizes in size_blocks])
    lower, upper = np.quantile(bits, [(1 - level) / 2, (1 + level) / 2])
    return Interval(float(bits.mean()), float(lower), float(upper))
