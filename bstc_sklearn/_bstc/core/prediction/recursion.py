"""The effects' autoregression, run forward."""

import numpy as np


def decay(w: np.ndarray, xi: np.ndarray, n_steps: np.ndarray | int = 1) -> np.ndarray:
    """Return what is left of effects after some steps, before the innovations since are added."""
    return w * xi**n_steps


def added_variance(variance: np.ndarray, xi: np.ndarray, n_steps: np.ndarray | int) -> np.ndarray:
    """Return the variance that the innovations add in that time, over one step at least."""
    log_square = np.log(np.clip(xi * xi, 1e-300, 1 - 1e-16))
    return variance * np.expm1(np.maximum(n_steps, 1) * log_square) / np.expm1(log_square)
