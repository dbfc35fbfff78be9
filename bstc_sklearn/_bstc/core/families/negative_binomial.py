"""y has the mean m = exposure exp(eta) and the variance m + dispersion m^2.

The dispersion is the shape. As a function of log(dispersion m), the likelihood is that of y
successes and 1 / dispersion failures.
"""

import math
from typing import Any

import numpy as np
from scipy.special import betainc, gammaln, xlogy

from bstc_sklearn._numerics.jit.compiler import kernel

from .binomial import linearise_odds
from .family import Count, Noise, log_gamma
from .poisson import draw_poisson
from .proposals import EXCHANGE, RESHAPE


@kernel
def log_kernel(y: Any, size: Any, eta: Any, noise: Noise) -> Any:
    """See `Family`."""
    return y * eta - (y + 1.0 / noise.shape) * np.log1p(noise.shape * size * np.exp(eta))


@kernel
def log_shape_term(y: Any, noise: Noise) -> Any:
    """See `Family`."""
    failures = 1.0 / noise.shape
    return log_gamma(y + failures) - log_gamma(failures) + y * np.log(noise.shape)


@kernel
def linearise(
    y: float, size: float, eta: float, noise: Noise, mixtures: Any, rng: Any
) -> tuple[float, float]:
    """See `Family`."""
    shift = math.log(size * noise.shape)
    mean, precision = linearise_odds(y, 1.0 / noise.shape, eta + shift, mixtures, rng)
    return mean - shift, precision


class NegativeBinomial(Count):
    """Counts with noise of their own beyond the Poisson's."""

    # Below the floor, rounding swamps the difference of the two log gamma functions.
    shape_name, shape_floor = "dispersion", 1e-9
    shape_proposals = (EXCHANGE, EXCHANGE, RESHAPE)
    log_kernel, linearise = staticmethod(log_kernel), staticmethod(linearise)
    log_shape_term = staticmethod(log_shape_term)

    def log_constant(self, y: Any, size: Any) -> Any:
        return xlogy(y, size) - gammaln(y + 1)

    def derivatives(self, y: Any, size: Any, eta: Any, noise: Noise) -> tuple[Any, Any]:
        mean = size * np.exp(eta)
        excess = 1 + noise.shape * mean
        return (y - mean) / excess, mean * (1 + noise.shape * y) / excess**2

    def cdf(self, y: Any, size: Any, eta: Any, noise: Noise) -> Any:
        return betainc(1 / noise.shape, y + 1, 1 / (1 + noise.shape * size * np.exp(eta)))

    def variance(self, size: Any, eta: Any, noise: Noise) -> Any:
        mean = size * np.exp(eta)
        return mean + noise.shape * mean**2

    def second_moment(self, size: Any, first: Any, second: Any, noise: Noise) -> Any:
        return size * first + (1 + noise.shape) * size**2 * second

    def draw(self, size: Any, eta: Any, noise: Noise, rng: np.random.Generator) -> np.ndarray:
        frailty = rng.gamma(1 / noise.shape, noise.shape, eta.shape)
        return draw_poisson(frailty * size * np.exp(eta), rng)
