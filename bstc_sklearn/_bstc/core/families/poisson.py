"""y ~ Poisson(exposure exp(eta))."""

import math
from typing import Any

import numpy as np
from scipy.special import gammaln, pdtr, xlogy

from bstc_sklearn._numerics.jit.compiler import kernel

from .family import Count, Noise
from .mixtures import draw_normal

# NumPy draws no Poisson variable beyond about 9e18. There the noise is lost beside the mean.
_LARGEST_MEAN = 1e18


@kernel
def log_kernel(y: Any, size: Any, eta: Any, noise: Noise) -> Any:
    """See `Family`."""
    return y * eta - size * np.exp(eta)


@kernel
def linearise(
    y: float, size: float, eta: float, noise: Noise, mixtures: Any, rng: Any
) -> tuple[float, float]:
    """See `Family`."""
    shift = math.log(size)
    mean, precision = draw_normal(y, eta + shift, mixtures, rng)
    return mean - shift, precision


def draw_poisson(mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw whole numbers as floats, however large the mean."""
    return np.where(mean < _LARGEST_MEAN, rng.poisson(np.fmin(mean, _LARGEST_MEAN)), mean)


class Poisson(Count):
    """Counts whose variance, given the effects, is their mean."""

    log_kernel, linearise = staticmethod(log_kernel), staticmethod(linearise)

    def log_constant(self, y: Any, size: Any) -> Any:
        return xlogy(y, size) - gammaln(y + 1)

    def derivatives(self, y: Any, size: Any, eta: Any, noise: Noise) -> tuple[Any, Any]:
        mean = size * np.exp(eta)
        return y - mean, mean

    def cdf(self, y: Any, size: Any, eta: Any, noise: Noise) -> Any:
        return pdtr(y, size * np.exp(eta))

    def variance(self, size: Any, eta: Any, noise: Noise) -> Any:
        return size * np.exp(eta)

    def second_moment(self, size: Any, first: Any, second: Any, noise: Noise) -> Any:
        return size * first + size**2 * second

    def draw(self, size: Any, eta: Any, noise: Noise, rng: np.random.Generator) -> np.ndarray:
        return draw_poisson(size * np.exp(eta), rng)
