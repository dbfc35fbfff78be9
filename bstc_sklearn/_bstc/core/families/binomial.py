"""y ~ Binomial(trials, 1 / (1 + exp(-eta)))."""

import math
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import betainc, expit, gammaln, logit

from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.variates import draw_gamma

from .family import Count, Noise
from .mixtures import draw_normal

_N_NODES = 16


@kernel
def softplus(x: Any) -> Any:
    """Return log(1 + exp(x))."""
    return np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x)))


@kernel
def linearise_odds(
    successes: float, failures: float, s: float, mixtures: Any, rng: Any
) -> tuple[float, float]:
    """Return the working response and weight of exp(successes s) / (1 + exp(s))^trials.

    Given g ~ Gamma(trials, rate 1 + exp(s)), that is the Poisson kernel of s + log(g). Counting the
    rarer outcome loses at most half the information to g.
    """
    sign = 1.0 if successes <= failures else -1.0
    odds = math.exp(min(sign * s, 700.0))
    shift = math.log(draw_gamma(successes + failures, rng) / (1.0 + odds))
    rarer = min(successes, failures)
    mean, precision = draw_normal(rarer, sign * s + shift, mixtures, rng)
    return sign * (mean - shift), precision


@kernel
def log_kernel(y: Any, size: Any, eta: Any, noise: Noise) -> Any:
    """See `Family`."""
    return y * eta - size * softplus(eta)


@kernel
def linearise(
    y: float, size: float, eta: float, noise: Noise, mixtures: Any, rng: Any
) -> tuple[float, float]:
    """See `Family`."""
    return linearise_odds(y, size - y, eta, mixtures, rng)


class Binomial(Count):
    """Successes out of a known number of trials."""

    has_trials, ratio_name = True, "odds_ratio"
    log_kernel, linearise = staticmethod(log_kernel), staticmethod(linearise)

    def rate(self, eta: Any) -> Any:
        return expit(eta)

    def link(self, rate: Any) -> Any:
        return logit(rate)

    def log_constant(self, y: Any, size: Any) -> Any:
        return gammaln(size + 1) - gammaln(y + 1) - gammaln(size - y + 1)

    def derivatives(self, y: Any, size: Any, eta: Any, noise: Noise) -> tuple[Any, Any]:
        return y - size * expit(eta), self.variance(size, eta, noise)

    def cdf(self, y: Any, size: Any, eta: Any, noise: Noise) -> Any:
        return np.where(y < size, betainc(np.maximum(size - y, 1), y + 1, expit(-eta)), 1.0)

    def variance(self, size: Any, eta: Any, noise: Noise) -> Any:
        return size * expit(eta) * expit(-eta)

    def mean_rate(self, centre: Any, variance: Any) -> Any:
        return self.rate_moment(1, centre, variance, np.inf)

    def rate_moment(self, power: int, centre: Any, variance: Any, ceiling: Any) -> Any:
        nodes, weights = hermegauss(_N_NODES if np.any(variance) else 1)
        sd, shares = np.sqrt(variance), weights / weights.sum()
        rates = (expit(np.minimum(centre + node * sd, ceiling)) for node in nodes)
        return sum(share * rate**power for share, rate in zip(shares, rates, strict=True))

    def second_moment(self, size: Any, first: Any, second: Any, noise: Noise) -> Any:
        return size * (first + (size - 1) * second)

    def draw(self, size: Any, eta: Any, noise: Noise, rng: np.random.Generator) -> np.ndarray:
        return rng.binomial(np.asarray(size, dtype=np.int64), expit(eta)).astype(float)
