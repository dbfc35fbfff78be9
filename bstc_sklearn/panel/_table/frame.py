"""Any kind of X as a pandas frame, and where in it the ids are."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from .._messages import PASS_IDS_THROUGH, listing, separator_advice, show

_TIME_NAMES = {"time", "period", "date", "year", "quarter", "month", "week", "day"}


class Table(NamedTuple):
    """X as a frame, which may share its data and so is only ever read."""

    frame: pd.DataFrame
    is_array: bool

    @property
    def columns(self) -> list[str]:
        """Name every column; those of an array are x0, x1, ..., as in scikit-learn."""
        return [f"x{name}" if self.is_array else str(name) for name in self.frame.columns]

    @property
    def has_names(self) -> bool:
        """Tell whether the columns have names that scikit-learn would record."""
        names = self.frame.columns
        return len(names) > 0 and all(isinstance(name, str) for name in names)

    def check_columns(self, fitted: list[str], had_names: bool) -> None:
        """Refuse other columns than those of a fit."""
        was_array = not had_names and fitted[:1] == ["x0"]
        comparable = not (self.is_array or was_array) and self.has_names == had_names
        if len(self.columns) != len(fitted) or (comparable and self.columns != fitted):
            raise ValueError(
                f"X has the columns {listing(self.columns, 12)}, but the fit had "
                f"{listing(fitted, 12)}. Give the same columns in the same order."
            )

    def take(self, rows: np.ndarray) -> "Table":
        """Keep the rows at some rising positions."""
        return self if len(rows) == len(self.frame) else Table(self.frame.iloc[rows], self.is_array)


class IdSource(NamedTuple):
    """The column or index level that holds one of the two ids."""

    in_index: bool
    position: int
    name: str | None

    @property
    def description(self) -> str:
        """Name the source for a message."""
        kind = "index level" if self.in_index else "column"
        return f"{kind} {show(self.position if self.name is None else self.name)}"

    def values(self, table: Table) -> Any:
        """Take the ids from a table that has the columns of the one they were found in."""
        if not self.in_index:
            return table.frame.iloc[:, self.position]
        index = table.frame.index
        if self.name is not None and self.name in index.names:
            return index.get_level_values(self.name)
        if index.nlevels == 2 and (self.name is None or index.names[self.position] is None):
            return index.get_level_values(self.position)
        raise ValueError(
            f"The fit took its ids from {self.description}, which this X lacks. Give X the same "
            "index levels as in the fit."
        )


def to_pandas(data: Any) -> pd.DataFrame | None:
    """Give a pandas, polars or Arrow table as a pandas frame, and None for anything else."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "get_columns"):  # polars, whose own to_pandas needs pyarrow
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if hasattr(data, "column_names") and hasattr(data, "to_pandas"):
        return data.to_pandas()
    return None


def _from_polars(column: Any) -> pd.Series:
    values = pd.Series(column.to_numpy())
    if (kind := type(column.dtype).__name__) in ("Categorical", "Enum"):
        levels = column.dtype.categories.to_list() if kind == "Enum" else None
        return values.astype(pd.CategoricalDtype(levels))
    zone = getattr(column.dtype, "time_zone", None)
    return values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values


def as_table(X: Any) -> Table:
    """Wrap X, checking its shape but none of its values."""
    frame = to_pandas(X)
    if frame is None:
        if isinstance(X, np.ma.MaskedArray):
            X = np.where(np.ma.getmaskarray(X), np.nan, X.data)
        if isinstance(X, np.ndarray) and X.dtype.names:
            return as_table(pd.DataFrame(X))
        if isinstance(X, list | tuple) and np.asarray(X).dtype.kind == "U":
            X = np.array(X, dtype=object)  # keep the numbers beside text ids as numbers
        array = check_array(X, dtype=None, ensure_all_finite=False, input_name="X")
        return Table(pd.DataFrame(array, copy=False), is_array=True)
    if not len(frame):
        raise ValueError("X has no rows, and the minimum is 1.")
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise ValueError(f"X has more than one column named {listing(repeated)}. Keep one of each.")
    return Table(frame, is_array=False)


def find_ids(table: Table, unit: Any, time: Any) -> tuple[IdSource | None, IdSource | None]:
    """Locate the area and period labels. A two-level index supplies those not named."""
    area = None if unit is None else _find(table, unit, "unit")
    period = None if time is None else _find(table, time, "time")
    if area is not None and area == period:
        raise ValueError(f"unit and time both name {area.description}. They must differ.")
    index = table.frame.index
    if index.nlevels == 1 or (area and period):
        return area, period
    named = area or period
    if named is None:
        if index.nlevels > 2 or str(index.names[0]).lower() in _TIME_NAMES:
            raise ValueError(
                f"The index of X has the levels {listing(index.names)}, which cannot be read as "
                "(unit, time). Name the two ids with unit= and time=."
            )
        return _level(index, 0), _level(index, 1)
    if index.nlevels == 2 and named.in_index:
        other = _level(index, 1 - named.position)
        return area or other, period or other
    return area, period


def _level(index: pd.Index, position: int) -> IdSource:
    name = index.names[position]
    return IdSource(True, position, name if isinstance(name, str) else None)


def _find(table: Table, key: Any, argument: str) -> IdSource:
    if isinstance(key, bool) or not isinstance(key, str | Integral):
        raise TypeError(
            f"{argument} must be the name or the position of one column of X, or the name of an "
            f"index level; got {type(key).__name__}."
        )
    columns, index = list(table.frame.columns), table.frame.index
    if not isinstance(key, str):
        position = columns.index(key) if key in columns else int(key)
        if not -len(columns) <= position < len(columns):
            raise ValueError(
                f"{argument}={key} is not a position among the {len(columns)} columns of X. "
                + PASS_IDS_THROUGH
            )
        name = columns[position]
        return IdSource(False, position % len(columns), name if isinstance(name, str) else None)
    if key in columns:
        return IdSource(False, columns.index(key), str(key))
    # ColumnTransformer puts the name of its step in front of each column's own.
    prefixed = [place for place, name in enumerate(columns) if str(name).endswith(f"__{key}")]
    if key in index.names:
        return _level(index, list(index.names).index(key))
    if len(prefixed) == 1:
        return IdSource(False, prefixed[0], str(key))
    found = (
        "X is an array, which has no column names: give a DataFrame, or the column's position"
        if table.is_array
        else f"X has no column or index level of that name; its columns are {listing(columns, 12)}"
    )
    advice = separator_advice(columns) if any(key in str(name) for name in columns) else ""
    raise ValueError(f"{argument}={key!r}, but {found}.{advice or ' ' + PASS_IDS_THROUGH}")
