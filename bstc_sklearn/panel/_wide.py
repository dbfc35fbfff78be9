"""The column names of a wide table, as periods."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from bstc_sklearn.panel._messages import listing, separator_advice
from bstc_sklearn.panel._time import TimeAxis, fit_time_axis
from bstc_sklearn.panel._time_codes import USE_DATES
from bstc_sklearn.panel._time_labels import shape_of

_WHERE = "the column names of X"
_WIDE = (
    "Without unit= and time=, X is a wide table: the areas are its index, and every column is a "
    "period."
)
_SHORT_YEARS = {
    "0/0/0": ("%m/%d/%y", "%d/%m/%y", "%y/%m/%d"),
    "0/m/0": ("%d/%b/%y",),
    "m/0": ("%b/%y", "%b/%d"),
}


def read_column_periods(names: pd.Index) -> tuple[TimeAxis, np.ndarray]:
    """Give the axis and each column's step. Names that are no times are consecutive periods."""
    if names.nlevels > 1:  # pivot puts the name of the values above the periods
        names = names.get_level_values(-1)
    texts = [str(name).strip() for name in names]
    try:
        axis, steps = fit_time_axis(names, _WHERE)
    except ValueError as error:
        if any(re.search(r"[0-9]{4}", text) for text in texts):
            raise ValueError(f"{error} {_WIDE}{separator_advice(texts)}") from error
        _refuse_strays(texts)
        steps = _short_date_steps(texts)
        axis = TimeAxis(length=int(steps.max()) + 1)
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


def _short_date_steps(texts: list[str]) -> np.ndarray:
    """Place dates such as 1/22/20 by the reading that leaves the fewest gaps."""
    dates = [re.sub(r"[-. ]", "/", text.removeprefix("X")) for text in texts]  # R adds the X
    formats = _SHORT_YEARS.get(shape_of(dates[0]))
    if formats is None:
        return np.arange(len(texts))
    parsed = [pd.to_datetime(dates, format=each, errors="coerce") for each in formats]
    readings = [fit_time_axis(each, _WHERE)[1] for each in parsed if not each.hasnans]
    if readings:
        return min(readings, key=np.max)
    invalid = min((np.array(texts)[each.isna()] for each in parsed), key=len)
    raise ValueError(f"{listing(invalid)} in {_WHERE} cannot be read as a date. {USE_DATES}")
