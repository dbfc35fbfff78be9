"""What the forecaster remembers of the past, and the terms that it builds from that.

One recursion serves the training periods and the simulated ones. Arrays end in the areas, and gain
a leading axis of paths as soon as simulated values are appended. None is changed in place.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .covariates import CovariateLaw
from .scales import Scales

# Rates of the exponential averages.
_TREND_RATE, _LEVEL_RATE, _AREA_RATE, _PERIOD_RATE = 0.15, 0.25, 0.15, 0.4
# The shares of the variance that do not follow recent periods.
_AREA_FLOOR, _PERIOD_FLOOR = 0.5, 0.2
# In typical changes. Beyond the first, a change of y is an outlier with a coefficient of its own.
# Beyond the second, a covariate's is more likely a break in its definition, and is cut off.
_OUTLIER, BREAK = 2.0, 4.0
# The most that one period can count in a volatility, so that paths cannot feed their own growth.
_MAX_SURPRISE = 25.0
CYCLES_AVERAGED = 6


class Term(NamedTuple):
    """One regressor of the next change. Saved models know it by its name."""

    name: str
    values: np.ndarray | float
    prior_sd: float
    varies: bool = False  # whether clusters may depart from the shared coefficient
    unit: float | None = None  # one unit of `values` in the user's units, if not a step of y
    is_gap: bool = False  # between levels, so that it can be many steps wide


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that defines the terms, apart from the data."""

    scales: Scales
    law: CovariateLaw
    season: int  # zero for none
    n_lags: int
    covariates: list[str]
    is_lagged: np.ndarray  # (k,)
    x_scale: np.ndarray  # (k,), the covariates' standard deviations


