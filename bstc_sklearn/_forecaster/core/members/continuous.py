"""The continuous model: the five stages in turn, with a direct regression for each step."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from bstc_sklearn._numerics.averages import change, delayed, filled

from ..covariates import CovariateEffects, fill_covariates, fit_effects
from ..drivers import Drivers, measure_drivers
from ..history import Cells, History, TrainingSample
from ..horizon_table import HorizonTable, Residuals, bracket, staleness_of, steps_beyond, steps_of
from ..regression import Estimate, pooled_ridge
from ..seasons import fit_seasons, is_lone_phase
from ..terms import Term, combine, covariate_terms, fill_gaps, level_terms, recent_scale, stack
from ..transform import Transform, area_scales, fit_transform
from .spread import SCORES, SpreadRegression

# Quadrature nodes for the moments, as normal scores. Stopping at 3 trims heavy tails.
_NODES = np.linspace(-3, 3, 13)
_NODE_WEIGHTS = stats.norm.pdf(_NODES) / stats.norm.pdf(_NODES).sum()
# The centre of a count's forecast is capped at this multiple of its area's largest count.
MAX_GROWTH = 4


@dataclass(frozen=True)
class ContinuousModel:
    """Location and scale on the transformed scale, and standardised error quantiles by step."""

    transform: Transform
    effects: CovariateEffects
    centre: HorizonTable
    log_spread: HorizonTable
    shapes: np.ndarray  # (A, scores)
    ceiling: np.ndarray  # (I,), of the centre
    staleness: np.ndarray  # (I, T + 1), see `staleness_of`
    drivers: Drivers

    def quantiles(self, cells: Cells, scores: np.ndarray) -> np.ndarray:
        """Give the values (n, k) at normal scores (n or 1, k)."""
        step, own_step = steps_of(cells, self.staleness)
        centre = self.centre.at(cells, step) + self.effects.at(cells)
        centre = np.minimum(centre, self.ceiling[cells.area])
        spread = np.exp(self.log_spread.at(cells, own_step))
        spread = np.hypot(spread, np.sqrt(0.7 * self.effects.variance(cells)))
        left, right, part = bracket(SCORES, scores)
        lower, upper, share = (each[:, None] for each in bracket(self.centre.steps, own_step))
        at_lower, at_upper = (
            (1 - part) * self.shapes[each, left] + part * self.shapes[each, right]
            for each in (lower, upper)
        )
        errors = (1 - share) * at_lower + share * at_upper
        z = centre[:, None] + spread[:, None] * errors
        return self.transform.undo(z, cells.area, centre) * cells.exposure[:, None]

    def moments(self, cells: Cells) -> np.ndarray:
        """Give the mean and the SD (n, 2)."""
        values = self.quantiles(cells, _NODES[None])
        mean = values @ _NODE_WEIGHTS
        return np.column_stack([mean, np.sqrt((values - mean[:, None]) ** 2 @ _NODE_WEIGHTS)])


class AdjustedPanel:
    """Stages 1 to 3: the transformed y, and its level without covariates and seasons."""

    def __init__(self, history: History, power: float | None, is_count: bool) -> None:
        self.y = history.y / history.exposure
        season = round(history.cycles[0].length) if history.cycles else 0
        self.transform = fit_transform(self.y, power, season, is_count)
        z, n_periods = self.transform.apply(self.y), self.y.shape[1]
        self.x = fill_covariates(history.x)[..., :n_periods]
        scale = area_scales(z)
        self.effects = fit_effects(z, history, scale)
        self.lagged = self.effects.lagged[:, :n_periods]
        if len(self.x):
            z = z - self.effects.known(self.x) - self.lagged
            scale = area_scales(z)
        self.profiles = fit_seasons(z, history.cycles, scale)
        self.observed = z - sum(profile.fitted for profile in self.profiles)
        self.level = fill_gaps(self.observed, area_scales(self.observed))
        # Where the profile is the value itself, the error is zero and must not count.
        self.observed = np.where(is_lone_phase(z, history.cycles), np.nan, self.observed)
        self.scale = area_scales(self.observed)


class _StepFit(NamedTuple):
    """One step's regression."""

    estimate: Estimate
    errors: np.ndarray
    weights: np.ndarray


