"""Arguments such as ``lagged`` that name some of the covariates."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ._layout import Layout


def mark_features(layout: Layout, given: Any, name: str) -> np.ndarray:
    """Read an argument that names some covariates, such as ``lagged``.

    Parameters
    ----------
    layout : Layout
        The fit's.
    given : list, str, int or None
        Columns of X as `find_covariate` takes them, "all", or None for none.
    name : str
        What to call the argument in an error.

    Returns
    -------
    ndarray of bool, shape (n_features,)
        Whether each of ``layout.features`` comes from one of those columns.
    """
    sources = layout.feature_columns
    if isinstance(given, str) and given == "all" and given not in sources:
        return np.ones(len(sources), dtype=bool)
    if given is None:
        given = []
    keys = given if pd.api.types.is_list_like(given) else [given]
    wanted = {find_covariate(layout, key, name) for key in keys}
    return np.array([source in wanted for source in sources], dtype=bool)


def find_covariate(layout: Layout, key: Any, name: str) -> str:
    """Find the covariate that an argument names.

    Parameters
    ----------
    layout : Layout
        The fit's.
    key : str or int
        Its name, with or without the prefix of a ColumnTransformer, or its position in X.
    name : str
        What to call the argument in an error.

    Returns
    -------
    str
        One of ``layout.covariate_columns``.
    """
    covariates = layout.covariate_columns
    found = [column for column in covariates if column.endswith(f"__{key}")]
    if str(key) in covariates:
        found = [str(key)]
    elif isinstance(key, Integral) and 0 <= int(key) < len(layout.columns):
        found = [layout.columns[int(key)]]
    if len(found) != 1 or found[0] not in covariates:
        raise ValueError(f"{name} names {key!r}, but the covariates of X are {covariates}.")
    return found[0]