class History:
    """A summary of all periods before the next one, with y in steps."""

    def __init__(
        self, recipe: Recipe, graph: sparse.csr_array, level: np.ndarray, x: np.ndarray
    ) -> None:
        """Start before the first period, from guesses at its values (I,) and covariates (k, I)."""
        self._recipe, zeros = recipe, np.zeros(len(level))
        degrees, precisions = graph.sum(axis=1), recipe.scales.sizes**-2
        self._has_neighbours = degrees > 0
        self._averaging = sparse.diags_array(1 / np.maximum(degrees, 1)) @ graph
        self._weights = precisions / precisions.sum()
        self.n_periods, self.level, self.x = 0, level, x
        self.gaps = np.ones(len(level))  # periods since each area was last observed
        self._changes = (zeros,) * max(recipe.n_lags, recipe.season + 1, 2)  # the latest first
        self._profile = (zeros,) * recipe.season  # the mean change by phase
        self._past_profile = (zeros,) * 3  # what it gave for the last periods
        self._trend, self._common_trend = zeros, np.zeros(1)
        self._mean_level = self._recent_level = level
        self._older_x, self._recent_x = (x, x), (x, x)
        self._area_volatility, self._period_volatility = zeros + 1, np.ones(1)

    def _common(self, values: np.ndarray) -> np.ndarray:
        return (values @ self._weights)[..., None]

    def _local(self, values: np.ndarray) -> np.ndarray:
        return values - self._common(values)

    def _around(self, values: np.ndarray) -> np.ndarray:
        return (self._averaging @ values.T).T

    def error_scales(self) -> tuple[np.ndarray, np.ndarray]:
        """Return what multiplies the next period's CAR errors (..., I) and its shock (..., 1)."""
        areas = _AREA_FLOOR + (1 - _AREA_FLOOR) * self._area_volatility
        period = _PERIOD_FLOOR + (1 - _PERIOD_FLOOR) * self._period_volatility
        scales = np.sqrt(self._recipe.scales.local_variances * areas * period)
        return scales, np.sqrt(areas.mean(axis=-1, keepdims=True) * period)

    def terms(self, x: np.ndarray) -> Iterator[Term]:
        """Yield the regressors of the next change, given that period's covariates (..., k, I)."""
        yield Term("drift", 1.0, 0.7, varies=True)
        yield from self._momentum()
        yield from self._reversion()
        if self._recipe.season:
            yield from self._seasons()
        for index in range(len(self._recipe.covariates)):
            yield from self._covariate(index, x)

    def _momentum(self) -> Iterator[Term]:
        limit = _OUTLIER * self._recipe.scales.sizes
        for lag, change in enumerate(self._changes[: self._recipe.n_lags], start=1):
            common = self._common(change)
            usual = np.clip(change - common, -limit, limit)
            yield Term(f"momentum, lag {lag}", usual + common, 0.4 / lag, lag == 1)
            if lag <= 2:
                yield Term(f"common momentum, lag {lag}", common, 0.4 / lag)
                yield Term(f"outlier, lag {lag}", change - common - usual, 0.3 / lag)
                yield Term(f"spillover, lag {lag}", self._around(usual), 0.3 / lag, lag == 1)
        yield Term("own trend", self._trend / (self.n_periods + 2), 0.3)
        yield Term("common trend", self._common_trend, 0.4)

    def _reversion(self) -> Iterator[Term]:
        apart = self._has_neighbours * (self.level - self._around(self.level))
        yield Term("gap to neighbours", self._local(apart), 0.2, is_gap=True)
        yield Term("gap to own mean", self._local(self.level - self._mean_level), 0.2, is_gap=True)
        yield Term("gap to recent level", self.level - self._recent_level, 0.3, True, is_gap=True)

    def _seasons(self) -> Iterator[Term]:
        season = self._recipe.season
        usual = self._profile[self.n_periods % season]
        yield Term("season", usual, 0.7, varies=True)
        yield Term("common season", self._common(usual), 0.5)
        # These take the season out of the lagged changes.
        for lag, past in enumerate(self._past_profile[: self._recipe.n_lags], start=1):
            yield Term(f"season, lag {lag}", past, 0.4 / lag)
            yield Term(f"common season, lag {lag}", self._common(past), 0.4 / lag)
        for name, lag in (("last cycle", season), ("last cycle, lag 1", season + 1)):
            yield Term(name, self._changes[lag - 1], 0.3)
            yield Term(f"common {name}", self._common(self._changes[lag - 1]), 0.3)

    def _covariate(self, index: int, x: np.ndarray) -> Iterator[Term]:
        recipe = self._recipe
        delay, step = int(recipe.is_lagged[index]), float(recipe.law.steps[index, 0]) or 1.0
        series = (x, self.x, *self._older_x)[delay : delay + 3]
        now, before, earlier = (each[..., index, :] for each in series)
        change = np.clip((now - before) / step, -BREAK, BREAK)
        last_change = np.clip((before - earlier) / step, -BREAK, BREAK)
        gap = self._local((before - self._recent_x[delay][..., index, :]) / step)
        name, sd = recipe.covariates[index], float(recipe.x_scale[index])
        lag, later = (", lag 1", ", lag 2") if delay else ("", ", lag 1")
        yield Term(f"{name}: change{lag}", self._local(change), 0.3, True, sd * step)
        yield Term(f"{name}: common change{lag}", self._common(change), 0.2, unit=sd * step)
        yield Term(f"{name}: change{later}", self._local(last_change), 0.2, unit=sd * step)
        yield Term(f"{name}: level{lag}", self._local(now), 0.3, unit=sd)
        yield Term(f"{name}: common level{lag}", self._common(now), 0.2, unit=sd)
        yield Term(f"{name}: gap to recent level{later}", gap, 0.2, unit=sd * step, is_gap=True)

    def append(self, y: np.ndarray, x: np.ndarray, is_known: np.ndarray) -> None:
        """Move on by a period with values y (..., I). Those not known (I,) follow the others."""
        season, n = self._recipe.season, self.n_periods
        usual = self._profile[n % season] if season else np.zeros(len(is_known))
        is_exact = is_known & (self.gaps == 0)
        change = y - self.level
        if not is_exact.all():
            weights = self._weights * is_exact
            guess = usual if season else self._common_trend
            if is_exact.any():
                surprise = np.where(is_exact, change - usual, 0) @ weights / weights.sum()
                guess = usual + surprise[..., None]
            y = np.where(is_known, y, self.level + guess)
            change = guess + (y - self.level - guess) / (self.gaps + 1)
        if n:
            self._follow_volatility(change, is_exact)
            self._trend = self._trend + self._local(change)
            self._common_trend = _smooth(self._common_trend, self._common(change), _TREND_RATE)
        if n and season:
            profile, n_cycles = list(self._profile), 1 + (n - 1) // season
            profile[n % season] = _smooth(usual, change, 1 / min(n_cycles, CYCLES_AVERAGED))
            self._profile, self._past_profile = tuple(profile), (usual, *self._past_profile[:-1])
        self._changes = (change, *self._changes[:-1])
        self._mean_level = _smooth(self._mean_level, y, 1 / (n + 1))
        self._recent_level = _smooth(self._recent_level, y, _LEVEL_RATE)
        self._recent_x = _smooth(self._recent_x[0], x, _LEVEL_RATE), self._recent_x[0]
        self._older_x = self.x, self._older_x[0]
        self.n_periods, self.level, self.x = n + 1, y, x
        self.gaps = np.where(is_known, 0, self.gaps + 1)

    def _follow_volatility(self, change: np.ndarray, is_exact: np.ndarray) -> None:
        season, scales = self._recipe.season, self._recipe.scales
        if not is_exact.any() or self.n_periods <= season:
            return
        surprise = (change - self._changes[season - 1]) / np.sqrt(2) if season else change
        common = surprise[..., is_exact].mean(axis=-1, keepdims=True)
        squares = np.minimum((surprise - common) ** 2 / scales.local_variances, _MAX_SURPRISE)
        areas = _AREA_FLOOR + (1 - _AREA_FLOOR) * self._area_volatility
        # The common part counts as one more area, which matters where there are few.
        total = (is_exact * squares / areas).sum(axis=-1, keepdims=True)
        total = total + np.minimum(common**2 / scales.common_variance, _MAX_SURPRISE)
        mean_square = total / (is_exact.sum() + 1)
        self._period_volatility = _smooth(self._period_volatility, mean_square, _PERIOD_RATE)
        self._area_volatility = _smooth(self._area_volatility, squares, _AREA_RATE * is_exact)


def _smooth(average: np.ndarray, latest: np.ndarray, rate: np.ndarray | float) -> np.ndarray:
    return average + rate * (latest - average)
