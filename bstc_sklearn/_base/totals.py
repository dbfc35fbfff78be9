"""Sums of a forecast over groups of areas."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bstc_sklearn._numerics.memory import check_memory
from bstc_sklearn.panel import Layout

from .checks import read_labels

_N_PATHS = 1000
# The values that are drawn at once. Only their sums are kept.
_BATCH_VALUES = 20_000_000
# Copies of a batch, and of the rows, that a model may hold while it draws.
_BATCH_COPIES, _ROW_COPIES = 3, 4


def read_groups(layout: Layout, by: Any, horizon: int) -> tuple[pd.Index, sparse.csr_array]:
    """Return the groups' names and the matrix (groups, I) that sums them, if memory allows."""
    n_areas = len(layout.units)
    codes, names = np.zeros(n_areas, dtype=np.int64), pd.Index(["all"])
    if by is not None:
        codes, names = read_labels(layout, by, "by")
    n_rows = n_areas * horizon
    working = _BATCH_COPIES * _batch_size(n_rows) + _ROW_COPIES * len(layout.columns)
    check_memory(
        8 * (n_rows * working + len(names) * horizon * _N_PATHS),
        f"The totals of {n_areas:,} areas in {len(names):,} groups over {horizon:,} periods",
        "Lower horizon, or use fewer groups.",
    )
    return names, sparse.csr_array((np.ones(n_areas), (codes, np.arange(n_areas))))


def total_bounds(
    sample_y: Callable[..., Any], rows: Any, summing: sparse.csr_array, probabilities: list[float]
) -> np.ndarray:
    """Return quantiles (levels, groups * horizon) of the sums of rows that run area by area."""
    (n_groups, n_areas), size = summing.shape, _batch_size(len(rows))
    totals = np.empty((n_groups * len(rows) // n_areas, _N_PATHS))
    for start in range(0, _N_PATHS, size):
        n_paths = min(size, _N_PATHS - start)
        paths = np.reshape(sample_y(rows, n_samples=n_paths, random_state=start), (n_areas, -1))
        totals[:, start : start + n_paths] = (summing @ paths).reshape(-1, n_paths)
    # Without interpolation, totals of counts stay whole.
    return np.quantile(totals, probabilities, axis=1, method="inverted_cdf", overwrite_input=True)


def _batch_size(n_rows: int) -> int:
    return min(max(_BATCH_VALUES // n_rows, 1), _N_PATHS)
