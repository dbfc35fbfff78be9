"""The one reader of maps, behind graphs, coordinates and plots."""

from typing import Any

import numpy as np
import pandas as pd

from .area_ids import AreaIds


def one_shape_an_area(table: Any, ids: AreaIds) -> np.ndarray:
    """Give a valid, flat shape for each of ``ids.labels``, or None where it has none.

    Several rows for one area are its parts, or copies of it. An area that has polygons loses any
    lines and points, such as those that a repair leaves behind. The shapes are copies.
    """
    import shapely

    shapes, area = table.geometry.to_numpy(), ids.codes
    kept = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    if len(ids.labels) < len(area):
        # A merge repeats the very same objects, which spares writing most of them out.
        kept &= ~pd.DataFrame({"area": area, "shape": map(id, shapes)}).duplicated().to_numpy()
        written = pd.DataFrame({"area": area[kept], "shape": shapely.to_wkb(shapes[kept])})
        kept[kept] = ~written.duplicated().to_numpy()
    shapes, area = shapely.force_2d(shapes[kept]), area[kept]
    with np.errstate(invalid="ignore"):
        located = np.isfinite(shapely.bounds(shapes)).all(axis=1)  # a failed projection gives inf
    shapes, area = shapes[located], area[located]
    invalid = ~shapely.is_valid(shapes)
    shapes[invalid] = [_repair(shape) for shape in shapes[invalid]]

    whole = np.full(len(ids.labels), None, dtype=object)
    whole[area] = shapes
    is_collection = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    mixed = np.flatnonzero((np.bincount(area)[area] > 1) | is_collection)
    for position, rows in pd.Series(mixed).groupby(area[mixed]).indices.items():
        whole[position] = _join(shapes[mixed[rows]])
    return whole


def _repair(shape: Any) -> Any:
    """Repair part by part, since `make_valid` would turn an overlap of two parts into a hole."""
    import shapely

    return _join(shapely.make_valid(shapely.get_parts(shape)))


def _join(shapes: np.ndarray) -> Any:
    import shapely

    parts = shapely.get_parts(shapely.get_parts(shapes))
    dimension = shapely.get_dimensions(parts)
    return shapely.union_all(parts[dimension == dimension.max()])
