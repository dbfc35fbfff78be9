"""Maximum likelihood for the spatial lag model of a panel, with or without area effects.

Small complete panels go to spreg. It holds dense areas-by-areas matrices for every period and
takes no missing cells, so all others go through sparse factorisations here.
"""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from scipy import sparse

from bstc_sklearn.base import lu_log_det, sparse_lu

from ..._base.gaussian import LOG_2PI
from ..._base.grid import Grid, impute_covariates
from ..._base.lag import SpatialLag, best_lag, lag_variance
from ..._base.scaling import MIN_VARIANCE

SPREG_MAX_ENTRIES = 2_000_000
SPREG_MAX_LAG = 0.9899  # it searches up to 0.99
EXACT_FIT = 1e-20


@dataclass(frozen=True)
class SARFit:
    """Estimates for standardised data.

    Attributes
    ----------
    estimate, covariance : ndarray
        Of the intercept, the slopes and the lag. With area effects the intercept is their mean
        and has no variance.
    effects : ndarray of shape (areas,)
        Each area's intercept, NaN where it is unknown.
    sigma2, log_likelihood : float
    """

    estimate: np.ndarray
    covariance: np.ndarray
    effects: np.ndarray
    sigma2: float
    log_likelihood: float


def fit_sar(grid: Grid, weights: sparse.csr_array, fixed_effects: bool) -> SARFit:
    """Fit the model to periods that each have an observation, with row-standardised weights."""
    n_periods, n_areas = grid.y.shape
    model = _Likelihood(grid, weights, fixed_effects)
    no_lag = model.at(0.0)
    if not weights.nnz or no_lag.rss < EXACT_FIT * model.n_rows:
        return model.report(no_lag, no_lag.covariance(model.n_rows))
    if not model.missing.any() and grid.y.size * (n_areas + n_periods) <= SPREG_MAX_ENTRIES:
        result = _spreg_lag(model)
        if result is not None:
            return model.report(model.at(result[0]), result[1])
    # The weight of an equation with imputed inputs depends on the estimates, so a rough search
    # comes first.
    if (variance := model.imputation_variance(no_lag)).any():
        model.precision = 1 / (1 + variance)
        rough = model.at(best_lag(model.deviance, tolerance=0.02))
        model.precision = 1 / (1 + model.imputation_variance(rough))
    return _with_observed_information(model, model.at(best_lag(model.deviance, tolerance=1e-6)))


def _with_observed_information(model: "_Likelihood", best: "_Profile") -> SARFit:
    """Report a fit with standard errors from the curvature of the profile likelihood."""
    step = min(1e-3, (1 - abs(best.rho)) / 2)
    below, above = model.at(best.rho - step), model.at(best.rho + step)
    gradient = np.append((above.coef - below.coef) / (2 * step), 1.0)  # of (coef, rho) in rho
    variance = lag_variance(below.deviance, best.deviance, above.deviance, step)
    covariance = best.covariance(model.n_rows) + variance * np.outer(gradient, gradient)
    return model.report(best, covariance)


@dataclass(frozen=True)
class _Profile:
    """The maximum of the likelihood at one value of rho."""

    rho: float
    coef: np.ndarray
    gram: np.ndarray
    effects: np.ndarray
    rss: float
    deviance: float

    def covariance(self, n_rows: int) -> np.ndarray:
        """Give the covariance of the coefficients and the lag, were the lag known."""
        return np.pad(self.rss / n_rows * np.linalg.inv(self.gram), (0, 1))


