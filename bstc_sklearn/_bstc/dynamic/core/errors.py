"""One period's scaled errors, e = u + c loading, of which some may be observed."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from bstc_sklearn._numerics.sparse import Factoriser, laplacian

from ...core.model.determinant import MAX_AREAS_FOR_EIGENVALUES, interpolate_log_determinant
from ...core.model.innovations import Innovations
from ...core.model.problem import Problem
from ...core.model.structures import OMEGA2, RHO, TAU2


class CARField:
    """The CAR field of one map. It caches its latest variances, which are slow on a large map."""

    def __init__(self, graph: sparse.csr_array) -> None:
        self.is_large = graph.shape[0] > MAX_AREAS_FOR_EIGENVALUES
        self._innovations = Innovations(graph)
        self._latest = np.empty(0), np.empty(0)

    def variances(self, rho: np.ndarray) -> np.ndarray:
        """Return the diagonal of inv(Q), which broadcasts to (len(rho), I)."""
        known, variances = self._latest
        if not np.array_equal(known, rho):
            variances = self._innovations.variance(rho)
            self._latest = rho, variances
        return variances

    def draw(self, rho: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw (len(rho), I) from N(0, inv(Q)). On a large map all of rho must be one value."""
        if self.is_large:
            return self._innovations.draw(rho[:1], len(rho), rng)[:, 0]
        return self._innovations.draw(rho, 1, rng)[0]


class ErrorModel:
    """The errors of S paths, each with its own draw of the scalars (S, N_SCALARS)."""

    def __init__(self, problem: Problem, field: CARField, scalars: np.ndarray) -> None:
        self._table, self._laplacian = problem.determinant, laplacian(problem.graph)
        self._field = field
        self.tau2, self.omega2, self.rho = (scalars[:, [each]] for each in (TAU2, OMEGA2, RHO))
        if field.is_large:
            # Its posterior is narrow on a large map, and one value needs one factorisation.
            self.rho = np.full_like(self.rho, np.median(self.rho))

    def variances(self, loading: np.ndarray) -> np.ndarray:
        """Return the variance (S, I) of each error, with none observed."""
        return self.tau2 * self._field.variances(self.rho[:, 0]) + self.omega2 * loading**2

    def field(self, n_paths: int, rng: np.random.Generator) -> np.ndarray:
        """Draw u (n_paths, I) for the first paths."""
        return np.sqrt(self.tau2[:n_paths]) * self._field.draw(self.rho[:n_paths, 0], rng)

    def marginal(self, loading: np.ndarray, field: np.ndarray, shock: np.ndarray) -> np.ndarray:
        """Return draws (S, I) with no error seen. The arguments are as for `condition`."""
        return field + np.sqrt(self.omega2) * shock * loading

    def condition(
        self,
        errors: np.ndarray,
        is_seen: np.ndarray,
        loading: np.ndarray,
        field: np.ndarray,
        shock: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return draws (S, I) that agree with the errors seen, and the log density (S,) of those.

        ``field`` is an unconditional draw of u, and ``shock`` (S, 1) is standard normal.
        """
        if not is_seen.any():
            return self.marginal(loading, field, shock), np.zeros(len(field))
        solve, log_determinant = self._block(~is_seen)

        def extend(values: np.ndarray) -> np.ndarray:
            """Fill in the field's mean at the other areas."""
            filled = np.where(is_seen, values, np.zeros_like(field))
            filled[:, ~is_seen] = -solve(self._times_precision(filled)[:, ~is_seen])
            return filled

        def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            return (left * self._times_precision(right)).sum(axis=1, keepdims=True) / self.tau2

        seen, load = extend(errors), extend(loading)
        precision, score = 1 / self.omega2 + inner(load, load), inner(load, seen)
        common = score / precision + shock / np.sqrt(precision)
        drawn = seen + common * (loading - load) + field - extend(field)
        constant = is_seen.sum() * np.log(math.tau * self.tau2)
        twice_log = self._log_determinant - log_determinant - constant
        twice_log += score**2 / precision - inner(seen, seen) - np.log(self.omega2 * precision)
        return drawn, 0.5 * twice_log[:, 0]

    def full_conditionals(
        self, errors: np.ndarray, loading: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and variance (S, I) of each error given all the others."""
        scores = self._times_precision(errors) / self.tau2
        load = self._times_precision(np.broadcast_to(loading, errors.shape)) / self.tau2
        precision = 1 / self.omega2 + (loading * load).sum(axis=1, keepdims=True)
        scores = scores - load * (loading * scores).sum(axis=1, keepdims=True) / precision
        diagonal = self.rho * self._laplacian.diagonal() + 1 - self.rho
        precisions = diagonal / self.tau2 - load**2 / precision
        return errors - scores / precisions, 1 / precisions

    def _times_precision(self, values: np.ndarray) -> np.ndarray:
        return self.rho * (self._laplacian @ values.T).T + (1 - self.rho) * values

    @cached_property
    def _log_determinant(self) -> np.ndarray:
        logits, which = np.unique(np.log(self.rho / (1 - self.rho)), return_inverse=True)
        values = np.array([interpolate_log_determinant(self._table, each) for each in logits])
        return values[which].reshape(-1, 1)

    def _block(
        self, areas: np.ndarray
    ) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray | float]:
        """Return a solver for the block of Q between some areas, and its log determinant."""
        block = self._laplacian[areas][:, areas]
        if block.shape[0] <= MAX_AREAS_FOR_EIGENVALUES:
            values, vectors = np.linalg.eigh(block.toarray())
            values = self.rho * np.maximum(values, 0) + 1 - self.rho
            return lambda b: b @ vectors / values @ vectors.T, np.log(values).sum(axis=1)[:, None]
        rho = self.rho[0, 0]
        factor = Factoriser()(rho * block + (1 - rho) * sparse.eye_array(block.shape[0]))
        return lambda b: factor.solve(b.T).T, factor.log_determinant
