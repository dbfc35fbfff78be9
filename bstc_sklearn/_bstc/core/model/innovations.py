"""The distribution of one period's innovations, N(0, inv(Q)), for many values of rho."""

from functools import cached_property

import numpy as np
from scipy import sparse

from bstc_sklearn._numerics.eigen import spectrum
from bstc_sklearn._numerics.sparse import Factoriser, car_precision

from .determinant import MAX_AREAS_FOR_EIGENVALUES

# On large maps the posterior of rho is narrow, and draws share the factor of their quantile group.
_N_GROUPS = 16
_N_FIELDS, _FIELDS_AT_ONCE = 1000, 50


class Innovations:
    """Exact through the Laplacian's eigenvectors on small maps, and sparse on large ones."""

    def __init__(self, graph: sparse.csr_array) -> None:
        self._graph = graph
        self._is_small = graph.shape[0] <= MAX_AREAS_FOR_EIGENVALUES

    def draw(self, rho: np.ndarray, n_periods: int, rng: np.random.Generator) -> np.ndarray:
        """Draw (periods, len(rho), I). Earlier periods do not depend on how many follow."""
        n_areas = self._graph.shape[0]
        if self._is_small:
            noise = rng.standard_normal((n_periods, len(rho), n_areas))
            return noise * np.sqrt(self._mode_variances(rho)) @ self._spectrum[1].T
        fields, factorise = np.empty((n_periods, len(rho), n_areas)), Factoriser()
        groups = np.array_split(np.argsort(rho), min(_N_GROUPS, len(rho)))
        for group, stream in zip(groups, rng.spawn(len(groups)), strict=True):
            shared = float(np.median(rho[group]))
            factor = factorise(car_precision(self._graph, shared))
            for period in range(n_periods):
                fields[period, group] = factor.solve(self._noise(shared, len(group), stream)).T
        return fields

    def variance(self, rho: np.ndarray) -> np.ndarray:
        """Return the diagonal of inv(Q), which broadcasts to (len(rho), I)."""
        if self._is_small:
            return self._mode_variances(rho) @ np.square(self._spectrum[1].T)
        # Only the neighbours' share of the variance needs simulating.
        shared, rng = float(np.median(rho)), np.random.default_rng(0)
        precision = car_precision(self._graph, shared)
        factor, own = Factoriser()(precision), precision.diagonal()
        squares = np.zeros(len(own))
        for _ in range(_N_FIELDS // _FIELDS_AT_ONCE):
            fields = factor.solve(self._noise(shared, _FIELDS_AT_ONCE, rng))
            squares += np.square(self._graph @ fields).sum(axis=1) / _N_FIELDS
        return (1 / own + (shared / own) ** 2 * squares)[None]

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        return spectrum(self._graph)

    def _mode_variances(self, rho: np.ndarray) -> np.ndarray:
        return 1 / (rho[:, None] * self._spectrum[0] + 1 - rho[:, None])

    @cached_property
    def _incidence(self) -> sparse.csr_array:
        edges = sparse.triu(self._graph).tocoo()
        ends = np.concatenate([edges.row, edges.col]), np.tile(np.arange(edges.nnz), 2)
        signs = np.repeat([1.0, -1.0], edges.nnz)
        return sparse.csr_array((signs, ends), shape=(self._graph.shape[0], edges.nnz))

    def _noise(self, rho: float, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw (I, n) from N(0, Q)."""
        n_areas, n_edges = self._incidence.shape
        rough = self._incidence @ rng.standard_normal((n_edges, n))
        return np.sqrt(rho) * rough + np.sqrt(1 - rho) * rng.standard_normal((n_areas, n))
