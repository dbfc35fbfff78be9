"""The model of counts: a pooled negative binomial regression for each step."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from bstc_sklearn._numerics import averages
from bstc_sklearn._numerics.averages import delayed, ewma, filled, ratio

from ..covariates import Effects, fit_effects, without_gaps
from ..drivers import Drivers, measure_drivers
from ..history import Cells, History, Sample
from ..horizon_table import Errors, Outlook, steps_beyond, steps_from_data, steps_of
from ..seasons import Seasonal, fit_seasons, is_alone
from ..terms import Term, combine, covariate_terms, stack
from ..transform import area_scales
from .continuous import MOST_GROWTH
from .count_regression import DISPERSION_MEAN, CountRows, dispersion_of, fit_counts, mean_term
from .count_terms import Rates


@dataclass(frozen=True)
class CountModel:
    """The log mean, and the log dispersion with its slope (A,) on that."""

    effects: Effects
    log_mean: Outlook
    log_dispersion: Outlook
    dispersion_slopes: np.ndarray
    ceiling: np.ndarray
    from_data: np.ndarray
    drivers: Drivers

    def quantiles(self, cells: Cells, scores: np.ndarray) -> np.ndarray:
        """Give the counts (n, k) at normal scores (n or 1, k)."""
        mean, dispersion = (each[:, None] for each in self._law(cells))
        levels = special.ndtr(np.clip(scores, -6, 6))
        return stats.nbinom.ppf(levels, 1 / dispersion, 1 / (1 + dispersion * mean))

    def moments(self, cells: Cells) -> np.ndarray:
        """Give the mean and the SD (n, 2)."""
        mean, dispersion = self._law(cells)
        return np.column_stack([mean, np.sqrt(mean + dispersion * mean**2)])

    def _law(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        step, from_own = steps_of(cells, self.from_data)
        log_rate = np.minimum(self.log_mean.at(cells, step), self.ceiling[cells.area])
        mean = np.exp(np.minimum(log_rate + self.effects.at(cells), 30)) * cells.exposure
        slope = np.interp(from_own, self.log_mean.steps, self.dispersion_slopes)
        log_dispersion = self.log_dispersion.at(cells, from_own) + slope * mean_term(mean)
        return mean, dispersion_of(log_dispersion) + np.minimum(self.effects.doubt(cells), 1)


class CountDesign:
    """The offsets and terms of the regressions. The ``carried`` terms are read at the target."""

    def __init__(self, history: History, sample: Sample) -> None:
        y, n_periods = history.y, history.y.shape[1]
        self.x = without_gaps(history.x)[..., :n_periods]
        logs = np.log((y + 0.5) / history.exposure)
        self.effects = fit_effects(logs, history, area_scales(logs))
        self.leading = self.effects.leading[:, :n_periods]
        self.outside = np.log(history.exposure) + self.effects.known(self.x) + self.leading
        self.profiles = _seasons(y, np.exp(self.outside), history)
        self.season = sum((each.fitted for each in self.profiles), np.zeros((1, n_periods)))
        self.rates = Rates(filled(y), np.exp(self.outside + self.season) * ~np.isnan(y))
        self.terms = [
            *self.rates.terms(history.graph),
            *(term._replace(growth=0) for term in covariate_terms(self.x, history.names, 0.3)),
        ]
        self.carried = [
            Term(f"season of {cycle.name}", f"season of {cycle.name}", profile.fitted, 0.5)
            for cycle, profile in zip(history.cycles, self.profiles, strict=True)
        ]
        self.starts = [term.values for term in self.carried]
        for name, x, is_known in zip(history.names, self.x, ~history.is_lagged, strict=True):
            term = Term(f"{name}: change to the target", f"covariate {name}", x * is_known, 0.1)
            self.carried.append(term)
            self.starts.append(ewma(term.values, 0.5))
        self._sample = sample
        self._block, last = stack(self.terms, sample)
        # Coefficients learnt in calm times say little of terms far outside their range.
        reach = 1.5 * np.abs(self._block).max(axis=(0, 1), initial=0.2)
        self.last = np.clip(last, -reach, reach)

    def design(self, step: int) -> np.ndarray:
        """Give the terms of a step's regression, (origins, areas, p)."""
        take = self._sample.take
        moves = [
            take(term.values, step, at_target=True) - take(start, step)
            for term, start in zip(self.carried, self.starts, strict=True)
        ]
        return np.dstack([self._block[: len(self._sample.origins(step))], *moves])

    def offset(self, step: int) -> np.ndarray:
        """Give the log mean without the terms, (origins, areas)."""
        take = self._sample.take
        offset = take(self.rates.base, step) + take(self.outside + self.season, step, True)
        if self.leading.shape[1] > 1:  # lagged covariates are known for the first step only
            offset += take(self.leading, 1, True)[: len(offset)] - take(self.leading, step, True)
        return offset

    def log_mean(self, steps: np.ndarray, coef: np.ndarray) -> Outlook:
        """Put the rates, their moves (A, p) and the seasons together."""
        own, carried = np.hsplit(coef, [len(self.terms)])
        by_phase, slopes = np.hsplit(carried, [len(self.profiles)])
        ahead = self.rates.base[:, -1:] + self.last @ own.T
        at_origin = self.rates.base + combine(self.terms, own[0], self._sample.shape)
        for start, weights in zip(self.starts, carried.T, strict=True):
            ahead -= start[:, -1:] * weights
            at_origin -= start * weights[0]
        fitted = averages.previous(at_origin)
        for profile, weight in zip(self.profiles, by_phase[0], strict=True):
            fitted += (1 + weight) * profile.fitted
        later = [profile.later for profile in self.profiles]
        return Outlook(steps, ahead, fitted, later, 1 + by_phase, slopes)


