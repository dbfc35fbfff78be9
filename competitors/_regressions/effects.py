"""Area fixed effects, for IFE and IFE-SAR."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from bstc_sklearn.panel import Rows

from .._base.regressor import name_areas

WITHIN_REASON = ", time-invariant (the area effects absorb it)"


def count_effects(observed: Rows) -> int:
    """Count the areas that get an effect, and refuse a panel with no within-area variation."""
    n_areas = len(np.unique(observed.unit))
    if n_areas == len(observed.unit):
        raise ValueError(
            "Fixed effects need at least 2 periods with an observed y in some area, but every "
            "area has only 1. Add periods, or use a pooled model."
        )
    return n_areas


def effects_to_predict(fitted: np.ndarray, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean and variance of the effect of each of ``rows.units``.

    `fitted` is NaN for an area with no observed y. Such areas and unseen ones get the mean and
    the variance of the others, with a warning if `rows` asks for them.
    """
    effects = np.append(fitted, np.full(len(rows.units) - len(fitted), np.nan))
    unknown = np.isnan(effects)
    asked = np.unique(rows.unit[unknown[rows.unit]])
    if len(asked):
        warnings.warn(
            f"X has {name_areas(rows.units[asked])} that the fit has not seen with a y. These "
            "unseen areas get the mean effect, and wider intervals.",
            stacklevel=4,
        )
    known = effects[~unknown]
    variance = known.var(ddof=1) if len(known) > 1 else 0.0
    return np.where(unknown, known.mean(), effects), unknown * variance


def labelled_effects(state: dict[str, Any], units: pd.Index) -> pd.Series:
    """Give each area's intercept in the units of y, and their mean where it is unknown."""
    effects = pd.Series(state["effects"], units, name="effect")
    deviations = (effects - effects.mean()).fillna(0.0)
    return state["estimates"][0] + state["scaling"]["y_scale"] * deviations
