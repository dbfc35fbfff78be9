"""Where a map or another table by area keeps its ids."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._messages import listing, show, warn
from .._table.labels import encode, has_default_index, near_key


class AreaIds(NamedTuple):
    """The area of each row, as a position in ``labels``. ``column`` is None for the index."""

    codes: np.ndarray
    labels: pd.Index
    column: Hashable | None
    is_default_index: bool


def is_map(table: Any) -> bool:
    """Tell a GeoDataFrame or GeoSeries, without importing geopandas."""
    return hasattr(type(table), "geom_type")


def find_area_ids(table: pd.Series | pd.DataFrame, units: pd.Index, name: str) -> AreaIds:
    """Find the ids under the name ``units.name``, or else wherever the values are ``units``."""
    levels = [table.index.get_level_values(level) for level in range(table.index.nlevels)]
    columns = [] if table.ndim == 1 else [table.iloc[:, at] for at in range(table.shape[1])]
    places = [each for each in [*columns, *levels] if each.dtype.name != "geometry"]
    wanted = str(units.name).strip().casefold()
    named = [each for each in places if units.name is not None and each.name == units.name]
    named += [each for each in places if each.name and str(each.name).strip().casefold() == wanted]
    chosen = named[0] if named else levels[0]
    is_complete = _n_found(chosen, units) == len(units)
    # An unnamed index of numbers may be row numbers that match the areas by accident.
    is_doubtful = not named and chosen.name is None and chosen.dtype.kind == "i"
    if not is_complete or (is_doubtful and (is_map(table) or len(columns) > 2)):
        others = [each for each in places if each is not chosen]
        chosen = _best_match(chosen, others, units, name)
    column = chosen.name if isinstance(chosen, pd.Series) else None
    where = f"the areas of {name}" if column is None else f"column {show(column)} of {name}"
    return AreaIds(*encode(chosen, where), column, column is None and has_default_index(table))


def _n_found(values: Any, units: pd.Index) -> int:
    """Count the areas that are among some values, which need not be ids at all."""
    try:
        distinct = pd.Series(values).dropna().unique()
    except TypeError:
        return 0
    if distinct.dtype.kind == "f" and (distinct % 1 != 0).any():
        return 0
    found = units.isin(distinct)
    if found.all() or (distinct.dtype.kind in "iuf" and units.dtype.kind == "i"):
        return int(found.sum())
    keys = set(map(near_key, distinct.tolist()))
    return sum(near_key(unit) in keys for unit in units.tolist())


def _best_match(expected: Any, others: list[Any], units: pd.Index, name: str) -> Any:
    """Choose among columns and index levels by their values, in place of the ``expected`` one."""
    n_expected = _n_found(expected, units)
    if n_expected == len(units):  # then only what looks like ids can compete
        others = [each for each in others if each.nunique() in (len(each), len(units))]
    found = [_n_found(each, units) for each in others]
    most = max(found, default=0)
    if 2 * most <= len(units) or most < n_expected or most == n_expected < len(units):
        return expected
    best, *rivals = [each for each, n in zip(others, found, strict=True) if n == most]
    keys = list(map(near_key, best.tolist()))
    if n_expected == most and keys == list(map(near_key, expected.tolist())):
        return expected
    remedy = "index it by area" if units.name is None else f"name its ids {show(units.name)}"
    if rivals := [each.name for each in rivals if list(map(near_key, each.tolist())) != keys]:
        raise ValueError(
            f"The ids of {name} could be in any of {listing([best.name, *rivals])}, which "
            f"disagree. To settle it, {remedy}."
        )
    counts_rows = best.dtype.kind in "iuf" and len(best) > 1 and (np.diff(best) == 1).all()
    if most == len(units) and (n_expected == most or counts_rows):
        caveat = "which only counts its rows" if counts_rows else "though its row numbers match too"
        taken = f"The areas of {name} were taken from {show(best.name)}"
        warn(f"{taken}, {caveat}. To be sure, {remedy}.")
    return best
