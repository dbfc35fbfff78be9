"""Warn of data on which the dynamic model would mislead."""

import numpy as np
import pandas as pd

from bstc_sklearn.panel import Layout, Rows
from bstc_sklearn.panel._messages import listing, show, warn

from .core.history import BREAK, CYCLES_AVERAGED
from .core.regression import Panel
from .core.scales import mean_or_zero

_INSTEAD = "PanelForecaster is made for such data."
_MIN_CHANGES = 6
# An area is swamped where the panel's SD of changes is this many times its own.
_SWAMPED = 10.0
# Thresholds in robust SDs of the change: for all areas together, and for one area.
_SHOCK, _OUTLIER = 15.0, 40.0
# The recent periods whose changes the forecast extrapolates, apart from a season.
_RECENT = 4


def warn_of_training(layout: Layout, rows: Rows, panel: Panel, season: int) -> None:
    """Warn of each cause in the fitted data. ``season`` is the one asked for, or zero."""
    observed = np.flatnonzero(~np.isnan(panel.y).all(axis=0))
    changes = np.diff(panel.y[:, : observed[-1] + 1], axis=1)
    causes = [
        _unequal_sizes(layout, changes),
        _shock(layout, changes, panel.recipe.season),
        _short_season(season, observed[-1] - observed[0] + 1),
        _unobserved_phases(layout, observed, panel.recipe.season),
        _ignored_covariates(layout, rows, panel),
    ]
    for cause in filter(None, causes):
        warn(f"{cause} {_INSTEAD}")


def warn_of_scenario(panel: Panel, x: np.ndarray) -> None:
    """Warn of covariates (k, I, periods) whose later changes the model clips."""
    n_fitted, recipe = panel.y.shape[1], panel.recipe
    later = np.nanmax(np.abs(np.diff(x[..., n_fitted - 1 :])), axis=(1, 2), initial=0.0)
    earlier = np.nanmax(np.abs(np.diff(panel.x)), axis=(1, 2), initial=0.0)
    is_cut_off = later > np.maximum(BREAK * recipe.process.steps[:, 0], 2 * earlier) + 1e-9
    if is_cut_off.any():
        warn(
            f"In X, {listing(np.array(recipe.covariates)[is_cut_off])} changes far more than it "
            "ever did in the fit. The model cuts such a change off, so the forecast does not "
            f"follow this scenario. {_INSTEAD}"
        )


def _unobserved_phases(layout: Layout, observed: np.ndarray, season: int) -> str | None:
    """Look for periods that recur and never have a y, across which no change is ever seen."""
    steps = np.arange(observed[0], observed[-1])
    is_missing = layout.is_idle(steps)
    if 0 < 2 * season <= len(steps):
        is_missing |= ~np.isin(steps % season, observed % season)
    if not is_missing.any():
        return None
    return (
        f"Periods such as {show(layout.periods[steps[is_missing.argmax()]])} recur but are never "
        "observed. The model has seen no change across them, so the forecasts after them may be "
        "biased."
    )


def _robust_sds(changes: np.ndarray) -> np.ndarray:
    """Estimate each row's SD from its 80% absolute quantile. NaN if it is zero or unknown."""
    table = pd.DataFrame(np.abs(changes).T)
    sizes = table.quantile(0.8).where(table.count() >= _MIN_CHANGES).to_numpy() / 1.28
    return np.where(sizes > 1e-6, sizes, np.nan)


def _unequal_sizes(layout: Layout, changes: np.ndarray) -> str | None:
    sizes = _robust_sds(changes)
    is_swamped = _SWAMPED * sizes < np.sqrt(mean_or_zero(sizes**2))
    if is_swamped.mean() < 0.1:
        return None
    return (
        f"The areas differ so much in size that the changes of the large ones swamp the forecasts "
        f"of {listing(layout.units[is_swamped], 3)}. Fit the log of y, or a rate."
    )


def _shock(layout: Layout, changes: np.ndarray, season: int) -> str | None:
    """Look for an extreme change among those that still enter the forecast's terms."""
    n_changes = changes.shape[1]
    if n_changes < _MIN_CHANGES:
        return None
    cycle = season if 0 < 2 * season <= n_changes else 1
    table = pd.DataFrame(changes.T)
    residuals = (table - table.groupby(table.index % cycle).transform("median")).to_numpy().T
    scores = residuals / _robust_sds(residuals)[:, None]
    common = pd.DataFrame(scores).median().to_numpy()[None]
    first = max(n_changes - max(_RECENT, CYCLES_AVERAGED * season), 0)
    together = np.nan_to_num(np.abs(common / _robust_sds(common)))[0, first:]
    alone = np.nan_to_num(np.abs(scores))[:, first:]
    effect = "repeat it in every cycle" if season else "carry it on"
    if together.max() > _SHOCK:
        return (
            f"In {show(layout.periods[first + 1 + together.argmax()])} the areas shift together by "
            f"{together.max():,.0f} times the usual. The forecasts may undo such a shock or "
            f"{effect}, even if a covariate marks it."
        )
    if alone.max() > _OUTLIER:
        area, period = np.unravel_index(alone.argmax(), alone.shape)
        return (
            f"Area {show(layout.units[area])} has an outlier or a jump at "
            f"{show(layout.periods[first + 1 + period])}, {alone.max():,.0f} times its usual "
            f"change. The forecasts may {effect}, in other areas too. If it is an error, set that "
            "y to NaN."
        )
    return None


def _short_season(season: int, n_periods: int) -> str | None:
    if not season < n_periods < 2 * season:
        return None
    return (
        f"{n_periods} periods hold fewer than two cycles of {season}, so the forecasts will miss "
        "much of any season. If there is none, set season=None."
    )


def _ignored_covariates(layout: Layout, rows: Rows, panel: Panel) -> str | None:
    is_seen, last = ~np.isnan(rows.y), np.full(len(layout.units), -1)
    np.maximum.at(last, rows.unit[is_seen], rows.period[is_seen])
    later = rows.covariates[(rows.period > last[rows.unit]) & (last[rows.unit] >= 0)]
    is_unused = panel.recipe.is_lagged & ~np.isnan(later).all(axis=0)
    if not is_unused.any():
        return None
    return (
        f"X gives {listing(np.array(layout.features)[is_unused])} after an area's last y, but this "
        "model reads a lagged covariate only beside a y, so it forecasts without those values."
    )
