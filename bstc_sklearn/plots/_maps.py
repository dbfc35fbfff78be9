"""Maps of one number for each area."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ._canvas import as_title, color_bar, escape_text, matplotlib
from ._inputs import by_area, check_among, fitted, shapes_for
from ._shapes import borders, map_axes, outlines, paint

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MISSING = "#BBBBBB"


def plot_choropleth(
    values: Any,
    geometry: Any,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    cmap: Any = None,
    limits: tuple[float, float] | None = None,
) -> Axes:
    """Shade each area by a number.

    Parameters
    ----------
    values : Series or dict
        By area. Missing values are grey. A bare array follows the rows of ``geometry``.
    geometry : GeoDataFrame or GeoSeries
        Shapes, matched to the areas by label. Other areas are left out.
    ax : Axes, optional
        Where to draw. By default a new figure.
    label : str, optional
        For the colour bar. By default the name of ``values``.
    cmap : str or Colormap, optional
        By default blue to red, centred on zero, if the values have both signs, and otherwise
        darker away from zero.
    limits : (float, float), optional
        The ends of the colour scale, to share it between maps.

    Returns
    -------
    Axes
        What was drawn on.
    """
    values = by_area(values, geometry, "values")
    numbers = _as_numbers(values)
    shapes = shapes_for(geometry, values.index)
    low, high = _color_limits(numbers, limits)
    scale = _color_scale(low, high, cmap)
    ax = map_axes(ax, shapes)
    colors = scale.to_rgba(numbers)
    colors[np.isnan(numbers)] = matplotlib("colors").to_rgba(_MISSING)
    paint(ax, outlines(shapes), facecolor=colors, edgecolor="0.45", **borders(len(shapes), 0.4))
    color_bar(ax, scale, as_title(values.name) if label is None else label).ax.set_ylim(low, high)
    if np.isnan(numbers).any():
        swatch = matplotlib("patches").Patch(facecolor=_MISSING, label="No data")
        ax.legend(handles=[swatch], loc="upper left", bbox_to_anchor=(1, 0.13), frameon=False)
    return ax


def plot_random_effects_map(
    model: Any, geometry: Any, *, period: Any = None, ax: Axes | None = None, **options: Any
) -> Axes:
    """Map the posterior mean of the random effects, in the units of y.

    Parameters
    ----------
    model : estimator
        A fitted Bayesian estimator.
    geometry : GeoDataFrame or GeoSeries
        Shapes, matched to the areas by label.
    period : label, optional
        One of ``model.periods_``. By default the mean over all of them.
    ax : Axes, optional
        Where to draw. By default a new figure.
    **options
        Passed to :func:`plot_choropleth`.

    Returns
    -------
    Axes
        What was drawn on.
    """
    effects = fitted(model, "random_effects_").random_effects_
    if period is None:
        values, title = effects.mean(axis=1), "Random effects, mean over time"
    else:
        values = one_period(effects, period)
        title = f"Random effects, {effects.columns.name or 'period'} {period}"
    ax = plot_choropleth(values.rename("Posterior mean"), geometry, ax=ax, **options)
    ax.set_title(escape_text(title))
    return ax


def one_period(table: pd.DataFrame, period: Any) -> pd.Series:
    """Return a period's column."""
    # A string can name a date, but also a span of them.
    where = table.columns.get_loc(period) if period in table else []
    found = np.ravel(np.arange(table.shape[1])[where])
    if len(found) != 1:
        check_among("period", period, table.columns)
    return table.iloc[:, found[0]]


def _as_numbers(values: pd.Series) -> np.ndarray:
    try:
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError("values must be numbers. plot_cluster_map draws categories.") from error
    if np.isinf(numbers).any() or np.isnan(numbers).all():
        raise ValueError("values must be finite, and not all missing.")
    return numbers


def _color_limits(numbers: np.ndarray, limits: tuple[float, float] | None) -> tuple[float, float]:
    if limits is not None:
        if np.shape(limits) != (2,) or not limits[0] < limits[1]:
            raise ValueError(f"limits must be (low, high), with low below high; got {limits!r}.")
        return limits
    low, high = np.nanmin(numbers), np.nanmax(numbers)
    if np.isclose(low, high, rtol=1e-9, atol=0):  # a constant would show its rounding errors
        return low - 0.1 * (abs(low) or 1), low + 0.1 * (abs(low) or 1)
    return low, high


def _color_scale(low: float, high: float, cmap: Any) -> Any:
    if cmap is None and low < 0 < high:
        norm = matplotlib("colors").CenteredNorm(halfrange=max(-low, high))
        return matplotlib("cm").ScalarMappable(norm, "RdBu_r")
    default = "Blues_r" if high <= 0 else "OrRd"
    norm = matplotlib("colors").Normalize(low, high)
    return matplotlib("cm").ScalarMappable(norm, default if cmap is None else cmap)
