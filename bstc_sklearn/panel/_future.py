"""The rows of the periods that follow a fit, in the shape of the X that was fitted."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._cells import check_distinct
from ._layout import Layout
from ._limits import check_cells, check_forecast, check_length
from ._messages import count, listing, separator_advice, show, warn
from ._strays import blank_rows, strays_to_leave_out
from ._table.frame import IdSource, Table, as_table
from ._table.labels import encode
from ._time.steps import locate


def future_rows(
    layout: Layout, horizon: int, X: Any, needed: Sequence[str]
) -> tuple[pd.DataFrame, Any]:
    """Give the ids of the next periods, area by area, and a table of those rows to predict.

    The columns in ``needed`` come from X. The other covariates hold 1, or their first level.
    """
    if layout._time is None:
        raise ValueError("A forecast needs a fit with periods. Name their column with time=.")
    check_length(layout.n_periods + horizon, f"the fit and a horizon of {horizon:,}")
    check_cells(len(layout.units), layout.n_periods + horizon)
    check_forecast(len(layout.units), horizon)
    steps = layout._axis.next_steps(horizon)
    area, ahead = np.divmod(np.arange(len(layout.units) * horizon), horizon)
    periods = layout._axis.labels_as_given(steps)
    if layout._axis.is_day_guessed:
        warn(
            f"No rule gives the day of the month of every date in {layout._time.description}, so "
            f"that of later ones ({listing(periods, 3)}) is a guess. To join on them, give the "
            "periods as months, with .dt.to_period('M')."
        )
    ids = pd.DataFrame({"unit": layout.units[area], "period": periods[ahead]})

    columns: dict[str, Any] = {
        name: layout._levels[name][0] if name in layout._levels else 1.0 for name in layout.columns
    }
    if needed:
        given = _covariates(layout, X, needed, steps, periods)
        columns |= {name: column.array for name, column in given.items()}
    labels = {layout._time: layout._axis.labels(steps)[ahead], layout._unit: layout.units[area]}
    sources = sorted(source for source in labels if source is not None)
    in_columns = [each for each in sources if not each.in_index]
    columns |= {layout.columns[each.position]: labels[each] for each in in_columns}
    frame = pd.DataFrame(columns, index=ids.index)
    if levels := [labels[each].rename(each.name) for each in sources if each.in_index]:
        frame = frame.set_index(levels)
    if not layout.has_names:
        if layout.columns[:1] == ["x0"]:
            return ids, frame.to_numpy(dtype=object)
        frame.columns = pd.to_numeric(pd.Index(layout.columns))
    return ids, frame


def _covariates(
    layout: Layout, X: Any, needed: Sequence[str], steps: np.ndarray, periods: pd.Index
) -> dict[str, pd.Series]:
    """Take from X the needed columns of each fitted area in ``periods``, the next ones."""
    wanted = f"{listing(needed, 20)} for each area in the periods {listing(periods, 3)}"
    if X is None:
        raise ValueError(
            f"This model takes its covariates as known in advance. Pass X with the ids and "
            f"{wanted}, or fit without those columns."
        )
    table = _named(layout, as_table(X), needed)
    if absent := [name for name in needed if name not in table.columns]:
        raise ValueError(
            f"X lacks {count(len(absent), 'column')}: {listing(absent, 20)}. The forecast needs "
            f"{wanted}.{separator_advice(table.columns)}"
        )
    rows = _find_rows(layout, table, steps, periods)
    return {name: table.frame.iloc[rows, table.columns.index(name)] for name in needed}


def _named(layout: Layout, table: Table, needed: Sequence[str]) -> Table:
    """Name the columns of an array, which are all those of the fit or only the ids and needed."""
    if not table.is_array and (layout.has_names or set(needed) <= set(table.columns)):
        return table
    unused = set(layout.covariate_columns) - set(needed)
    fewest = [name for name in layout.columns if name not in unused]
    for names in (layout.columns, fewest):
        if len(names) == len(table.columns):
            return Table(table.frame.set_axis(names, axis=1), is_array=False)
    raise ValueError(
        f"X has {count(len(table.columns), 'column')}. Give it {listing(fewest, 20)} in that order."
    )


def _find_rows(layout: Layout, table: Table, steps: np.ndarray, periods: pd.Index) -> np.ndarray:
    """Give the row of X for each area and period. Other rows are passed over."""
    assert layout._time is not None
    time = _find_id(layout, table, layout._time)
    unit = None if layout._unit is None else _find_id(layout, table, layout._unit)
    filled = np.flatnonzero(~blank_rows(table, (unit, time)))
    table = table.take(filled)
    placed = locate(layout._axis, time.values(table), time.description)
    area = np.zeros(len(filled), dtype=np.int64)
    if unit is not None:
        codes, labels = encode(unit.values(table), unit.description, layout._merges_spellings)
        position = layout._find_areas(labels)
        area = np.where(position < 0, len(layout.units) + np.arange(len(labels)), position)[codes]
    check_distinct(table, area, placed.points, (unit, time))
    ahead = pd.Index(steps).get_indexer(placed.steps)
    used = (area < len(layout.units)) & (ahead >= 0) & ~strays_to_leave_out(area, placed)
    rows = np.full((len(layout.units), len(periods)), -1)
    rows[area[used], ahead[used]] = filled[used]
    if (rows < 0).any():
        raise ValueError(_absence_message(rows < 0, layout.units, periods))
    return rows.ravel()


def _find_id(layout: Layout, table: Table, fitted: IdSource) -> IdSource:
    """Find an id by its name, whether the fit had it in a column or in the index."""
    names = [fitted.name] if fitted.in_index else [layout.columns[fitted.position], fitted.name]
    for name in filter(None, names):
        if name in table.columns:
            return IdSource(False, table.columns.index(name), name)
        if name in table.frame.index.names:
            return IdSource(True, list(table.frame.index.names).index(name), name)
    if fitted.in_index:
        return fitted
    raise ValueError(f"X lacks the ids in {fitted.description}; it has {listing(table.columns)}.")


def _absence_message(absent: np.ndarray, units: pd.Index, periods: pd.Index) -> str:
    if absent.all(axis=0).any():
        what = f"the periods {listing(periods[absent.all(axis=0)], 12)}"
    elif absent.all(axis=1).any():
        what = f"the areas {listing(units[absent.all(axis=1)], 12)}"
    else:
        cells = [f"area {show(units[i])} in {show(periods[t])}" for i, t in np.argwhere(absent)[:5]]
        what = ", ".join(cells)
    return (
        f"X lacks {count(absent.sum(), 'row')} of the {absent.size:,} that the forecast needs, "
        f"among them {what}. Give every fitted area in each of the next "
        f"{count(len(periods), 'period')}, or lower horizon."
    )