def fit_count_model(history: History) -> tuple[CountModel, Errors]:
    """Fit each step, starting from the step before."""
    y, sample = history.y, Sample(history.y, history.cycles, 30, 5)
    design = CountDesign(history, sample)
    naive = np.exp(delayed(design.rates.base, 1, np.nan) + design.outside + design.season)
    surprises = _surprises(y, naive)
    terms = design.terms + design.carried
    prior_mean, prior_sd = np.array([[term.mean, term.sd] for term in terms]).T
    coef, spread, fits, by_step, worth = prior_mean, DISPERSION_MEAN, [], [], []
    for step in sample.steps:
        target = sample.take(y, step, at_target=True)
        is_used = ~np.isnan(target + sample.take(y, step))
        worth.append(sample.worth(step, 0.5))
        weights = np.broadcast_to(worth[-1][:, None], target.shape) / len(sample.areas) ** 0.4
        recent = np.stack([sample.take(each, step) for each in surprises], axis=2)
        columns = target, design.design(step), design.offset(step), recent, weights
        rows = CountRows(*(each[is_used] for each in columns))
        coef, spread, residuals = fit_counts(rows, prior_mean, prior_sd, (coef, spread))
        fits.append((coef, spread))
        by_step.append(np.full(target.shape, np.nan))
        by_step[-1][is_used] = residuals

    beyond = steps_beyond(sample.steps[-1])
    steps = np.array(sample.steps + beyond)
    fits += fits[-1:] * len(beyond)
    coefs, spreads = map(np.array, zip(*fits, strict=True))
    spreads[:, 0] += 0.25  # errors in training are smaller than those to come
    spreads[-len(beyond) :, 0] += 0.5 * np.log(np.minimum(np.array(beyond) / sample.steps[-1], 8))
    log_mean = design.log_mean(steps, coefs)
    log_dispersion = _outlook(steps, spreads, surprises)
    rates = np.log(filled(y) + 1) - design.outside
    highest = np.where(np.isnan(y), -np.inf, rates).max(axis=1)
    # An outbreak elsewhere raises the ceiling of an area that has had none.
    ceiling = (highest + highest.max()) / 2 + np.log(MOST_GROWTH)
    known = design.effects.each_known(design.x)
    offsets = [*(profile.fitted for profile in design.profiles), *known]
    by_driver = dict(zip((term.driver for term in design.carried), offsets, strict=True))
    drivers = measure_drivers(terms, design.design, list(coefs), by_driver, design.leading, sample)
    from_data = steps_from_data(~np.isnan(y))
    model = CountModel(
        design.effects, log_mean, log_dispersion, spreads[:, 1], ceiling, from_data, drivers
    )
    mean = np.exp(log_mean.fitted + np.tensordot(log_mean.slopes[0], design.x, 1) + design.outside)
    dispersion = dispersion_of(log_dispersion.fitted + spreads[0, 1] * mean_term(mean))
    one_step = (y - mean) / np.sqrt(mean + dispersion * mean**2)
    return model, Errors(sample.steps, by_step, worth, one_step)


def _seasons(y: np.ndarray, exposure: np.ndarray, history: History) -> list[Seasonal]:
    """Give the profiles of the log of the total, allowing for areas that are unobserved."""
    exposure = exposure * ~np.isnan(y)
    size = (filled(y).sum(axis=1) + 0.3) / exposure.sum(axis=1)
    expected = (size @ exposure)[None]
    total = ratio(filled(y).sum(axis=0), expected, np.nan) * expected[expected > 0].mean()
    logs = np.log(total + 1 + 0.05 * np.nanmean(total))
    profiles = fit_seasons(logs, history.cycles, area_scales(logs))
    for profile, cycle in zip(profiles, history.cycles, strict=True):
        profile.fitted[is_alone(logs, [cycle])] = 0  # a lone outbreak must not explain itself
    return profiles


def _surprises(y: np.ndarray, naive: np.ndarray) -> list[np.ndarray]:
    """Give the logs of the area's and all areas' recent errors, over their usual size."""
    errors = np.abs(np.log((y + 0.5) / (naive + 0.5)))
    usual = filled(averages.median(errors.reshape(1, -1), 1))
    sizes = np.minimum(errors / np.sqrt(1 / (naive + 1) + usual**2), 4)
    sizes /= filled(averages.mean(sizes.reshape(1, -1), 1)) + 1e-9
    shared = ewma(averages.mean(sizes, 0), 0.3, 1.0, 1)
    return [np.log(ewma(sizes, 0.1, 1.0, 3) + 0.1), np.log(shared + 0.1)]


def _outlook(steps: np.ndarray, coef: np.ndarray, surprises: list[np.ndarray]) -> Outlook:
    """Give the log dispersion but for its term in the mean, from coefficients (A, 4)."""
    own, shared = surprises
    ahead = coef[:, 0] + own[:, -1:] * coef[:, 2] + shared[:, -1:] * coef[:, 3]
    fitted = coef[0, 0] + delayed(own * coef[0, 2] + shared * coef[0, 3], 1)
    nothing = np.zeros((len(steps), 0))
    return Outlook(steps, ahead, fitted, [], nothing, nothing)
