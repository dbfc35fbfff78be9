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
class Candidate:
    """A model, with the data in the form that it takes."""

    model: Any
    X: Any
    y: np.ndarray  # (n_rows,), NaN where unobserved
    takes_unobserved: bool


@dataclass
class FitResult:
    """The forecasts, scores and errors of one fit. A score that could not be given is absent."""

    predicted: np.ndarray | None = None  # (n_test,)
    bounds: np.ndarray | None = None  # (n_test, 2)
    crps: np.ndarray | None = None  # (n_test,)
    expected_coverage: np.ndarray | float = np.nan  # the model's own probability of `bounds`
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
    candidate: Candidate, train: np.ndarray, test: np.ndarray, period: np.ndarray, level: float
) -> FitResult:
    """Fit on the rows ``train`` and score the rows ``test``; ``period`` is every row's step."""
    result = FitResult()
    fitted = _fit(candidate, train, result)
    if fitted is None:
        return result
    X, y = take(candidate.X, test), candidate.y[test]
    with result.attempt("predict"):
        result.predicted = forecast(fitted, X, y)
    if result.predicted is None:
        return result

    model = last_step(fitted)[0]
    if hasattr(model, "predict_interval"):
        with result.attempt("interval"):
            bounds = model.predict_interval(last_step(fitted, X)[1], level=level)
            result.bounds = np.asarray(bounds, dtype=np.float64).reshape(len(test), 2)
            result.expected_coverage = np.nan if is_count_model(model) else level
    interval_failed = hasattr(model, "predict_interval") and result.bounds is None
    if has_distribution(model) and (hasattr(model, "sample_y") or not interval_failed):
        with result.attempt("crps"):
            result.crps, samples = model_crps(*last_step(fitted, X), y)
            if is_count_model(model) and samples is not None and result.bounds is not None:
                inside = (result.bounds[:, :1] <= samples) & (samples <= result.bounds[:, 1:])
                result.expected_coverage = inside.mean(axis=1)
    if hasattr(model, "log_predictive_density"):
        steps = np.unique(period[test][~np.isnan(y)])
        for step in steps[steps > period[train].max()]:
            rows = np.flatnonzero(period[test] == step)
            with result.attempt("log_predictive"):
                result.densities[step] = _density(*last_step(fitted, take(X, rows)), y[rows])
    return result


def score_whole_panel(candidate: Candidate) -> FitResult:
    """Fit on all rows, for WAIC."""
    result = FitResult()
    fitted = _fit(candidate, np.arange(len(candidate.y)), result, stage="waic")
    if fitted is not None:
        with result.attempt("waic"):
            result.waic = float(last_step(fitted)[0].waic())
    return result


def _fit(candidate: Candidate, rows: np.ndarray, result: FitResult, stage: str = "fit") -> Any:
    """Fit a clone, noting its time and problems in ``result``. Give None if it fails."""
    if not candidate.takes_unobserved:
        rows = rows[~np.isnan(candidate.y[rows])]
    with result.attempt(stage):
        model, X = clone(candidate.model), take(candidate.X, rows)
        start = perf_counter()
        model.fit(X, candidate.y[rows])
        result.fit_seconds = perf_counter() - start
        if not getattr(last_step(model)[0], "converged_", True):
            message = "The fit did not converge; its scores are kept."
            result.problems.append(("convergence", message))
        return model
    return None


def _density(model: Any, X: Any, y: np.ndarray) -> tuple[float, float]:
    if "return_error" in inspect.signature(model.log_predictive_density).parameters:
        value, error = model.log_predictive_density(X, y, return_error=True)
        return float(value), float(error)
    return float(model.log_predictive_density(X, y)), np.nan
