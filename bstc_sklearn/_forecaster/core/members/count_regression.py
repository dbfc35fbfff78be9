"""A negative binomial regression whose log dispersion is a regression too."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bstc_sklearn._numerics.averages import subsample

from ..regression import solve_ridge

# The log dispersion's terms: a constant, the log mean, the area's and all areas' volatility.
DISPERSION_MEAN = np.array([-1.0, -0.2, 0.5, 0.5])
_DISPERSION_SD = np.array([3.0, 0.3, 0.5, 0.5])
_MAX_ROWS = 4_000


class CountRows(NamedTuple):
    """Counts (n,), terms (n, p), the offset of the log mean, volatility (n, 2) and weights."""

    y: np.ndarray
    X: np.ndarray
    offset: np.ndarray
    volatility: np.ndarray
    weights: np.ndarray


def mean_term(mean: np.ndarray) -> np.ndarray:
    """Give the term by which the dispersion depends on the mean."""
    return np.log(mean + 0.1) - 2


def dispersion_of(log_dispersion: np.ndarray) -> np.ndarray:
    """Give alpha in ``variance = mean + alpha * mean**2``, within numerically safe bounds."""
    return np.exp(np.clip(log_dispersion, -14, 4))


def fit_counts(
    rows: CountRows, prior_mean: np.ndarray, prior_sd: np.ndarray, start: tuple[np.ndarray, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the coefficients of the log mean, those of the log dispersion, and Pearson residuals."""
    (y, X, offset, volatility, weights), (coef, alpha_coef) = rows, start
    if not len(y):
        return coef, alpha_coef, y
    for iteration in range(5):
        mean = np.exp(np.clip(offset + X @ coef, -30, 40))
        Z = np.column_stack([np.ones(len(y)), mean_term(mean), volatility])
        if iteration % 2:
            alpha_coef = _fit_dispersion(y, mean, Z, weights, alpha_coef)
        variance = mean + dispersion_of(Z @ alpha_coef) * mean**2
        errors = np.minimum(y - mean, 5 * np.sqrt(variance) + 1)
        # Forecast errors are scored in counts, so rows with a large mean get more weight.
        working = weights * mean**2 / variance * np.sqrt(1 + mean / mean.mean())
        gram = (X.T * working) @ X
        moment = gram @ coef + X.T @ (working * errors / mean)
        update = solve_ridge(gram, moment, prior_mean, prior_sd).coef - coef
        coef = coef + update / max(np.abs(X @ update).max() / 3, 1)
    return coef, alpha_coef, errors / np.sqrt(variance)


def _fit_dispersion(
    y: np.ndarray, mean: np.ndarray, Z: np.ndarray, weights: np.ndarray, start: np.ndarray
) -> np.ndarray:
    kept, total = subsample(len(y), _MAX_ROWS), weights.sum()
    y, mean, Z, weights = y[kept], mean[kept], Z[kept], weights[kept] / weights[kept].sum()
    y = np.minimum(y, np.ceil(mean + 10 * np.sqrt(mean + mean**2 * dispersion_of(Z @ start)) + 1))
    constant = special.xlogy(y, mean) - special.gammaln(y + 1)

    def loss(coef: np.ndarray) -> tuple[float, np.ndarray]:
        size = 1 / dispersion_of(Z @ coef)
        log_share = -np.log1p(mean / size)
        density = special.gammaln(y + size) - special.gammaln(size) + size * log_share
        density += constant - y * np.log(size + mean)
        score = special.digamma(y + size) - special.digamma(size) + log_share
        score += (mean - y) / (size + mean)
        z = (coef - DISPERSION_MEAN) / _DISPERSION_SD
        gradient = Z.T @ (weights * size * score) + z / _DISPERSION_SD / total
        return z @ z / (2 * total) - weights @ density, gradient

    options = {"maxiter": 15, "ftol": 1e-6}
    return optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x
