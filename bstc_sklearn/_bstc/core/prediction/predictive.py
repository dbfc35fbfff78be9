"""The posterior predictive distribution of rows: the linear predictor, and the family's noise."""

import numpy as np
from scipy.special import ndtr, ndtri

from bstc_sklearn._numerics.memory import check_memory

from ..families import FAMILIES
from ..families.family import Continuous, Count, Noise
from ..model.draws import Draws, Means
from ..model.problem import Problem
from .bounds import Bounds
from .predictor import Mixture, Predictor
from .scenarios import Cells

# The fewest components over which what is not normal is stratified.
_STRATA = 2000
# The normal scores, about that of the wanted quantile, at which a count's linear predictor is read.
_SCORE_STEP, _MAX_SCORE = 1 / 6, 4.0


class Predictive:
    """Predictions on the standardised scale."""

    def __init__(self, problem: Problem, draws: Draws, means: Means) -> None:
        self._family, self._predictor = FAMILIES[problem.family], Predictor(problem, draws, means)
        self._problem, self._coef = problem, means.coef

    def mean(self, cells: Cells) -> np.ndarray:
        """Return the predictive means (n,), for counts within their `Bounds`."""
        if not self._family.is_count:
            return self._predictor.mean(cells)
        result, bounds = np.empty(len(cells)), self._bounds(cells)
        for rows, centres, variances, _ in self._predictor.mixtures(cells):
            result[rows] = bounds.mean_rate(rows, centres, variances)
        return result * cells.sizes

    def std(self, cells: Cells) -> np.ndarray:
        """Return the predictive standard deviations, noise included, (n,)."""
        result, family, sizes = np.empty(len(cells)), self._family, cells.sizes
        ceiling = self._ceiling(cells)
        for rows, centres, variances, noise in self._predictor.mixtures(cells):
            if isinstance(family, Count):
                first, second = (
                    family.rate_moment(power, centres, variances, ceiling[rows]) for power in (1, 2)
                )
                square = family.second_moment(sizes[rows], first, second, noise).mean(axis=0)
                result[rows] = np.maximum(square - (sizes[rows] * first.mean(axis=0)) ** 2, 0.0)
            else:
                variances = variances + family.variance(sizes[rows], centres, noise)
                result[rows] = centres.var(axis=0) + variances.mean(axis=0)
        return np.sqrt(result)

    def quantiles(self, cells: Cells, probabilities: list[float]) -> np.ndarray:
        """Return the predictive quantiles, (n, len(probabilities))."""
        result, family = np.empty((len(cells), len(probabilities))), self._family
        bounds = self._bounds(cells) if family.is_count else None
        for each in self._predictor.mixtures(cells):
            rows, sizes = each.rows, cells.sizes[each.rows]
            if bounds and isinstance(family, Count):
                bounds.warn_if_passed(rows, each.centres)
                ceiling = bounds.ceiling[rows]
                result[rows] = _count_quantiles(family, each, sizes, ceiling, probabilities)
            elif isinstance(family, Continuous):
                result[rows] = _continuous_quantiles(family, each, sizes, probabilities)
        return result

    def sample(self, cells: Cells, n_samples: int, seed: int) -> np.ndarray:
        """Return joint draws, (n, n_samples)."""
        check_memory(
            3 * 8 * n_samples * len(cells),  # with the copies that restore y's units
            f"{n_samples:,} samples of {len(cells):,} rows",
            "Ask for fewer at a time.",
        )
        own, passed_on = np.random.SeedSequence(seed).spawn(2)
        rng, result = np.random.default_rng(own), np.empty((n_samples, len(cells)))
        ceiling = self._ceiling(cells)
        for batch, eta, noise in self._predictor.sample(cells, n_samples, rng, passed_on):
            result[batch] = self._family.draw(cells.sizes, np.minimum(eta, ceiling), noise, rng)
        return result.T

    def rates(self, cells: Cells, probabilities: list[float], threshold: float) -> np.ndarray:
        """Return the rate's mean, quantiles and chance to pass a threshold, (n, 2 + quantiles)."""
        result, family = np.empty((len(cells), 2 + len(probabilities))), self._family
        with np.errstate(divide="ignore"):
            limit = family.link(threshold)
        ceiling, bounds = self._ceiling(cells), self._bounds(cells) if family.is_count else None
        for rows, centres, variances, _ in self._predictor.mixtures(cells):
            if variances.any():
                scales = np.sqrt(variances)
                ends = np.array([mixture_quantile(centres, scales, p) for p in probabilities])
                above = ndtr((centres - limit) / scales)
            else:
                ends, above = np.quantile(centres, probabilities, axis=0), centres > limit
            mean = bounds.mean_rate(rows, centres, variances) if bounds else centres.mean(axis=0)
            ends, above = np.minimum(ends, ceiling[rows]), above * (limit < ceiling[rows])
            result[rows] = np.column_stack([mean, *family.rate(ends), above.mean(axis=0)])
        return result

    def _bounds(self, cells: Cells) -> Bounds:
        assert isinstance(self._family, Count)
        return Bounds(self._family, self._problem, self._coef, cells)

    def _ceiling(self, cells: Cells) -> np.ndarray:
        """Return the largest linear predictor of each row, (n,)."""
        return self._bounds(cells).ceiling if self._family.is_count else np.full(len(cells), np.inf)


