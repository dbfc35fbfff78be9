"""The model of continuous values: the five stages in turn, with one regression for each step."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from bstc_sklearn._numerics.averages import change, delayed, filled

from ..covariates import Effects, fit_effects, without_gaps
from ..drivers import Drivers, measure_drivers
from ..history import Cells, History, Sample
from ..horizon_table import Errors, Outlook, bracket, steps_beyond, steps_from_data, steps_of
from ..regression import Estimate, pooled_ridge
from ..seasons import fit_seasons, is_alone
from ..terms import Term, combine, covariate_terms, fill_gaps, level_terms, recent_scale, stack
from ..transform import Transform, area_scales, fit_transform
from .spread import SCORES, Spread

# The mean is taken between these normal scores, so that no heavy tail rules it.
_KNOTS = np.linspace(-3, 3, 13)
_KNOT_WEIGHTS = stats.norm.pdf(_KNOTS) / stats.norm.pdf(_KNOTS).sum()
# No count is forecast about a centre above this multiple of its area's largest.
MOST_GROWTH = 4


@dataclass(frozen=True)
class ContinuousModel:
    """A centre and a spread on the transformed scale, and the errors' shape (A, scores)."""

    transform: Transform
    effects: Effects
    centre: Outlook
    log_spread: Outlook
    shapes: np.ndarray
    ceiling: np.ndarray
    from_data: np.ndarray
    drivers: Drivers

    def quantiles(self, cells: Cells, scores: np.ndarray) -> np.ndarray:
        """Give the values (n, k) at normal scores (n or 1, k)."""
        step, from_own = steps_of(cells, self.from_data)
        centre = self.centre.at(cells, step) + self.effects.at(cells)
        centre = np.minimum(centre, self.ceiling[cells.area])
        spread = np.exp(self.log_spread.at(cells, from_own))
        spread = np.hypot(spread, np.sqrt(0.7 * self.effects.doubt(cells)))
        left, right, part = bracket(SCORES, scores)
        lower, upper, share = (each[:, None] for each in bracket(self.centre.steps, from_own))
        at_lower, at_upper = (
            (1 - part) * self.shapes[each, left] + part * self.shapes[each, right]
            for each in (lower, upper)
        )
        errors = (1 - share) * at_lower + share * at_upper
        z = centre[:, None] + spread[:, None] * errors
        return self.transform.undo(z, cells.area, centre) * cells.exposure[:, None]

    def moments(self, cells: Cells) -> np.ndarray:
        """Give the mean and the SD (n, 2)."""
        values = self.quantiles(cells, _KNOTS[None])
        mean = values @ _KNOT_WEIGHTS
        return np.column_stack([mean, np.sqrt((values - mean[:, None]) ** 2 @ _KNOT_WEIGHTS)])


class Adjusted:
    """Stages 1 to 3: the transformed y, and its level without covariates and seasons."""

    def __init__(self, history: History, power: float | None, is_count: bool) -> None:
        self.y = history.y / history.exposure
        season = round(history.cycles[0].length) if history.cycles else 0
        self.transform = fit_transform(self.y, power, season, is_count)
        z, n_periods = self.transform.apply(self.y), self.y.shape[1]
        self.x = without_gaps(history.x)[..., :n_periods]
        scale = area_scales(z)
        self.effects = fit_effects(z, history, scale)
        self.leading = self.effects.leading[:, :n_periods]
        if len(self.x):
            z = z - self.effects.known(self.x) - self.leading
            scale = area_scales(z)
        self.profiles = fit_seasons(z, history.cycles, scale)
        self.observed = z - sum(profile.fitted for profile in self.profiles)
        self.level = fill_gaps(self.observed, area_scales(self.observed))
        # A value that made its own profile says nothing about errors.
        self.observed = np.where(is_alone(z, history.cycles), np.nan, self.observed)
        self.scale = area_scales(self.observed)


class _Step(NamedTuple):
    """One step's regression."""

    estimate: Estimate
    errors: np.ndarray
    worth: np.ndarray


