"""Integrate a family's likelihood over normal linear predictors, by sequential Monte Carlo.

A Laplace approximation guides particles through the cells one at a time, and weights correct it, so
the estimate is unbiased. With resampling, the error grows with the root of the number of cells.
"""

import math

import numpy as np
from scipy import linalg

from ..families.family import Family, Noise

_N_PARTICLES = 256
_NEWTON_STEPS, _LONGEST_STEP = 15, 2.0
# A proposal keeps these shares of the approximate likelihood. The last bounds the weights.
_KEPT, _CHANCES = np.array([[1.0], [0.125], [0.0]]), np.array([0.8, 0.15, 0.05])


def log_integral(
    family: Family,
    y: np.ndarray,
    size: np.ndarray,
    noise: Noise,
    mean: np.ndarray,
    covariance: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """Estimate the log density of y (n,) when the linear predictors are N(mean, covariance)."""
    root = linalg.cholesky(covariance, lower=True)
    prior = linalg.cho_solve((root, True), np.eye(len(y)))
    log_total = -np.log(root.diagonal()).sum()
    mode, step = family.guess(y, size) if family.is_count else mean, np.zeros(len(y))
    for _ in range(_NEWTON_STEPS):
        mode = mode + (np.clip(step, -_LONGEST_STEP, _LONGEST_STEP) if family.is_count else step)
        slope, curvature = family.derivatives(y, size, mode, noise)
        prior_slope = prior @ (mean - mode)
        root = linalg.cholesky(prior + np.diag(curvature), lower=True)
        step = linalg.cho_solve((root, True), prior_slope + slope)
        if np.abs(step * root.diagonal()).max() < 0.05:
            break
    quadratic = step @ (prior_slope + slope) - prior_slope @ (mean - mode)
    log_total += 0.5 * quadratic - np.log(root.diagonal()).sum()

    # Rows hold each cell's distance from the approximation's mean, mode + step.
    paths, log_weights = np.empty((len(y), _N_PARTICLES)), np.zeros(_N_PARTICLES)
    for cell in reversed(range(len(y))):
        own = root[cell, cell]
        centre = step[cell] - root[cell + 1 :, cell] @ paths[cell + 1 :] / own
        d, log_ratio = _propose(centre, own**2, slope[cell], curvature[cell], rng)
        with np.errstate(over="ignore"):
            log_weights += log_ratio + family.log_kernel(y[cell], size[cell], mode[cell] + d, noise)
        log_weights -= d * (slope[cell] - 0.5 * curvature[cell] * d)
        paths[cell], top = d - step[cell], log_weights.max()
        weights = np.exp(log_weights - top)
        if cell == 0 or weights.sum() ** 2 < 0.5 * _N_PARTICLES * (weights @ weights):
            log_total += top + math.log(weights.mean())
            ticks = (np.arange(_N_PARTICLES) + rng.random()) * weights.mean()
            paths[cell:] = paths[cell:, np.searchsorted(np.cumsum(weights)[:-1], ticks)]
            log_weights[:] = 0.0
    return float(log_total + np.sum(family.log_shape_term(y, noise) + family.log_constant(y, size)))


def _propose(
    centre: np.ndarray, precision: float, slope: float, curvature: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw one cell's distance from the mode, and give the log of approximation over proposal."""
    precisions = np.maximum(precision - (1 - _KEPT) * curvature, 1e-12 * precision)
    centres = (precision * centre - (1 - _KEPT) * slope) / precisions
    kind = np.searchsorted(np.cumsum(_CHANCES)[:-1], rng.random(len(centre)))
    noise = rng.standard_normal(len(centre)) / np.sqrt(precisions[kind, 0])
    drawn = centres[kind, np.arange(len(centre))] + noise
    logs = 0.5 * (np.log(precisions) - precisions * (drawn - centres) ** 2)
    return drawn, logs[0] - np.log(_CHANCES @ np.exp(logs))
