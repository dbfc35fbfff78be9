"""Moran's I and Geary's C, period by period."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from bstc_sklearn.panel import read_panel

_TRANSFORMS = {"row": "r", "binary": "b"}
_COLUMNS = ["moran_i", "moran_z", "moran_p", "geary_c", "geary_z", "geary_p"]


def spatial_autocorrelation(
    X: Any,
    y: Any,
    *,
    adjacency: Any,
    unit: Hashable | None = None,
    time: Hashable | None = None,
    residuals: bool = False,
    weights: str = "row",
) -> pd.DataFrame:
    """Compute Moran's I and Geary's C of each period, with esda.

    Parameters
    ----------
    X : DataFrame or array of shape (n_rows, n_columns)
        The long panel, as the estimators take it.
    y : array-like of shape (n_rows,)
        The values. Areas with NaN are left out of that period. To examine a fitted model, pass
        ``y - model.predict(X)``.
    adjacency : graph
        Any form that the estimators take. Only its pattern is used, made symmetric.
    unit, time : str or int, optional
        The id columns.
    residuals : bool, default False
        Whether to first regress y on an intercept and the covariates in X, within each period.
    weights : {"row", "binary"}, default "row"
        Whether each area's weights sum to 1, or are 1 for every neighbour.

    Returns
    -------
    DataFrame
        One row for each period with data: ``n_areas``, ``moran_i``, ``geary_c``, and for each
        statistic its z-score and two-sided p-value under randomisation (``moran_z``, ``moran_p``,
        ``geary_z``, ``geary_p``). On residuals the tests are only approximate. A period with
        fewer than four areas, no pair of neighbours or no variation is NaN.
    """
    if weights not in _TRANSFORMS:
        raise ValueError(f"weights must be 'row' or 'binary', not {weights!r}.")
    if adjacency is None:
        raise ValueError("Spatial autocorrelation needs an adjacency.")
    layout, rows = read_panel(X, y, unit=unit, time=time, adjacency=adjacency)
    graph, observed = layout.neighbours(), ~np.isnan(rows.y)
    steps = np.unique(rows.period[observed])
    records = []
    for step in steps:
        here = np.flatnonzero(observed & (rows.period == step))
        areas = rows.unit[here]
        controls = rows.covariates[here] if residuals else np.empty((len(here), 0))
        values = _residuals(rows.y[here], controls)
        records.append((len(here), *_statistics(values, graph[areas][:, areas], weights)))
    index = layout.periods[steps].rename("period")
    return pd.DataFrame(records, index=index, columns=["n_areas", *_COLUMNS])


def _residuals(y: np.ndarray, controls: np.ndarray) -> np.ndarray:
    """Give the least-squares residuals, on a unit scale; zeros if they are only rounding error."""
    size = np.abs(y).max() or 1.0
    centred, controls = (y - y.mean()) / size, controls - controls.mean(axis=0)
    norms = np.linalg.norm(controls, axis=0)
    controls = controls[:, norms > 0] / norms[norms > 0]
    residuals = centred - controls @ np.linalg.lstsq(controls, centred)[0]
    return residuals if np.abs(residuals).max() > 1e-12 else np.zeros_like(residuals)


def _statistics(values: np.ndarray, graph: sparse.csr_array, weights: str) -> list[float]:
    from esda import Geary, Moran
    from libpysal.weights import WSP

    if len(values) < 4 or not graph.nnz or not values.any():
        return [np.nan] * len(_COLUMNS)
    neighbours = WSP(sparse.csr_matrix(graph, dtype=np.float64)).to_W(silence_warnings=True)
    moran = Moran(values, neighbours, _TRANSFORMS[weights], permutations=0)
    geary = Geary(values, neighbours, _TRANSFORMS[weights], permutations=0)
    moran_p, geary_p = 2 * stats.norm.sf(np.abs([moran.z_rand, geary.z_rand]))
    return [moran.I, moran.z_rand, moran_p, geary.C, geary.z_rand, geary_p]
