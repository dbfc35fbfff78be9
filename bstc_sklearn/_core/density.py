"""The joint log predictive density of new rows, with the effects and coefficients integrated out.

For each draw it is p(old and new y | parameters) / p(old y | parameters), and each of the two
takes one sparse factorisation of the effects' posterior precision.
"""

import math

import numpy as np
from scipy import linalg, sparse
from scipy.special import logsumexp

from .diagnostics import diagnose
from .draws import Draws
from .newcomers import draw_newcomers
from .problem import Problem
from .scenarios import Cells
from .sparse import Factoriser, laplacian
from .structures import RHO, SIGMA2, TAU2

MAX_DENSITY_CELLS = 250_000
# Clusters beyond this many coefficients keep their drawn values, which is as right but noisier.
_MAX_INTEGRATED = 200


def log_predictive_density(
    problem: Problem, draws: Draws, cells: Cells, y: np.ndarray, n_draws: int | None
) -> tuple[float, float]:
    """Return the log density of ``y`` (n,) at the cells, and its Monte Carlo standard error."""
    (n_areas, n_periods), n_unseen = problem.y.shape, cells.links.shape[0]
    first, stop = min(int(cells.period.min()), 0), max(int(cells.period.max()) + 1, n_periods)
    n_cells = (n_areas + n_unseen) * (stop - first)
    if n_cells > MAX_DENSITY_CELLS:
        raise ValueError(
            f"The log predictive density factorises all {n_cells:,} cells of the panel, above its "
            f"limit of {MAX_DENSITY_CELLS:,} (areas times periods)."
        )
    n_draws = n_draws or min(max(400_000 // n_cells, 6), 2000)
    draws = draws.spread(min(n_draws, len(draws)))
    area, period = np.nonzero(~np.isnan(problem.y))
    old = Cells(area, period, problem.X[area, :, period], cells.links[:0])
    both = Cells(
        np.concatenate([area, cells.area]),
        np.concatenate([period, cells.period]),
        np.concatenate([old.X, cells.X]),
        cells.links,
    )
    before = _Marginal(problem, old, problem.y[area, period], range(n_periods))
    after = _Marginal(problem, both, np.append(problem.y[area, period], y), range(first, stop))
    new_rows, new_coef, new_xi = draw_newcomers(problem, draws, n_unseen, np.random.default_rng(0))
    ratios = np.empty(len(draws))
    for index in range(len(draws)):
        one = draws.take(np.array([index]))
        labels, xi = one.labels[0, 0], one.xi_of(slice(None), problem.prior.persistence)[0]
        own = len(one.coef) + np.arange(n_unseen)
        joined = np.where(new_rows[index] < 0, own, new_rows[index] - draws.offsets[index, 0])
        ratios[index] = after(
            np.append(labels, joined),
            np.concatenate([one.coef, new_coef[index]]),
            np.append(xi, new_xi[index]),
            one.scalars[0],
        ) - before(labels, one.coef, xi, one.scalars[0])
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


class _Marginal:
    """The log density of observed cells given a partition, xi and the scalars.

    It leaves out log|Q| of the fitted areas in the fitted periods, which cancels in the ratio.
    """

    def __init__(self, problem: Problem, cells: Cells, y: np.ndarray, periods: range) -> None:
        self._problem, self._cells, self._y, self._periods = problem, cells, y, periods
        self._n_areas = len(problem.y) + cells.links.shape[0]
        self._place = (cells.period - periods.start) * self._n_areas + cells.area
        self._seen = np.bincount(self._place, minlength=self._n_areas * len(periods))
        self._laplacian = laplacian(problem.graph)
        self._factorise, self._factorise_map = Factoriser(), Factoriser()

    def __call__(
        self, labels: np.ndarray, coef: np.ndarray, xi: np.ndarray, scalars: np.ndarray
    ) -> float:
        problem, cells, sigma2 = self._problem, self._cells, scalars[SIGMA2]
        Q, log_determinant = self._spatial_precision(scalars[RHO])
        # A period before the first follows the first one's prior, and is tied to no other.
        lags = np.outer(np.array(self._periods[1:]) > 0, xi).ravel()
        size = len(self._seen)
        A = sparse.eye_array(size, format="csr")
        if len(lags):
            A = A - sparse.diags_array(lags, offsets=-self._n_areas, shape=(size, size))
        prior = sparse.kron(sparse.eye_array(len(self._periods)), Q / scalars[TAU2], format="csr")
        factor = self._factorise(A.T @ prior @ A + sparse.diags_array(self._seen / sigma2))

        n_coef, label = coef.shape[1], labels[cells.area]
        n_free = min(len(coef), _MAX_INTEGRATED // max(n_coef, 1))
        free = np.flatnonzero(label < n_free)
        centre = np.where(np.arange(len(coef))[:, None] < n_free, problem.coef_mean, coef)
        columns = np.zeros((size, n_free * n_coef + 1))
        columns[self._place, -1] = self._y - np.einsum("np,np->n", cells.X, centre[label])
        own_columns = label[free, None] * n_coef + np.arange(n_coef)
        columns[self._place[free, None], own_columns] = cells.X[free] @ problem.coef_root
        gram = columns.T @ (columns - factor.solve(columns) / sigma2) / sigma2
        root = np.linalg.cholesky(gram[:-1, :-1] + np.eye(len(gram) - 1))
        explained = linalg.solve_triangular(root, gram[:-1, -1], lower=True) if root.size else 0.0
        log_determinant -= size * math.log(scalars[TAU2]) + factor.log_determinant
        log_determinant -= 2 * np.log(root.diagonal()).sum()
        squares = gram[-1, -1] - np.square(explained).sum()
        return 0.5 * (log_determinant - squares - len(self._y) * math.log(2 * math.pi * sigma2))

    def _spatial_precision(self, rho: float) -> tuple[sparse.csr_array, float]:
        """Return Q, extended to the unseen areas, and the log determinant that does not cancel."""
        n_fitted, n_periods = self._problem.y.shape
        Q = rho * self._laplacian + (1 - rho) * sparse.eye_array(n_fitted)
        n_extra, links = len(self._periods) - n_periods, self._cells.links
        total = n_extra * self._factorise_map(Q).log_determinant if n_extra else 0.0
        if links.shape[0]:
            own = self._cells.own_precision(np.array([rho]))[0]
            shared = rho**2 * links.T @ sparse.diags_array(1 / own) @ links
            Q = sparse.block_array(
                [[Q + shared, -rho * links.T], [-rho * links, sparse.diags_array(own)]]
            )
            total += len(self._periods) * np.log(own).sum()
        return sparse.csr_array(Q), total
