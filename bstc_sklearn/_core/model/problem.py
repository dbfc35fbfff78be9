"""A panel and a model, as the samplers take them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .structures import Data, Spec


@dataclass(frozen=True, eq=False)
class Problem:
    """Standardised data and priors. I areas, T periods and p coefficients."""

    y: np.ndarray  # (I, T), NaN where unobserved
    X: np.ndarray  # (I, p, T), finite everywhere
    graph: sparse.csr_array  # (I, I), binary and symmetric
    prior: Spec
    coef_mean: np.ndarray  # (p,)
    coef_root: np.ndarray  # (p, p), the Cholesky factor of the coefficients' prior covariance
    determinant: np.ndarray  # from `determinant.tabulate_log_determinant`

    @cached_property
    def data(self) -> Data:
        """The data under the coefficients themselves."""
        seen = ~np.isnan(self.y)
        patterns = np.column_stack([np.packbits(seen, axis=1), np.diff(self.graph.indptr)])
        # numba compiles anew for read-only or strided arrays.
        return Data(
            y=np.ascontiguousarray(np.where(seen, self.y, 0.0)),
            seen=np.ascontiguousarray(seen, dtype=float),
            X=np.require(self.X, float, ["C", "W", "E"]),
            starts=np.array(self.graph.indptr, dtype=np.int64),
            neighbours=np.array(self.graph.indices, dtype=np.int64),
            gain_class=np.unique(patterns, axis=0, return_inverse=True)[1].ravel().astype(np.int64),
        )

    def whitened(self) -> Data:
        """Return the data under coefficients whose prior is standard normal."""
        data = self.data
        if not self.coef_mean.any() and np.array_equal(self.coef_root, np.eye(len(self.coef_mean))):
            return data
        return data._replace(
            y=data.y - data.seen * (self.coef_mean @ data.X),
            X=np.ascontiguousarray(self.coef_root.T @ data.X),
        )

    def unwhiten(self, coef: np.ndarray) -> np.ndarray:
        """Turn coefficients (..., p) of `whitened` into the model's."""
        return self.coef_mean + coef @ self.coef_root.T


def graph_of(data: Data) -> sparse.csr_array:
    """Return the adjacency matrix."""
    n_areas, ones = len(data.y), np.ones(len(data.neighbours))
    indices = data.neighbours.astype(np.int32), data.starts.astype(np.int32)
    return sparse.csr_array((ones, *indices), shape=(n_areas, n_areas))


def fill_covariates(X: np.ndarray) -> np.ndarray:
    """Replace NaN in X (I, p, T) by the area's nearest earlier value, or else its next, or zero.

    Unobserved cells do not enter the likelihood, but smooth covariates there let the coefficients
    take longer steps with the signal held fixed.
    """
    known = ~np.isnan(X)
    if known.all():
        return X
    latest = np.maximum.accumulate(np.where(known, np.arange(X.shape[2]), 0), axis=2)
    source = np.maximum(latest, known.argmax(axis=2)[..., None])
    return np.nan_to_num(np.take_along_axis(X, source, axis=2))
