"""REML fit of a P-spline surface with covariates and an optional spatial lag.

The cross-products come from the surface's area and period factors: in a balanced panel they are
the product of two small Gram matrices, and each other pattern of missing cells adds one more.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from bstc_sklearn.base import lu_log_det

from ..._base.grid import Grid, impute_covariates
from ..._base.lag import SpatialLag, best_lag, lag_variance
from ..._base.scaling import independent_columns
from .reml import ROUNDING, Problem, Solution, maximise
from .splines import Surface

# The cap on log smoothing in a warm start from a distant rho, so that a vanished term can return.
WARM_START_CAP = 8.0


@dataclass(frozen=True)
class Design:
    """Columns ``space[area, index] * time[period]``, and the diagonals of their penalties."""

    space: np.ndarray
    index: np.ndarray
    time: np.ndarray
    penalties: np.ndarray
    columns: np.ndarray  # their positions among those of the surface

    @classmethod
    def of(
        cls,
        surface: Surface,
        coordinates: np.ndarray,
        periods: np.ndarray,
        area: np.ndarray,
        position: np.ndarray,
    ) -> tuple["Design", np.ndarray]:
        """Give the design, and its unpenalised columns at `area` and ``periods[position]``.

        Those that the rows cannot tell apart, as when the areas lie on a line, are left out.
        """
        space, index, time = surface.space(coordinates), surface.space_index, surface.time(periods)
        n_linear = surface.n_unpenalised
        linear = space[:, index[:n_linear]][area] * time[position, :n_linear]
        keep = np.ones(len(index), dtype=bool)
        keep[:n_linear] = independent_columns(linear, np.full(n_linear, np.sqrt(len(area))))
        penalties = surface.penalties()[:, keep]
        design = cls(space, index[keep], time[:, keep], penalties, np.flatnonzero(keep))
        return design, linear[:, keep[:n_linear]]

    def gram(self, weights: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Give the weighted cross-products of these columns followed by `others`.

        `weights` is (periods, areas) and `others` (periods, areas, k).
        """
        own = np.zeros((len(self.index), len(self.index)))
        patterns: dict[bytes, list[int]] = {}
        for period, pattern in enumerate(weights):
            patterns.setdefault(pattern.tobytes(), []).append(period)
        for periods in patterns.values():
            scaled, time = self.space * np.sqrt(weights[periods[0]])[:, None], self.time[periods]
            own += (scaled.T @ scaled)[self.index][:, self.index] * (time.T @ time)
        weighted = others * weights[:, :, None]
        cross = np.einsum("tjk,tj->jk", (self.space.T @ weighted)[:, self.index], self.time)
        return np.block([[own, cross], [cross.T, np.tensordot(others, weighted, ([0, 1], [0, 1]))]])


@dataclass(frozen=True)
class SurfaceFit:
    """Estimates for standardised data.

    Attributes
    ----------
    coef, root, smoothing, sigma2
        As in `FittedSurface`.
    estimate, covariance : ndarray
        Of the surface's mean over the observed cells, the slopes and the lag.
    edf : ndarray of shape (n_penalties,)
    total_edf : float
    has_lag, converged : bool
    """

    coef: np.ndarray
    root: np.ndarray
    smoothing: np.ndarray
    sigma2: float
    estimate: np.ndarray
    covariance: np.ndarray
    edf: np.ndarray
    total_edf: float
    has_lag: bool
    converged: bool


