"""y is eta plus sqrt(sigma2 / weight) times a t variable, whose degrees of freedom are the shape.

That is a normal whose precision is multiplied by a gamma variable of mean 1.
"""

from typing import Any

import numpy as np
from scipy.special import gammaincinv, stdtr

from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.variates import draw_gamma

from .family import Continuous, Noise, log_gamma
from .proposals import RESHAPE


@kernel
def log_kernel(y: Any, size: Any, eta: Any, noise: Noise) -> Any:
    """See `Family`."""
    half, scale = 0.5 * noise.shape, noise.shape * noise.sigma2
    constant = log_gamma(half + 0.5) - log_gamma(half) - 0.5 * np.log(scale)
    return constant - (half + 0.5) * np.log(1.0 + size * (y - eta) ** 2 / scale)


@kernel
def linearise(
    y: float, size: float, eta: float, noise: Noise, mixtures: Any, rng: Any
) -> tuple[float, float]:
    """See `Family`."""
    rate = 0.5 * (noise.shape + size * (y - eta) ** 2 / noise.sigma2)
    return y, size * draw_gamma(0.5 * (noise.shape + 1.0), rng) / rate


class StudentT(Continuous):
    """Errors with heavy tails, and a finite variance."""

    shape_name, shape_floor = "degrees_of_freedom", 2.0
    shape_proposals = (RESHAPE, RESHAPE)
    log_kernel, linearise = staticmethod(log_kernel), staticmethod(linearise)

    def log_constant(self, y: Any, size: Any) -> Any:
        return 0.5 * np.log(size / np.pi)

    def derivatives(self, y: Any, size: Any, eta: Any, noise: Noise) -> tuple[Any, Any]:
        curvature = (noise.shape + 1) / (noise.shape * noise.sigma2 / size + (y - eta) ** 2)
        return curvature * (y - eta), curvature

    def cdf(self, y: Any, size: Any, eta: Any, noise: Noise) -> Any:
        return stdtr(noise.shape, (y - eta) * np.sqrt(size / noise.sigma2))

    def variance(self, size: Any, eta: Any, noise: Noise) -> Any:
        return noise.sigma2 / size * noise.shape / (noise.shape - 2)

    def normal_variance(self, noise: Noise, uniforms: np.ndarray) -> Any:
        return noise.sigma2 * noise.shape / 2 / gammaincinv(noise.shape / 2, uniforms)

    def draw(self, size: Any, eta: Any, noise: Noise, rng: np.random.Generator) -> np.ndarray:
        return eta + np.sqrt(noise.sigma2 / size) * rng.standard_t(noise.shape, eta.shape)
