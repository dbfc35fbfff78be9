"""Maps of one number for each area."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ._canvas import as_title, color_bar, matplotlib, single_axes
from ._inputs import by_area, check_among, fitted, shapes_for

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
    scale = _color_scale(numbers, cmap, limits)
    ax = map_axes(ax, shapes)
    colors = scale.to_rgba(numbers)
    colors[np.isnan(numbers)] = matplotlib("colors").to_rgba(_MISSING)
    fill(ax, shapes, colors, edgecolor="0.45")
    color_bar(ax, scale, as_title(values.name) if label is None else label)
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
        if period not in effects.columns:
            check_among("period", period, effects.columns)
        values, title = effects[period].squeeze(), f"Random effects in {period}"
    ax = plot_choropleth(values.rename("Posterior mean"), geometry, ax=ax, **options)
    ax.set_title(title)
    return ax


def map_size(shapes: Any, longest: float) -> tuple[float, float]:
    """Give the inches that a map needs when its longer side has ``longest``."""
    west, south, east, north = shapes.total_bounds
    extent = np.array([east - west, north - south]) + np.finfo(float).tiny
    width, height = longest * np.maximum(extent / extent.max(), 0.45)
    return float(width), float(height)


def map_axes(ax: Axes | None, shapes: Any, margin: float = 1.2) -> Axes:
    """Return frameless axes. New ones fit the map, with ``margin`` inches for a key."""
    width, height = map_size(shapes, longest=6.0)
    ax = single_axes(ax, (width + margin, height + 0.4))
    ax.set_axis_off()
    ax.margins(0.01)
    return ax


def fill(ax: Axes, shapes: Any, colors: np.ndarray, edgecolor: str) -> None:
    """Paint the areas, with borders that thin out as they become many."""
    width = 0.0 if len(shapes) > 10_000 else min(0.4, 5 / np.sqrt(len(shapes)))
    shapes.plot(ax=ax, color=colors, edgecolor=edgecolor, linewidth=width, antialiased=width > 0)


def _as_numbers(values: pd.Series) -> np.ndarray:
    try:
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError("values must be numbers. plot_cluster_map draws categories.") from error
    if np.isinf(numbers).any() or np.isnan(numbers).all():
        raise ValueError("values must be finite, and not all missing.")
    return numbers


def _color_scale(numbers: np.ndarray, cmap: Any, limits: tuple[float, float] | None) -> Any:
    low, high = (np.nanmin(numbers), np.nanmax(numbers)) if limits is None else limits
    if limits is not None and not low < high:
        raise ValueError(f"limits must be (low, high), with low below high; got {limits!r}.")
    if cmap is None and low < 0 < high:
        norm = matplotlib("colors").CenteredNorm(halfrange=max(-low, high))
        return matplotlib("cm").ScalarMappable(norm, "RdBu_r")
    if np.isclose(low, high, rtol=1e-9, atol=0):  # a constant would show its rounding errors
        low, high = low + np.array([-0.1, 0.1]) * (abs(low) or 1)
    default = "Blues_r" if high <= 0 else "OrRd"
    norm = matplotlib("colors").Normalize(low, high)
    return matplotlib("cm").ScalarMappable(norm, default if cmap is None else cmap)
