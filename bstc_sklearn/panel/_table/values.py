"""Covariates and the response as float64 arrays."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import column_or_1d

from .._messages import count, show, warn
from .categories import indicators
from .frame import Table
from .missing import text_message, warn_of_missing_codes


def as_numbers(column: pd.Series, name: str, *, parse_text: bool = False) -> np.ndarray:
    """Convert a column to float64, with NaN for every kind of missing value.

    ``parse_text`` is for arrays, whose numbers become text when they sit beside text ids.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    kind = column.dtype.kind
    if kind in "biuf":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    if kind == "c":
        raise ValueError(f"Complex data not supported, and {name} is complex.")
    if kind in "mM" or isinstance(column.dtype, pd.PeriodDtype) or column.dtype.name == "geometry":
        raise ValueError(
            f"{name} holds {column.dtype} values, not numbers. Convert it or leave it out; the "
            "column of periods is named with time=."
        )
    values = np.where(column.isna(), np.nan, column.to_numpy(dtype=object))
    if pd.api.types.infer_dtype(values) != "floating":
        text = pd.Series([value for value in values if isinstance(value, str)], dtype=object)
        words = text[pd.to_numeric(text, errors="coerce").isna() & (text != "nan")]
        if len(words) or (len(text) and not parse_text):
            has_numbers = len(words) < column.count()
            raise ValueError(text_message(name, words if len(words) else text, has_numbers))
    try:
        return values.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} holds values that are not numbers: {error}") from error


def read_columns(table: Table, positions: Sequence[int]) -> np.ndarray:
    """Copy columns into a new array of shape (rows, columns)."""
    names = table.frame.columns
    numbers = np.empty((len(table.frame), len(positions)))
    for place, position in enumerate(positions):
        column, where = table.frame.iloc[:, position], f"Column {show(names[position])} of X"
        numbers[:, place] = as_numbers(column, where, parse_text=table.is_array)
    warn_of_missing_codes(numbers, "X")
    return numbers


def read_covariates(
    table: Table,
    positions: Sequence[int],
    y: np.ndarray | None,
    levels: dict[str, list[str]],
    unknown: Collection[int] = (),
) -> np.ndarray:
    """Read the covariates: finite, except in ``unknown`` columns and where y is given as NaN."""
    names = table.columns
    widths = [len(levels[names[at]]) - 1 if names[at] in levels else 1 for at in positions]
    covariates = np.empty((len(table.frame), sum(widths)))
    for position, width, end in zip(positions, widths, np.cumsum(widths), strict=True):
        column, name = table.frame.iloc[:, position], table.frame.columns[position]
        where = f"Column {show(name)} of X"
        if names[position] in levels:
            block = indicators(column, levels[names[position]], where)
        else:
            block = as_numbers(column, where, parse_text=table.is_array)[:, None]
            warn_of_missing_codes(block, where)
        usable = np.isfinite(block).all(axis=1)
        rows = np.flatnonzero(~usable if y is None else ~usable & ~np.isnan(y))
        if len(rows) and position not in unknown:
            raise ValueError(
                f"{where} holds NaN or infinity in {count(len(rows), 'row')}, first at position "
                f"{rows[0]}. Fill them in with an imputer, such as sklearn.impute.SimpleImputer in "
                "a ColumnTransformer, or drop those rows."
            )
        covariates[:, end - width : end] = np.where(usable[:, None], block, np.nan)
    return covariates


def read_response(y: Any, table: Table) -> np.ndarray:
    """Copy y into a new array of shape (rows,), in which NaN marks an unobserved cell."""
    index = y.index if isinstance(y, pd.Series | pd.DataFrame) else None
    if isinstance(y, np.ma.MaskedArray):
        y = np.where(np.ma.getmaskarray(y), np.nan, y.data)
    if not isinstance(y, pd.Series):
        if isinstance(y, str):
            raise ValueError(f"y must hold the response's values, not a name: pass data[{y!r}].")
        y = pd.Series(column_or_1d(np.asarray(y), warn=True))
    target = np.array(as_numbers(y, "y", parse_text=index is None))
    if len(target) != len(table.frame):
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {len(table.frame):,} rows in X and "
            f"{len(target):,} in y."
        )
    if np.isinf(target).any():
        raise ValueError(
            f"y holds infinity, first at position {np.isinf(target).argmax()}; the log of zero is "
            "a common cause. Use NaN to mark a value as unobserved."
        )
    warn_of_missing_codes(target, "y")
    if index is not None and not table.is_array and _is_reordered(index, table.frame.index):
        warn(
            "X and y have the same index labels in a different order. They were paired by "
            "position, as everywhere in scikit-learn; to pair them by label, pass y.loc[X.index]."
        )
    return target


def _is_reordered(first: pd.Index, second: pd.Index) -> bool:
    if first.equals(second) or first.nlevels != second.nlevels:
        return False
    return first.is_unique and second.is_unique and bool(first.isin(second).all())
