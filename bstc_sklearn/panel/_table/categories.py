"""Categorical covariates as indicators, one for each level but the first."""

from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing, show, warn
from .frame import Table
from .labels import loose_key

MAX_LEVELS = 250


def find_levels(table: Table, positions: list[int], observed: np.ndarray) -> dict[str, list[str]]:
    """Give the levels that each categorical column has in the observed rows, in its own order."""
    found = {}
    for position in positions:
        column, name = table.frame.iloc[:, position], table.columns[position]
        if not isinstance(column.dtype, pd.CategoricalDtype):
            continue
        used = column[observed].cat.remove_unused_categories().cat.categories
        if len(used) > MAX_LEVELS:
            raise ValueError(
                f"Column {show(name)} of X is categorical with {len(used):,} levels, and the limit "
                f"is {MAX_LEVELS}. Merge levels, convert it to numbers, or leave it out."
            )
        found[name] = list(dict.fromkeys(map(_level_name, used))) or [""]
    return found


def indicators(column: pd.Series, levels: list[str], name: str) -> np.ndarray:
    """Give an array of shape (rows, levels - 1), with NaN in the rows that have no value."""
    codes, values = pd.factorize(column)
    names = [_level_name(value) for value in values]
    place = {loose_key(level): at for at, level in enumerate(levels)}
    place |= {level: at for at, level in enumerate(levels)}
    found = [place.get(each, place.get(loose_key(each), -1)) for each in names]
    if new := [value for value, at in zip(values, found, strict=True) if at < 0]:
        warn(
            f"{name} has {listing(new)}, which the fit did not observe with a y. That counts as "
            f"the first of its levels ({listing(levels)})."
        )
    level = np.array([*found, -1])[codes]
    return np.where(codes[:, None] < 0, np.nan, level[:, None] == np.arange(1, len(levels)))


def _level_name(value: Any) -> str:
    """Name a level by its value, so that neither its code nor its type matters later."""
    is_whole = isinstance(value, float | np.floating) and value.is_integer()
    return str(int(value) if is_whole else value)
