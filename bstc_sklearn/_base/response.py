"""Check a response, and the exposure or weights that go with it."""

from dataclasses import replace
from typing import Any

import numpy as np

from bstc_sklearn.panel import Layout, Rows, find_covariate
from bstc_sklearn.panel._messages import count, show

# Beyond this, floating point does not hold every whole number.
_MAX_COUNT = 2.0**53
_ROUNDING = 1e-9


def read_size_place(layout: Layout, key: Any, name: str) -> int | None:
    """Return the place among the features of the exposure or the weights, if there are any."""
    if key is None:
        return None
    if np.ndim(key) or isinstance(key, bool):
        raise ValueError(
            f"{name} must be the name of one column of X, not a {type(key).__name__}. Put the "
            "values in X, so that they stay with their rows."
        )
    column = find_covariate(layout, key, name)
    if column not in layout.features:
        raise ValueError(f"{name} names {key!r}, which holds categories where numbers are needed.")
    return layout.features.index(column)


def split_sizes(
    layout: Layout,
    rows: Rows,
    place: int | None,
    count_family: str | None,
    has_trials: bool = False,
) -> tuple[Rows, np.ndarray]:
    """Take the exposures or weights (n,) out of the covariates, and check them and y.

    ``count_family`` names a family of counts, and is None for a continuous y.
    A row with a weight of zero, or with no exposure and no events, comes back as unobserved.
    """
    y, sizes, source = rows.y, np.ones(len(rows.y)), ""
    if place is not None:
        sizes, source = rows.covariates[:, place], f"Column {show(layout.features[place])} of X"
        rows = replace(rows, covariates=np.delete(rows.covariates, place, axis=1))

    def refuse(is_bad: np.ndarray, fault: str, values: np.ndarray, remedy: str) -> None:
        if is_bad.any():
            first = int(is_bad.argmax())
            raise ValueError(
                f"{fault} in {count(int(is_bad.sum()), 'row')}. The first is "
                f"{values[first]:.10g}, {_where(layout, rows, first)}. {remedy}"
            )

    noun = "exposure" if count_family else "weight"
    unknown = "Where it is unknown, set y to NaN."
    refuse(sizes < 0, f"{source} holds a negative {noun}", sizes, unknown)
    if count_family:
        needs = f"family={count_family!r} needs the counts themselves, and NaN where they are "
        needs += "unknown."
        refuse(y < 0, "y holds a negative count", y, needs)
        rates = "For rates, use a continuous family with weights=."
        refuse(_is_fractional(y), "y holds a fractional count", y, f"{needs} {rates}")
        refuse(y > _MAX_COUNT, "y holds too large a count", y, "Use a continuous family.")
        y = np.rint(y)
        refuse((sizes == 0) & (y > 0), f"{source} is zero where y has events", y, unknown)
    if has_trials:
        is_odd = _is_fractional(sizes) | (sizes > _MAX_COUNT)
        refuse(is_odd, f"{source} holds fractional trials", sizes, "Round them.")
        sizes, remedy = np.rint(sizes), "Name the column of trials with exposure=."
        trials = f"the trials in {source[0].lower()}{source[1:]}" if source else "one trial"
        refuse(y > sizes, f"y has more successes than {trials}", y, remedy)
    return replace(rows, y=np.where(sizes == 0, np.nan, y)), sizes


def _is_fractional(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.abs(values - np.rint(values)) > _ROUNDING * np.clip(values, 1, 1e6)


def _where(layout: Layout, rows: Rows, row: int) -> str:
    period = layout._axis.labels(rows.period[[row]])[0]
    cell = f"area {show(rows.units[rows.unit[row]])} in period {show(period)}"
    return f"for {cell}" if layout.is_wide else f"at position {row} ({cell})"
