"""The naive (last value) baselines of a comparison, and the exposure that they allow for."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from bstc_sklearn.panel import Ids
from competitors import CombinedRegressor, ETSRegressor, LastValueRegressor
from competitors.wrapping import last_step

from .._crps import quantile_crps, quantiles
from .scaled import mase_scale


def baselines(
    ids: Ids,
    y: np.ndarray,
    exposure: np.ndarray,
    splits: list[tuple[np.ndarray, np.ndarray]],
    season: int | None,
) -> pd.DataFrame:
    """Give the baselines of the test rows of all folds, end to end. NaN where unknown.

    The columns are the ``last_value`` and the ``seasonal_crps``, both from rates if there is an
    exposure, and the ``scale`` of `mase_scale`.
    """
    unit = np.zeros(len(y), dtype=np.int64) if ids.unit is None else ids.unit
    X = pd.DataFrame({"unit": unit, "time": ids.periods[ids.period]})
    size = np.where(np.isfinite(exposure) & (exposure > 0), exposure, np.nan)
    blocks, columns = [], ["scale", "last_value", "seasonal_crps"]
    for train, test in splits:
        train = np.setdiff1d(train, ids.left_out)
        past, rates, rows = X.iloc[train], (y / size)[train], X.iloc[test]
        block = {"scale": mase_scale(ids, y, train, season)[test]}
        # A fold with too few observations has no baseline, and the models warn for themselves.
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            last = LastValueRegressor("unit", "time").fit(past, rates)
            block["last_value"] = last.predict(rows) * exposure[test]
            if season:
                last = LastValueRegressor("unit", "time", season).fit(past, rates)
            knots = quantiles(last, rows) * exposure[test, None]
            block["seasonal_crps"] = quantile_crps(knots, y[test])
        blocks.append(pd.DataFrame(block, columns=columns, dtype=float))
    return pd.concat(blocks, ignore_index=True)


def _inner_models(models: Mapping[str, Any], in_pipelines: bool = True) -> list[tuple[str, Any]]:
    """List by name the estimators inside searches, combinations and, if asked, pipelines."""
    parts = []
    for name, model in models.items():
        if not in_pipelines and isinstance(getattr(model, "estimator", model), Pipeline):
            continue
        model = last_step(model)[0]
        if isinstance(model, CombinedRegressor):
            members = {f"{name}__{key}": each for key, each in model._members().items()}
            parts += _inner_models(members, in_pipelines)
        else:
            parts.append((name, model))
    return parts


def _column(model: Any, argument: str) -> Any:
    """Give the column that a panel model names. In other models ``weights`` is not a column."""
    value = getattr(model, argument, None)
    return value if hasattr(model, "unit") and isinstance(value, str | Integral) else None


def read_exposure(models: Mapping[str, Any], X: Any) -> np.ndarray:
    """Give the first column of X that the models name as ``exposure``, or ones if there is none."""
    named = dict.fromkeys(_column(model, "exposure") for _, model in _inner_models(models))
    named.pop(None, None)
    if not named:
        return np.ones(np.shape(X)[0])
    columns = list(getattr(X, "columns", []))
    for name in named:
        if name in columns:
            values = X[name]
        elif isinstance(name, Integral) and -np.shape(X)[1] <= name < np.shape(X)[1]:
            values = np.asarray(X, dtype=object)[:, name]
        else:
            continue
        if len(named) > 1:
            warnings.warn(
                f"The models name different exposures, {list(named)}. The last value that they "
                f"are compared with allows for {name!r}.",
                stacklevel=3,
            )
        numbers = pd.to_numeric(pd.Series(np.asarray(values)), errors="coerce")
        return numbers.to_numpy(float, na_value=np.nan)
    warnings.warn(
        f"X has none of the exposure columns {list(named)}, so the last value that the models are "
        "compared with does not allow for a changing exposure.",
        stacklevel=3,
    )
    return np.ones(np.shape(X)[0])


def warn_of_special_columns(models: Mapping[str, Any]) -> None:
    """Warn of models that would take another's exposure or weights as an ordinary covariate."""
    arguments = ("exposure", "weights")
    roles = {_column(model, each): each for _, model in _inner_models(models) for each in arguments}
    roles.pop(None, None)
    for column, role in roles.items():
        unaware = [
            name
            for name, model in _inner_models(models, in_pipelines=False)
            if not isinstance(model, LastValueRegressor | ETSRegressor)
            and column not in [_column(model, each) for each in arguments]
        ]
        if unaware:
            warnings.warn(
                f"Column {column!r} is the {role} of some models, but {unaware} will take it as a "
                f"covariate. Give them {role}={column!r} where they have it, or put them in a "
                "pipeline that drops or keeps the column.",
                stacklevel=3,
            )
