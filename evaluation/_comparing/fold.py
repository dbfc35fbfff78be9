"""Fit one model on one fold, and keep whatever scores it can give."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np
from sklearn.base import clone

from competitors.wrapping import last_step

from .._crps import has_distribution, is_count_model, model_crps
from .._inputs import take
from .._scores import forecast


@dataclass(frozen=True)
class Entrant:
    """A model, with the data in the form that it takes."""

    model: Any
    X: Any
    y: np.ndarray  # (n_rows,), NaN where unobserved
    takes_unobserved: bool


@dataclass
class Outcome:
    """What came of one fit. A score that could not be given is absent."""

    predicted: np.ndarray | None = None  # (n_test,)
    bounds: np.ndarray | None = None  # (n_test, 2)
    crps: np.ndarray | None = None  # (n_test,)
    bounded: np.ndarray | float = np.nan  # the probability that the model gives its bounds
    densities: dict[int, tuple[float, float]] = field(default_factory=dict)  # step: value, its SE
    waic: float = np.nan
    fit_seconds: float = np.nan
    problems: list[tuple[str, str]] = field(default_factory=list)  # stage, message

    @contextmanager
    def attempt(self, stage: str) -> Iterator[None]:
        """Record an error of this stage, so that the other stages still run."""
        try:
            yield
        except Exception as error:
            self.problems.append((stage, f"{type(error).__name__}: {error}"))


def score_fold(
    entrant: Entrant, train: np.ndarray, test: np.ndarray, period: np.ndarray, level: float
) -> Outcome:
    """Fit on the rows ``train`` and score the rows ``test``; ``period`` is every row's step."""
    outcome = Outcome()
    fitted = _fit(entrant, train, outcome)
    if fitted is None:
        return outcome
    X, y = take(entrant.X, test), entrant.y[test]
    with outcome.attempt("predict"):
        outcome.predicted = forecast(fitted, X, y)
    if outcome.predicted is None:
        return outcome

    model = last_step(fitted)[0]
    if hasattr(model, "predict_interval"):
        with outcome.attempt("interval"):
            bounds = model.predict_interval(last_step(fitted, X)[1], level=level)
            outcome.bounds = np.asarray(bounds, dtype=np.float64).reshape(len(test), 2)
            outcome.bounded = np.nan if is_count_model(model) else level
    lost_interval = hasattr(model, "predict_interval") and outcome.bounds is None
    if has_distribution(model) and (hasattr(model, "sample_y") or not lost_interval):
        with outcome.attempt("crps"):
            outcome.crps, samples = model_crps(*last_step(fitted, X), y)
            if is_count_model(model) and samples is not None and outcome.bounds is not None:
                inside = (outcome.bounds[:, :1] <= samples) & (samples <= outcome.bounds[:, 1:])
                outcome.bounded = inside.mean(axis=1)
    if hasattr(model, "log_predictive_density"):
        steps = np.unique(period[test][~np.isnan(y)])
        for step in steps[steps > period[train].max()]:
            rows = np.flatnonzero(period[test] == step)
            with outcome.attempt("log_predictive"):
                outcome.densities[step] = _density(*last_step(fitted, take(X, rows)), y[rows])
    return outcome


def score_whole_panel(entrant: Entrant) -> Outcome:
    """Fit on all rows, for WAIC."""
    outcome = Outcome()
    fitted = _fit(entrant, np.arange(len(entrant.y)), outcome, stage="waic")
    if fitted is not None:
        with outcome.attempt("waic"):
            outcome.waic = float(last_step(fitted)[0].waic())
    return outcome


def _fit(entrant: Entrant, rows: np.ndarray, outcome: Outcome, stage: str = "fit") -> Any:
    """Fit a clone, noting its time and problems in ``outcome``. Give None if it fails."""
    if not entrant.takes_unobserved:
        rows = rows[~np.isnan(entrant.y[rows])]
    with outcome.attempt(stage):
        model, X = clone(entrant.model), take(entrant.X, rows)
        start = perf_counter()
        model.fit(X, entrant.y[rows])
        outcome.fit_seconds = perf_counter() - start
        if not getattr(last_step(model)[0], "converged_", True):
            message = "The fit did not converge; its scores are kept."
            outcome.problems.append(("convergence", message))
        return model
    return None


def _density(model: Any, X: Any, y: np.ndarray) -> tuple[float, float]:
    if "return_error" in inspect.signature(model.log_predictive_density).parameters:
        value, error = model.log_predictive_density(X, y, return_error=True)
        return float(value), float(error)
    return float(model.log_predictive_density(X, y)), np.nan