class Moves:
    """Stage 4: regresses the level's change over each step on the terms at its origin.

    The ``carried`` terms are known at the target too, and enter by their change over the step.
    """

    def __init__(self, adjusted: Adjusted, history: History, sample: Sample) -> None:
        changes, unit = change(adjusted.observed), float(np.median(adjusted.scale))
        self.terms = [
            *level_terms(adjusted.level, changes, adjusted.scale, history.graph),
            *covariate_terms(adjusted.x, history.names, unit),
        ]
        self.carried = [
            Term(f"season of {cycle.name}", f"season of {cycle.name}", profile.fitted, 0.12)
            for cycle, profile in zip(history.cycles, adjusted.profiles, strict=True)
        ] + [
            Term(f"{name}: change to the target", f"covariate {name}", x * is_known, 0.1 * unit)
            for name, x, is_known in zip(history.names, adjusted.x, ~history.is_lagged, strict=True)
        ]
        self._adjusted, self._sample, self._cycles = adjusted, sample, history.cycles
        self._scale = recent_scale(changes, adjusted.scale)
        self._block, self.last = stack(self.terms, sample)
        every = self.terms + self.carried
        self._prior = np.array([[term.mean, term.sd, term.growth] for term in every]).T

    def design(self, step: int) -> np.ndarray:
        """Give the terms of a step's regression, (origins, areas, p)."""
        moves = [self._sample.move(term.values, step) for term in self.carried]
        for place, cycle in enumerate(self._cycles):
            # Over whole cycles a profile changes only by its own noise.
            moves[place] *= step % round(cycle.length) > 0
        return np.dstack([self._block[: len(self._sample.origins(step))], *moves])

    def fit(self) -> list[_Step]:
        """Fit each step, with a prior that leans toward the step before."""
        sample, leading, (mean, sd, growth) = self._sample, self._adjusted.leading, self._prior
        fits: list[_Step] = []
        for before, step in zip([0, *sample.steps], sample.steps, strict=False):
            prior = mean * step ** (0.9 * growth)
            if fits:
                extrapolation = (step / before) ** (0.8 * growth)
                prior = 0.5 * prior + 0.5 * fits[-1].estimate.coef * extrapolation
            X, y = self.design(step), sample.move(self._adjusted.observed, step)
            if leading.shape[1] > 1:  # what lagged covariates add after the first step
                y += sample.move(leading, step) - sample.move(leading, 1)[: len(y)]
            # The first origins have too little past for their terms to mean much.
            worth = sample.worth(step, 0.7) * np.clip(sample.origins(step) / 2, 0.3, 1)
            scale = sample.take(self._scale, step)
            estimate = pooled_ridge(X, y, scale, worth, prior, sd * step**growth)
            fits.append(_Step(estimate, y - X @ estimate.coef, worth))
        return fits

    def one_step(self, coef: np.ndarray) -> np.ndarray:
        """Forecast the level in each fitted period from the period before, (I, T)."""
        level = self._adjusted.level
        found = delayed(level + combine(self.terms, coef, level.shape), 1)
        found[:, 0] = level[:, 0]
        for term, weight in zip(self.carried, coef[len(self.terms) :], strict=True):
            found += weight * filled(change(term.values))
        return found

    def extended(self, coef: np.ndarray, factor: float) -> np.ndarray:
        """Carry coefficients to ``factor`` times their step. Only trends go on, damped."""
        return coef * np.where(self._prior[2] == 1, min(factor, 16) ** 0.8, 1.0)


