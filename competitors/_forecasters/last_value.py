"""The naive forecast: each area stays where it was."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Tags

from bstc_sklearn.base import exported_from, read_season
from bstc_sklearn.panel import Cycle, Rows, read_panel

from .._base.gaussian import RandomWalkRows
from .._base.regressor import PlugInRegressor, common_state
from .._base.scaling import MIN_VARIANCE, Scaling, area_means
from .history import fitted_cycle, previous_observation, sorted_observations, variance_ratios


@exported_from("competitors")
class LastValueRegressor(PlugInRegressor):
    """Each area's latest value, or with a season its value one cycle ago, whatever the covariates.

    A row gets its area's last observed value from an earlier period, or the first from a later
    period if there is none, and never its own. An area with neither gets the mean over the areas.
    Intervals and densities are a plug-in Gaussian for independent random walks: the variance is
    ``sigma2_`` times the number of steps. Where the areas' steps differ much in size, each has
    a variance of its own.

    Parameters
    ----------
    unit, time : str, int or None, default=None
        The id columns of X, by name or position, or its index levels. With neither, a two-level
        index is read as (unit, time).
    season : int, "auto" or None, default=None
        Periods in a cycle; "auto" takes them from the calendar. Each phase of an area is then a
        series of its own, whose step is a cycle. Phases follow the calendar and the local clock.
        A phase with no value gets the area's last one.

    Attributes
    ----------
    last_values_ : Series of shape (n_areas,)
        In the units of y, and NaN for an area with no y. Without a season, the forecast for every
        later period.
    season_ : int or None
        The cycle in use. None too if the data span less than one.
    sigma2_ : float
        The mean squared change in one step. The variance of y if no area has two values.
    coef_, standard_errors_ : Series of shape (n_covariates,)
        0 and NaN, since no covariate is used.
    intercept_ : float
        The mean of the last values.
    """

    def __init__(self, unit: Any = None, time: Any = None, season: int | str | None = None) -> None:
        self.unit = unit
        self.time = time
        self.season = season

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True
        return tags

    def _fit(self, X: Any, y: Any) -> dict[str, Any]:
        layout, rows = read_panel(X, y, unit=self.unit, time=self.time)
        area, period, values = sorted_observations(rows)
        season = read_season(self.season, layout)
        if season and np.ptp(period) + 1 < season:
            season = None
        n_covariates = len(layout.features)
        # The response is not shifted and its scale is a power of two, so values return exactly.
        scale = 2.0 ** np.frexp(values.std() if np.ptp(values) else values[0])[1]
        scaling = Scaling(np.zeros(n_covariates), np.zeros((n_covariates, 0)), 0.0, float(scale))
        values = scaling.y(values)
        cycle = layout.cycle(season or 1, period)
        series = area * cycle.n_phases + cycle.phase
        order = np.argsort(series, kind="stable")
        follows = np.diff(series[order]) == 0
        cycles = np.maximum(np.diff(cycle.number[order])[follows], 1)
        squared_steps = np.diff(values[order])[follows] ** 2 / cycles
        is_last = np.append(np.diff(area) != 0, True)
        last = area_means(values[is_last], area[is_last], len(layout.units))
        state = common_state(
            layout,
            scaling,
            np.array([np.nanmean(last), 0.0]),
            np.zeros((2, 2)),
            noise=squared_steps.mean() if len(squared_steps) else values.var(ddof=1),
            df_residual=len(squared_steps) or len(values) - 1,
            has_intercept=False,
        )
        history = {"area": area, "period": period, "values": values}
        ratios = variance_ratios(squared_steps, area[order][1:][follows], len(layout.units))
        seasonal = {"season": season, "follows_calendar": True}
        return {**state, **history, **seasonal, "last": last, "shares": ratios}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        last = state["last"] * self._scaling.y_scale
        self.last_values_ = pd.Series(last, self.units_, name="last_value")
        self.season_ = state.get("season")

    def _known_in_advance(self) -> list[str]:
        return []

    def _predictive(self, rows: Rows) -> RandomWalkRows:
        state = self._state
        area, period, values = state["area"], state["period"], state["values"]
        past = fitted_cycle(state, self._layout, period)
        asked = fitted_cycle(state, self._layout, rows.period)
        series = area * past.n_phases + past.phase
        wanted = rows.unit * past.n_phases + asked.phase
        if past.n_phases > past.length:  # a first week 53 or leap day uses the phase before
            wanted -= ~np.isin(wanted, series) & (asked.phase > 0)
        source, found = previous_observation(series, period, wanted, rows.period)
        any_phase, has_values = previous_observation(area, period, rows.unit, rows.period)
        source = np.where(found, source, any_phase)

        periods, position = np.unique(period, return_inverse=True)
        latest = np.maximum(np.searchsorted(periods, rows.period, side="right") - 1, 0)
        average = area_means(values, position, len(periods))[latest]

        origin = np.where(has_values, period[source], periods[latest])
        steps = rows.period - origin
        y_variance = max(values.var(ddof=1), MIN_VARIANCE)
        ratios = np.append(state.get("shares", []), 1.0)  # the last is for any other area
        noise = state["noise"] * ratios[np.minimum(rows.unit, len(ratios) - 1)]
        whole_cycles = np.maximum(np.abs(asked.number - past.number[source]), 1)
        fallback_variance = noise * np.ceil(np.abs(steps) / past.length) + y_variance
        variances = np.where(found, noise * whole_cycles, fallback_variance)
        phase = _distinct_phases(asked, rows.period)
        starts = np.column_stack([rows.unit, phase, origin, steps < 0, found])
        walk = np.unique(starts, axis=0, return_inverse=True)[1].ravel()
        return RandomWalkRows(np.where(has_values, values[source], average), walk, variances)


def _distinct_phases(cycle: Cycle, period: np.ndarray) -> np.ndarray:
    """Give the phases, with a new one for an hour that repeats when daylight saving ends."""
    times = pd.Series(period).groupby([cycle.number, cycle.phase]).rank("dense").to_numpy(np.int64)
    return cycle.phase + cycle.n_phases * (times - 1)
