"""Sparse symmetric factorisations, by CHOLMOD where it is installed and by SuperLU elsewhere."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

try:
    from sksparse import cholmod
except ImportError:
    cholmod = None


class Factor(NamedTuple):
    """A factorised positive definite matrix."""

    log_determinant: float
    solve: Callable[[np.ndarray], np.ndarray]


class Factoriser:
    """Factorise matrices, reusing the last one's ordering. A factor lasts until the next call."""

    def __init__(self) -> None:
        self._analysis: Any = None
        self._pattern = np.empty(0, dtype=int)

    def __call__(self, matrix: sparse.sparray) -> Factor:
        """Factorise a symmetric positive definite matrix."""
        matrix = sparse.csc_matrix(matrix)
        matrix.indices = matrix.indices.astype(np.intc)
        matrix.indptr = matrix.indptr.astype(np.intc)
        # scikit-sparse 0.5 has another interface, without `analyze`.
        if hasattr(cholmod, "analyze"):
            matrix.sort_indices()
            pattern = np.concatenate([matrix.indptr, matrix.indices])
            if not np.array_equal(pattern, self._pattern):
                self._analysis, self._pattern = cholmod.analyze(matrix), pattern
            self._analysis.cholesky_inplace(matrix)
            return Factor(float(self._analysis.logdet()), self._analysis.solve_A)
        lu = sparse_lu(matrix)
        return Factor(lu_log_det(lu), lu.solve)


def sparse_lu(matrix: sparse.sparray, ordered: bool = False) -> SuperLU:
    """Factorise a positive definite or diagonally dominant matrix, which needs no pivoting.

    With `ordered`, its columns are taken to be in a good order already.
    """
    return splu(
        sparse.csc_matrix(matrix),
        permc_spec="NATURAL" if ordered else "MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )


def lu_log_det(factor: SuperLU) -> float:
    """Give the log of the absolute determinant of a matrix that `sparse_lu` has factorised."""
    return float(np.log(np.abs(factor.U.diagonal())).sum())


def laplacian(graph: sparse.csr_array) -> sparse.csr_array:
    """Return D - W."""
    return sparse.csr_array(sparse.diags_array(graph.sum(axis=1).astype(float)) - graph)


def car_precision(graph: sparse.csr_array, rho: float) -> sparse.csr_array:
    """Return Q = rho (D - W) + (1 - rho) I."""
    return sparse.csr_array(rho * laplacian(graph) + (1 - rho) * sparse.eye_array(graph.shape[0]))
