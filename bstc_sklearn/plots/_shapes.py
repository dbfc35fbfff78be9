"""Painting the shapes of areas.

GeoSeries.plot renders the whole figure at each call, which makes a grid of maps very slow.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._canvas import matplotlib, single_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def map_size(shapes: Any, longest: float) -> tuple[float, float]:
    """Give the inches that a map needs when its longer side has ``longest``."""
    west, south, east, north = shapes.total_bounds
    extent = np.array([east - west, (north - south) * _aspect(shapes)]) + np.finfo(float).tiny
    width, height = longest * np.maximum(extent / extent.max(), 0.45)
    return float(width), float(height)


def map_axes(ax: Axes | None, shapes: Any, margin: float = 1.2) -> Axes:
    """Return frameless axes. New ones fit the map, with ``margin`` inches for a key."""
    width, height = map_size(shapes, longest=6.0)
    ax = single_axes(ax, (width + margin, height + 0.4))
    ax.set_axis_off()
    ax.set_aspect(_aspect(shapes))
    ax.margins(0.01)
    return ax


def outlines(shapes: Any) -> np.ndarray:
    """Turn each shape into one matplotlib path, with its islands and holes."""
    import shapely

    path = matplotlib("path").Path
    west, south, east, north = shapes.total_bounds
    radius = 0.15 * (max(east - west, north - south) or 1) / np.sqrt(len(shapes) + 25)
    areas = shapely.normalize(shapes.to_numpy())  # so that holes wind against their outlines
    is_flat = shapely.get_dimensions(areas) < 2
    areas[is_flat] = shapely.buffer(areas[is_flat], radius)

    # A collection may hold multipolygons, which hold polygons, which hold rings.
    pieces, owner = areas, np.arange(len(areas))
    for split in (shapely.get_parts, shapely.get_parts, shapely.get_rings):
        pieces, parent = split(pieces, return_index=True)
        owner = owner[parent]
    vertices, ring = shapely.get_coordinates(pieces, return_index=True)
    codes = np.full(len(vertices), path.LINETO)
    codes[np.diff(ring, prepend=-1) != 0] = path.MOVETO
    codes[np.diff(ring, append=-1) != 0] = path.CLOSEPOLY
    cuts = np.searchsorted(owner[ring], np.arange(1, len(areas)))
    paths = map(path, np.split(vertices, cuts), np.split(codes, cuts))
    return np.fromiter(paths, dtype=object, count=len(areas))


def anchors(shapes: Any) -> np.ndarray:
    """Give a point inside the largest part of each shape, in an array of shape (areas, 2)."""
    import shapely

    parts, owner = shapely.get_parts(shapes.to_numpy(), return_index=True)
    order = np.lexsort((shapely.area(parts), owner))
    largest = order[np.diff(owner[order], append=-1) != 0]
    return shapely.get_coordinates(shapely.point_on_surface(parts[largest]))


def paint(ax: Axes, paths: np.ndarray, **style: Any) -> None:
    """Add the paths to the axes as one collection."""
    ax.add_collection(matplotlib("collections").PathCollection(list(paths), **style))
    ax.autoscale_view()


def borders(n_areas: int, widest: float) -> dict[str, Any]:
    """Choose borders that thin out as the areas become many, and then give way to pixels."""
    if n_areas > 10_000:
        return {"linewidth": 0, "antialiased": False, "rasterized": True}
    return {"linewidth": widest * min(1, 10 / np.sqrt(n_areas))}


def _aspect(shapes: Any) -> float:
    """Stretch a map in degrees, whose meridians draw together away from the equator."""
    if shapes.crs is None or not shapes.crs.is_geographic:
        return 1.0
    return float(1 / np.cos(np.radians(shapes.total_bounds[1::2].mean())))
