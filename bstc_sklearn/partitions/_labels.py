"""Canonical cluster labels, and random generators from seeds."""

import numpy as np
from sklearn.utils import check_random_state

Seed = int | np.random.Generator | np.random.RandomState | None


def as_generator(random_state: Seed) -> np.random.Generator:
    """Accept scikit-learn's seeds and numpy's generators alike."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    return np.random.default_rng(check_random_state(random_state).randint(2**31 - 1, size=4))


def order_by_size(labels: np.ndarray) -> np.ndarray:
    """Renumber the clusters from 0, largest first, with ties in order of appearance."""
    _, first, codes, sizes = np.unique_all(labels)
    return np.argsort(np.lexsort((first, -sizes)))[codes]
