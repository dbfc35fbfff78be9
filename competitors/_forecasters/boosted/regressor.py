"""One gradient-boosted model of all areas' changes."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from bstc_sklearn.base import exported_from, read_season
from bstc_sklearn.panel import Layout, Rows, mark_features, read_panel

from ..._base.regressor import NormalRegressor, observed_rows
from ..._base.scaling import area_means
from ..history import (
    Moments,
    check_horizon,
    fitted_cycle,
    rms_change,
    season_phases,
    sorted_observations,
    variance_ratios,
    with_unseen_areas,
)
from .lags import LagPanel, fit_boosting
from .trees import importances

_BYTES_PER_CELL = 64


@exported_from("competitors")
class BoostedLagsRegressor(NormalRegressor):
    """Gradient-boosted trees for the change in y, from own and neighbours' lags and the covariates.

    One model serves all areas, each on its own scale if they differ much in size. A row is forecast
    from earlier values, so a fitted period gets a one-step forecast, and later periods and missing
    cells are reached by recursion. Covariates are used even in rows whose y is missing. Those that
    the recursion needs and X lacks are interpolated, or held at their last value. An area with no y
    gets the mean and variance of a mixture of the other areas. Intervals are normal, with the error
    variance of a second fit on its holdout: the last third of the periods, and at most 36.

    Parameters
    ----------
    adjacency : graph, optional
        In any form that `bstc_sklearn.panel.read_panel` takes. Weights and directions are kept.
        Without it there are no neighbours' terms.
    season : int, "auto" or None, default="auto"
        Periods in a cycle; "auto" takes them from the calendar, where the labels have one.
    unit, time : str, int or None, default=None
        The id columns of X, by name or position, or its index levels. With neither, a two-level
        index is read as (unit, time).
    lagged : list of str or int, "all" or None, default=()
        Covariates, by name or position, that are not known in advance. Only their earlier values
        in the fit are used.

    Attributes
    ----------
    season_ : int or None
        The cycle in use. None too if the data are too short to show a change one cycle ago.
    sigma2_ : Series of shape (n_areas,)
        The variance of a one-step error, in the squared units of y.
    variance_power_ : float
        The variance h steps ahead is ``sigma2_ * h**variance_power_``.
    """

    def __init__(
        self,
        adjacency: Any = None,
        season: int | str | None = "auto",
        unit: Any = None,
        time: Any = None,
        lagged: Any = (),
    ) -> None:
        self.adjacency = adjacency
        self.season = season
        self.unit = unit
        self.time = time
        self.lagged = lagged

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # on rows with no ids, which have no past
        return tags

    def _fit(self, X: Any, y: Any) -> dict[str, Any]:
        layout, rows = read_panel(
            X, y, unit=self.unit, time=self.time, adjacency=self.adjacency, symmetric=False
        )
        area, period, values = sorted_observations(rows)
        season, observed = read_season(self.season, layout), observed_rows(rows)
        covariates = observed.covariates[np.lexsort((observed.period, observed.unit))]
        state: dict[str, Any] = {
            "layout": layout.to_state(),
            "season": season if season and np.ptp(period) > season + 1 else None,
            "is_lagged": mark_features(layout, self.lagged, "lagged"),
            "centre": float(np.median(values)),
            "scale": rms_change(area, period, values),
            "x_centre": covariates.mean(axis=0),
            "x_scale": np.where(np.ptp(covariates, axis=0) > 0, covariates.std(axis=0), 1.0),
            "area": area,
            "period": period,
            "values": values,
            "covariates": covariates,
            "without_y": {
                name: getattr(rows, name)[np.isnan(rows.y)]
                for name in ("unit", "period", "covariates")
            },
            "follows_calendar": True,
        }
        state |= _fit_area_scales(state, len(layout.units))
        lags = _lag_panel(state, layout)
        trees, noise, power = fit_boosting(lags)
        terms = [name for name, _ in lags.terms(period[:1])]
        return {**state, "trees": trees, "noise": noise, "power": power, "terms": terms}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self.season_, self.variance_power_ = state["season"], state["power"]
        scales = state["scale"] * _scales(state, len(self.units_))[1]
        self.sigma2_ = pd.Series(state["noise"] * scales**2, self.units_, name="sigma2")
        self._is_lagged = state["is_lagged"]

    def summary(self) -> pd.DataFrame:
        """Tabulate what drives the forecasts.

        Returns
        -------
        DataFrame
            One row a term, the most important first. ``importance`` is its share of the squared
            error that the trees' splits remove, and 0 throughout if there are none.
        """
        check_is_fitted(self)
        terms = pd.Index(self._state["terms"], name="term")
        table = pd.DataFrame({"importance": importances(self._state["trees"], len(terms))}, terms)
        return table.sort_values("importance", ascending=False, kind="stable")

    def _moments(self, rows: Rows, with_std: bool) -> Moments:
        state = self._state
        moments = partial(self._seen_moments, _lag_panel(state, self._layout, rows))
        mean, variance = with_unseen_areas(moments, np.unique(state["area"]), rows)
        return state["centre"] + state["scale"] * mean, state["scale"] * np.sqrt(variance)

    def _seen_moments(self, lags: LagPanel, area: np.ndarray, period: np.ndarray) -> Moments:
        state = self._state
        # A row with no past gets its area's first value.
        start = np.searchsorted(state["area"], area)
        mean = (state["values"][start] - state["centre"]) / state["scale"]
        steps = np.maximum(state["period"][start] - period, 1)
        later = period > state["period"][start]
        period, own = period[later], area[later]
        offset, size = _scales(state, len(self.units_))
        forecast = lags.fill_recursively(state["trees"]).forecast(state["trees"], period, own)
        mean[later] = offset[own] + size[own] * forecast
        steps[later] = lags.periods_since_y()[period - 1, own] + 1
        return mean, (state["noise"] * size**2)[area] * steps ** state["power"]


def _fit_area_scales(state: dict[str, Any], n_areas: int) -> dict[str, np.ndarray]:
    """Give each area a mean and scale for its standardised y, if their variances differ much."""
    area, values = state["area"], (state["values"] - state["centre"]) / state["scale"]
    follows = np.diff(area) == 0
    squares = np.diff(values)[follows] ** 2 / np.diff(state["period"])[follows]
    size = np.sqrt(variance_ratios(squares, area[1:][follows], n_areas))
    if (size == 1).all():
        return {}
    return {"offset": np.nan_to_num(area_means(values, area, n_areas)), "size": size}


def _scales(state: dict[str, Any], n_areas: int) -> tuple[np.ndarray, np.ndarray]:
    return state.get("offset", np.zeros(n_areas)), state.get("size", np.ones(n_areas))


def _lag_panel(state: dict[str, Any], layout: Layout, asked: Rows | None = None) -> LagPanel:
    """Lay out the fitted areas up to the last period of the fit, or of the rows `asked` for."""
    last_fitted = state["period"].max()
    last = last_fitted if asked is None else asked.period.max(initial=last_fitted)
    shape, is_lagged = (last + 1, len(layout.units)), state["is_lagged"]
    check_horizon(shape[1], shape[0], _BYTES_PER_CELL + 24 * len(is_lagged))
    y, covariates = np.full(shape, np.nan), np.full((*shape, len(is_lagged)), np.nan)
    y[state["period"], state["area"]] = (state["values"] - state["centre"]) / state["scale"]
    offset, size = _scales(state, shape[1])
    y = (y - offset) / size
    covariates[state["period"], state["area"]] = state["covariates"]
    if extra := state.get("without_y"):
        inside = extra["period"] <= last
        covariates[extra["period"][inside], extra["unit"][inside]] = extra["covariates"][inside]
    if state["season"] and state.get("follows_calendar"):
        _fill_unobserved_phases(y[: last_fitted + 1], layout, state)
    if asked is not None:
        inside = (asked.period >= 0) & (asked.unit < shape[1])
        cells = asked.period[inside], asked.unit[inside]
        covariates[cells] = np.where(is_lagged, covariates[cells], asked.covariates[inside])
    covariates = (covariates - state["x_centre"]) / state["x_scale"]
    for area, column in np.argwhere(np.isnan(covariates).any(axis=0)):
        series = covariates[:, area, column]
        known = np.flatnonzero(~np.isnan(series))
        if len(known):
            series[:] = np.interp(np.arange(len(series)), known, series[known])
    season, graph = state["season"], layout.neighbours()
    span, is_idle = _spans(layout, state, len(y)), layout.is_idle(np.arange(len(y)))
    return LagPanel(y, covariates, layout.features, is_lagged, graph, season, span, is_idle)


def _fill_unobserved_phases(y: np.ndarray, layout: Layout, state: dict[str, Any]) -> None:
    """Forward-fill y over phases that are never observed, so the change after them is learnt."""
    phase = season_phases(state, layout, np.arange(len(y)))
    is_unobserved = ~np.isin(phase, phase[~np.isnan(y).all(axis=1)])
    for period in np.flatnonzero(is_unobserved[1:]) + 1:
        y[period] = y[period - 1]


def _spans(layout: Layout, state: dict[str, Any], n_periods: int) -> np.ndarray:
    """Count the steps from each period back to its phase in the cycle before."""
    season = state["season"]
    span = np.full(n_periods, season or 0)
    if season:
        phase = fitted_cycle(state, layout, np.arange(-season - 1, n_periods)).phase
        now = season + 1 + np.arange(n_periods)
        for steps in (season - 1, season + 1, season):
            span[phase[now - steps] == phase[now]] = steps
    return span
