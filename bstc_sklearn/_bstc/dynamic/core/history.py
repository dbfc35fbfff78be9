"""The dynamic model's running summary of the past, and the terms that it builds from that.

One recursion serves the training periods and the simulated ones. Arrays end in the areas, and gain
a leading axis of paths as soon as simulated values are appended. None is changed in place.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .covariates import CovariateProcess
from .scales import Scales

# Decay rates of the EWMAs.
_TREND_RATE, _LEVEL_RATE, _AREA_RATE, _PERIOD_RATE = 0.15, 0.25, 0.15, 0.4
# The shares of the variance that do not follow recent periods.
_AREA_FLOOR, _PERIOD_FLOOR = 0.5, 0.2
# In typical changes. A change of y beyond the first is an outlier with a coefficient of its own.
# A covariate's beyond the second is more likely a break in its definition, and is clipped.
_OUTLIER, BREAK = 2.0, 4.0
# The cap on a squared standardised error in the volatility, so that paths cannot explode.
_MAX_SQUARE = 25.0
CYCLES_AVERAGED = 6


class Term(NamedTuple):
    """One regressor of the next change. Saved models know it by its name."""

    name: str
    values: np.ndarray | float
    prior_sd: float
    varies: bool = False  # whether clusters may depart from the shared coefficient
    unit: float | None = None  # one unit of `values` in the user's units, if not that of scaled y
    is_gap: bool = False  # between levels, so that it can be many changes wide


@dataclass(frozen=True, eq=False)
class TermSettings:
    """All that defines the terms, apart from the data."""

    scales: Scales
    process: CovariateProcess
    season: int  # zero for none
    n_lags: int
    covariates: list[str]
    is_lagged: np.ndarray  # (k,)
    x_scale: np.ndarray  # (k,), the covariates' standard deviations


class History:
    """A summary of all periods before the next one, with y scaled."""

    def __init__(
        self, recipe: TermSettings, graph: sparse.csr_array, level: np.ndarray, x: np.ndarray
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

    def _neighbours(self, values: np.ndarray) -> np.ndarray:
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
            clipped = np.clip(change - common, -limit, limit)
            yield Term(f"momentum, lag {lag}", clipped + common, 0.4 / lag, lag == 1)
            if lag <= 2:
                yield Term(f"common momentum, lag {lag}", common, 0.4 / lag)
                yield Term(f"outlier, lag {lag}", change - common - clipped, 0.3 / lag)
                yield Term(f"spillover, lag {lag}", self._neighbours(clipped), 0.3 / lag, lag == 1)
        yield Term("own trend", self._trend / (self.n_periods + 2), 0.3)
        yield Term("common trend", self._common_trend, 0.4)

    def _reversion(self) -> Iterator[Term]:
        apart = self._has_neighbours * (self.level - self._neighbours(self.level))
        yield Term("gap to neighbours", self._local(apart), 0.2, is_gap=True)
        yield Term("gap to own mean", self._local(self.level - self._mean_level), 0.2, is_gap=True)
        yield Term("gap to recent level", self.level - self._recent_level, 0.3, True, is_gap=True)

    def _seasons(self) -> Iterator[Term]:
        season = self._recipe.season
        seasonal = self._profile[self.n_periods % season]
        yield Term("season", seasonal, 0.7, varies=True)
        yield Term("common season", self._common(seasonal), 0.5)
        # These take the season out of the lagged changes.
        for lag, past in enumerate(self._past_profile[: self._recipe.n_lags], start=1):
            yield Term(f"season, lag {lag}", past, 0.4 / lag)
            yield Term(f"common season, lag {lag}", self._common(past), 0.4 / lag)
        for name, lag in (("last cycle", season), ("last cycle, lag 1", season + 1)):
            yield Term(name, self._changes[lag - 1], 0.3)
            yield Term(f"common {name}", self._common(self._changes[lag - 1]), 0.3)

    def _covariate(self, index: int, x: np.ndarray) -> Iterator[Term]:
        recipe = self._recipe
        delay, step = int(recipe.is_lagged[index]), float(recipe.process.steps[index, 0]) or 1.0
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
        """Advance a period with y (..., I). Impute areas not known (I,) by the common change."""
        season, n = self._recipe.season, self.n_periods
        seasonal = self._profile[n % season] if season else np.zeros(len(is_known))
        has_change = is_known & (self.gaps == 0)
        change = y - self.level
        if not has_change.all():
            weights = self._weights * has_change
            imputed = seasonal if season else self._common_trend
            if has_change.any():
                residual = np.where(has_change, change - seasonal, 0) @ weights / weights.sum()
                imputed = seasonal + residual[..., None]
            y = np.where(is_known, y, self.level + imputed)
            change = imputed + (y - self.level - imputed) / (self.gaps + 1)
        if n:
            self._update_volatility(change, has_change)
            self._trend = self._trend + self._local(change)
            self._common_trend = _ewma(self._common_trend, self._common(change), _TREND_RATE)
        if n and season:
            profile, n_cycles = list(self._profile), 1 + (n - 1) // season
            profile[n % season] = _ewma(seasonal, change, 1 / min(n_cycles, CYCLES_AVERAGED))
            self._profile, self._past_profile = tuple(profile), (seasonal, *self._past_profile[:-1])
        self._changes = (change, *self._changes[:-1])
        self._mean_level = _ewma(self._mean_level, y, 1 / (n + 1))
        self._recent_level = _ewma(self._recent_level, y, _LEVEL_RATE)
        self._recent_x = _ewma(self._recent_x[0], x, _LEVEL_RATE), self._recent_x[0]
        self._older_x = self.x, self._older_x[0]
        self.n_periods, self.level, self.x = n + 1, y, x
        self.gaps = np.where(is_known, 0, self.gaps + 1)

    def _update_volatility(self, change: np.ndarray, has_change: np.ndarray) -> None:
        season, scales = self._recipe.season, self._recipe.scales
        if not has_change.any() or self.n_periods <= season:
            return
        residual = (change - self._changes[season - 1]) / np.sqrt(2) if season else change
        common = residual[..., has_change].mean(axis=-1, keepdims=True)
        squares = np.minimum((residual - common) ** 2 / scales.local_variances, _MAX_SQUARE)
        areas = _AREA_FLOOR + (1 - _AREA_FLOOR) * self._area_volatility
        # The common part counts as one more area, which matters where there are few.
        total = (has_change * squares / areas).sum(axis=-1, keepdims=True)
        total = total + np.minimum(common**2 / scales.common_variance, _MAX_SQUARE)
        mean_square = total / (has_change.sum() + 1)
        self._period_volatility = _ewma(self._period_volatility, mean_square, _PERIOD_RATE)
        self._area_volatility = _ewma(self._area_volatility, squares, _AREA_RATE * has_change)


def _ewma(average: np.ndarray, latest: np.ndarray, rate: np.ndarray | float) -> np.ndarray:
    return average + rate * (latest - average)
