"""Fitting, weighting and saving the members of a combination."""

import importlib
import inspect
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing, get_tags

from bstc_sklearn.base import PanelEstimator
from bstc_sklearn.panel import Ids

from ...wrapping import Handover, without_columns

MIN_TRAIN = 4


def accepts_nan(part: Any) -> bool:
    """Tell whether a parameter is an estimator that may take text or NaN among the covariates."""
    is_estimator = isinstance(part, BaseEstimator) and not isinstance(part, PanelEstimator)
    return isinstance(part, Pipeline) or (is_estimator and get_tags(part).input_tags.allow_nan)


def mask_columns(X: Any, kept: list[int] | None) -> Any:
    """Set all but the `kept` columns to 0, since a member may take text or NaN in them."""
    if kept is None or not isinstance(X, pd.DataFrame):
        return X
    blank, zeros = X.copy(), np.where(X.isna().all(axis=1), np.nan, 0.0)  # empty rows stay so
    for position in np.setdiff1d(np.arange(X.shape[1]), kept):
        blank.isetitem(position, zeros)
    return blank


def fit_clone(member: Handover, X: Any, y: np.ndarray, rows: np.ndarray) -> Any:
    """Fit a clone of a member to those of `rows` that it takes."""
    rows = rows if member.takes_unobserved else rows[~np.isnan(y[rows])]
    return clone(member.model).fit(_member_input(member, X, rows, len(y)), y[rows])


def _member_input(member: Handover, X: Any, rows: np.ndarray, n_rows: int) -> Any:
    X = without_columns(X, member.dropped)
    return X if len(rows) == n_rows else _safe_indexing(X, rows)


def rolling_mse(
    members: list[Handover], X: Any, y: np.ndarray, ids: Ids, n_splits: int
) -> np.ndarray:
    """Give each member's mean squared error on the last periods, each forecast from those before.

    All are NaN, with a warning, if no period has enough before it.
    """
    is_kept = ~np.isin(np.arange(len(y)), ids.left_out)
    observed = is_kept & ~np.isnan(y)
    tested = np.unique(ids.period[observed])[MIN_TRAIN:][-n_splits:]
    if not len(tested):
        warnings.warn(
            f'weights="rolling" needs at least {MIN_TRAIN + 1} periods with an observed y, so the '
            "weights are equal.",
            stacklevel=4,
        )
        return np.full(len(members), np.nan)
    squares = np.empty((len(tested), len(members)))
    for fold, period in enumerate(tested):
        train = np.flatnonzero((ids.period < period) & is_kept)
        test = np.flatnonzero((ids.period == period) & observed)
        for position, member in enumerate(members):
            model = fit_clone(member, X, y, train)
            errors = y[test] - np.ravel(model.predict(_member_input(member, X, test, len(y))))
            if not np.isfinite(errors).all():
                raise ValueError(f"{model!r} predicted NaN or infinity, so it cannot be weighed.")
            squares[fold, position] = np.mean(errors**2)
    return squares.mean(axis=0)


def spread(model: Any, X: Any, level: float | None) -> np.ndarray:
    """Give a model's interval less its prediction, (rows, 2), or with no level its SD, (rows,)."""
    if level is not None:
        return np.asarray(model.predict_interval(X, level=level)) - np.c_[model.predict(X)]
    if "return_std" in inspect.signature(model.predict).parameters:
        return np.asarray(model.predict(X, return_std=True)[1])
    return np.ptp(model.predict_interval(X, level=0.9), axis=1) / (2 * stats.norm.ppf(0.95))


def to_state(member: Any) -> Any:
    """Turn a fitted estimator of this library into plain data. Any other stays as it is."""
    cls = type(member)
    package = cls.__module__.partition(".")[0]
    if package not in ("bstc_sklearn", "competitors") or not isinstance(member, PanelEstimator):
        return member
    if getattr(importlib.import_module(package), cls.__name__, None) is not cls:
        return member
    saved = member.__getstate__()
    ids = {name: saved[name] for name in ("unit", "time")}
    return {"package": package, "name": cls.__name__, "ids": ids, "state": saved["_state"]}


def from_state(saved: Any, given: Any) -> Any:
    """Undo `to_state`, with the arguments of the unfitted member unless it has been replaced."""
    if not isinstance(saved, dict):
        return saved
    cls = getattr(importlib.import_module(saved["package"]), saved["name"])
    member, arguments = cls.__new__(cls), given.get_params(deep=False) if type(given) is cls else {}
    member.__setstate__({**arguments, **saved["ids"], "_state": saved["state"]})
    return member
