"""The fan chart of one area."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing

from ..panel import read_ids, read_target
from ._canvas import as_title, matplotlib, side_legend, single_axes, time_positions
from ._colors import ACCENT, INK, cluster_colors, dark_enough
from ._inputs import check_among, check_levels, fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_forecast(
    model: Any,
    X: Any,
    y: Any = None,
    *,
    area: Any,
    levels: float | Sequence[float] = (0.5, 0.9),
    ax: Axes | None = None,
    legend: bool = True,
) -> Axes:
    """Draw one area's predictions as a fan of intervals, in the colour of its cluster.

    Parameters
    ----------
    model : estimator
        A fitted regressor with ``predict_interval``, or a pipeline that ends in one.
    X : DataFrame or array of shape (n_rows, n_columns)
        Rows to predict, of fitted periods, later ones or both. It may hold other areas too.
    y : array-like of shape (n_rows,), optional
        What happened, drawn as dots and never shown to the model. May be NaN.
    area : label
        The area to draw.
    levels : float or list of float, default=(0.5, 0.9)
        Probabilities inside the intervals.
    ax : Axes, optional
        Where to draw. By default a new figure.
    legend : bool, default=True
        Whether to add a legend.

    Returns
    -------
    Axes
        What was drawn on.
    """
    widest_first = check_levels(levels)
    estimator = fitted(model, "predict_interval")
    observed = None if y is None else read_target(X, y)
    model = getattr(model, "best_estimator_", model)
    if isinstance(model, Pipeline) and len(model) > 1:
        X = model[:-1].transform(X)
    ids = read_ids(X, unit=estimator.unit, time=estimator.time)
    if ids.unit is None or ids.units is None:
        raise ValueError("A forecast by area needs a model with ids: give it unit= and time=.")
    check_among("area", area, ids.units)
    rows = np.flatnonzero(ids.unit == ids.units.get_loc(area))
    steps = ids.period[rows]
    curves = np.full((len(ids.periods), 1 + 2 * len(widest_first)), np.nan)
    curves[steps] = _predictions(estimator, X, rows, widest_first)

    ax = single_axes(ax)
    x = time_positions(ax, ids.periods)
    handles = _draw_fan(ax, x, curves, widest_first, _color_of(estimator, area))
    if observed is not None:
        handles += ax.plot(x[steps], observed[rows], "o", color=INK, ms=4, label="Observed")
    if (last_fitted := estimator.periods_[-1]) in ids.periods[:-1].tolist():
        end = x[ids.periods.get_loc(last_fitted)]
        handles.append(ax.axvline(end, color="0.4", lw=0.8, ls="--", label="Last fitted period"))
    ax.set(title=f"{as_title(ids.units.name)} {area}".strip())
    ax.set_ylabel(as_title(getattr(y, "name", None)))
    if legend:
        side_legend(ax, handles)
    return ax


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
