"""Row selection that the scores and the comparison share."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import _safe_indexing


def take(table: Any, positions: np.ndarray) -> Any:
    """Select rows by position, keeping the type of the table."""
    return _safe_indexing(table, positions)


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
