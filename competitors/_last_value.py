"""The naive forecast: each area stays where it was."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Tags

from bstc_sklearn.base import exported_from
from bstc_sklearn.panel import Rows, read_panel

from ._base import PlugInRegressor, common_state, observed_rows
from ._gaussian import RandomWalkRows
from ._scaling import MIN_VARIANCE, Scaling, area_means


@exported_from("competitors")
class LastValueRegressor(PlugInRegressor):
    """Each area's latest value, whatever the covariates.

    A row gets its area's last observed value from an earlier period, or the first from a later
    period if there is none, and never its own. An area with neither gets the mean over the areas.
    Intervals and densities are a plug-in Gaussian for independent random walks: the variance is
    ``sigma2_`` times the number of steps.

    Parameters
    ----------
    unit, time : str, int or None, default=None
        The id columns of X, by name or position, or its index levels. With neither, a two-level
        index is read as (unit, time).

    Attributes
    ----------
    last_values_ : Series of shape (n_areas,)
        The forecast for every later period, in the units of y. NaN for an area with no y.
    sigma2_ : float
        The mean squared change in one step. The variance of y if no area has two values.
    coef_, standard_errors_ : Series of shape (n_covariates,)
        0 and NaN, since no covariate is used.
    intercept_ : float
        The mean of the last values.
    """

    def __init__(self, unit: Any = None, time: Any = None) -> None:
        self.unit = unit
        self.time = time

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True
        return tags

    def _fit(self, X: Any, y: Any) -> dict[str, Any]:
        layout, rows = read_panel(X, y, unit=self.unit, time=self.time)
        observed = observed_rows(rows)
        if len(observed.y) < 2:
            raise ValueError(
                "This model needs at least 2 rows with an observed y, but X has 1 sample."
            )
        order = np.lexsort((observed.period, observed.unit))
        area, period, values = observed.unit[order], observed.period[order], observed.y[order]
        n_covariates = len(layout.features)
        # The response is not shifted and its scale is a power of two, so values return exactly.
        scale = 2.0 ** np.frexp(values.std() if np.ptp(values) else values[0])[1]
        scaling = Scaling(np.zeros(n_covariates), np.zeros((n_covariates, 0)), 0.0, float(scale))
        values = scaling.y(values)
        same_area = np.diff(area) == 0
        squared_steps = np.diff(values)[same_area] ** 2 / np.diff(period)[same_area]
        is_last = np.append(~same_area, True)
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
        return {**state, "area": area, "period": period, "values": values, "last": last}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        last = state["last"] * self._scaling.y_scale
        self.last_values_ = pd.Series(last, self.units_, name="last_value")

    def _predictive(self, rows: Rows) -> RandomWalkRows:
        area, period, values, noise = (
            self._state[k] for k in ("area", "period", "values", "noise")
        )
        source, found = _own_source(area, period, rows)

        periods, position = np.unique(period, return_inverse=True)
        latest = np.maximum(np.searchsorted(periods, rows.period, side="right") - 1, 0)
        average = area_means(values, position, len(periods))[latest]

        origin = np.where(found, period[source], periods[latest])
        steps = rows.period - origin
        spread = max(values.var(ddof=1), MIN_VARIANCE)
        reach = noise * np.abs(steps) + np.where(found, 0.0, spread)
        starts = np.column_stack([rows.unit, origin, steps < 0, found])
        walk = np.unique(starts, axis=0, return_inverse=True)[1].ravel()
        return RandomWalkRows(np.where(found, values[source], average), walk, reach)


def _own_source(area: np.ndarray, period: np.ndarray, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Find the observation that each row copies, and whether there is one.

    The observations are sorted by area, then period.
    """
    width = period.max() + 3
    keys = area * width + period
    wanted = rows.unit * width + np.clip(rows.period, -1, period.max() + 1)
    before, after = np.searchsorted(keys, wanted) - 1, np.searchsorted(keys, wanted, side="right")
    owner = np.append(area, -1)  # both -1 and len(area) point at the extra entry
    source = np.where(owner[before] == rows.unit, before, after)
    found = owner[source] == rows.unit
    return np.where(found, source, 0), found
