"""A negative binomial regression whose log dispersion is a regression too."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bstc_sklearn._numerics.averages import spread_evenly

from ..regression import solve_ridge

# The log dispersion's terms: a constant, the log mean, and the area's and all areas' surprises.
DISPERSION_MEAN = np.array([-1.0, -0.2, 0.5, 0.5])
_DISPERSION_SD = np.array([3.0, 0.3, 0.5, 0.5])
_MOST_ROWS = 4_000


class CountRows(NamedTuple):
    """Counts (n,), terms (n, p), the offset of the log mean, surprises (n, 2) and weights."""

    y: np.ndarray
    X: np.ndarray
    offset: np.ndarray
    surprises: np.ndarray
    weights: np.ndarray


def mean_term(mean: np.ndarray) -> np.ndarray:
    """Give the term by which the dispersion depends on the mean."""
    return np.log(mean + 0.1) - 2


def dispersion_of(log_dispersion: np.ndarray) -> np.ndarray:
    """Give the variance's excess over the mean, per squared mean, within workable bounds."""
    return np.exp(np.clip(log_dispersion, -14, 4))


def fit_counts(
    rows: CountRows, prior_mean: np.ndarray, prior_sd: np.ndarray, start: tuple[np.ndarray, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the coefficients of the log mean and the log dispersion, and the Pearson residuals."""
    (y, X, offset, surprises, weights), (coef, spread) = rows, start
    if not len(y):
        return coef, spread, y
    for turn in range(5):
        mean = np.exp(np.clip(offset + X @ coef, -30, 40))
        Z = np.column_stack([np.ones(len(y)), mean_term(mean), surprises])
        if turn % 2:
            spread = _fit_dispersion(y, mean, Z, weights, spread)
        variance = mean + dispersion_of(Z @ spread) * mean**2
        errors = np.minimum(y - mean, 5 * np.sqrt(variance) + 1)
        # A forecast is judged in counts, so the large ones count for more.
        working = weights * mean**2 / variance * np.sqrt(1 + mean / mean.mean())
        gram = (X.T * working) @ X
        moment = gram @ coef + X.T @ (working * errors / mean)
        move = solve_ridge(gram, moment, prior_mean, prior_sd).coef - coef
        coef = coef + move / max(np.abs(X @ move).max() / 3, 1)
    return coef, spread, errors / np.sqrt(variance)


def _fit_dispersion(
    y: np.ndarray, mean: np.ndarray, Z: np.ndarray, weights: np.ndarray, start: np.ndarray
) -> np.ndarray:
    kept, total = spread_evenly(len(y), _MOST_ROWS), weights.sum()
    y, mean, Z, weights = y[kept], mean[kept], Z[kept], weights[kept] / weights[kept].sum()
    y = np.minimum(y, np.ceil(mean + 10 * np.sqrt(mean + mean**2 * dispersion_of(Z @ start)) + 1))
    fixed = special.xlogy(y, mean) - special.gammaln(y + 1)

    def loss(coef: np.ndarray) -> tuple[float, np.ndarray]:
        size = 1 / dispersion_of(Z @ coef)
        log_share = -np.log1p(mean / size)
        density = special.gammaln(y + size) - special.gammaln(size) + size * log_share
        density += fixed - y * np.log(size + mean)
        slope = special.digamma(y + size) - special.digamma(size) + log_share
        slope += (mean - y) / (size + mean)
        apart = (coef - DISPERSION_MEAN) / _DISPERSION_SD
        gradient = Z.T @ (weights * size * slope) + apart / _DISPERSION_SD / total
        return apart @ apart / (2 * total) - weights @ density, gradient

    options = {"maxiter": 15, "ftol": 1e-6}
    return optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x
