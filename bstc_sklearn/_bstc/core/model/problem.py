"""A panel and a model, as the samplers take them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .fixed_varying import FixedVarying
from .structures import OMEGA2, RHO, SHAPE, SIGMA2, TAU2, Data, Spec


@dataclass(frozen=True, eq=False)
class Problem:
    """Standardised data and priors. I areas, T periods and p coefficients.

    A cluster's coefficients are ``coef_mean + shared_root @ a + coef_root @ b``, with a and b
    standard normal, a the same in all clusters and b the cluster's own.
    """

    y: np.ndarray  # (I, T), NaN where unobserved
    X: np.ndarray  # (I, p, T), finite everywhere
    graph: sparse.csr_array  # (I, I), binary and symmetric
    prior: Spec
    coef_mean: np.ndarray  # (p,)
    coef_root: np.ndarray  # (p, r)
    determinant: np.ndarray  # from `determinant.tabulate_log_determinant`
    shared_root: np.ndarray  # (p, q)
    loading: np.ndarray | None = None  # (I, T), of the common shock if the model has one
    weights: np.ndarray | None = None  # (I, T), the noise's relative precisions
    family: str = "gaussian"  # a key of `families.FAMILIES`
    exposure: np.ndarray | None = None  # (I, T), of counts; positive everywhere
    shape_name: str = ""  # of the family's own parameter, if it has one
    shape_prior: tuple[float, float] = (0.0, 1.0)  # gamma shape and rate
    fixed_varying: FixedVarying | None = None

    @property
    def size(self) -> np.ndarray:
        """The exposure or else the weights, (I, T)."""
        given = self.weights if self.exposure is None else self.exposure
        return np.ones(self.y.shape) if given is None else given

    @cached_property
    def data(self) -> Data:
        """The data before the coefficients are whitened. A `FamilyBlock` rewrites y."""
        seen = ~np.isnan(self.y)
        patterns = np.column_stack([np.packbits(seen, axis=1), np.diff(self.graph.indptr)])
        classes = np.unique(patterns, axis=0, return_inverse=True)[1].ravel()
        is_even = self.weights is None and self.family == "gaussian"
        weights = 1.0 if self.weights is None else self.weights
        # numba compiles anew for read-only or strided arrays.
        return Data(
            y=np.ascontiguousarray(np.where(seen, self.y, 0.0)),
            weight=np.ascontiguousarray(np.where(seen, weights, 0.0)),
            offset=np.zeros(self.y.shape),
            X=np.require(self.X, float, ["C", "W", "E"]),
            starts=np.array(self.graph.indptr, dtype=np.int64),
            neighbours=np.array(self.graph.indices, dtype=np.int64),
            gain_class=np.array(classes if is_even else range(len(seen)), np.int64),
        )

    @property
    def scalars(self) -> dict[str, int]:
        """The place of each scalar that this variant learns, apart from the concentrations."""
        places = {"sigma2": SIGMA2, "tau2": TAU2, "rho": RHO, "omega2": OMEGA2}
        places |= {self.shape_name: SHAPE} if self.shape_name else {}
        is_absent = {"sigma2": self.prior.fixed_sigma2, "omega2": not self.prior.omega_mean}
        return {name: place for name, place in places.items() if not is_absent.get(name)}

    @property
    def is_shared(self) -> np.ndarray:
        """Which coefficients (p,) are the same in every cluster."""
        return np.count_nonzero(self.coef_root, axis=1) == 0

    @property
    def is_observed(self) -> np.ndarray:
        """Which areas (I,) have any data."""
        return ~np.isnan(self.y).all(axis=1)

    @property
    def n_named(self) -> int:
        """The number of terms, without the columns of X that `fixed_varying` adds."""
        return self.X.shape[1] if self.fixed_varying is None else self.fixed_varying.n_named

    def centred(self) -> "Problem":
        """Return the problem with the covariates measured from `FixedVarying.centres`."""
        if self.fixed_varying is None:
            return self
        return replace(self, X=self.X - self.fixed_varying.centres[..., None])

    def whitened(self) -> Data:
        """Return the data under the clusters' own coefficients, b."""
        data = self.centred().data
        if not self.coef_mean.any() and np.array_equal(self.coef_root, np.eye(len(self.coef_mean))):
            return data
        offset = self.coef_mean @ data.X
        X = np.ascontiguousarray(self.coef_root.T @ data.X)
        return data._replace(y=data.y - (data.weight > 0) * offset, offset=offset, X=X)

    def unwhiten(self, own: np.ndarray, shared: np.ndarray) -> np.ndarray:
        """Turn b (..., r) and a (..., q) into the model's coefficients."""
        return self.coef_mean + shared @ self.shared_root.T + own @ self.coef_root.T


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
