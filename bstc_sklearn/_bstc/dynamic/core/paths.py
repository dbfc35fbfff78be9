"""Simulate the panel forward, with one posterior draw a path."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...core.model.draws import Draws
from ...core.model.problem import Problem
from .covariates import CovariateGrid
from .errors import CARField, ErrorModel
from .history import History
from .regression import Panel, impute_areas

# An area that ends over this many periods early is imputed until the simulation starts.
_MAX_RAGGED_EDGE = 24
# Expected changes are capped at this multiple of the largest seen, so growth is at most linear.
_LARGEST_CHANGES = 2.0


class Step(NamedTuple):
    """One period of S paths. On a path each area's y is normal. Arrays broadcast to (S, I)."""

    period: int
    centres: np.ndarray
    variances: np.ndarray
    values: np.ndarray  # a draw
    log_density: np.ndarray | float = 0.0  # (S,), of the period's y, where that is given


class Noise:
    """A period's random numbers, which do not depend on what else is simulated."""

    def __init__(self, seed: tuple[int, ...], n_paths: int, is_antithetic: bool) -> None:
        self.rng, self._is_antithetic = np.random.default_rng(seed), is_antithetic
        self.n_free = n_paths // 2 if is_antithetic else n_paths

    def antithetic(self, values: np.ndarray) -> np.ndarray:
        """Give the second half of antithetic paths the negated values, to reduce variance."""
        return np.concatenate([values, -values]) if self._is_antithetic else values

    def __call__(self, *shape: int) -> np.ndarray:
        """Draw standard normals (S, *shape)."""
        return self.antithetic(self.rng.standard_normal((self.n_free, *shape)))


