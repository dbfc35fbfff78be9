"""Checks of arguments."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

from bstc_sklearn.panel import Layout


def check_choice(name: str, value: Any, choices: Any) -> None:
    """Refuse a value that is not among the choices."""
    if not isinstance(value, str | bool | np.bool_) or value not in choices:
        raise ValueError(f"{name} must be one of {list(choices)}, not {value!r}.")


def check_count(name: str, value: Any, least: int = 1, also: str = "") -> int:
    """Refuse a value that is not a whole number from ``least`` up."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}{also}, not {value!r}.")
    return int(value)


def check_level(level: Any) -> list[float]:
    """Return the probabilities at the two ends of a central interval."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must lie strictly between 0 and 1, such as 0.9, not {level!r}.")
    return [(1 - float(level)) / 2, (1 + float(level)) / 2]


def check_levels(levels: Any, name: str = "levels") -> list[float]:
    """Read the probabilities of some quantiles.

    Parameters
    ----------
    levels : float or list of float
        Each strictly between 0 and 1, in any order.
    name : str, default="levels"
        What to call them in an error.

    Returns
    -------
    list of float
        In the order given.
    """
    given = list(levels) if pd.api.types.is_list_like(levels) else [levels]
    if not given or not all(isinstance(each, Real) and 0 < float(each) < 1 for each in given):
        raise ValueError(
            f"{name} must hold probabilities strictly between 0 and 1, such as [0.1, 0.5, 0.9], "
            f"not {levels!r}."
        )
    return [float(each) for each in given]


def read_labels(layout: Layout, labels: Any, name: str) -> tuple[np.ndarray, pd.Index]:
    """Match labels to the areas, and return their codes (I,) and sorted distinct values."""
    aligned = layout.align(labels, name)
    if aligned.ndim == 2:
        if aligned.shape[1] != 1:
            raise ValueError(f"{name} must hold one label for each area, not a table of them.")
        aligned = aligned.iloc[:, 0]
    if aligned.isna().any():
        raise ValueError(f"{name} has no label for area {aligned.isna().idxmax()!r}.")
    codes, values = pd.factorize(aligned, sort=True)
    return codes.astype(np.int64), values


def read_seed(random_state: Any) -> int:
    """Turn any form of ``random_state`` into one integer."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**62))
    return int(check_random_state(random_state).randint(2**62, dtype=np.int64))


def read_season(season: Any, layout: Layout) -> int | None:
    """Read an estimator's ``season`` argument.

    Parameters
    ----------
    season : "auto", int or None
        The periods in a cycle. "auto" takes them from the calendar, if the labels have one.
    layout : Layout
        The fit's.

    Returns
    -------
    int or None
        At least 2, or None for no season.
    """
    if isinstance(season, str) and season == "auto":
        return layout.season
    length = 1 if season is None else check_count("season", season, 1, ', "auto" or None')
    return length if length > 1 else None
