"""The entry points: data to be fitted, read and checked once."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bstc_sklearn._exports import exported_from

from ._cells import check_distinct, check_spellings, warn_if_mostly_gaps, warn_of_serial_dates
from ._graph.graph import read_graph
from ._layout import Layout
from ._limits import check_cells
from ._messages import PASS_IDS_THROUGH
from ._rows import Rows
from ._strays import blank_rows, strays_to_leave_out, warn_of_fitted_strays
from ._table.categories import find_levels
from ._table.frame import IdSource, Table, as_table, find_ids
from ._table.labels import encode_sorted, has_default_index
from ._table.values import read_covariates, read_response
from ._time.axis import TimeAxis
from ._time.cycles import find_season
from ._time.steps import NEAR, Placed, fit_time_axis
from ._wide import read_column_periods, wide_rows


@exported_from("bstc_sklearn.panel")
@dataclass(frozen=True, eq=False)
class Ids:
    """The area and period of each row.

    Attributes
    ----------
    unit : ndarray of int64, shape (n_rows,), or None
        Position in ``units``; None if X has no area labels.
    units : Index or None
        The areas in natural order.
    period : ndarray of int64, shape (n_rows,)
        Position in ``periods``; all zero if X has no time labels.
    periods : Index
        The label of every step from the first period to the last, gaps included.
    id_columns : list of int
        The positions of the columns of X that hold ids. Index levels are not among them.
    left_out : ndarray of int64
        The positions of the rows that a fit leaves out: blank ones, and strays in periods that are
        otherwise never observed. Their codes mean nothing.
    season : int or None
        As for `Layout`.
    """

    unit: np.ndarray | None
    units: pd.Index | None
    period: np.ndarray
    periods: pd.Index
    id_columns: list[int]
    left_out: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    season: int | None = None


def read_ids(X: Any, *, unit: Any, time: Any) -> Ids:
    """Read the ids of a long table without looking at its other columns.

    Parameters
    ----------
    X : DataFrame or array of shape (n_rows, n_columns)
        One row an area and period.
    unit, time : str, int or None
        The name or position of a column, or the name of an index level. With neither, a
        two-level index is read as (unit, time).

    Returns
    -------
    Ids
        Codes in the order of X, and their labels.
    """
    table = as_table(X)
    sources = area_source, time_source = find_ids(table, unit, time)
    is_left_out = blank_rows(table, sources)
    filled = np.flatnonzero(~is_left_out)
    table = table.take(filled)
    axis, placed = _read_periods(table, time_source)
    codes, period = np.zeros((2, len(is_left_out)), dtype=np.int64)
    period[filled] = np.clip(placed.steps, 0, axis.length - 1)
    if area_source is None:
        units, is_left_out[filled] = None, placed.distance >= NEAR
    else:
        codes[filled], units = _read_areas(table, area_source)
        if time_source is not None:
            check_distinct(table, codes[filled], placed.points, sources)
        is_left_out[filled] = strays_to_leave_out(codes[filled], placed)
    periods = axis.labels().rename(time_source.name if time_source else None)
    id_columns = [source.position for source in sources if source and not source.in_index]
    unit_codes, left_out = None if units is None else codes, np.flatnonzero(is_left_out)
    return Ids(unit_codes, units, period, periods, id_columns, left_out, find_season(axis))


def read_target(X: Any, y: Any) -> np.ndarray:
    """Read the response that goes with a table.

    Parameters
    ----------
    X : DataFrame or array of shape (n_rows, n_columns)
        Only its length and index are used.
    y : array of shape (n_rows,)
        Numbers, with any kind of missing value where the response is unobserved.

    Returns
    -------
    ndarray of float64, shape (n_rows,)
        A copy of y, with NaN for the missing values.
    """
    _require(y)
    return read_response(y, as_table(X))


def read_panel(
    X: Any, y: Any, *, unit: Any, time: Any, adjacency: Any = None, symmetric: bool = True
) -> tuple[Layout, Rows]:
    """Read and check a long table that is to be fitted.

    Parameters
    ----------
    X : DataFrame or array of shape (n_rows, n_columns)
        One row an area and period. Every column but the ids is a covariate, and one of
        categorical type becomes an indicator for each level but the first.
    y : array of shape (n_rows,)
        The response, with NaN where it is unobserved.
    unit, time : str, int or None
        The name or position of a column, or the name of an index level. With neither, a
        two-level index is read as (unit, time), and failing that each row is an area of its own.
    adjacency : graph, optional
        A libpysal Graph or W, GeoDataFrame, table of edges, dict of neighbours, labelled square
        DataFrame, path of a GAL file, or a bare matrix in the natural order of the areas.
    symmetric : bool, default=True
        Whether to keep only the pattern of the graph and make it mutual, as a CAR model needs.

    Returns
    -------
    layout : Layout
        What is needed to read later rows.
    rows : Rows
        The data as new arrays, in the order of X. Blank rows are left out, and so, with a warning,
        are strays in periods that are otherwise never observed.
    """
    table = as_table(X)
    _require(y)
    sources = area_source, time_source = find_ids(table, unit, time)
    target = read_response(y, table)
    filled = np.flatnonzero(~(blank_rows(table, sources) & np.isnan(target)))
    table, target, n_rows = table.take(filled), target[filled], len(filled)
    if area_source is not None:
        codes, units = _read_areas(table, area_source)
    elif adjacency is not None:
        raise ValueError(
            "adjacency is matched to the data by area, but X has no area labels. Name the ids with "
            f"unit= and time=, or index X by (unit, time). {PASS_IDS_THROUGH}"
        )
    elif time_source is not None:
        codes, units = np.zeros(n_rows, dtype=np.int64), pd.Index([0])
    else:
        codes, units = np.arange(n_rows), pd.Index(np.arange(n_rows))
    axis, placed = _read_periods(table, time_source)
    check_cells(len(units), axis.length)
    check_distinct(table, codes, placed.points, sources)
    is_left_out = strays_to_leave_out(codes, placed)
    warn_of_fitted_strays(placed, is_left_out)
    kept = np.flatnonzero(~is_left_out)
    table, target, codes, period = table.take(kept), target[kept], codes[kept], placed.steps[kept]
    graph = None if adjacency is None else read_graph(adjacency, units, codes, symmetric)
    if area_source is not None and time_source is not None:
        check_spellings(units, codes, period, graph, area_source.description)
    layout = Layout(units, table.columns, table.has_names, area_source, time_source, axis, graph)
    if np.isnan(target).all():
        raise ValueError("y is NaN in every row. A fit needs at least 1 observed value.")
    positions = layout._covariate_positions
    layout = replace(layout, _levels=find_levels(table, positions, ~np.isnan(target)))
    rows = Rows(
        codes, period, read_covariates(table, positions, target, layout._levels), target, units
    )
    if time_source is not None:
        warn_of_serial_dates(axis, time_source.description)
        warn_if_mostly_gaps(axis, period, time_source.description)
    return layout, rows


def read_wide(X: Any, *, adjacency: Any = None) -> tuple[Layout, Rows]:
    """Read and check a table of areas by periods that is to be fitted.

    Parameters
    ----------
    X : DataFrame or array of shape (n_areas, n_periods)
        The response, indexed by area, with NaN where it is unobserved. Column names that are
        times place the columns in time; otherwise the columns are consecutive periods.
    adjacency : graph, optional
        As for `read_panel`. The rows of an array are the areas 0, 1, 2, ...

    Returns
    -------
    layout : Layout
        What is needed to read later wide tables.
    rows : Rows
        One entry a cell, area by area in the order of X, with no covariates.
    """
    table = as_table(X)
    index = table.frame.index
    if index.nlevels > 1 or not table.columns:
        raise ValueError(
            "A wide X has one index level, the areas, and at least 1 column. A long table needs y."
        )
    source = IdSource(True, 0, index.name if isinstance(index.name, str) else None)
    codes, units = encode_sorted(index, "the index of X")
    units = units.rename(source.name)
    axis, column_periods = read_column_periods(table.frame.columns)
    graph = None if adjacency is None else read_graph(adjacency, units, codes, symmetric=True)
    area_source = None if has_default_index(table.frame) else source
    layout = Layout(
        units, table.columns, table.has_names, area_source, None, axis, graph, column_periods
    )
    rows = wide_rows(table, codes, units, column_periods)
    if np.isnan(rows.y).all():
        raise ValueError("X is NaN in every cell. A fit needs at least 1 observed value.")
    warn_if_mostly_gaps(axis, column_periods, "the column names of X")
    return layout, rows


def _require(y: Any) -> None:
    if y is None:
        raise ValueError("This call requires y to be passed, but the target y is None.")


def _read_areas(table: Table, source: IdSource) -> tuple[np.ndarray, pd.Index]:
    codes, units = encode_sorted(source.values(table), source.description)
    return codes, units.rename(source.name)


def _read_periods(table: Table, source: IdSource | None) -> tuple[TimeAxis, Placed]:
    if source is None:
        return TimeAxis(), Placed.at_zero(len(table.frame))
    return fit_time_axis(source.values(table), source.description)