def _stratified(mixture: Mixture) -> tuple[Mixture, np.ndarray]:
    """Repeat a mixture's draws, and deal each component one of as many even quantiles (D, 1)."""
    which = np.tile(np.arange(len(mixture.centres)), -(-_STRATA // len(mixture.centres)))
    # Sorted by a golden-ratio sequence, the strata are spread evenly over the chains too.
    ranks = np.argsort(np.argsort(np.arange(len(which)) * (5**0.5 - 1) / 2 % 1))
    noise = Noise(*(each[which] for each in mixture.noise))
    repeated = Mixture(mixture.rows, mixture.centres[which], mixture.variances[which], noise)
    return repeated, (ranks[:, None] + 0.5) / len(which)


def _continuous_quantiles(
    family: Continuous, mixture: Mixture, weights: np.ndarray, probabilities: list[float]
) -> np.ndarray:
    mixture, uniforms = _stratified(mixture) if family.shape_name else (mixture, np.empty(0))
    scales = np.sqrt(mixture.variances + family.normal_variance(mixture.noise, uniforms) / weights)
    return np.column_stack([mixture_quantile(mixture.centres, scales, p) for p in probabilities])


def _count_quantiles(
    family: Count,
    mixture: Mixture,
    sizes: np.ndarray,
    ceiling: np.ndarray,
    probabilities: list[float],
) -> np.ndarray:
    """Read the linear predictor at some of its own quantiles, and mix the count over them."""
    mixture, uniforms = _stratified(mixture)
    points = np.minimum(mixture.centres + ndtri(uniforms) * np.sqrt(mixture.variances), ceiling)
    order, found = np.argsort(points, axis=0), []
    for probability in probabilities:
        # One node sits at the wanted quantile, which is the answer when the noise is small.
        scores = np.arange(-_MAX_SCORE, _MAX_SCORE, _SCORE_STEP) + ndtri(probability) % _SCORE_STEP
        shares = np.diff(ndtr(scores[1:] - _SCORE_STEP / 2), prepend=0.0, append=1.0)
        chosen = order[(ndtr(scores) * len(order)).astype(int)]
        eta, shapes = np.take_along_axis(points, chosen, axis=0), mixture.noise.shape[chosen, 0]
        found.append(_least_count(family, sizes, eta, shapes, shares, probability))
    return np.column_stack(found)


def _least_count(
    family: Count,
    sizes: np.ndarray,
    eta: np.ndarray,
    shapes: np.ndarray,
    shares: np.ndarray,
    probability: float,
) -> np.ndarray:
    """Bisect for the least count at which a mixture over (nodes, n) reaches a probability."""
    reach = np.sqrt(family.variance(sizes, eta, Noise(1.0, shapes)) / (1 - probability))
    low, high = np.full(len(sizes), -1.0), np.ceil((sizes * family.rate(eta) + reach).max(axis=0))
    while len(rows := np.flatnonzero(high - low > np.maximum(1.0, 1e-12 * high))):
        middle = np.floor(np.sqrt((low[rows] + 2) * (high[rows] + 2))) - 2
        middle = np.maximum(middle, low[rows] + 1)
        below = family.cdf(middle, sizes[rows], eta[:, rows], Noise(1.0, shapes[:, rows]))
        is_enough = shares @ below >= probability
        high[rows[is_enough]], low[rows[~is_enough]] = middle[is_enough], middle[~is_enough]
    return high


def mixture_quantile(centres: np.ndarray, scales: np.ndarray, probability: float) -> np.ndarray:
    """Solve for a quantile of equal mixtures of normals (components, n), by safeguarded Newton."""
    own = centres + ndtri(probability) * scales
    low, high = own.min(axis=0), own.max(axis=0)
    value, tolerance = own.mean(axis=0), 1e-10 * min(probability, 1 - probability) + 1e-15
    for _ in range(100):
        z = (value - centres) / scales
        excess = ndtr(z).mean(axis=0) - probability
        is_open = np.abs(excess) > tolerance
        if not is_open.any():
            break
        low, high = np.where(excess < 0, value, low), np.where(excess > 0, value, high)
        density = (np.exp(-0.5 * z * z) / scales).mean(axis=0) / np.sqrt(2 * np.pi)
        newton = value - excess / np.maximum(density, 1e-300)
        step = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
        value = np.where(is_open, step, value)
    return value
