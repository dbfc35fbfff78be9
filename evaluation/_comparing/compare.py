"""Compare models by their forecasts of held-out periods."""

import warnings
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import check_cv

from bstc_sklearn.base import check_count, check_level
from bstc_sklearn.panel import Ids, read_ids, read_target
from competitors.wrapping import check_regressors, hand_over, last_step, named_id, without_columns

from .._inputs import can_be_predicted
from .._parallel import run_tasks
from .._split import RollingOriginSplit
from .baseline import baselines, read_exposure, warn_of_special_columns
from .comparison import Comparison
from .fold import Candidate, score_fold, score_whole_panel
from .tables import FAILED_STAGES, Folds, tabulate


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
    season: int | str | None = "auto",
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
    season : int, "auto" or None, default "auto"
        The periods in a cycle, for the scaled scores and the seasonal last value. "auto" takes
        them from the calendar, so give a number if the periods are plain integers.

    Returns
    -------
    Comparison
        The scores by model, period, step and area, the forecasts, and any problems. A score that
        a model cannot give is NaN.

    Warns
    -----
    FitFailedWarning
        If a fold fails. Its error is in the result, and the other folds are kept.
    UserWarning
        If one model takes as a covariate a column that another names as ``exposure`` or
        ``weights``, or if the models name different exposures.

    Notes
    -----
    If a model names an ``exposure``, the baseline of the relative RMSE is each area's last rate
    times its new exposure.
    """
    if not isinstance(models, Mapping) or not models:
        raise ValueError('models must be a dict from names to estimators, such as {"IFE": ife}.')
    check_regressors(models)
    check_level(level)
    unit = named_id(models, "unit") if unit is None else unit
    time = getattr(cv, "time", None) if time is None else time
    time = named_id(models, "time") if time is None else time
    ids = read_ids(X, unit=unit, time=time)
    target, cycle = read_target(X, y), _read_season(season, ids)
    cv = RollingOriginSplit(time) if cv is None else check_cv(cv)
    splits = _scorable_splits(cv, X, target, ids)
    if ids.unit is None and np.bincount(ids.period).max() > 1:
        warnings.warn(
            "No model names the column of areas, so there is no comparison with the last value, "
            "and any such column in X is used as a covariate. Name it with unit=.",
            stacklevel=2,
        )
    warn_of_special_columns(models)
    exposure = read_exposure(models, X)

    candidates = {}
    for name, given in models.items():
        model, dropped, takes_unobserved = hand_over(given, ids, unit, time)
        candidates[name] = Candidate(model, without_columns(X, dropped), target, takes_unobserved)
    tasks = {
        (name, fold): partial(score_fold, candidate, train, test, ids.period, level)
        for name, candidate in candidates.items()
        for fold, (train, test) in enumerate(splits)
    }
    for name, candidate in candidates.items():
        if waic and hasattr(last_step(candidate.model)[0], "waic"):
            tasks[name, -1] = partial(score_whole_panel, candidate)
    done = run_tasks(list(tasks.values()), n_jobs=n_jobs, verbose=verbose, label="Comparing")
    results = dict(zip(tasks, done, strict=True))

    horizon, all_steps = getattr(cv, "horizon", 1), getattr(cv, "all_steps", False)
    folds = Folds(ids, target, splits, horizon, all_steps, level)
    result = tabulate(
        folds,
        {name: [results[name, fold] for fold in range(len(splits))] for name in models},
        {name: results[name, -1] for name in models if (name, -1) in results},
        baselines(ids, target, exposure, splits, cycle),
    )
    _warn_of_failures(result.problems)
    return result


def _read_season(season: Any, ids: Ids) -> int | None:
    if isinstance(season, str) and season == "auto":
        return ids.season
    return None if season is None else check_count("season", season, 1, ', "auto" or None')


def _scorable_splits(
    cv: Any, X: Any, y: np.ndarray, ids: Ids
) -> list[tuple[np.ndarray, np.ndarray]]:
    usable, position = can_be_predicted(X, y), np.arange(len(y))
    usable[ids.left_out] = False
    splits = [
        (position[train], position[test][usable[test]])
        for train, test in cv.split(X, y)
        if not np.isnan(y[test][usable[test]]).all()
    ]
    if not splits:
        raise ValueError("cv gives no fold with an observed y to test on.")
    return splits


def _warn_of_failures(problems: pd.DataFrame) -> None:
    failed = problems[problems["stage"].isin(FAILED_STAGES)]
    for name, rows in failed.groupby("model", sort=False):
        warnings.warn(
            f"{name} failed on {len(rows)} of its folds (see the result's problems), first with "
            f"{rows['message'].iloc[0]}",
            FitFailedWarning,
            stacklevel=3,
        )
