"""The fan chart of one area."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils import _safe_indexing

from bstc_sklearn._base.checks import check_count, check_levels
from bstc_sklearn.panel import read_ids, read_target

from ._canvas import as_title, escape_text, matplotlib, side_legend, single_axes, time_positions
from ._colors import ACCENT, INK, cluster_colors, dark_enough
from ._inputs import check_among, fitted, transformed

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Fan(NamedTuple):
    """What is drawn of one area, with NaN where a period has nothing."""

    periods: pd.Index
    curves: np.ndarray  # (periods, 1 + 2 * levels): the prediction, then each interval's ends
    observed: np.ndarray  # (periods,)
    unit_name: Any


def plot_forecast(
    model: Any,
    X: Any = None,
    y: Any = None,
    *,
    area: Any,
    levels: float | Sequence[float] = (0.5, 0.9),
    ax: Axes | None = None,
    legend: bool = True,
    horizon: int | None = None,
    history: int | None = None,
) -> Axes:
    """Draw one area's predictions as a fan of intervals, in the colour of its cluster.

    Parameters
    ----------
    model : estimator
        A fitted regressor with ``predict_interval``, or a pipeline that ends in one.
    X : DataFrame or array of shape (n_rows, n_columns), optional
        Rows to predict, of fitted periods, later ones or both. It may hold other areas too. With
        ``horizon``, the rows of y, and those of the next periods if the model needs covariates.
    y : array-like of shape (n_rows,), optional
        What happened, drawn and never shown to the model. May be NaN.
    area : label
        The area to draw.
    levels : float or list of float, default=(0.5, 0.9)
        Probabilities inside the intervals.
    ax : Axes, optional
        Where to draw. By default a new figure.
    legend : bool, default=True
        Whether to add a legend.
    horizon : int, optional
        Draw the model's ``forecast`` of this many periods after the fit, in place of X's rows.
    history : int, optional
        How many of the last fitted periods to show with ``horizon``. By default three horizons,
        and at least 24.

    Returns
    -------
    Axes
        What was drawn on.
    """
    widest_first = sorted(check_levels(levels), reverse=True)
    estimator = fitted(model, "predict_interval")
    if X is None and (horizon is None or y is not None):
        raise ValueError("Give X: the rows to predict, or with horizon= the rows of y.")
    target = None if y is None else read_target(X, y)
    X = transformed(model, X)
    if horizon is None:
        fan = _fan_of_rows(estimator, X, target, area, widest_first)
    else:
        fan = _fan_ahead(estimator, X, target, area, widest_first, horizon, history)

    ax = single_axes(ax)
    x = time_positions(ax, fan.periods)
    handles = _draw_fan(ax, x, fan.curves, widest_first, _color_of(estimator, area))
    if y is not None:
        style, size = ("o", 4) if horizon is None else ("o-", 2.5)
        handles += ax.plot(x, fan.observed, style, color=INK, ms=size, lw=1, label="Observed")
    if (last_fitted := estimator.periods_[-1]) in fan.periods[:-1].tolist():
        end = x[fan.periods.get_loc(last_fitted)]
        handles.append(ax.axvline(end, color="0.4", lw=0.8, ls="--", label="Last fitted period"))
    ax.set(title=f"{as_title(fan.unit_name)} {escape_text(area)}".strip())
    ax.set_ylabel(as_title(getattr(y, "name", None)))
    if legend:
        side_legend(ax, handles)
    return ax


def _fan_of_rows(estimator: Any, X: Any, y: Any, area: Any, levels: list[float]) -> _Fan:
    # A combination may have taken its ids from its members.
    unit, time = (
        getattr(estimator, f"{id_}_", getattr(estimator, id_)) for id_ in ("unit", "time")
    )
    ids = read_ids(X, unit=unit, time=time)
    if ids.unit is None or ids.units is None:
        raise ValueError("A forecast by area needs a model with ids: give it unit= and time=.")
    check_among("area", area, ids.units)
    rows = np.flatnonzero(ids.unit == ids.units.get_loc(area))
    fan = _blank(ids.periods, levels, ids.units.name)
    fan.curves[ids.period[rows]] = _predictions(estimator, X, rows, levels)
    if y is not None:
        fan.observed[ids.period[rows]] = y[rows]
    return fan


def _fan_ahead(
    estimator: Any, X: Any, y: Any, area: Any, levels: list[float], horizon: int, history: Any
) -> _Fan:
    check_among("area", area, fitted(estimator, "forecast").units_)
    tables = [estimator.forecast(horizon, X, level) for level in levels]
    history = max(3 * horizon, 24) if history is None else check_count("history", history, 0)
    n_fitted, position = len(estimator.periods_), estimator.units_.get_loc(area)
    ahead = estimator._layout._axis.next_steps(horizon)  # these skip what is never observed
    steps = np.arange(ahead[0] if y is None else max(n_fitted - history, 0), ahead[-1] + 1)
    periods = estimator._layout._axis.labels(steps).rename(estimator.periods_.name)
    fan = _blank(periods, levels, estimator.units_.name)
    columns = [tables[0]["predicted"], *(table[["lower", "upper"]] for table in tables)]
    fan.curves[ahead - steps[0]] = np.column_stack(columns)[position * horizon :][:horizon]
    if y is not None:
        rows = estimator._read(X, y)
        shown = (rows.unit == position) & np.isin(rows.period, steps)
        fan.observed[rows.period[shown] - steps[0]] = y[shown]
    return fan


def _blank(periods: pd.Index, levels: list[float], unit_name: Any) -> _Fan:
    curves = np.full((len(periods), 1 + 2 * len(levels)), np.nan)
    return _Fan(periods, curves, np.full(len(periods), np.nan), unit_name)


def _predictions(estimator: Any, X: Any, rows: np.ndarray, levels: list[float]) -> np.ndarray:
    """Return, for ``rows``, the prediction and then the two ends of each interval."""
    # A spatial lag needs the other areas' rows. A Bayesian model does not, and is slower with them.
    if hasattr(estimator, "posterior_draws"):
        X, rows = _safe_indexing(X, rows), np.arange(len(rows))
    intervals = [estimator.predict_interval(X, level=level) for level in levels]
    return np.column_stack([estimator.predict(X), *intervals])[rows]


def _color_of(estimator: Any, area: Any) -> str:
    labels = getattr(estimator, "unit_labels_", None)
    if labels is None or area not in labels.index:
        return ACCENT
    return dark_enough(cluster_colors(labels)[labels.loc[area]])


def _draw_fan(
    ax: Axes, x: np.ndarray, curves: np.ndarray, levels: list[float], color: str
) -> list[Any]:
    """Draw the line and the bands, and return their legend entries."""
    is_drawn = np.pad(~np.isnan(curves[:, 0]), 1)
    is_alone = is_drawn[1:-1] & ~is_drawn[:-2] & ~is_drawn[2:]  # a band would have no width
    solid = np.array(matplotlib("colors").to_rgb(color))
    handles = []
    for position, level in enumerate(levels):
        low, high = curves[:, 1 + 2 * position], curves[:, 2 + 2 * position]
        tint = 1 - (1 - solid) * 0.5 * (position + 1) / len(levels)
        label = f"{100 * level:g}% interval"
        handles.append(ax.fill_between(x, low, high, facecolor=tint, linewidth=0, label=label))
        if is_alone.any():
            ax.vlines(x[is_alone], low[is_alone], high[is_alone], color=tint, linewidth=12)
    marks: dict[str, Any] = {"marker": "_", "ms": 12, "mew": 2, "markevery": is_alone.tolist()}
    line = ax.plot(x, curves[:, 0], color=color, linewidth=2, label="Prediction", **marks)
    return [*line, *handles[::-1]]
