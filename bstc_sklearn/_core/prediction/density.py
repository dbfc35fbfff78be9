"""The joint log predictive density of new rows, with the effects and coefficients integrated out.

For each draw it is p(old and new y | parameters) / p(old y | parameters), and each of the two
takes one sparse factorisation of the effects' posterior precision.

On a large panel only the recent periods are factorised, given a draw of the effects just before
them. The average over draws is still exact, and hardly noisier, since the data soon override it.
"""

import math

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from ..model.determinant import interpolate_log_determinant
from ..model.draws import Draws
from ..model.field import space_time_entries
from ..model.problem import Problem
from ..model.structures import RHO, SIGMA2, TAU2
from ..numerics.diagnostics import diagnose
from ..numerics.sparse import Factoriser, laplacian
from .newcomers import draw_newcomers
from .recursion import carry
from .scenarios import Cells, redraw_effects

MAX_DENSITY_CELLS = 250_000
# Clusters beyond this many coefficients keep their drawn values, which is as right but noisier.
_MAX_INTEGRATED = 200
_RECENT_CELLS, _MIN_RECENT_PERIODS = 10_000, 5


def log_predictive_density(
    problem: Problem, draws: Draws, cells: Cells, y: np.ndarray, n_draws: int | None
) -> tuple[float, float]:
    """Return the log density of ``y`` (n,) at the cells, and its Monte Carlo standard error."""
    (n_areas, n_periods), n_unseen = problem.y.shape, cells.links.shape[0]
    skipped = 0
    if cells.period.min() >= n_periods and not n_unseen:
        skipped = max(n_periods - max(_RECENT_CELLS // n_areas, _MIN_RECENT_PERIODS), 0)
    first, stop = min(int(cells.period.min()), 0), max(int(cells.period.max()) + 1, n_periods)
    n_cells = (n_areas + n_unseen) * (stop - first - skipped)
    if n_cells > MAX_DENSITY_CELLS:
        raise ValueError(
            f"This log predictive density needs a factorisation over {n_cells:,} cells, above its "
            f"limit of {MAX_DENSITY_CELLS:,} (areas times periods)."
        )
    n_draws = n_draws or min(max(400_000 // n_cells, 6), 2000)
    draws = draws.spread(min(n_draws, len(draws)))
    ratios = _log_ratios(problem, draws, cells, y, range(first, stop - skipped), skipped)
    value = float(logsumexp(ratios)) - math.log(len(ratios))
    if len(ratios) == 1:
        return value, math.nan
    effective = np.fmin(diagnose(ratios[None, None])[0, 0], len(ratios))
    weights = np.exp(ratios - value)
    error = float(weights.std(ddof=1) / np.sqrt(effective))
    # When one draw carries the average, the delta method stops at 1, far below the real error.
    if weights.max() > len(ratios) / 2:
        error = max(error, float(ratios.std(ddof=1)))
    return value, error


def _log_ratios(
    problem: Problem, draws: Draws, cells: Cells, y: np.ndarray, periods: range, skipped: int
) -> np.ndarray:
    """Return each draw's log density. ``periods`` count from the first that is not skipped."""
    n_unseen, recent = cells.links.shape[0], problem.y[:, skipped:]
    area, period = np.nonzero(~np.isnan(recent))
    old = Cells(area, period, problem.X[area, :, skipped + period], cells.links[:0])
    both = Cells(
        np.concatenate([area, cells.area]),
        np.concatenate([period, cells.period - skipped]),
        np.concatenate([old.X, cells.X]),
        cells.links,
    )
    # The skipped periods say much about the coefficients, which therefore keep their draws.
    most_free = 0 if skipped else _MAX_INTEGRATED // max(cells.X.shape[1], 1)
    before = _Marginal(problem, old, range(recent.shape[1]), most_free)
    after = _Marginal(problem, both, periods, most_free)
    observed, rng = np.append(recent[area, period], y), np.random.default_rng(0)
    new_rows, new_coef, new_xi = draw_newcomers(problem, draws, n_unseen, rng)
    ratios = np.empty(len(draws))
    for index in range(len(draws)):
        one, values = draws.take(np.array([index])), observed
        labels, xi = one.labels[0, 0], one.xi_of(slice(None), problem.prior.persistence)[0]
        if skipped:
            start = redraw_effects(problem, one, rng)[0, :, skipped - 1]
            values = observed - carry(start[both.area], xi[both.area], both.period + 1)
        own = len(one.coef) + np.arange(n_unseen)
        joined = np.where(new_rows[index] < 0, own, new_rows[index] - draws.offsets[index, 0])
        ratios[index] = after(
            values,
            np.append(labels, joined),
            np.concatenate([one.coef, new_coef[index]]),
            np.append(xi, new_xi[index]),
            one,
        ) - before(values[: len(old)], labels, one.coef, xi, one)
    return ratios


class _Marginal:
    """The log density of observed cells given a partition, xi, and what all clusters share."""

    def __init__(self, problem: Problem, cells: Cells, periods: range, most_free: int) -> None:
        self._problem, self._cells = problem, cells
        self._n_periods, self._most_free = len(periods), most_free
        self._precision = _PosteriorPrecision(problem.graph, cells, periods)
        self._factorise = Factoriser()

    def __call__(
        self,
        y: np.ndarray,
        labels: np.ndarray,
        coef: np.ndarray,
        xi: np.ndarray,
        draw: Draws,
    ) -> float:
        problem, cells, place = self._problem, self._cells, self._precision.places
        sigma2, tau2, rho = draw.scalars[0, [SIGMA2, TAU2, RHO]]
        matrix = self._precision(sigma2, tau2, rho, xi)
        factor, size = self._factorise(matrix), matrix.shape[0]

        n_coef, label = problem.coef_root.shape[1], labels[cells.area]
        n_free = min(len(coef), self._most_free)
        free = np.flatnonzero(label < n_free)
        prior_mean = problem.unwhiten(np.zeros(n_coef), draw.shared[0])
        centre = np.where(np.arange(len(coef))[:, None] < n_free, prior_mean, coef)
        columns = np.zeros((size, n_free * n_coef + 1), order="F")
        columns[place, -1] = y - np.einsum("np,np->n", cells.X, centre[label])
        own_columns = label[free, None] * n_coef + np.arange(n_coef)
        columns[place[free, None], own_columns] = cells.X[free] @ problem.coef_root
        gram = columns.T @ (columns - factor.solve(columns) / sigma2) / sigma2
        system = gram[:-1, :-1] + np.eye(len(gram) - 1)
        squares = gram[-1, -1] - gram[-1, :-1] @ np.linalg.solve(system, gram[:-1, -1])

        spatial = interpolate_log_determinant(problem.determinant, math.log(rho / (1 - rho)))
        spatial += np.log(cells.own_precision(np.array([rho]))).sum()
        log_determinant = self._n_periods * spatial - size * math.log(tau2)
        log_determinant -= factor.log_determinant + np.linalg.slogdet(system)[1]
        return 0.5 * (log_determinant - squares - len(y) * math.log(2 * math.pi * sigma2))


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
        self._seen = np.bincount(self.places, minlength=n_areas * len(periods))
        # A period before the first follows the first one's prior, and is tied to no other.
        self._has_next = np.append(np.array(periods[1:]) > 0, False)
        starts = n_areas * np.arange(len(periods))[:, None]
        rows, columns = starts + self._entries.row, starts + self._entries.col
        later, earlier = rows[self._has_next] + n_areas, columns[self._has_next]
        rows = np.concatenate([rows, later, earlier], axis=None)
        columns = np.concatenate([columns, earlier, later], axis=None)
        shape = (len(self._seen), len(self._seen))
        self._matrix = sparse.csc_array((np.arange(1.0, len(rows) + 1), (rows, columns)), shape)
        self._order = self._matrix.data.astype(np.int64) - 1
        self._diagonal = np.flatnonzero((rows == columns)[self._order])

    def __call__(self, sigma2: float, tau2: float, rho: float, xi: np.ndarray) -> sparse.csc_array:
        row, column = self._entries.row, self._entries.col
        if self._base is not None:
            q = rho * self._base + (1 - rho) * (row == column)
        else:
            Q = rho * self._laplacian + (1 - rho) * sparse.eye_array(self._laplacian.shape[0])
            q = self._at_entries(
                self._extend(Q, rho, self._cells.own_precision(np.array([rho]))[0])
            )
        within, link = space_time_entries(q, xi[column], xi[row], self._has_next[:, None])
        between = np.tile(link, 2 * self._has_next.sum())
        self._matrix.data = np.append(within, between)[self._order] / tau2
        self._matrix.data[self._diagonal] += self._seen / sigma2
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
