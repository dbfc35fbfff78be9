"""A wide table: its column names as periods, and its cells as rows."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from ._limits import check_cells
from ._messages import listing, separator_advice, show
from ._rows import Rows
from ._table.frame import Table
from ._table.values import read_columns
from ._time.axis import TimeAxis
from ._time.codes import USE_DATES
from ._time.labels import shape_of
from ._time.steps import fit_time_axis

_WHERE = "the column names of X"
_WIDE = (
    "Without unit= and time=, X is a wide table: the areas are its index, and every column is a "
    "period."
)
# By the shape of a name, its readings. Those with a year come first, and win a tie.
_SHORT_DATES = {
    "0/0/0": ("%m/%d/%y", "%d/%m/%y", "%y/%m/%d"),
    "0/m/0": ("%d/%b/%y",),
    "m/0/0": ("%b/%d/%y",),
    "m/0": ("%b/%y", "%b/%d"),
    "0/m": ("%y/%b", "%d/%b"),
    "0/0": ("%m/%y", "%y/%m", "%m/%d", "%d/%m"),
    "m": ("%b",),
}
_QUARTERS = (
    r"q(?P<part>[1-4])\W*(?P<year>[0-9]{2})",
    r"(?P<part>[1-4])q\W*(?P<year>[0-9]{2})",
    r"(?P<year>[0-9]{2})\W*q(?P<part>[1-4])",
)


def wide_rows(table: Table, unit: np.ndarray, units: pd.Index, steps: np.ndarray) -> Rows:
    """Give one row a cell, area by area. ``steps`` holds the period of each column."""
    check_cells(len(units), int(steps.max()) + 1)
    repeated = pd.Index(unit).duplicated()
    if repeated.any():
        raise ValueError(
            f"A wide X has one row an area, but its index holds {repeated.sum():,} duplicate "
            f"labels; the first is {show(units[unit[repeated.argmax()]])}. For a long table, "
            "name the ids with unit= and time=."
        )
    cells = read_columns(table, range(len(steps)))
    if np.isinf(cells).any():
        raise ValueError(
            f"Column {show(table.columns[np.isinf(cells).any(axis=0).argmax()])} of X holds "
            "infinity. Use NaN to mark a value as unobserved."
        )
    period, no_covariates = np.tile(steps, len(unit)), np.empty((cells.size, 0))
    return Rows(np.repeat(unit, len(steps)), period, no_covariates, cells.ravel(), units)


def read_column_periods(names: pd.Index) -> tuple[TimeAxis, np.ndarray]:
    """Give the axis and each column's step. Names that are no times are consecutive periods."""
    if names.nlevels > 1:  # pivot puts the name of the values above the periods
        names = names.get_level_values(-1)
    texts = [str(name).strip() for name in names]
    try:
        axis, steps = _fit(names)
    except ValueError as error:
        if any(re.search(r"[0-9]{4}", text) for text in texts):
            raise ValueError(f"{error} {_WIDE}{separator_advice(texts)}") from error
        _refuse_strays(texts)
        axis, steps = _read_short_names(texts)
    if len(np.unique(steps)) < len(steps):
        raise ValueError("A wide X has one column a period, but several columns name the same one.")
    return axis, steps


def _refuse_strays(texts: list[str]) -> None:
    """Refuse other columns among those that are numbered or dated alike."""
    shapes = [shape_of(text) for text in texts]
    counts = Counter(shape for shape in shapes if "0" in shape or shape == "m")
    for usual, n_alike in counts.most_common(1):
        strays = [text for text, shape in zip(texts, shapes, strict=True) if shape != usual]
        if strays and n_alike > 1:
            raise ValueError(
                f"Among {_WHERE}, periods such as {texts[shapes.index(usual)]!r} stand beside "
                f"{listing(strays)}. Drop those columns, or name them alike. {_WIDE}"
            )


def _fit(labels: pd.Index) -> tuple[TimeAxis, np.ndarray]:
    axis, placed = fit_time_axis(labels, _WHERE, allows_strays=False)
    return axis, placed.steps


def _numbered(steps: np.ndarray) -> tuple[TimeAxis, np.ndarray]:
    return TimeAxis(length=int(steps.max()) + 1), steps


def _read_short_names(texts: list[str]) -> tuple[TimeAxis, np.ndarray]:
    """Place dates such as 1/22/20 or Dec-21 by the reading that leaves the fewest gaps."""
    dates = [_as_short_date(text) for text in texts]
    shape = shape_of(dates[0])
    formats = _SHORT_DATES.get(shape, ())
    parsed = {each: pd.to_datetime(dates, format=each, errors="coerce") for each in formats}
    readings = {each: _fit(found) for each, found in parsed.items() if not found.hasnans}
    if not readings and shape in ("0/0/0", "0/m/0", "m/0"):
        invalid = min((np.array(texts)[each.isna()] for each in parsed.values()), key=len)
        raise ValueError(f"{listing(invalid)} in {_WHERE} cannot be read as a date. {USE_DATES}")
    if not readings:
        _refuse_if_falling(texts)
        return _numbered(np.arange(len(texts)))
    fewest = min(axis.length for axis, _ in readings.values())
    best = {each: found for each, found in readings.items() if found[0].length == fewest}
    dated = [found for each, found in best.items() if "%y" in each]
    if not dated:
        return _numbered(_steps_without_a_year(texts, parsed[next(iter(best))]))
    if any((steps != dated[0][1]).any() for _, steps in dated):
        raise ValueError(f"{listing(texts)} in {_WHERE} can be read in two orders. {USE_DATES}")
    return dated[0] if len(dated) == 1 else _numbered(dated[0][1])


def _as_short_date(text: str) -> str:
    """Write a name with slashes, short names of months, and a quarter as its first month."""
    text = text.removeprefix("X").lower()  # R adds the X
    for pattern in _QUARTERS:
        if found := re.fullmatch(pattern, text):
            return f"{('jan', 'apr', 'jul', 'oct')[int(found['part']) - 1]}/{found['year']}"
    words = re.findall(r"[0-9]+|[^\W\d_]+", text)
    return "/".join(word[:3] if shape_of(word) == "m" else word for word in words)


def _steps_without_a_year(texts: list[str], dates: pd.DatetimeIndex) -> np.ndarray:
    """Place days or months that run one way, and pass at most one new year."""
    for direction in (1, -1):
        ordered = dates[::direction]
        year = np.append(0, np.cumsum(ordered[1:] <= ordered[:-1]))
        moved = [date + pd.DateOffset(years=int(n)) for date, n in zip(ordered, year, strict=True)]
        placed = pd.DatetimeIndex(moved)
        if placed[-1] < placed[0] + pd.DateOffset(years=1):
            return _fit(placed)[1][::direction]
    raise ValueError(f"{listing(texts)} in {_WHERE} have no year and are in no order. {USE_DATES}")


def _refuse_if_falling(texts: list[str]) -> None:
    """Refuse names whose numbers suggest that the columns do not run forward in time."""
    numbers = [[int(run) for run in re.findall("[0-9]+", text)] for text in texts]
    are_alike = len(set(map(shape_of, texts))) == 1
    rises = any(rows == sorted(rows) for rows in (numbers, [each[::-1] for each in numbers]))
    if are_alike and numbers[0] and not rises:
        raise ValueError(
            f"{listing(texts)} in {_WHERE} cannot be read as times, and their numbers do not rise. "
            f"{USE_DATES}"
        )
