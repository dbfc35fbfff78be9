"""y ~ N(eta, sigma2 / weight). The moves sample it as it is, so it has nothing to linearise."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from .family import Continuous, Noise


def log_kernel(y: Any, size: Any, eta: Any, noise: Noise) -> Any:
    """See `Family`."""
    return -0.5 * (size * (y - eta) ** 2 / noise.sigma2 + np.log(noise.sigma2))


class Gaussian(Continuous):
    """Normal errors."""

    log_kernel = staticmethod(log_kernel)

    def log_constant(self, y: Any, size: Any) -> Any:
        return 0.5 * np.log(size / (2 * np.pi))

    def cdf(self, y: Any, size: Any, eta: Any, noise: Noise) -> Any:
        return ndtr((y - eta) * np.sqrt(size / noise.sigma2))

    def variance(self, size: Any, eta: Any, noise: Noise) -> Any:
        return noise.sigma2 / size

    def normal_variance(self, noise: Noise, uniforms: np.ndarray) -> Any:
        return noise.sigma2

    def draw(self, size: Any, eta: Any, noise: Noise, rng: np.random.Generator) -> np.ndarray:
        return eta + np.sqrt(noise.sigma2 / size) * rng.standard_normal(eta.shape)