def fit_continuous(
    history: History, power: float | None, is_count: bool
) -> tuple[ContinuousModel, Errors]:
    """Run the five stages."""
    adjusted = Adjusted(history, power, is_count)
    sample = Sample(adjusted.observed, history.cycles, 12, 7)
    moves = Moves(adjusted, history, sample)
    fits = moves.fit()
    one_step = moves.one_step(fits[0].estimate.coef)
    is_seen = ~np.isnan(adjusted.observed)
    is_next = is_seen & (delayed(is_seen, 1) > 0)
    errors = np.where(is_next, adjusted.observed - one_step, np.nan)
    spread = Spread(errors, adjusted.level, history, sample)
    spreads = [spread.fit(step, *fit[1:]) for step, fit in zip(sample.steps, fits, strict=True)]

    factors = np.array(steps_beyond(sample.steps[-1])) / sample.steps[-1]
    steps = np.array(sample.steps + steps_beyond(sample.steps[-1]))
    coef = [fit.estimate.coef for fit in fits]
    coef += [moves.extended(coef[-1], factor) for factor in factors]
    centre = _centre(adjusted, moves, steps, np.array(coef), one_step)

    n_terms, ahead = len(moves.terms), []
    for fit, each in zip(fits, spreads, strict=True):
        doubt = (moves.last @ fit.estimate.covariance[:n_terms, :n_terms] * moves.last).sum(axis=1)
        ahead.append(np.log(np.exp(2 * each.last) + 0.7 * np.maximum(doubt, 0)) / 2)
    ahead += [ahead[-1] + _growth(ahead, sample.steps) * np.log(factor) for factor in factors]
    held = spreads + spreads[-1:] * len(factors)
    profiles, fitted = [profile.later for profile in spread.profiles], spread.fitted(spreads[0])
    weights, no_slopes = np.array([each.by_phase for each in held]), np.zeros((len(steps), 0))
    log_spread = Outlook(steps, np.column_stack(ahead), fitted, profiles, weights, no_slopes)
    most = MOST_GROWTH * (np.nanmax(adjusted.y, axis=1, keepdims=True) + 1)
    model = ContinuousModel(
        adjusted.transform,
        adjusted.effects,
        centre,
        log_spread,
        np.array([each.shape for each in held]),
        adjusted.transform.apply(most)[:, 0] if is_count else np.full(len(most), np.inf),
        steps_from_data(~np.isnan(history.y)),
        _drivers(adjusted, moves, sample, coef),
    )
    by_step, worth = [each.standardised for each in spreads], [fit.worth for fit in fits]
    return model, Errors(sample.steps, by_step, worth, errors / np.exp(log_spread.fitted))


def _centre(
    adjusted: Adjusted, moves: Moves, steps: np.ndarray, coef: np.ndarray, one_step: np.ndarray
) -> Outlook:
    """Put the level, its moves (A, p) and the seasons back together."""
    own, by_phase, slopes = np.hsplit(coef, np.cumsum([len(moves.terms), len(adjusted.profiles)]))
    ahead = adjusted.level[:, -1:] + moves.last @ own.T
    for term, weights in zip(moves.carried, np.hstack([by_phase, slopes]).T, strict=True):
        ahead -= term.values[:, -1:] * weights
    fitted = one_step + sum(profile.fitted for profile in adjusted.profiles)
    fitted -= np.tensordot(slopes[0], adjusted.x, 1)
    later = [profile.later for profile in adjusted.profiles]
    return Outlook(steps, ahead, fitted, later, 1 + by_phase, slopes)


def _growth(log_spreads: list[np.ndarray], steps: list[int]) -> float:
    """Give the power of the step by which the spread has grown, leaning toward a random walk's."""
    span = np.log(steps[-1])
    grown = np.median(log_spreads[-1] - log_spreads[0])
    return float(np.clip((grown + 0.6) / (span + 1), 0.2, 0.9))


def _drivers(adjusted: Adjusted, moves: Moves, sample: Sample, coef: list[np.ndarray]) -> Drivers:
    seasons = [profile.fitted for profile in adjusted.profiles]
    known = adjusted.effects.each_known(adjusted.x)
    offsets = zip((term.driver for term in moves.carried), (*seasons, *known), strict=True)
    terms = moves.terms + moves.carried
    return measure_drivers(terms, moves.design, coef, dict(offsets), adjusted.leading, sample)