class DirectRegression:
    """Stage 4: regresses the level's change over each step on the terms at its origin.

    The ``target_terms`` are known at the target too, and enter by their change over the step.
    """

    def __init__(self, adjusted: AdjustedPanel, history: History, sample: TrainingSample) -> None:
        changes, unit = change(adjusted.observed), float(np.median(adjusted.scale))
        self.terms = [
            *level_terms(adjusted.level, changes, adjusted.scale, history.graph),
            *covariate_terms(adjusted.x, history.names, unit),
        ]
        self.target_terms = [
            Term(f"season of {cycle.name}", f"season of {cycle.name}", profile.fitted, 0.12)
            for cycle, profile in zip(history.cycles, adjusted.profiles, strict=True)
        ] + [
            Term(f"{name}: change to the target", f"covariate {name}", x * is_known, 0.1 * unit)
            for name, x, is_known in zip(history.names, adjusted.x, ~history.is_lagged, strict=True)
        ]
        self._adjusted, self._sample, self._cycles = adjusted, sample, history.cycles
        self._scale = recent_scale(changes, adjusted.scale)
        self._block, self.last = stack(self.terms, sample)
        every = self.terms + self.target_terms
        self._prior = np.array([[term.mean, term.sd, term.growth] for term in every]).T

    def design(self, step: int) -> np.ndarray:
        """Give the terms of a step's regression, (origins, areas, p)."""
        changes = [self._sample.change(term.values, step) for term in self.target_terms]
        for place, cycle in enumerate(self._cycles):
            # Over whole cycles a profile changes only by its own noise.
            changes[place] *= step % round(cycle.length) > 0
        return np.dstack([self._block[: len(self._sample.origins(step))], *changes])

    def fit(self) -> list[_StepFit]:
        """Fit each step, with a prior mean halfway to the previous step's extrapolated estimate."""
        sample, lagged, (mean, sd, growth) = self._sample, self._adjusted.lagged, self._prior
        fits: list[_StepFit] = []
        for before, step in zip([0, *sample.steps], sample.steps, strict=False):
            prior = mean * step ** (0.9 * growth)
            if fits:
                extrapolation = (step / before) ** (0.8 * growth)
                prior = 0.5 * prior + 0.5 * fits[-1].estimate.coef * extrapolation
            X, y = self.design(step), sample.change(self._adjusted.observed, step)
            if lagged.shape[1] > 1:  # what lagged covariates add after the first step
                y += sample.change(lagged, step) - sample.change(lagged, 1)[: len(y)]
            # Downweight the first origins, whose terms rest on very few periods.
            weights = sample.weights(step, 0.7) * np.clip(sample.origins(step) / 2, 0.3, 1)
            scale = sample.take(self._scale, step)
            estimate = pooled_ridge(X, y, scale, weights, prior, sd * step**growth)
            fits.append(_StepFit(estimate, y - X @ estimate.coef, weights))
        return fits

    def one_step(self, coef: np.ndarray) -> np.ndarray:
        """Forecast the level in each fitted period from the period before, (I, T)."""
        level = self._adjusted.level
        forecast = delayed(level + combine(self.terms, coef, level.shape), 1)
        forecast[:, 0] = level[:, 0]
        for term, weight in zip(self.target_terms, coef[len(self.terms) :], strict=True):
            forecast += weight * filled(change(term.values))
        return forecast

    def extrapolate(self, coef: np.ndarray, factor: float) -> np.ndarray:
        """Extend coefficients to ``factor`` times their step. Only trends grow, and are damped."""
        return coef * np.where(self._prior[2] == 1, min(factor, 16) ** 0.8, 1.0)

    def centre(self, steps: np.ndarray, coef: np.ndarray, one_step: np.ndarray) -> HorizonTable:
        """Tabulate the centre: the level, its changes by ``coef`` (A, p), and the seasons."""
        adjusted, profiles = self._adjusted, self._adjusted.profiles
        own, by_phase, slopes = np.hsplit(coef, np.cumsum([len(self.terms), len(profiles)]))
        ahead = adjusted.level[:, -1:] + self.last @ own.T
        for term, weights in zip(self.target_terms, np.hstack([by_phase, slopes]).T, strict=True):
            ahead -= term.values[:, -1:] * weights
        fitted = one_step + sum(profile.fitted for profile in profiles)
        fitted -= np.tensordot(slopes[0], adjusted.x, 1)
        future = [profile.future for profile in profiles]
        return HorizonTable(steps, ahead, fitted, future, 1 + by_phase, slopes)

    def drivers(self, coef: list[np.ndarray]) -> Drivers:
        """Attribute the forecast changes, counting the seasons and effects of stages 2 and 3."""
        adjusted, terms = self._adjusted, self.terms + self.target_terms
        parts = [*(p.fitted for p in adjusted.profiles), *adjusted.effects.each_known(adjusted.x)]
        offsets = dict(zip((term.driver for term in self.target_terms), parts, strict=True))
        return measure_drivers(terms, self.design, coef, offsets, adjusted.lagged, self._sample)


