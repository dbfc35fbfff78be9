"""The count model: a pooled negative binomial regression for each step."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from bstc_sklearn._numerics import averages
from bstc_sklearn._numerics.averages import delayed, ewma, filled, ratio

from ..covariates import CovariateEffects, fill_covariates, fit_effects
from ..drivers import Drivers, measure_drivers
from ..history import Cells, History, TrainingSample
from ..horizon_table import HorizonTable, Residuals, staleness_of, steps_beyond, steps_of
from ..seasons import Seasonal, fit_seasons, is_lone_phase
from ..terms import Term, combine, covariate_terms, stack
from ..transform import area_scales
from .continuous import MAX_GROWTH
from .count_regression import DISPERSION_MEAN, CountRows, dispersion_of, fit_counts, mean_term
from .count_terms import Rates


@dataclass(frozen=True)
class CountModel:
    """Tables of the log mean and the log dispersion, with the second's slope (A,) on the first."""

    effects: CovariateEffects
    log_mean: HorizonTable
    log_dispersion: HorizonTable
    dispersion_slopes: np.ndarray
    ceiling: np.ndarray  # (I,), of the log rate
    staleness: np.ndarray  # (I, T + 1), see `staleness_of`
    drivers: Drivers

    def quantiles(self, cells: Cells, scores: np.ndarray) -> np.ndarray:
        """Give the counts (n, k) at normal scores (n or 1, k)."""
        mean, dispersion = (each[:, None] for each in self._parameters(cells))
        levels = special.ndtr(np.clip(scores, -6, 6))
        return stats.nbinom.ppf(levels, 1 / dispersion, 1 / (1 + dispersion * mean))

    def moments(self, cells: Cells) -> np.ndarray:
        """Give the mean and the SD (n, 2)."""
        mean, dispersion = self._parameters(cells)
        return np.column_stack([mean, np.sqrt(mean + dispersion * mean**2)])

    def _parameters(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        step, own_step = steps_of(cells, self.staleness)
        log_rate = np.minimum(self.log_mean.at(cells, step), self.ceiling[cells.area])
        mean = np.exp(np.minimum(log_rate + self.effects.at(cells), 30)) * cells.exposure
        slope = np.interp(own_step, self.log_mean.steps, self.dispersion_slopes)
        log_dispersion = self.log_dispersion.at(cells, own_step) + slope * mean_term(mean)
        return mean, dispersion_of(log_dispersion) + np.minimum(self.effects.variance(cells), 1)


class CountDesign:
    """The offsets and terms of the regressions. The ``target_terms`` are read at the target."""

    def __init__(self, history: History, sample: TrainingSample) -> None:
        y, n_periods = history.y, history.y.shape[1]
        self.x = fill_covariates(history.x)[..., :n_periods]
        logs = np.log((y + 0.5) / history.exposure)
        self.effects = fit_effects(logs, history, area_scales(logs))
        self.lagged = self.effects.lagged[:, :n_periods]
        # The part of the log mean that the exposure and the covariates give.
        self.external = np.log(history.exposure) + self.effects.known(self.x) + self.lagged
        self.profiles = _seasons(y, np.exp(self.external), history)
        self.season = sum((each.fitted for each in self.profiles), np.zeros((1, n_periods)))
        self.rates = Rates(filled(y), np.exp(self.external + self.season) * ~np.isnan(y))
        self.terms = [
            *self.rates.terms(history.graph),
            *(term._replace(growth=0) for term in covariate_terms(self.x, history.names, 0.3)),
        ]
        self.target_terms = [
            Term(f"season of {cycle.name}", f"season of {cycle.name}", profile.fitted, 0.5)
            for cycle, profile in zip(history.cycles, self.profiles, strict=True)
        ]
        self.baselines = [term.values for term in self.target_terms]
        for name, x, is_known in zip(history.names, self.x, ~history.is_lagged, strict=True):
            term = Term(f"{name}: change to the target", f"covariate {name}", x * is_known, 0.1)
            self.target_terms.append(term)
            self.baselines.append(ewma(term.values, 0.5))
        self._sample = sample
        self._block, last = stack(self.terms, sample)
        # Do not extrapolate linearly to terms far outside their range in training.
        limit = 1.5 * np.abs(self._block).max(axis=(0, 1), initial=0.2)
        self.last = np.clip(last, -limit, limit)

    def design(self, step: int) -> np.ndarray:
        """Give the terms of a step's regression, (origins, areas, p)."""
        take = self._sample.take
        changes = [
            take(term.values, step, at_target=True) - take(baseline, step)
            for term, baseline in zip(self.target_terms, self.baselines, strict=True)
        ]
        return np.dstack([self._block[: len(self._sample.origins(step))], *changes])

    def offset(self, step: int) -> np.ndarray:
        """Give the log mean without the terms, (origins, areas)."""
        take = self._sample.take
        offset = take(self.rates.base, step) + take(self.external + self.season, step, True)
        if self.lagged.shape[1] > 1:  # lagged covariates are known for the first step only
            offset += take(self.lagged, 1, True)[: len(offset)] - take(self.lagged, step, True)
        return offset

    def log_mean(self, steps: np.ndarray, coef: np.ndarray) -> HorizonTable:
        """Tabulate the log mean: the rates, their changes by ``coef`` (A, p), and the seasons."""
        own, at_target = np.hsplit(coef, [len(self.terms)])
        by_phase, slopes = np.hsplit(at_target, [len(self.profiles)])
        ahead = self.rates.base[:, -1:] + self.last @ own.T
        at_origin = self.rates.base + combine(self.terms, own[0], self._sample.shape)
        for baseline, weights in zip(self.baselines, at_target.T, strict=True):
            ahead -= baseline[:, -1:] * weights
            at_origin -= baseline * weights[0]
        fitted = averages.previous(at_origin)
        for profile, weight in zip(self.profiles, by_phase[0], strict=True):
            fitted += (1 + weight) * profile.fitted
        future = [profile.future for profile in self.profiles]
        return HorizonTable(steps, ahead, fitted, future, 1 + by_phase, slopes)


def fit_count_model(history: History) -> tuple[CountModel, Residuals]:
    """Fit each step, starting from the step before."""
    y, sample = history.y, TrainingSample(history.y, history.cycles, 30, 5)
    design = CountDesign(history, sample)
    naive = np.exp(delayed(design.rates.base, 1, np.nan) + design.external + design.season)
    volatility = _volatility(y, naive)
    terms = design.terms + design.target_terms
    prior_mean, prior_sd = np.array([[term.mean, term.sd] for term in terms]).T
    coef, alpha_coef, fits, by_step, by_origin = prior_mean, DISPERSION_MEAN, [], [], []
    for step in sample.steps:
        target = sample.take(y, step, at_target=True)
        is_used = ~np.isnan(target + sample.take(y, step))
        by_origin.append(sample.weights(step, 0.5))
        weights = np.broadcast_to(by_origin[-1][:, None], target.shape) / len(sample.areas) ** 0.4
        recent = np.stack([sample.take(each, step) for each in volatility], axis=2)
        columns = target, design.design(step), design.offset(step), recent, weights
        rows = CountRows(*(each[is_used] for each in columns))
        coef, alpha_coef, residuals = fit_counts(rows, prior_mean, prior_sd, (coef, alpha_coef))
        fits.append((coef, alpha_coef))
        by_step.append(np.full(target.shape, np.nan))
        by_step[-1][is_used] = residuals

    beyond = steps_beyond(sample.steps[-1])
    steps = np.array(sample.steps + beyond)
    fits += fits[-1:] * len(beyond)
    coefs, alpha_coefs = map(np.array, zip(*fits, strict=True))
    alpha_coefs[:, 0] += 0.25  # in-sample errors are smaller than those out of sample
    factors = np.array(beyond) / sample.steps[-1]
    alpha_coefs[-len(beyond) :, 0] += 0.5 * np.log(np.minimum(factors, 8))
    log_mean = design.log_mean(steps, coefs)
    log_dispersion = _dispersion(steps, alpha_coefs, volatility)
    rates = np.log(filled(y) + 1) - design.external
    highest = np.where(np.isnan(y), -np.inf, rates).max(axis=1)
    # An outbreak elsewhere raises the ceiling of an area that has had none.
    ceiling = (highest + highest.max()) / 2 + np.log(MAX_GROWTH)
    known = design.effects.each_known(design.x)
    offsets = [*(profile.fitted for profile in design.profiles), *known]
    by_driver = dict(zip((term.driver for term in design.target_terms), offsets, strict=True))
    drivers = measure_drivers(terms, design.design, list(coefs), by_driver, design.lagged, sample)
    staleness = staleness_of(~np.isnan(y))
    model = CountModel(
        design.effects, log_mean, log_dispersion, alpha_coefs[:, 1], ceiling, staleness, drivers
    )
    mean = np.exp(log_mean.fitted + np.tensordot(log_mean.slopes[0], design.x, 1) + design.external)
    dispersion = dispersion_of(log_dispersion.fitted + alpha_coefs[0, 1] * mean_term(mean))
    one_step = (y - mean) / np.sqrt(mean + dispersion * mean**2)
    return model, Residuals(sample.steps, by_step, by_origin, one_step)


def _seasons(y: np.ndarray, exposure: np.ndarray, history: History) -> list[Seasonal]:
    """Give the profiles of the log of the total, allowing for areas that are unobserved."""
    exposure = exposure * ~np.isnan(y)
    size = (filled(y).sum(axis=1) + 0.3) / exposure.sum(axis=1)
    expected = (size @ exposure)[None]
    total = ratio(filled(y).sum(axis=0), expected, np.nan) * expected[expected > 0].mean()
    logs = np.log(total + 1 + 0.05 * np.nanmean(total))
    profiles = fit_seasons(logs, history.cycles, area_scales(logs))
    for profile, cycle in zip(profiles, history.cycles, strict=True):
        profile.fitted[is_lone_phase(logs, [cycle])] = 0  # or an outbreak would be its own season
    return profiles


def _volatility(y: np.ndarray, naive: np.ndarray) -> list[np.ndarray]:
    """Give the log EWMAs of the area's and all areas' absolute errors, relative to their mean."""
    errors = np.abs(np.log((y + 0.5) / (naive + 0.5)))
    usual = filled(averages.median(errors.reshape(1, -1), 1))
    sizes = np.minimum(errors / np.sqrt(1 / (naive + 1) + usual**2), 4)
    sizes /= filled(averages.mean(sizes.reshape(1, -1), 1)) + 1e-9
    shared = ewma(averages.mean(sizes, 0), 0.3, 1.0, 1)
    return [np.log(ewma(sizes, 0.1, 1.0, 3) + 0.1), np.log(shared + 0.1)]


def _dispersion(steps: np.ndarray, coef: np.ndarray, volatility: list[np.ndarray]) -> HorizonTable:
    """Tabulate the log dispersion without its term in the mean, from coefficients (A, 4)."""
    own, shared = volatility
    ahead = coef[:, 0] + own[:, -1:] * coef[:, 2] + shared[:, -1:] * coef[:, 3]
    fitted = coef[0, 0] + delayed(own * coef[0, 2] + shared * coef[0, 3], 1)
    nothing = np.zeros((len(steps), 0))
    return HorizonTable(steps, ahead, fitted, [], nothing, nothing)
