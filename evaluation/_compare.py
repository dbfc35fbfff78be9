"""Compare models by their forecasts of held-out periods."""

import warnings
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone, is_clusterer
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import check_cv
from sklearn.pipeline import Pipeline

from bstc_sklearn.base import check_level
from bstc_sklearn.panel import Ids, read_ids, read_target
from competitors import LastValueRegressor
from evaluation._comparison import Comparison
from evaluation._fold import Entrant, score_fold, score_whole_panel
from evaluation._inputs import can_be_predicted, take
from evaluation._parallel import run_tasks
from evaluation._scores import last_step
from evaluation._split import RollingOriginSplit
from evaluation._tables import FAILED_STAGES, Folds, tabulate


def compare_models(
    models: Mapping[str, Any],
    X: Any,
    y: Any,
    *,
    cv: Any = None,
    unit: Hashable | None = None,
    time: Hashable | None = None,
    level: float = 0.9,
    waic: bool = True,
    n_jobs: int | None = None,
    verbose: bool | None = None,
) -> Comparison:
    """Fit each model on each fold, and score its forecasts.

    Parameters
    ----------
    models : dict of str to estimator
        Any scikit-learn regressors or pipelines, which are cloned. A pipeline receives all of X,
        and is given the intervals and densities of its last step. A bare regressor with no
        ``unit`` argument receives X without the ids, and only rows where y is observed.
    X : DataFrame or array of shape (n_rows, n_columns)
        The long panel.
    y : array-like of shape (n_rows,)
        The response. Rows with NaN are not scored.
    cv : splitter or iterable of (train, test), optional
        By default ``RollingOriginSplit(time)``. Log densities are given only for test periods
        that are later than all of their fold's training periods.
    unit, time : str or int, optional
        The id columns. By default, those that ``cv`` and the models name. A bare panel model that
        names none is given these.
    level : float, default 0.9
        Probability of the predictive intervals, and confidence level of the relative RMSE.
    waic : bool, default True
        Whether to fit each Bayesian model once more, on all rows, for its WAIC.
    n_jobs : int, optional
        Fits to run at once, on joblib's active backend. Seeded models give the same scores
        whatever its value.
    verbose : bool, optional
        Whether to show a progress bar. By default, only in a terminal or a notebook.

    Returns
    -------
    Comparison
        The scores by model and by period, the forecasts, and any problems. A score that a model
        cannot give is NaN.

    Warns
    -----
    FitFailedWarning
        If a fold fails. Its error is in the result, and the other folds are kept.
    """
    _check_models(models)
    check_level(level)
    unit = _named_id(models, "unit") if unit is None else unit
    time = getattr(cv, "time", None) if time is None else time
    time = _named_id(models, "time") if time is None else time
    ids = read_ids(X, unit=unit, time=time)
    target = read_target(X, y)
    cv = RollingOriginSplit(time) if cv is None else check_cv(cv)
    splits = _scorable_splits(cv, X, target)
    if ids.unit is None and np.bincount(ids.period).max() > 1:
        warnings.warn(
            "No model names the column of areas, so there is no comparison with the last value, "
            "and any such column in X is used as a covariate. Name it with unit=.",
            stacklevel=2,
        )

    entrants = {name: _entrant(model, X, target, ids, unit, time) for name, model in models.items()}
    tasks = {
        (name, fold): partial(score_fold, entrant, train, test, ids.period, level)
        for name, entrant in entrants.items()
        for fold, (train, test) in enumerate(splits)
    }
    for name, entrant in entrants.items():
        if waic and hasattr(last_step(entrant.model)[0], "waic"):
            tasks[name, -1] = partial(score_whole_panel, entrant)
    done = run_tasks(list(tasks.values()), n_jobs=n_jobs, verbose=verbose, label="Comparing")
    outcomes = dict(zip(tasks, done, strict=True))

    folds = Folds(ids, target, [test for _, test in splits], getattr(cv, "horizon", 1), level)
    result = tabulate(
        folds,
        {name: [outcomes[name, fold] for fold in range(len(splits))] for name in models},
        {name: outcomes[name, -1] for name in models if (name, -1) in outcomes},
        _last_value_forecasts(ids, target, splits),
    )
    _warn_of_failures(result.problems)
    return result