@dataclass(frozen=True, eq=False)
class Simulator:
    """A fitted dynamic model, with y scaled."""

    panel: Panel
    problem: Problem
    terms: list[str]  # those of `History.terms` that have a coefficient, in the problem's order

    @cached_property
    def _field(self) -> CARField:
        return CARField(self.panel.graph)

    @cached_property
    def is_present(self) -> np.ndarray:
        """Which areas (I,) have any y."""
        return np.isfinite(self.panel.y).sum(axis=1) > 0

    @cached_property
    def _spans(self) -> tuple[np.ndarray, np.ndarray]:
        """Each area's first observed period, and the one after its last."""
        is_known = ~np.isnan(self.panel.y)
        return is_known.argmax(axis=1), is_known.shape[1] - is_known[:, ::-1].argmax(axis=1)

    @cached_property
    def origin(self) -> int:
        """The first period that is simulated."""
        ends = self._spans[1][self.is_present]
        return int(ends[ends >= ends.max() - _MAX_RAGGED_EDGE].min())

    def imputation_variances(self, links: sparse.csr_array) -> np.ndarray:
        """Return the error variance of `impute_areas` for areas with these links."""
        present, graph = self.is_present, self.panel.graph
        last = np.nan_to_num(self.panel.y[np.arange(len(present)), self._spans[1] - 1])
        errors = (last - impute_areas(graph, present, last))[present]
        has_neighbours = links @ present.astype(float) > 0
        return np.maximum(np.where(has_neighbours, np.mean(errors**2), last[present].var()), 1.0)

    def _level_variances(self, history: History) -> np.ndarray:
        """Return the variance (I,) of the levels that the history has imputed."""
        before_first = self._spans[0] - history.n_periods
        unobserved = np.where(before_first >= 0, before_first, history.gaps)
        level_var = unobserved * self.panel.recipe.scales.step_variances
        if self.is_present.all():
            return level_var
        has_level = self.is_present | (history.gaps == 0)
        return np.where(has_level, level_var, self.imputation_variances(self.panel.graph))

    def simulate(
        self,
        draws: Draws,
        x: np.ndarray,
        wanted: np.ndarray,
        seed: tuple[int, ...],
        is_antithetic: bool = False,
        later: np.ndarray | None = None,
    ) -> Iterator[Step]:
        """Yield the ``wanted`` periods, which are sorted. A fitted one is forecast one step ahead.

        ``x`` (k, I, periods) holds the covariates, and ``later`` (I, periods) any y after the fit
        to condition on. With ``is_antithetic`` the draws' second half repeats the first.
        """
        panel, n_fitted = self.panel, self.panel.y.shape[1]
        covariates = CovariateGrid(panel.recipe.process, x)
        errors = ErrorModel(self.problem, self._field, draws.scalars)
        history, coef = panel.start(covariates), self._coefficients(draws)
        yield from self._backcast(history, wanted[wanted < 0], seed, len(draws))
        is_wanted = set(wanted.tolist())
        for period in range(int(wanted[-1]) + 1):
            y = panel.y[:, period] if period < n_fitted else np.full(len(panel.y), np.nan)
            y = later[:, period] if later is not None and period >= n_fitted else y
            is_known, is_simulated = ~np.isnan(y), period >= self.origin
            if not is_simulated and period not in is_wanted:
                history.append(y, covariates.at(period, history.x), is_known)
                continue
            noise = Noise((*seed, 0, period), len(draws), is_antithetic)
            now = covariates.at(period, history.x, noise if is_simulated else None)
            centres = self._centres(history, now, coef)
            step = self._step(history, centres, errors, y, noise)
            if is_simulated:
                is_known = is_known | (period >= self._spans[1] * self.is_present)
                y = np.where(np.isnan(y), step.values, y) if np.isnan(y).any() else y
            history.append(y, now, is_known)
            if period in is_wanted:
                yield step

    def _coefficients(self, draws: Draws) -> dict[str, np.ndarray]:
        """Return each term's coefficients, (S, I) or where clusters share them (S, 1)."""
        rows = draws.offsets[:, :1] + draws.labels[:, 0]
        return {
            name: draws.coef[rows[:, :1] if self.problem.is_shared[term] else rows, term]
            for term, name in enumerate(self.terms)
        }

    def _centres(self, history: History, x: np.ndarray, coef: dict[str, np.ndarray]) -> np.ndarray:
        """Return the regression's forecast (S, I) of the next period, with the covariates ``x``."""
        terms = (term for term in history.terms(x) if term.name in coef)
        change = sum(coef[term.name] * term.values for term in terms)
        limit = _LARGEST_CHANGES * self.panel.recipe.scales.largest
        # An area's first value has no level to change from.
        has_level = (history.n_periods > self._spans[0]) | ~self.is_present
        return history.level + has_level * np.clip(change, -limit, limit)

    def _backcast(
        self, history: History, periods: np.ndarray, seed: tuple[int, ...], n_paths: int
    ) -> Iterator[Step]:
        """Yield periods before the fit, as independent random walks back from its first."""
        variance, n_areas = self.panel.recipe.scales.step_variances, len(history.level)
        noise, reached = Noise((*seed, 1), n_paths, False), 0
        level_var = self._level_variances(history)
        values = history.level + np.sqrt(level_var) * noise(n_areas)
        for period in periods[::-1].tolist():
            values = values + np.sqrt(variance * (reached - period)) * noise(n_areas)
            yield Step(period, history.level, level_var - period * variance, values)
            reached = period

    def _step(
        self, history: History, centres: np.ndarray, errors: ErrorModel, y: np.ndarray, noise: Noise
    ) -> Step:
        """Draw the next period. From the origin on, condition on the areas that have a y."""
        period, level_var = history.n_periods, self._level_variances(history)
        scales, common_scale = history.error_scales()
        loading, is_given = common_scale / scales, ~np.isnan(y) & (period >= self.origin)
        has_change = is_given & (history.gaps == 0)
        variances = scales**2 * errors.variances(loading) + level_var
        field = noise.antithetic(errors.field(noise.n_free, noise.rng))
        scaled = (y - centres) / scales
        drawn, log_density = errors.condition(scaled, has_change, loading, field, noise(1))
        log_density -= (has_change * np.log(scales)).sum(axis=-1)
        # A value that ends a gap is scored on its own.
        deviance = (y - centres) ** 2 / variances + np.log(2 * np.pi * variances)
        alone = np.where(is_given & ~has_change, deviance, 0)
        values = centres + scales * drawn + np.sqrt(level_var) * noise(len(y))
        if has_change.any():
            mean, variance = errors.full_conditionals(drawn, loading)
            if period < self.panel.y.shape[1]:  # a fitted row is to be forecast, not repeated
                redrawn = errors.marginal(loading, field, noise(1))
                values = np.where(has_change, centres + scales * redrawn, values)
            centres = np.where(has_change, centres, centres + scales * mean)
            variances = np.where(has_change, variances, scales**2 * variance + level_var)
        return Step(period, centres, variances, values, log_density - 0.5 * alone.sum(axis=1))
