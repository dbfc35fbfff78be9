"""Stand-ins for NumPy's functions, which give other answers that are just as right."""

import numpy as np
from scipy.stats import ortho_group

_eigh, _default_rng = np.linalg.eigh, np.random.default_rng


def scrambled_eigh(matrix, *arguments, **keywords):
    """Flip the eigenvectors and rotate those of repeated eigenvalues, as another LAPACK may."""
    values, vectors = _eigh(matrix, *arguments, **keywords)
    if values.ndim == 1 and len(values):
        rng = _default_rng(len(values))
        starts = np.flatnonzero(np.diff(values) > 1e-12 * np.abs(values).max()) + 1
        for tied in np.split(np.arange(len(values)), starts):
            turn = ortho_group.rvs(len(tied), random_state=rng) if len(tied) > 1 else [[1]]
            vectors[:, tied] = vectors[:, tied] @ turn * rng.choice([-1, 1])
    return values, vectors


def other_streams(number):
    """Return a ``default_rng`` under which every seed gives other random numbers."""

    def default_rng(seed=None):
        return _default_rng([number, _default_rng(seed).integers(2**62)])

    return default_rng
