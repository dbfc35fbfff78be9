"""A pooled ridge regression with t errors and a common shock, by reweighted least squares."""

from typing import NamedTuple

import numpy as np

from bstc_sklearn._numerics.averages import ratio

_ROUNDS = 3
_DEGREES_OF_FREEDOM = 3
_TINY = 1e-9


class Estimate(NamedTuple):
    """Coefficients (p,) and their covariance (p, p)."""

    coef: np.ndarray
    covariance: np.ndarray


def pooled_ridge(
    X: np.ndarray,
    y: np.ndarray,
    scale: np.ndarray,
    period_weight: np.ndarray,
    prior_mean: np.ndarray,
    prior_sd: np.ndarray,
) -> Estimate:
    """Regress y (T, I), with NaN, on X (T, I, p), with t errors proportional to ``scale``.

    A period's mean over the areas is one observation, so terms common to all areas are estimated
    less precisely than those that set them apart. ``period_weight`` (T,) is the sample weight.
    """
    is_seen = ~np.isnan(y)
    y, precision = np.where(is_seen, y, 0.0), is_seen / scale**2
    count = is_seen.sum(axis=1)
    period_weight = period_weight * (count > 0)
    period_scale = np.sqrt(ratio(count, precision.sum(axis=1), 1.0))
    within_weight = period_weight * (count > 1) / max(count.max(initial=0), 1) ** 0.3
    flat, coef, weights = X.reshape(-1, X.shape[2]), prior_mean, precision
    for _ in range(_ROUNDS):
        errors = y - (flat @ coef).reshape(y.shape)
        shock = ratio((weights * errors).sum(axis=1), weights.sum(axis=1))
        local = np.abs(errors - shock[:, None]) / scale * is_seen
        local_size = _robust_scale(local, period_weight[:, None] * is_seen * (count > 1)[:, None])
        weights = precision * t_weight(local / local_size)
        total = weights.sum(axis=1)
        x_mean = ratio((weights[:, None, :] @ X)[:, 0], total[:, None])
        y_mean = ratio((weights * y).sum(axis=1), total)
        shock = np.abs(y_mean - x_mean @ coef) / period_scale
        floor = local_size / np.sqrt(1 + period_weight.sum()) / 2
        shock_size = np.hypot(_robust_scale(shock, period_weight), floor)
        between = period_weight * t_weight(shock / shock_size) / (shock_size * period_scale) ** 2
        root = np.sqrt(weights * within_weight[:, None]) / local_size
        within = ((X - x_mean[:, None]) * root[..., None]).reshape(flat.shape)
        gram = within.T @ within + (x_mean.T * between) @ x_mean
        moment = within.T @ ((y - y_mean[:, None]) * root).ravel() + x_mean.T @ (between * y_mean)
        coef, covariance = solve_ridge(gram, moment, prior_mean, prior_sd)
    return Estimate(coef, covariance)


def solve_ridge(
    gram: np.ndarray, moment: np.ndarray, prior_mean: np.ndarray, prior_sd: np.ndarray
) -> Estimate:
    """Combine the normal equations with independent normal priors."""
    scaled = gram * np.outer(prior_sd, prior_sd)
    # Without this jitter, noise-free data would lose the prior's 1 to rounding.
    scaled[np.diag_indices_from(scaled)] += 1 + 1e-10 * np.diag(scaled)
    covariance = np.linalg.inv(scaled) * np.outer(prior_sd, prior_sd)
    return Estimate(prior_mean + covariance @ (moment - gram @ prior_mean), covariance)


def t_weight(standardised: np.ndarray) -> np.ndarray:
    """Give the weights that make least squares fit t errors."""
    return (_DEGREES_OF_FREEDOM + 1) / (_DEGREES_OF_FREEDOM + standardised**2)


def _robust_scale(sizes: np.ndarray, weights: np.ndarray) -> float:
    """Give a weighted mean of absolute errors, winsorised at four times that mean."""
    size, total = np.inf, max(weights.sum(), _TINY)
    for _ in range(3):
        size = (np.minimum(sizes, 4 * size) * weights).sum() / total
    return max(size, _TINY)
