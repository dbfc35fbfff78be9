"""Automatic exponential smoothing of each area alone."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from bstc_sklearn.base import exported_from, read_season
from bstc_sklearn.panel import Rows, read_panel

from ..._base.regressor import NormalRegressor
from ..history import (
    Moments,
    check_horizon,
    previous_observation,
    rms_change,
    season_phases,
    sorted_observations,
    with_unseen_areas,
)
from .recursion import PackedSeries, damped_sum, packed_positions, smooth, variance_growth
from .search import TRENDS, allows_nonseasonal_trend, fit_series

_BYTES_PER_STEP = 48


@exported_from("competitors")
class ETSRegressor(NormalRegressor):
    """Automatic exponential smoothing of each area alone, whatever the covariates.

    Each area gets the additive model with the lowest AICc: no trend, a linear one or a damped one,
    with or without a season. An area with fewer than 7 values is a random walk. The states are
    carried across missing cells. A row is forecast from its area's earlier values, so a fitted
    period gets a one-step forecast. An area with no y gets the mean and variance of a mixture of
    the other areas. Intervals are a plug-in Gaussian.

    Parameters
    ----------
    season : int, "auto" or None, default="auto"
        Periods in a cycle; "auto" takes them from the calendar, where the labels have one. An
        area needs two full cycles of values to use it. Until it has six more, it gets a trend
        without the season only if its mean change over a cycle exceeds 4 residual SDs.
    unit, time : str, int or None, default=None
        The id columns of X, by name or position, or its index levels. With neither, a two-level
        index is read as (unit, time).

    Attributes
    ----------
    season_ : int or None
        The cycle that was tried. None too if no area has two full cycles of values.
    """

    def __init__(
        self, season: int | str | None = "auto", unit: Any = None, time: Any = None
    ) -> None:
        self.season = season
        self.unit = unit
        self.time = time

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True
        return tags

    def _fit(self, X: Any, y: Any) -> dict[str, Any]:
        layout, rows = read_panel(X, y, unit=self.unit, time=self.time)
        area, period, values = sorted_observations(rows)
        season = read_season(self.season, layout)
        centre, scale = float(np.median(values)), rms_change(area, period, values)
        values = (values - centre) / scale
        may_trend = allows_nonseasonal_trend(area, period, values, season)
        if season and np.bincount(area).max() < 2 * season:
            season = None
        seasonal = {"season": season, "follows_calendar": True}
        series = PackedSeries.packed(area, period, values, season_phases(seasonal, layout, period))
        return {
            "layout": layout.to_state(),
            **seasonal,
            "centre": centre,
            "scale": scale,
            "area": area,
            "period": period,
            "values": values,
            **fit_series(series, season or 1, may_trend),
        }

    def _phases(self, period: np.ndarray) -> np.ndarray:
        return season_phases(self._state, self._layout, period)

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self.season_ = state["season"]
        self._seen = np.unique(state["area"])
        self._filtered = self._filter()

    def _known_in_advance(self) -> list[str]:
        return []

    def summary(self) -> pd.DataFrame:
        """Tabulate each area's model.

        Returns
        -------
        DataFrame
            One row for each area with a y. ``trend`` is "none", "linear" or "damped", and
            ``seasonal`` a flag. ``alpha``, ``beta`` and ``gamma`` are the shares of an error that
            pass into the level, slope and season, and ``phi`` is the damping. ``sigma2`` is the
            variance of a one-step error, in the squared units of y.
        """
        check_is_fitted(self)
        state = self._state
        columns = {
            "trend": np.array(TRENDS)[state["trend"]],
            "seasonal": state["has_season"],
            **dict(zip(["alpha", "beta", "gamma", "phi"], state["parameters"], strict=True)),
            "sigma2": state["noise"] * state["scale"] ** 2,
        }
        return pd.DataFrame(columns, self.units_[self._seen], copy=True)

    def _filter(self) -> np.ndarray:
        """Give the level, slope and own phase's seasonal term after each observation, (3, n)."""
        state = self._state
        phases = self._phases(state["period"])
        series = PackedSeries.packed(state["area"], state["period"], state["values"], phases)
        level, slope = np.array(state["start"])[:, None, :, None]
        seasonal, columns = np.array(state["seasonal"])[:, None, :, None], np.arange(level.size)
        steps = smooth(series, state["parameters"][:, :, None], level, slope, seasonal)
        states = [
            np.stack([level.ravel(), slope.ravel(), seasonal[phase, 0, columns, 0]])
            for phase, _ in zip(series.phase, steps, strict=True)
        ]
        return np.stack(states, axis=1)[:, *packed_positions(state["area"])]

    def _moments(self, rows: Rows, with_std: bool) -> Moments:
        mean, variance = with_unseen_areas(self._seen_moments, self._seen, rows)
        scale = self._state["scale"]
        return self._state["centre"] + scale * mean, scale * np.sqrt(variance)

    def _seen_moments(self, area: np.ndarray, period: np.ndarray) -> Moments:
        state, cycle, column = self._state, self.season_ or 1, np.searchsorted(self._seen, area)

        source, found = previous_observation(state["area"], state["period"], area, period)
        has_past = found & (state["period"][source] < period)
        first = state["period"][np.searchsorted(state["area"], area)]
        steps = np.where(has_past, period - state["period"][source], 1 + first - period)
        level, slope = np.where(has_past, self._filtered[:2, source], state["start"][:, column])
        # Up to an area's first value the trend is not extrapolated.
        trend = slope * damped_sum(state["parameters"][3, column], np.where(has_past, steps, 1))

        series, phase = state["area"] * cycle + self._phases(state["period"]), self._phases(period)
        source, found = previous_observation(series, state["period"], area * cycle + phase, period)
        is_updated = found & (state["period"][source] < period)
        initial = state["seasonal"][phase, column]
        seasonal = np.where(is_updated, self._filtered[2, source], initial)

        check_horizon(len(self._seen), int(steps.max()), _BYTES_PER_STEP)
        growth = variance_growth(state["parameters"], cycle, steps.max())[column, steps - 1]
        return level + trend + seasonal, state["noise"][column] * growth