def _check_models(models: Any) -> None:
    if not isinstance(models, Mapping) or not models:
        raise ValueError('models must be a dict from names to estimators, such as {"IFE": ife}.')
    for name, model in models.items():
        is_estimator = all(hasattr(model, method) for method in ("fit", "predict", "get_params"))
        if isinstance(model, type) or not is_estimator or _is_clusterer(model):
            raise TypeError(
                f"Model {name!r} must be an instance of a scikit-learn regressor, not {model!r}."
            )


def _is_clusterer(model: Any) -> bool:
    return hasattr(model, "__sklearn_tags__") and is_clusterer(model)


def _id_arguments(model: Any, argument: str) -> dict[str, Any]:
    """Find the ``unit`` or ``time`` arguments of a model and of the estimators that it wraps."""
    parameters = model.get_params(deep=True)
    return {key: value for key, value in parameters.items() if key.rpartition("__")[2] == argument}


def _named_id(models: Mapping[str, Any], argument: str) -> Hashable | None:
    """Find the one id column that the models name."""

    def named_by(group: list[Any]) -> set[Hashable]:
        return {key for model in group for key in _id_arguments(model, argument).values()} - {None}

    # A pipeline may rename the column on the way, so bare models are asked first.
    bare = [model for model in models.values() if not isinstance(model, Pipeline)]
    named = named_by(bare) or named_by(list(models.values()))
    if len(named) > 1:
        raise ValueError(
            f"The models name different {argument} columns, {sorted(named, key=str)}. "
            f"Say which is meant with {argument}=."
        )
    return named.pop() if named else None


def _scorable_splits(cv: Any, X: Any, y: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    usable, position = can_be_predicted(X, y), np.arange(len(y))
    splits = [
        (position[train], position[test][usable[test]])
        for train, test in cv.split(X, y)
        if not np.isnan(y[test]).all()
    ]
    if not splits:
        raise ValueError("cv gives no fold with an observed y to test on.")
    return splits


def _entrant(model: Any, X: Any, y: np.ndarray, ids: Ids, unit: Any, time: Any) -> Entrant:
    """Pair a model with the form of X that it takes, so that ids never become covariates."""
    parts = [model, *model.get_params(deep=True).values()]
    units, times = _id_arguments(model, "unit"), _id_arguments(model, "time")
    if any(isinstance(part, Pipeline) for part in parts):
        return Entrant(model, X, y, takes_unobserved=bool(units))
    if not units or (ids.unit is None and {*units.values(), *times.values()} == {None}):
        return Entrant(model, _without_ids(X, ids), y, takes_unobserved=bool(units))
    unnamed = {key: unit for key, value in units.items() if value is None}
    unnamed |= {key: time for key, value in times.items() if value is None}
    return Entrant(clone(model).set_params(**unnamed), X, y, takes_unobserved=True)


def _without_ids(X: Any, ids: Ids) -> Any:
    kept = np.delete(np.arange(np.shape(X)[1]), ids.id_columns)
    return take(X if hasattr(X, "shape") else np.array(X, dtype=object), kept, axis=1)


def _last_value_forecasts(
    ids: Ids, y: np.ndarray, splits: list[tuple[np.ndarray, np.ndarray]]
) -> np.ndarray:
    """Forecast the test rows of all folds, end to end, by the baseline. NaN where it cannot."""
    forecasts = [np.full(len(test), np.nan) for _, test in splits]
    if ids.unit is not None:
        X = pd.DataFrame({"unit": ids.unit, "time": ids.period})
        baseline = Entrant(LastValueRegressor(unit="unit", time="time"), X, y, True)
        for fold, (train, test) in enumerate(splits):
            predicted = score_fold(baseline, train, test, ids.period, 0.9).predicted
            forecasts[fold] = forecasts[fold] if predicted is None else predicted
    return np.concatenate(forecasts)


def _warn_of_failures(problems: pd.DataFrame) -> None:
    failed = problems[problems["stage"].isin(FAILED_STAGES)]
    for name, rows in failed.groupby("model", sort=False):
        warnings.warn(
            f"{name} failed on {len(rows)} of its folds (see the result's problems), first with "
            f"{rows['message'].iloc[0]}",
            FitFailedWarning,
            stacklevel=3,
        )
