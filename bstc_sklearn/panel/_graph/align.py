"""Tables by area, put in the order of a model's areas."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._messages import count, listing, separator_advice, show, warn
from .._table.frame import to_pandas
from .._table.labels import encode, is_row_numbers, match_labels, warn_if_shifted
from .area_ids import AreaIds, find_area_ids, is_map
from .map import one_shape_an_area


def match_areas(values: Any, units: Any, name: str) -> pd.Series | pd.DataFrame:
    """Put values by area in the order of ``units``, matching them by label.

    Parameters
    ----------
    values : Series, dict, DataFrame, GeoDataFrame or array
        Indexed by area, or holding the ids in a column, best named ``units.name``. Other areas
        are left out, and identical rows for one area count once. In a map, the rows of an area
        are joined into one valid shape, and columns in which they differ are left out. An array
        has no labels and must follow ``units``.
    units : Index of shape (n_areas,)
        The areas wanted. Case, accents, spaces, punctuation and leading zeros may differ.
    name : str
        What to call ``values`` in an error.

    Returns
    -------
    Series or DataFrame of length n_areas
        A copy of the values, indexed by ``units``.
    """
    return align(values, pd.Index(units), name)


def align(values: Any, units: pd.Index, name: str, fitted: pd.Index | None = None) -> Any:
    """Do `match_areas`. If given, the ``fitted`` areas are used to find the column of ids."""
    if isinstance(values, Mapping):
        rows = list(values.values())
        is_flat = not rows or pd.api.types.is_scalar(rows[0])
        values = (pd.Series if is_flat else pd.DataFrame)(rows, index=list(values))
    table = values if isinstance(values, pd.Series) else to_pandas(values)
    if table is None:
        return _from_array(np.array(values), units, name)
    ids = find_area_ids(table, units if fitted is None else fitted, name)
    wanted_codes, wanted = encode(units, "the areas")
    position = match_labels(wanted, ids.labels, "the data", name)
    if (position < 0).any():
        raise ValueError(_absence_message(table, ids, wanted[position < 0], units, name))
    if ids.column is not None:
        table = table.set_index(ids.column)
    if table.index.name is None:
        warn_if_shifted(position, ids.labels, name, ids.is_default_index)
    return _one_row_an_area(table, ids, name).iloc[position[wanted_codes]].set_axis(units)


def areas_of_rows(table: pd.DataFrame, units: pd.Index, name: str) -> np.ndarray:
    """Give the position in ``units`` of each row's area, or -1, and name the areas with no row."""
    ids = find_area_ids(table, units, name)
    position = match_labels(units, ids.labels, "the data", name)
    found = position >= 0
    if not found.all():
        message = _absence_message(table, ids, units[~found], units, name)
        if not found.any() or ids.is_default_index:
            raise ValueError(message)
        warn(message)
    elif ids.column is None and table.index.name is None:
        warn_if_shifted(position, ids.labels, name, ids.is_default_index)
    area = np.full(len(ids.labels), -1)
    area[position[found]] = np.flatnonzero(found)
    return area[ids.codes]


def _absence_message(table: Any, ids: AreaIds, absent: pd.Index, units: pd.Index, name: str) -> str:
    remedy = (
        "It is indexed by row number: index it by area"
        if is_row_numbers(ids.labels)
        else f"Its areas are {listing(ids.labels, 3)}. Index it by the same ids as the data"
    )
    if units.name is not None and table.ndim == 2:
        remedy += f", or give it a column {show(units.name)}"
    advice = separator_advice(table.columns) if table.ndim == 2 else ""
    return f"{name} lacks {count(len(absent), 'area')}: {listing(absent, 10)}. {remedy}.{advice}"


def _from_array(array: np.ndarray, units: pd.Index, name: str) -> pd.Series | pd.DataFrame:
    if array.ndim not in (1, 2) or len(array) != len(units):
        raise ValueError(
            f"{name} has shape {array.shape} and no labels, but there are {len(units)} areas. "
            "Give a Series or DataFrame indexed by area, which may also hold other areas."
        )
    return (pd.Series if array.ndim == 1 else pd.DataFrame)(array, index=units)


def _one_row_an_area(table: Any, ids: AreaIds, name: str) -> Any:
    _, first = np.unique(ids.codes, return_index=True)
    if not is_map(table):
        differs = _differs(pd.DataFrame(table), first[ids.codes]).any(axis=1)
        if differs.any():
            area = ids.labels[ids.codes[differs.argmax()]]
            raise ValueError(
                f"{name} has rows that differ for area {show(area)}. Give it one row an area."
            )
        return table.iloc[first]
    import geopandas

    joined = one_shape_an_area(table, ids)
    shapes = geopandas.GeoSeries(joined, table.index[first], table.crs, name=table.geometry.name)
    if table.ndim == 1:
        return shapes
    others = pd.DataFrame(table.drop(columns=shapes.name))
    varying = others.columns[_differs(others, first[ids.codes]).any(axis=0)]
    return table.drop(columns=varying).iloc[first].set_geometry(shapes)


def _differs(table: pd.DataFrame, reference: np.ndarray) -> np.ndarray:
    """Tell which cells differ from those of another row, given for each row."""
    if np.array_equal(reference, np.arange(len(table))):
        return np.zeros(table.shape, dtype=bool)
    cells = table.reset_index(drop=True)
    expected = cells.iloc[reference].reset_index(drop=True)
    same = (cells == expected).fillna(False) | (cells.isna() & expected.isna())
    return ~same.to_numpy(dtype=bool)
