"""Where the areas are, for the spatial surface."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bstc_sklearn.panel import Layout

from ..._base.lag import row_standardise
from ..._base.regressor import name_areas


def read_coordinates(values: Any, layout: Layout, units: pd.Index) -> np.ndarray:
    """Give the (areas, 2) coordinates of `units`, from a table of numbers or of shapes."""
    table = layout.align(values, "coordinates", units)
    if hasattr(type(table), "geom_type"):
        # Without a CRS there is no warning about degrees, which serve as well as metres here.
        centres = table.geometry.set_crs(None, allow_override=True).centroid
        points = centres.reset_index(drop=True).get_coordinates().reindex(range(len(units)))
    else:
        points = pd.DataFrame(table)
        if points.shape[1] != 2:
            raise ValueError(
                "coordinates must be a GeoDataFrame or have exactly 2 columns besides the areas, "
                f"but it has {points.columns.tolist()}. Select them, as in "
                "table.set_index(unit)[['longitude', 'latitude']]."
            )
    numbers = points.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    unusable = ~np.isfinite(numbers)
    if unusable.any():
        raise ValueError(
            f"Column {points.columns[unusable.any(axis=0).argmax()]!r} of coordinates is not a "
            f"finite number for {name_areas(units[unusable.any(axis=1)])}. Give each a location."
        )
    return numbers


def is_labelled(values: Any) -> bool:
    """Tell a table that can be searched by area from a bare array."""
    return isinstance(values, pd.Series | Mapping) or hasattr(values, "columns")


def look_up(values: Any, layout: Layout, units: pd.Index) -> np.ndarray:
    """Give the coordinates of `units`, with NaN for those that the table cannot place."""
    with contextlib.suppress(ValueError):
        return read_coordinates(values, layout, units)
    if len(units) == 1:
        return np.full((1, 2), np.nan)
    half = len(units) // 2
    return np.vstack([look_up(values, layout, part) for part in (units[:half], units[half:])])


def impute_from_neighbours(known: np.ndarray, layout: Layout, units: pd.Index) -> np.ndarray:
    """Fill the NaN rows of `known`, (len(units), 2), with the mean of their placed neighbours."""
    graph = layout.neighbours(units)
    graph, points = (graph + graph.T).sign(), known.copy()
    while True:
        placed = ~np.isnan(points[:, 0])
        links = row_standardise(graph[:, placed])
        reached = ~placed & (links.sum(axis=1) > 0)
        if not reached.any():
            return points
        points[reached] = (links @ points[placed])[reached]
