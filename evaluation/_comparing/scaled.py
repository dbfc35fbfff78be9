"""Scaled scores, which weight every area equally, and their tables by step and by area."""

import numpy as np
import pandas as pd

from bstc_sklearn.panel import Ids

SCORES = ["rmse", "mae", "crps", "scaled_mae", "scaled_crps", "relative_crps", "coverage"]


def mase_scale(ids: Ids, y: np.ndarray, train: np.ndarray, season: int | None) -> np.ndarray:
    """Give each row its area's mean absolute change over a season, among the ``train`` rows.

    The change is over one step if there is no season or no two rows are a season apart. An area
    whose mean is 0 or unknown gets NaN.
    """
    unit = np.zeros(len(y), dtype=np.int64) if ids.unit is None else ids.unit
    rows = train[~np.isnan(y[train])]
    cells = pd.Index(unit[rows] * (len(ids.periods) + (season or 1)) + ids.period[rows])
    if not cells.is_unique:  # the areas are unnamed
        return np.full(len(y), np.nan)
    for lag in (season or 1, 1):
        later = cells.get_indexer(cells + lag)
        if (later >= 0).any():
            break
    changes = pd.Series(np.abs(y[rows[later]] - y[rows]))[later >= 0]
    means = changes.groupby(unit[rows][later >= 0]).mean()
    return means[means > 0].reindex(unit).to_numpy()


def scores_by(forecasts: pd.DataFrame, key: str) -> pd.DataFrame:
    """Give `SCORES` for each value of a column of one model's forecasts, over its scored rows."""
    error = forecasts["y"] - forecasts["predicted"]
    is_scaled, crps = error.notna() & forecasts["scale"].notna(), forecasts["crps"]
    baseline = (forecasts["seasonal_crps"] / forecasts["scale"]).where(is_scaled)
    covered = forecasts["y"].between(forecasts["lower"], forecasts["upper"])
    rows = pd.DataFrame(
        {
            "rmse": error**2,
            "mae": error.abs(),
            "crps": crps,
            "scaled_mae": error.abs() / forecasts["scale"],
            "scaled_crps": crps / forecasts["scale"],
            "paired": (crps / forecasts["scale"]).where(baseline.notna()),
            "baseline": baseline,
            "coverage": covered.astype(float).where(error.notna() & forecasts["lower"].notna()),
        }
    )
    # Folds get equal weight, however many areas they have.
    by_fold = rows.groupby([forecasts[key], forecasts["fold"]]).mean()
    table = by_fold.groupby(level=0).mean()
    table["rmse"] = np.sqrt(table["rmse"])
    table["relative_crps"] = table["paired"] / table["baseline"].where(table["baseline"] > 0)
    lacks_crps = (error.notna() & crps.isna()).groupby(forecasts[key]).any()
    table.loc[lacks_crps, ["crps", "scaled_crps", "relative_crps"]] = np.nan
    return table[SCORES]
