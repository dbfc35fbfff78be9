"""Gaussian observations of cells, with the effects and most coefficients integrated out."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bstc_sklearn._numerics.sparse import Factor, Factoriser, laplacian

from ..model.determinant import interpolate_log_determinant
from ..model.draws import Draws
from ..model.field import space_time_entries
from ..model.problem import Problem
from ..model.structures import RHO, TAU2
from .scenarios import Cells

_SOLVED_ITEMS = 5_000_000


class Given(NamedTuple):
    """What is held: a partition, its parameters, and the draw for all that clusters share."""

    labels: np.ndarray  # (areas,)
    coef: np.ndarray  # (clusters, p), used by those beyond the most that are integrated out
    xi: np.ndarray  # (areas,)
    draw: Draws
    loadings: sparse.csr_array | None = None  # (cells, m), on further standard normal unknowns


class Marginal:
    """The distribution of observations of the cells' linear predictors."""

    def __init__(self, problem: Problem, cells: Cells, periods: range, most_free: int) -> None:
        self._problem, self._cells = problem, cells
        self._n_periods, self._most_free = len(periods), most_free
        self._precision = _PosteriorPrecision(problem.graph, cells, periods)
        self._factorise = Factoriser()

    def log_density(self, y: np.ndarray, precisions: np.ndarray, given: Given) -> float:
        """Return the log density of y (n,), whose noise has these precisions."""
        factor, left, gram = self._regress(y, precisions, given)
        system = gram[:-1, :-1] + np.eye(len(gram) - 1)
        squares = gram[-1, -1] - gram[-1, :-1] @ np.linalg.solve(system, gram[:-1, -1])
        tau2, rho = given.draw.scalars[0, [TAU2, RHO]]
        spatial = interpolate_log_determinant(self._problem.determinant, math.log(rho / (1 - rho)))
        spatial += np.log(self._cells.own_precision(np.array([rho]))).sum()
        log_determinant = self._n_periods * spatial - len(left) * math.log(tau2)
        log_determinant -= factor.log_determinant + np.linalg.slogdet(system)[1]
        return 0.5 * (log_determinant - squares + np.log(precisions / (2 * math.pi)).sum())

    def predict(
        self, y: np.ndarray, precisions: np.ndarray, given: Given
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and covariance of predictor less y, in the cells of precision zero."""
        factor, left, gram = self._regress(y, precisions, given)
        places = self._precision.places[precisions == 0]
        design = left[places, :-1]
        gain = np.linalg.solve(gram[:-1, :-1] + np.eye(len(gram) - 1), design.T)
        covariance, step = design @ gain, max(_SOLVED_ITEMS // len(left), 1)
        for start in range(0, len(places), step):
            some = places[start : start + step]
            units = np.zeros((len(left), len(some)), order="F")
            units[some, np.arange(len(some))] = 1.0
            covariance[:, start : start + step] += factor.solve(units)[places]
        return gram[-1, :-1] @ gain - left[places, -1], covariance

    def _regress(
        self, y: np.ndarray, precisions: np.ndarray, given: Given
    ) -> tuple[Factor, np.ndarray, np.ndarray]:
        """Return the effects' factor, what they leave of the free terms and of y, and its Gram."""
        problem, cells, place = self._problem, self._cells, self._precision.places
        (labels, coef, xi, draw, loadings), root = given, problem.coef_root
        n_coef = root.shape[1]
        if problem.fixed_varying:
            root = root * problem.fixed_varying.scales(draw.fixed_varying, root)
        on_grid = np.bincount(place, precisions, self._precision.size)
        tau2, rho = draw.scalars[0, [TAU2, RHO]]
        factor = self._factor(self._precision(on_grid, tau2, rho, xi), on_grid, loadings)
        n_free, label = min(len(coef), self._most_free), labels[cells.area]
        free = np.flatnonzero(label < n_free)
        prior_mean = problem.unwhiten(np.zeros(n_coef), draw.shared[0])
        centre = np.where(np.arange(len(coef))[:, None] < n_free, prior_mean, coef)
        columns = np.zeros((len(on_grid), n_free * n_coef + 1), order="F")
        columns[place, -1] = y - np.einsum("np,np->n", cells.X, centre[label])
        own_columns = label[free, None] * n_coef + np.arange(n_coef)
        columns[place[free, None], own_columns] = cells.X[free] @ root
        weighted = columns * on_grid[:, None]
        left = columns - factor.solve(weighted)
        return factor, left, weighted.T @ left

    def _factor(
        self, precision: sparse.csc_array, noise: np.ndarray, loadings: sparse.csr_array | None
    ) -> Factor:
        """Factorise the unknowns' posterior precision. The solver is for their sum in each cell."""
        if loadings is None or not loadings.nnz:
            return self._factorise(precision)
        size, entries = len(noise), loadings.tocoo()
        places = self._precision.places[entries.row], entries.col
        on_grid = sparse.csr_array((entries.data, places), shape=(size, loadings.shape[1]))
        ties = sparse.diags_array(noise) @ on_grid
        own = on_grid.T @ ties + sparse.eye_array(on_grid.shape[1])
        factor = self._factorise(sparse.block_array([[precision, ties], [ties.T, own]]))

        def solve(sides: np.ndarray) -> np.ndarray:
            found = factor.solve(np.vstack([sides, on_grid.T @ sides]))
            return found[:size] + on_grid @ found[size:]

        return Factor(factor.log_determinant, solve)


class _PosteriorPrecision:
    """The precision of all the effects given the observed cells, assembled on a fixed pattern.

    An unseen area's innovation is a regression on its fitted neighbours', which extends Q.
    """

    def __init__(self, graph: sparse.csr_array, cells: Cells, periods: range) -> None:
        n_areas, self._cells = graph.shape[0] + cells.links.shape[0], cells
        self._laplacian = laplacian(graph)
        pattern = abs(self._laplacian) + sparse.eye_array(graph.shape[0])
        self._entries = sparse.coo_array(self._extend(pattern, -1.0, np.ones(cells.links.shape[0])))
        self._base = None if cells.links.shape[0] else self._at_entries(self._laplacian)
        self.places = (cells.period - periods.start) * n_areas + cells.area
        self.size = n_areas * len(periods)
        # A period before the first follows the first one's prior, and is tied to no other.
        self._has_next = np.append(np.array(periods[1:]) > 0, False)
        starts = n_areas * np.arange(len(periods))[:, None]
        rows, columns = starts + self._entries.row, starts + self._entries.col
        later, earlier = rows[self._has_next] + n_areas, columns[self._has_next]
        rows = np.concatenate([rows, later, earlier], axis=None)
        columns = np.concatenate([columns, earlier, later], axis=None)
        shape = (self.size, self.size)
        self._matrix = sparse.csc_array((np.arange(1.0, len(rows) + 1), (rows, columns)), shape)
        self._order = self._matrix.data.astype(np.int64) - 1
        self._diagonal = np.flatnonzero((rows == columns)[self._order])

    def __call__(
        self, noise: np.ndarray, tau2: float, rho: float, xi: np.ndarray
    ) -> sparse.csc_array:
        row, column = self._entries.row, self._entries.col
        if self._base is not None:
            q = rho * self._base + (1 - rho) * (row == column)
        else:
            Q = rho * self._laplacian + (1 - rho) * sparse.eye_array(self._laplacian.shape[0])
            own = self._cells.own_precision(np.array([rho]))[0]
            q = self._at_entries(self._extend(Q, rho, own))
        within, link = space_time_entries(q, xi[column], xi[row], self._has_next[:, None])
        between = np.tile(link, 2 * self._has_next.sum())
        self._matrix.data = np.append(within, between)[self._order] / tau2
        self._matrix.data[self._diagonal] += noise
        return self._matrix

    def _extend(self, Q: sparse.sparray, rho: float, own: np.ndarray) -> sparse.sparray:
        links = self._cells.links
        if not links.shape[0]:
            return Q
        shared = rho**2 * links.T @ sparse.diags_array(1 / own) @ links
        blocks = [[Q + shared, -rho * links.T], [-rho * links, sparse.diags_array(own)]]
        return sparse.block_array(blocks)

    def _at_entries(self, matrix: sparse.sparray) -> np.ndarray:
        return np.ravel(sparse.csr_array(matrix)[self._entries.row, self._entries.col])
