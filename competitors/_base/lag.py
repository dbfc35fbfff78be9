"""Sparse algebra of a spatial lag, which acts within each period."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import SuperLU

from bstc_sklearn.base import lu_log_det, sparse_lu

MAX_LAG = 0.999


def row_standardise(graph: sparse.csr_array) -> sparse.csr_array:
    """Divide each row by its sum. An island's row stays zero."""
    totals = graph.sum(axis=1)
    return sparse.csr_array(sparse.diags_array(1 / np.where(totals > 0, totals, 1.0)) @ graph)


def best_lag(deviance: Callable[[float], float], tolerance: float) -> float:
    """Minimise a deviance over the lag coefficient rho, within the stable range."""
    bounds = (-MAX_LAG, MAX_LAG)
    return float(minimize_scalar(deviance, bounds=bounds, options={"xatol": tolerance}).x)


def lag_variance(below: float, at: float, above: float, step: float) -> float:
    """Give the variance of the estimate of rho from the deviance at it and a step to each side."""
    curvature = (below - 2 * at + above) / step**2
    return 2 / curvature if curvature > 0 else np.nan


class SpatialLag:
    """The matrix ``A = I - rho * weights`` of one period, with `weights` row-standardised."""

    def __init__(self, weights: sparse.csr_array, rho: float) -> None:
        self.is_identity = rho == 0 or weights.nnz == 0
        identity = sparse.diags_array(np.ones(weights.shape[0]))
        self.matrix = sparse.csc_array(identity - rho * weights)

    @cached_property
    def _factor(self) -> SuperLU:
        return sparse_lu(self.matrix)

    @cached_property
    def log_det(self) -> float:
        """The log determinant of A."""
        return 0.0 if self.is_identity else lu_log_det(self._factor)

    def solve(self, columns: np.ndarray) -> np.ndarray:
        """Give the reduced form ``inverse(A) @ columns``."""
        return columns if self.is_identity or not columns.size else self._factor.solve(columns)

    def reduced_form_variance(self, variances: np.ndarray, areas: np.ndarray) -> np.ndarray:
        """Give the variances in `areas` that independent shocks cause in the reduced form.

        `variances` is (all areas, periods), and the result (len(areas), periods). The inverse of
        A is formed a few rows at a time.
        """
        if self.is_identity:
            return variances[areas]
        parts = []
        for chunk in np.array_split(areas, -(-len(areas) // 64)):
            unit_vectors = np.zeros((len(variances), len(chunk)), order="F")
            unit_vectors[chunk, np.arange(len(chunk))] = 1.0
            parts.append(self._factor.solve(unit_vectors, trans="T").T ** 2 @ variances)
        return np.vstack(parts)

    def marginalise(
        self, missing: np.ndarray, precision: np.ndarray
    ) -> tuple[sparse.csr_array, SuperLU]:
        """Give what integrates a period's `missing` values out of its Gaussian density.

        With B the missing columns of A and P the diagonal `precision` of the equations, returns
        ``B'P`` and the factor of ``H = B'PB``. The cross-products ``V'PV`` of any columns lose
        ``(B'PV)' inverse(H) (B'PV)``, and the deviance gains ``log|H|``.
        """
        columns = self.matrix[:, np.flatnonzero(missing)]
        projector = sparse.csr_array(columns.T @ sparse.diags_array(precision))
        return projector, sparse_lu(projector @ columns)
