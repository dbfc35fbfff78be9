"""Eigenvectors that are the same on every processor."""

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from .sparse import laplacian

# Eigenvalues this close, as a share of the largest, count as one that repeats.
_TIE = 1e-9


def stable_eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the eigenvalues (n,) and eigenvectors (n, n) of a symmetric matrix, as `eigh` does.

    LAPACK may return any signs, and any rotation within a repeated eigenvalue. Of all those bases,
    this is the nearest to one fixed matrix.
    """
    with threadpool_limits(1, user_api="blas"):  # or the rounding depends on the threads
        values, vectors = np.linalg.eigh(matrix)
        fixed = np.random.default_rng(0).standard_normal(vectors.shape)
        starts = np.flatnonzero(np.diff(values) > _TIE * np.abs(values).max()) + 1
        for tied in np.split(np.arange(len(values)), starts):
            left, _, right = np.linalg.svd(vectors[:, tied].T @ fixed[:, tied])
            vectors[:, tied] = vectors[:, tied] @ left @ right
    return values, vectors


def spectrum(graph: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues and eigenvectors of D - W, for a small graph."""
    values, vectors = stable_eigh(laplacian(graph).toarray())
    return np.maximum(values, 0.0), vectors
