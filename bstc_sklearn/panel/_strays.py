"""Rows with no place on the grid: blank ones, and strays, which lie in closed periods."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ._messages import count, warn
from ._rows import Rows
from ._table.frame import IdSource, Table
from ._time.steps import NEAR, Placed

_KEEP_THEM = "To model such periods, give each of them a row in the fit, with NaN in y if need be."


def blank_rows(table: Table, sources: tuple[IdSource | None, IdSource | None]) -> np.ndarray:
    """Mark the rows with no id and no covariate, which spreadsheets leave under a table."""
    ids = [source.values(table) for source in sources if source is not None]
    is_blank = np.full(len(table.frame), bool(ids))
    for values in [*ids, *(column for _, column in table.frame.items())]:
        if not is_blank.any():
            break
        is_blank &= _is_empty(values)
    return is_blank & ~is_blank.all()


def _is_empty(values: pd.Series | pd.Index) -> np.ndarray:
    codes, distinct = pd.factorize(values)
    spaces = [isinstance(each, str) and not each.strip() for each in distinct.tolist()]
    return np.array([*spaces, True])[codes]


def strays_to_leave_out(unit: np.ndarray, placed: Placed) -> np.ndarray:
    """Mark the stray rows to drop: all but the nearest one close to a step that has no row."""
    if not placed.first_stray:
        return np.zeros(len(unit), dtype=bool)
    return (placed.distance >= NEAR) | (_nearest_rows(unit, placed) != np.arange(len(unit)))


def warn_of_fitted_strays(placed: Placed, is_left_out: np.ndarray) -> None:
    """Say what became of the stray rows of a fit."""
    n_strays, n_left_out = placed.n_strays, int(is_left_out.sum())
    if not n_strays:
        return
    actions = [f"leaves out {n_left_out:,}"] if n_left_out else []
    if n_strays > n_left_out:
        actions.append(f"moves {n_strays - n_left_out:,} to the nearest period")
    warn(
        f"X has {count(n_strays, 'stray row')} at times that are otherwise never observed, the "
        f"first at {placed.first_stray}. The fit {' and '.join(actions)}. {_KEEP_THEM}"
    )


def as_nearest_periods(rows: Rows, placed: Placed) -> Rows:
    """Let later stray rows stand for the nearest open period, without disturbing its own row."""
    if not placed.first_stray:
        return rows
    warn(
        f"X has {count(placed.n_strays, 'row')} at times that were never "
        f"observed in the fit, or hardly ever, the first at {placed.first_stray}. Each "
        f"gets the result of the nearest period that does occur. {_KEEP_THEM}"
    )
    nearest = _nearest_rows(rows.unit, placed)
    y = np.where(strays_to_leave_out(rows.unit, placed), np.nan, rows.y)
    return replace(rows, covariates=rows.covariates[nearest], y=y)


def _nearest_rows(unit: np.ndarray, placed: Placed) -> np.ndarray:
    """Give for each row the row of the same area and step that lies nearest to that step."""
    cells = pd.DataFrame({"unit": unit, "step": placed.steps, "distance": placed.distance})
    return cells.groupby(["unit", "step"])["distance"].transform("idxmin").to_numpy()
