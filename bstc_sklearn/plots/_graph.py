"""The neighbour graph over the map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from bstc_sklearn.panel._graph.area_ids import find_area_ids, is_map
from bstc_sklearn.panel._graph.forms import read_edges
from bstc_sklearn.panel._graph.graph import read_graph
from bstc_sklearn.panel._messages import count
from bstc_sklearn.panel._table.labels import encode_sorted

from ._canvas import escape_text, matplotlib, side_legend
from ._colors import ACCENT, INK
from ._inputs import check_geometry, fitted, shapes_for
from ._shapes import anchors, borders, map_axes, outlines, paint

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ISLAND = "#D55E00"
_MAX_NAMED_AREAS = 60


def plot_graph(
    adjacency: Any,
    geometry: Any = None,
    *,
    unit: Any = None,
    ax: Axes | None = None,
    annotate: bool | None = None,
) -> Axes:
    """Join neighbours by a line over the map, and mark the areas that have none.

    Parameters
    ----------
    adjacency : estimator or graph
        A fitted estimator, whose own graph is drawn, or any ``adjacency`` that one takes.
    geometry : GeoDataFrame or GeoSeries, optional
        Shapes, matched to the areas by label. Not needed if ``adjacency`` is a map.
    unit : str, optional
        The column of the map that holds the ids, if ``adjacency`` is not a fitted estimator. By
        default the one that matches the graph, or the index.
    ax : Axes, optional
        Where to draw. By default a new figure.
    annotate : bool, optional
        Whether to print the ids. By default up to 60 areas are named, or else up to 60 islands.

    Returns
    -------
    Axes
        What was drawn on.
    """
    geometry = check_geometry(adjacency if geometry is None and is_map(adjacency) else geometry)
    units, weights = _read(adjacency, geometry, unit)
    shapes = shapes_for(geometry, units)
    points = anchors(shapes)
    pattern = weights + weights.T
    edges = np.column_stack(sparse.triu(pattern).nonzero())
    is_island = pattern.sum(axis=1) == 0

    ax = map_axes(ax, shapes, margin=2.0)
    fill = np.where(is_island, "#F8DCC6", "#EEEEEE")
    paint(ax, outlines(shapes), facecolor=fill, edgecolor="0.65", **borders(len(units), 0.6))
    scale = min(1, 10 / np.sqrt(len(units)))
    label = count(len(edges), "edge")
    lines = matplotlib("collections").LineCollection(
        points[edges], color=ACCENT, linewidth=max(scale, 0.1), label=label
    )
    lines.set_rasterized(len(edges) > 30_000)
    ax.add_collection(lines)
    x, y = points.T
    ax.scatter(x[~is_island], y[~is_island], s=12 * scale**2, color=ACCENT, linewidth=0, zorder=3)
    handles = [matplotlib("lines").Line2D([], [], color=ACCENT, label=label)]
    if is_island.any():
        label = count(is_island.sum(), "island")
        dots = ax.scatter(x[is_island], y[is_island], s=22, color=_ISLAND, label=label, zorder=3)
        handles.append(dots)
    named = np.full(len(units), len(units) <= _MAX_NAMED_AREAS if annotate is None else annotate)
    if annotate is None and is_island.sum() <= _MAX_NAMED_AREAS:
        named |= is_island
    halo = [matplotlib("patheffects").withStroke(linewidth=2, foreground="white")]
    for area, point in zip(units[named], points[named], strict=True):
        text = ax.annotate(escape_text(area), point, (2, 3), textcoords="offset points")
        text.set(fontsize="x-small", color=INK, path_effects=halo)
    side_legend(ax, handles, count(len(units), "area"))
    return ax


def _read(adjacency: Any, geometry: Any, unit: Any) -> tuple[pd.Index, sparse.csr_array]:
    """Give the areas and the weights between them, as an estimator reads them."""
    if hasattr(adjacency, "fit"):
        layout = fitted(adjacency, "units_")._layout
        if not layout.has_graph:
            raise ValueError("This model has no graph to draw: it was fitted without adjacency.")
        return layout.units, layout.neighbours()
    if unit is not None and unit not in [*geometry.index.names, *getattr(geometry, "columns", ())]:
        raise ValueError(f"unit={unit!r}, but the map has no column or index of that name.")
    labels = find_area_ids(geometry, pd.Index([], name=unit), "geometry").labels
    if unit is None and not is_map(adjacency):
        labels = find_area_ids(geometry, read_edges(adjacency, labels).labels, "geometry").labels
    codes, units = encode_sorted(labels, "geometry")
    units = units.rename(unit)
    return units, read_graph(adjacency, units, codes, symmetric=False).among(units)
