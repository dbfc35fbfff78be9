"""Checks and row selection that the splitter, the scores and the studies share."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import _safe_indexing


def check_count(value: Any, name: str) -> None:
    """Refuse anything but a positive integer."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(f"{name} must be an integer of at least 1, not {value!r}.")


def check_level(level: Any) -> None:
    """Refuse anything but a probability strictly between 0 and 1."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must lie strictly between 0 and 1, such as 0.9, not {level!r}.")


def take(table: Any, positions: np.ndarray, axis: int = 0) -> Any:
    """Select rows or columns by position, keeping the type of the table."""
    return _safe_indexing(table, positions, axis=axis)


def can_be_predicted(X: Any, y: np.ndarray) -> np.ndarray:
    """Mark all rows but the empty ones, which lack both y and some covariate.

    A row that lacks only y stays, because its covariates enter its neighbours' spatial lag.
    """
    usable = ~np.isnan(y)
    unobserved = np.flatnonzero(~usable)
    if unobserved.size:
        cells = np.asarray(take(X, unobserved), dtype=object)
        usable[unobserved] = ~pd.isna(cells).any(axis=1)
    return usable