def fit_surface(design: Design, grid: Grid, weights: sparse.csr_array | None) -> SurfaceFit:
    """Fit the model, with a spatial lag if row-standardised `weights` are given."""
    observed = ~np.isnan(grid.y)
    n_covariates = grid.covariates.shape[2]
    penalties = np.pad(design.penalties, ((0, 0), (0, n_covariates)))
    data = np.nan_to_num(np.dstack([grid.covariates, grid.y]))
    no_lag = Problem(design.gram(observed.astype(float), data), penalties, int(observed.sum()))
    solution, converged = maximise(no_lag)
    if weights is None or solution.penalised_rss < 1e3 * ROUNDING * no_lag.n_rows:
        return _report(design, no_lag, solution, converged, None)

    likelihood = _LagLikelihood(design, grid, weights, solution)
    fits = {0.0: (solution, converged)}

    def profile(rho: float) -> float:
        nearest = min(fits, key=lambda tried: abs(tried - rho))
        cap = WARM_START_CAP if abs(nearest - rho) > 0.02 else np.inf
        problem, jacobian = likelihood.at(rho)
        fits[rho] = maximise(problem, np.minimum(fits[nearest][0].log_smoothing, cap))
        return fits[rho][0].deviance + jacobian

    rho = best_lag(profile, tolerance=2e-4)
    solution, converged = fits[rho]
    step = min(1e-3, (1 - abs(rho)) / 2)
    around = [likelihood.at(rho + shift) for shift in (-step, 0.0, step)]
    below, at, above = (Solution(p, solution.log_smoothing).deviance + j for p, j in around)
    return _report(design, no_lag, solution, converged, (rho, lag_variance(below, at, above, step)))


def _report(
    design: Design,
    no_lag: Problem,
    solution: Solution,
    converged: bool,
    lag: tuple[float, float] | None,
) -> SurfaceFit:
    """Collect the results. `lag` is the estimate and its variance."""
    inverse, n_own = solution.inverse(), len(design.index)
    df_residual = no_lag.n_contrasts - (lag is not None)
    sigma2 = float(solution.penalised_rss / df_residual)
    contrasts = np.eye(len(inverse))[n_own - 1 :]
    # The first column is the intercept, so its cross-products are the sums of the columns.
    contrasts[0, :n_own] = no_lag.gram[0, :n_own] / no_lag.n_rows
    rho, rho_variance = lag or (0.0, 0.0)
    edf = solution.edf(inverse)
    return SurfaceFit(
        solution.coef,
        solution.root,
        np.exp(solution.log_smoothing),
        sigma2,
        np.append(contrasts @ solution.coef, rho),
        block_diag(sigma2 * contrasts @ inverse @ contrasts.T, rho_variance),
        edf,
        float(edf.sum() + no_lag.n_rows - df_residual),
        lag is not None,
        converged,
    )


class _LagLikelihood:
    """The regression of ``(I - rho W) y`` on the design, with unobserved y integrated out."""

    def __init__(self, design: Design, grid: Grid, weights: sparse.csr_array, no_lag: Solution):
        self.design, self.weights, self.no_lag = design, weights, no_lag.problem
        self.missing = np.isnan(grid.y)
        slopes, periods = no_lag.coef[len(design.index) :], grid.periods
        covariates, variance = impute_covariates(periods, grid.covariates, periods, slopes)
        self.precision = 1 / (1 + variance * no_lag.problem.n_contrasts / no_lag.penalised_rss)
        y = np.nan_to_num(grid.y)
        self.data = np.dstack([covariates, y, (weights @ y.T).T])
        self.gram = design.gram(self.precision, self.data)

    def at(self, rho: float) -> tuple[Problem, float]:
        """Give the regression at a lag, and the part of the deviance that it leaves out."""
        lag = SpatialLag(self.weights, rho)
        gram = self.gram.copy()
        jacobian = -2 * len(self.missing) * lag.log_det
        for period in np.flatnonzero(self.missing.any(axis=1)):
            projector, factor = lag.marginalise(self.missing[period], self.precision[period])
            space = (projector @ self.design.space)[:, self.design.index]
            projected = np.hstack([space * self.design.time[period], projector @ self.data[period]])
            gram -= projected.T @ factor.solve(projected)
            jacobian += lu_log_det(factor)
        gram[-2] -= rho * gram[-1]
        gram[:, -2] -= rho * gram[:, -1]
        return Problem(gram[:-1, :-1], self.no_lag.penalties, self.no_lag.n_rows), jacobian
