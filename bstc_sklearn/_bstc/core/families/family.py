"""What the sampler and the predictions ask of a family.

Throughout, eta is the linear predictor, and ``size`` is what is known of a cell: the exposure or
the trials of a count, and the weight of a continuous response.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from scipy.special import gammaln, log_ndtr, ndtr

from bstc_sklearn._numerics.jit.compiler import kernel


class Noise(NamedTuple):
    """A family's parameters, as numbers or as arrays that broadcast with eta."""

    sigma2: Any
    shape: Any


def log_gamma(x: Any) -> Any:
    """Return the log of the gamma function, of an array or in compiled code of a number."""
    return gammaln(x)


@overload(log_gamma, strict=False)
def _compile_log_gamma(x: Any) -> Any:
    return lambda x: math.lgamma(x)


@kernel
def no_shape_term(y: Any, noise: Noise) -> Any:
    """See `Family`."""
    return 0.0


class Family:
    """The distribution of y given eta. Methods take arrays that broadcast.

    Three attributes are kernels. The log density is ``log_kernel(y, size, eta, noise)`` plus
    ``log_shape_term(y, noise)`` plus `log_constant`, and all take arrays too. The shape term is
    expensive, free of eta, and zero where y is. ``linearise(y, size, eta, noise, mixtures, rng)``
    draws a cell's latent variables, and returns the working response and weight that they give.
    """

    is_count = has_trials = False
    shape_name = ""  # of its own parameter, which is ``shape_floor`` plus a gamma variable
    shape_floor = 0.0
    shape_proposals: tuple[int, ...] = ()  # kinds from `proposals`, made before each sweep
    log_kernel: Callable[..., Any]
    log_shape_term: Callable[..., Any] = staticmethod(no_shape_term)
    linearise: Callable[..., tuple[float, float]]

    def log_constant(self, y: Any, size: Any) -> Any:
        """Return the part of the log density that no parameter changes."""
        raise NotImplementedError

    def log_density(self, y: Any, size: Any, eta: Any, noise: Noise) -> Any:
        """Return the log density or probability of y."""
        varying = self.log_kernel(y, size, eta, noise) + self.log_shape_term(y, noise)
        return varying + self.log_constant(y, size)

    def derivatives(self, y: Any, size: Any, eta: Any, noise: Noise) -> tuple[Any, Any]:
        """Return the log density's slope in eta, and a positive curvature to go with it."""
        raise NotImplementedError

    def cdf(self, y: Any, size: Any, eta: Any, noise: Noise) -> Any:
        """Return the probability of y or less."""
        raise NotImplementedError

    def variance(self, size: Any, eta: Any, noise: Noise) -> Any:
        """Return the variance of y."""
        raise NotImplementedError

    def draw(self, size: Any, eta: Any, noise: Noise, rng: np.random.Generator) -> np.ndarray:
        """Draw y, in the shape of eta."""
        raise NotImplementedError

    def rate(self, eta: Any) -> Any:
        """Return the mean of y, for a count by unit of exposure."""
        return eta

    def link(self, rate: Any) -> Any:
        """Undo `rate`."""
        return rate

    def guess(self, y: Any, size: Any) -> Any:
        """Return a finite eta that y alone suggests."""
        return y


class Continuous(Family):
    """y is eta plus noise that is normal given a scale."""

    def normal_variance(self, noise: Noise, uniforms: np.ndarray) -> Any:
        """Return the variance of that normal at unit weight, at these quantiles of the scale."""
        raise NotImplementedError


class Count(Family):
    """y is a whole number, whose mean is ``size * rate(eta)``. By default the link is the log."""

    is_count = True
    ratio_name = "rate_ratio"

    def rate(self, eta: Any) -> Any:
        """Return exp(eta)."""
        return np.exp(eta)

    def link(self, rate: Any) -> Any:
        """Undo `rate`."""
        return np.log(rate)

    def guess(self, y: Any, size: Any) -> Any:
        """Add half an event, so that zero has a logarithm."""
        return self.link((y + 0.5) / (size + self.has_trials))

    def mean_rate(self, centre: Any, variance: Any) -> Any:
        """Return the mean of the rate when eta is normal."""
        return np.exp(centre + variance / 2)

    def rate_moment(self, power: int, centre: Any, variance: Any, ceiling: Any) -> Any:
        """Return the mean of a power of the rate when eta is normal, but cut off at a ceiling."""
        if not np.any(variance):
            return np.exp(power * np.minimum(centre, ceiling))
        sd = np.sqrt(variance)
        score = (ceiling - centre) / sd
        below = power * centre + power**2 * variance / 2 + log_ndtr(score - power * sd)
        return np.exp(below) + np.exp(power * ceiling) * ndtr(-score)

    def second_moment(self, size: Any, first: Any, second: Any, noise: Noise) -> Any:
        """Return the mean of y squared, given the first two moments of the rate."""
        raise NotImplementedError