def fit_continuous(
    history: History, power: float | None, is_count: bool
) -> tuple[ContinuousModel, Residuals]:
    """Run the five stages."""
    adjusted = AdjustedPanel(history, power, is_count)
    sample = TrainingSample(adjusted.observed, history.cycles, 12, 7)
    regression = DirectRegression(adjusted, history, sample)
    fits = regression.fit()
    one_step = regression.one_step(fits[0].estimate.coef)
    is_seen = ~np.isnan(adjusted.observed)
    is_next = is_seen & (delayed(is_seen, 1) > 0)
    errors = np.where(is_next, adjusted.observed - one_step, np.nan)
    spread = SpreadRegression(errors, adjusted.level, history, sample)
    spreads = [spread.fit(step, *fit[1:]) for step, fit in zip(sample.steps, fits, strict=True)]

    factors = np.array(steps_beyond(sample.steps[-1])) / sample.steps[-1]
    steps = np.array(sample.steps + steps_beyond(sample.steps[-1]))
    coef = [fit.estimate.coef for fit in fits]
    coef += [regression.extrapolate(coef[-1], factor) for factor in factors]
    centre = regression.centre(steps, np.array(coef), one_step)

    n_terms, last, ahead = len(regression.terms), regression.last, []
    for fit, each in zip(fits, spreads, strict=True):
        # The variance of the centre that is due to the coefficients' uncertainty.
        variance = (last @ fit.estimate.covariance[:n_terms, :n_terms] * last).sum(axis=1)
        ahead.append(np.log(np.exp(2 * each.last) + 0.7 * np.maximum(variance, 0)) / 2)
    exponent = _growth_exponent(ahead, sample.steps)
    ahead += [ahead[-1] + exponent * np.log(factor) for factor in factors]
    padded = spreads + spreads[-1:] * len(factors)
    profiles, fitted = [profile.future for profile in spread.profiles], spread.fitted(spreads[0])
    by_phase, no_slopes = np.array([each.by_phase for each in padded]), np.zeros((len(steps), 0))
    log_spread = HorizonTable(steps, np.column_stack(ahead), fitted, profiles, by_phase, no_slopes)
    transform, shapes = adjusted.transform, np.array([each.shape for each in padded])
    limit = MAX_GROWTH * (np.nanmax(adjusted.y, axis=1, keepdims=True) + 1)
    ceiling = transform.apply(limit)[:, 0] if is_count else np.full(len(limit), np.inf)
    staleness, drivers = staleness_of(~np.isnan(history.y)), regression.drivers(coef)
    model = ContinuousModel(
        transform, adjusted.effects, centre, log_spread, shapes, ceiling, staleness, drivers
    )
    by_step, weights = [each.standardised for each in spreads], [fit.weights for fit in fits]
    return model, Residuals(sample.steps, by_step, weights, errors / np.exp(log_spread.fitted))


def _growth_exponent(log_spreads: list[np.ndarray], steps: list[int]) -> float:
    """Give the power of the step by which the spread grows, shrunk toward 0.6."""
    span = np.log(steps[-1])
    grown = np.median(log_spreads[-1] - log_spreads[0])
    return float(np.clip((grown + 0.6) / (span + 1), 0.2, 0.9))