class _Likelihood:
    """The density of the observed cells, with the others integrated out.

    Area effects are integrated out too, under a flat prior on their reduced form. In a complete
    panel this has the same maximum as demeaning, and in an incomplete one it stays valid for few
    periods. `precision` is that of each equation, relative to the noise.
    """

    def __init__(self, grid: Grid, weights: sparse.csr_array, fixed_effects: bool) -> None:
        self.grid, self.weights, self.fixed_effects = grid, weights, fixed_effects
        self.missing = np.isnan(grid.y)
        self.n_rows = int((~self.missing).sum())
        self.seen = ~self.missing.all(axis=0)
        self.precision = np.ones(grid.y.size)
        self._order: np.ndarray | None = None
        n_periods, n_areas = grid.y.shape
        design = self._imputed(np.zeros(grid.covariates.shape[2]))[0]
        if not fixed_effects:
            design = np.dstack([np.ones(grid.y.shape), design])
        self.design = design.reshape(grid.y.size, design.shape[2])
        self.y = np.nan_to_num(grid.y).ravel()
        self.stacked = sparse.csc_array(sparse.kron(sparse.eye_array(n_periods), weights))
        own = sparse.eye_array(n_areas, format="csc")[:, np.flatnonzero(self.seen & fixed_effects)]
        self.dummies = sparse.vstack([own] * n_periods, format="csc")
        self.n_contrasts = self.n_rows - self.dummies.shape[1]

    def _imputed(self, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return impute_covariates(self.grid.periods, self.grid.covariates, self.grid.periods, slopes)

    def _missing_columns(self, rho: float) -> sparse.csc_array:
        """Give the columns of the stacked ``I - rho W`` that belong to unobserved cells."""
        cells = np.flatnonzero(self.missing)
        return sparse.eye_array(len(self.y), format="csc")[:, cells] - rho * self.stacked[:, cells]

    def imputation_variance(self, profile: _Profile) -> np.ndarray:
        """Give the variance that imputed covariates and unknown effects add, over the noise's."""
        variance = self._imputed(profile.coef[not self.fixed_effects :])[1]
        if self.fixed_effects:
            variance = variance + ~self.seen * profile.effects.var()
        return variance.ravel() * self.n_contrasts / profile.rss

    def deviance(self, rho: float) -> float:
        """Give -2 times the profile log likelihood, up to a constant."""
        return self.at(rho).deviance

    def at(self, rho: float) -> _Profile:
        """Maximise over everything but the lag."""
        lag = SpatialLag(self.weights, rho)
        columns = np.column_stack([self.design, self.y - rho * (self.stacked @ self.y)])
        jacobian = -2 * len(self.missing) * lag.log_det
        nuisance = sparse.hstack([self.dummies, self._missing_columns(rho)], format="csc")
        nuisance_coef = np.zeros((nuisance.shape[1], columns.shape[1]))
        if nuisance.shape[1]:
            order = np.arange(len(nuisance_coef)) if self._order is None else self._order
            projector = nuisance[:, order].T @ sparse.diags_array(self.precision)
            factor = sparse_lu(projector @ nuisance[:, order], ordered=self._order is not None)
            if self._order is None and rho:
                self._order = np.argsort(factor.perm_c)  # every other lag has the same pattern
            nuisance_coef[order] = factor.solve(projector @ columns)
            columns -= nuisance @ nuisance_coef
            jacobian += lu_log_det(factor)
        if self.fixed_effects:
            unseen = SpatialLag(self.weights[~self.seen][:, ~self.seen], rho)
            jacobian += 2 * (lag.log_det - unseen.log_det)
        columns *= np.sqrt(self.precision)[:, None]
        design, response = columns[:, :-1], columns[:, -1]
        gram = design.T @ design
        coef = np.linalg.solve(gram, design.T @ response)
        rss = max(np.sum((response - design @ coef) ** 2), MIN_VARIANCE * self.n_rows)
        effects = nuisance_coef[: self.dummies.shape[1]] @ np.append(-coef, 1.0)
        # Counting all rows, as spreg and splm do, keeps the standard errors in line with theirs.
        deviance = self.n_rows * (np.log(rss) + jacobian / self.n_contrasts)
        return _Profile(rho, coef, gram, effects, rss, deviance)

    def report(self, profile: _Profile, covariance: np.ndarray) -> SARFit:
        """Collect the results at the estimated lag."""
        estimate = np.append(profile.coef, profile.rho)
        effects = np.full(len(self.seen), np.nan if self.fixed_effects else estimate[0])
        if self.fixed_effects:
            effects[self.seen] = profile.effects
            estimate = np.append(profile.effects.mean(), estimate)
            covariance = np.pad(covariance, (1, 0))
        sigma2 = profile.rss / self.n_rows
        deviance = (
            self.n_rows * (LOG_2PI + np.log(sigma2) + 1)
            - 2 * len(self.missing) * SpatialLag(self.weights, profile.rho).log_det
            - np.log(self.precision).sum()
        )
        if self.missing.any():
            gaps = self._missing_columns(profile.rho)
            deviance += lu_log_det(sparse_lu(gaps.T @ sparse.diags_array(self.precision) @ gaps))
        return SARFit(estimate, covariance, effects, float(sigma2), float(-deviance / 2))


def _spreg_lag(model: _Likelihood) -> tuple[float, np.ndarray] | None:
    """Give spreg's lag and the covariance from its expected information, if it can find them."""
    from spreg.panel import BaseML_LagFE  # the class under ML_LagFE, which prints nothing

    y, design, copies = model.y[:, None], model.design, 1
    if not model.fixed_effects:
        # spreg has no pooled class. With a negated copy appended, every area's mean is zero, so
        # demeaning changes nothing and the log likelihood is twice the pooled one.
        y, design, copies = np.vstack([y, -y]), np.vstack([design, -design]), 2
    if not design.size:
        return None
    matrix = sparse.csr_matrix(model.weights)
    graph = SimpleNamespace(n=matrix.shape[0], sparse=matrix, full=lambda: (matrix.toarray(), None))
    try:
        result = BaseML_LagFE(y, design, graph, epsilon=1e-9)
    except Exception as error:
        # It raises a bare Exception when a series that we do not use grows at first.
        if "power expansion" not in str(error):
            raise
        return None
    return (float(result.rho), copies * result.vm) if abs(result.rho) < SPREG_MAX_LAG else None
