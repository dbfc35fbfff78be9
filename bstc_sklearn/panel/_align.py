"""Tables by area, put in the order of a model's areas."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bstc_sklearn.panel._labels import (
    encode,
    has_default_index,
    is_row_numbers,
    match_labels,
    warn_if_shifted,
)
from bstc_sklearn.panel._messages import count, listing, show
from bstc_sklearn.panel._table import to_pandas


def area_column(table: pd.Series | pd.DataFrame, unit: Hashable) -> Hashable | None:
    """Find the column named like the data's unit column. Shapefiles change the case of names."""
    if unit is None or isinstance(table, pd.Series):
        return None
    if unit in table.columns:
        return unit
    if unit == table.index.name:
        return None
    wanted = str(unit).casefold()
    return next((name for name in table.columns if str(name).casefold() == wanted), None)


def match_areas(values: Any, units: Any, name: str) -> pd.Series | pd.DataFrame:
    """Put values by area in the order of ``units``, matching them by label.

    Parameters
    ----------
    values : Series, dict, DataFrame, GeoDataFrame or array
        Indexed by area, or holding a column named ``units.name``. Other areas are left out, and
        identical rows for one area count once. An array has no labels and must follow ``units``.
    units : Index of shape (n_areas,)
        The areas wanted. Case, outer spaces and leading zeros may differ from those of ``values``.
    name : str
        What to call ``values`` in an error.

    Returns
    -------
    Series or DataFrame of length n_areas
        A copy of the values, indexed by ``units``.
    """
    units = pd.Index(units)
    if isinstance(values, Mapping):
        rows = list(values.values())
        is_flat = not rows or pd.api.types.is_scalar(rows[0])
        values = (pd.Series if is_flat else pd.DataFrame)(rows, index=list(values))
    table = values if isinstance(values, pd.Series) else to_pandas(values)
    if table is None:
        return _from_array(np.array(values), units, name)
    if (column := area_column(table, units.name)) is not None:
        table = table.set_index(column)
    codes, labels = encode(table.index, f"the areas of {name}")
    if len(labels) < len(codes):
        table = _one_row_an_area(table, codes, labels, name)
    wanted_codes, wanted = encode(units, "the areas")
    position = match_labels(wanted, labels, "the data", name)
    if (position < 0).any():
        absent = wanted[position < 0]
        remedy = (
            "It is indexed by row number: index it by area"
            if is_row_numbers(labels)
            else f"Its areas are {listing(labels, 3)}. Index it by the same ids as the data"
        )
        if units.name is not None and table.ndim == 2:
            remedy += f", or give it a column {show(units.name)}"
        raise ValueError(
            f"{name} lacks {count(len(absent), 'area')}: {listing(absent, 10)}. {remedy}."
        )
    if table.index.name is None:
        warn_if_shifted(position, labels, name, has_default_index(table))
    return table.iloc[position[wanted_codes]].set_axis(units)


def _from_array(array: np.ndarray, units: pd.Index, name: str) -> pd.Series | pd.DataFrame:
    if array.ndim not in (1, 2) or len(array) != len(units):
        raise ValueError(
            f"{name} has shape {array.shape} and no labels, but there are {len(units)} areas. "
            "Give a Series or DataFrame indexed by area, which may also hold other areas."
        )
    return (pd.Series if array.ndim == 1 else pd.DataFrame)(array, index=units)


def _one_row_an_area(table: Any, codes: np.ndarray, labels: pd.Index, name: str) -> Any:
    _, first = np.unique(codes, return_index=True)
    cells = pd.DataFrame(table).reset_index(drop=True)
    expected = cells.iloc[first[codes]].reset_index(drop=True)
    same = (cells == expected).fillna(False) | (cells.isna() & expected.isna())
    differs = ~same.all(axis=1).to_numpy(dtype=bool)
    if differs.any():
        raise ValueError(
            f"{name} has rows that differ for area {show(labels[codes[differs.argmax()]])}. Give "
            "it one row an area."
        )
    return table.iloc[first]
