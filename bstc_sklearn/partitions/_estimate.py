"""The partition with the least expected loss."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar

from ._draws import check_draws, codes_by_area
from ._labels import Seed, as_generator, order_by_size
from ._losses import check_loss
from ._salso import salso
from ._similarity import lau_green, similarity_matrix


def estimate_partition(
    draws: ArrayLike,
    loss: str = "binder",
    cost: tuple[float, float] = (1.0, 1.0),
    method: str = "salso",
    random_state: Seed = 0,
    *,
    n_restarts: int | None = None,
    max_clusters: int | None = None,
) -> np.ndarray:
    """Search for the partition that minimises the posterior expected loss.

    Parameters
    ----------
    draws : array-like of shape (n_draws, n_areas) or (n_chains, n_draws, n_areas)
        Integer labels.
    loss : {"binder", "vi"}, default="binder"
        See :func:`expected_loss`. The variation of information tends to give fewer clusters.
    cost : (float, float), default=(1.0, 1.0)
        The costs of wrongly separating and of wrongly joining areas. Only their ratio matters;
        a higher first cost gives fewer clusters.
    method : {"salso", "lau_green"}, default="salso"
        SALSO is a randomised search whose time and memory are linear in the areas. Lau-Green is
        deterministic, takes Binder's loss only, and needs the :func:`similarity_matrix`.
    random_state : int, Generator, RandomState or None, default=0
        Seed of SALSO.
    n_restarts : int, optional
        Independent runs of SALSO. By default from 32 on small problems down to 2 on large ones.
    max_clusters : int, optional
        The most clusters that SALSO may return. By default 128, or twice the most in any draw if
        that is more.

    Returns
    -------
    ndarray of shape (n_areas,)
        Labels from 0, the largest cluster first, with ties in order of appearance.

    Examples
    --------
    >>> estimate_partition([[7, 3, 3], [1, 2, 2], [0, 0, 0]])
    array([1, 0, 0])
    """
    separating, joining = check_loss(loss, cost)
    threshold = joining / (separating + joining)
    for name, value in {"n_restarts": n_restarts, "max_clusters": max_clusters}.items():
        if value is not None:
            check_scalar(value, name, Integral, min_val=1)
    if method == "salso":
        rng = as_generator(random_state)
        codes = codes_by_area(check_draws(draws))
        return order_by_size(salso(codes, loss, threshold, n_restarts, max_clusters, rng))
    if method != "lau_green":
        raise ValueError(f"method must be 'salso' or 'lau_green'; got {method!r}.")
    if loss != "binder" or n_restarts is not None or max_clusters is not None:
        raise ValueError(
            "method='lau_green' takes only loss='binder', and neither n_restarts nor "
            "max_clusters. Use method='salso'."
        )
    return order_by_size(lau_green(similarity_matrix(draws), threshold))
