"""Pass a panel to any regressor, for authors of meta-estimators and model comparisons."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone, is_clusterer
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing

from bstc_sklearn.panel import Ids

__all__ = ["Handover", "check_regressors", "hand_over", "last_step", "named_id", "without_columns"]


class Handover(NamedTuple):
    """A model, and the form of a panel that it takes."""

    model: Any
    dropped: list[int]  # the positions of the columns of X that it must not see
    takes_unobserved: bool


def hand_over(model: Any, ids: Ids, unit: Any, time: Any) -> Handover:
    """Set a panel model's unset ``unit`` and ``time``, or hide the ids from a plain regressor."""
    from sklearn.ensemble import StackingRegressor

    parts = [model, *model.get_params(deep=True).values()]
    units, times = _arguments_named(model, "unit"), _arguments_named(model, "time")
    is_stacked = any(isinstance(part, StackingRegressor) for part in parts)
    takes_unobserved = bool(units) and not is_stacked  # a stack's last regression refuses NaN
    if "unit" in units:  # it hands the ids on to whatever it holds
        units, times = {"unit": units["unit"]}, {"time": times["time"]} if "time" in times else {}
    elif any(isinstance(part, Pipeline) for part in parts):
        return Handover(model, [], takes_unobserved)
    if not units or (ids.unit is None and {*units.values(), *times.values()} == {None}):
        return Handover(model, ids.id_columns, takes_unobserved)
    unnamed = {key: unit for key, value in units.items() if value is None}
    unnamed |= {key: time for key, value in times.items() if value is None}
    return Handover(clone(model).set_params(**unnamed), [], takes_unobserved)


def without_columns(X: Any, dropped: list[int]) -> Any:
    """Leave out columns by position, keeping the type of the table."""
    if not dropped:
        return X
    table = X if hasattr(X, "shape") else np.array(X, dtype=object)
    return _safe_indexing(table, np.delete(np.arange(table.shape[1]), dropped), axis=1)


def check_regressors(models: Mapping[str, Any]) -> None:
    """Refuse, by its name, anything that is not an instance of a regressor."""
    for name, model in models.items():
        # A stack has `predict` only once it is fitted, so its class is asked.
        predicts = hasattr(model, "predict") or hasattr(type(model), "predict")
        is_estimator = predicts and hasattr(model, "fit") and hasattr(model, "get_params")
        is_instance = is_estimator and not isinstance(model, type)
        if not is_instance or (hasattr(model, "__sklearn_tags__") and is_clusterer(model)):
            raise TypeError(
                f"Model {name!r} must be an instance of a scikit-learn regressor, not {model!r}."
            )


def _arguments_named(model: Any, argument: str) -> dict[str, Any]:
    """Find an argument, such as ``unit``, in a model and in the estimators that it wraps."""
    parameters = model.get_params(deep=True)
    return {key: value for key, value in parameters.items() if key.rpartition("__")[2] == argument}


def named_id(models: Mapping[str, Any], argument: str) -> Hashable | None:
    """Find the one ``unit`` or ``time`` column that some models name."""

    def named_by(group: list[Any]) -> set[Hashable]:
        columns = {key for model in group for key in _arguments_named(model, argument).values()}
        return columns - {None}

    # A pipeline may rename the column on the way, so bare models are asked first.
    bare = [model for model in models.values() if not isinstance(model, Pipeline)]
    named = named_by(bare) or named_by(list(models.values()))
    if len(named) > 1:
        raise ValueError(
            f"The models name different {argument} columns, {sorted(named, key=str)}. "
            f"Say which is meant with {argument}=."
        )
    return named.pop() if named else None


def last_step(model: Any, X: Any = None) -> tuple[Any, Any]:
    """Find the estimator inside pipelines and searches, and X as that estimator receives it."""
    while True:
        if isinstance(model, Pipeline):
            if X is not None and len(model) > 1:
                X = model[:-1].transform(X)
            model = model[-1]
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        elif hasattr(model, "refit") and hasattr(model, "estimator"):  # a search, not yet fitted
            model = model.estimator
        else:
            return model, X
