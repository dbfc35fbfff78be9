"""The scores, as formulas and as scikit-learn scorers."""

from typing import Any

import numpy as np

from bstc_sklearn.base import check_level, exported_from
from bstc_sklearn.panel import read_target
from competitors.wrapping import last_step

from ._crps import model_crps
from ._inputs import can_be_predicted, take


def rmse(errors: Any) -> float:
    """Root mean square of the errors that are not NaN."""
    return float(np.sqrt(np.nanmean(np.square(errors))))


def mae(errors: Any) -> float:
    """Mean size of the errors that are not NaN."""
    return float(np.nanmean(np.abs(errors)))


def coverage(y: Any, lower: Any, upper: Any) -> float:
    """Share of the observed values that lie within their bounds."""
    return float(np.mean(((lower <= y) & (y <= upper))[~np.isnan(y)]))


def forecast(model: Any, X: Any, y: np.ndarray) -> np.ndarray:
    """Predict the rows of X, refusing a gap that would quietly drop out of the scores."""
    predicted = np.asarray(model.predict(X), dtype=np.float64).reshape(len(y))
    n_missing = np.count_nonzero(~np.isfinite(predicted) & ~np.isnan(y))
    if n_missing:
        raise ValueError(f"The model predicted NaN or infinity for {n_missing} observed rows.")
    return predicted


@exported_from("evaluation")
def neg_rmse_scorer(estimator: Any, X: Any, y: Any) -> float:
    """Score by minus the root mean squared error, in the units of y.

    Parameters
    ----------
    estimator : fitted regressor or pipeline
        The model to score.
    X : DataFrame or array of shape (n_rows, n_columns)
        The rows to predict.
    y : array-like of shape (n_rows,)
        What happened. Rows with NaN are skipped, which scikit-learn's own scorers refuse to do.

    Returns
    -------
    float
        Higher is better.
    """
    X, y = _scored_rows(X, y)
    return -rmse(y - forecast(estimator, X, y))


@exported_from("evaluation")
def neg_mae_scorer(estimator: Any, X: Any, y: Any) -> float:
    """Score by minus the mean absolute error, in the units of y.

    The arguments are those of :func:`neg_rmse_scorer`. Higher is better.
    """
    X, y = _scored_rows(X, y)
    return -mae(y - forecast(estimator, X, y))


@exported_from("evaluation")
def neg_crps_scorer(estimator: Any, X: Any, y: Any) -> float:
    """Score by minus the mean continuous ranked probability score, in the units of y.

    The arguments are those of :func:`neg_rmse_scorer`. The model needs ``sample_y`` or
    ``predict_interval``, and a pipeline is scored by its last step. Higher is better.
    """
    X, y = _scored_rows(X, y)
    return -float(np.nanmean(model_crps(*last_step(estimator, X), y)[0]))


@exported_from("evaluation")
def log_predictive_scorer(estimator: Any, X: Any, y: Any) -> float:
    """Score by the joint log density of y, for rows later than the training periods.

    The arguments are those of :func:`neg_rmse_scorer`. A pipeline is scored by its last step.
    Higher is better.
    """
    X, y = _scored_rows(X, y)
    model, X = last_step(estimator, X)
    return float(model.log_predictive_density(X, y))


@exported_from("evaluation")
def coverage_scorer(estimator: Any, X: Any, y: Any, *, level: float = 0.9) -> float:
    """Give the share of y that lies within the predictive intervals of probability ``level``.

    The other arguments are those of :func:`neg_rmse_scorer`. The ideal is ``level`` and not 1, so
    report this score but do not search for its maximum.
    """
    check_level(level)
    X, y = _scored_rows(X, y)
    model, X = last_step(estimator, X)
    return coverage(y, *np.asarray(model.predict_interval(X, level=level)).T)


@exported_from("evaluation")
def neg_waic_scorer(estimator: Any, X: Any = None, y: Any = None) -> float:
    """Score a Bayesian model by minus the WAIC of its training rows.

    ``X`` and ``y`` are ignored. Higher is better. WAIC measures fit more than forecasting.
    """
    return -float(last_step(estimator)[0].waic())


def _scored_rows(X: Any, y: Any) -> tuple[Any, np.ndarray]:
    values = read_target(X, y)
    if np.isnan(values).all():
        raise ValueError("There is nothing to score: y is NaN in every row.")
    rows = np.flatnonzero(can_be_predicted(X, values))
    return take(X, rows), values[rows]
