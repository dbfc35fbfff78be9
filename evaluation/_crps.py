"""The continuous ranked probability score: the mean absolute error of a whole distribution."""

import inspect
from typing import Any

import numpy as np
from scipy import stats

from bstc_sklearn.base import COUNT_FAMILIES

LEVELS = (0.25, 0.65, 0.9, 0.99)
N_SAMPLES = 1000
MAX_SAMPLED_VALUES = 20_000_000
N_COUNT_INTERVALS = 50


def is_count_model(model: Any) -> bool:
    """Tell whether a model's intervals and samples are whole numbers."""
    family = getattr(model, "family_", getattr(model, "family", None))
    return isinstance(family, str) and family in COUNT_FAMILIES


def has_distribution(model: Any) -> bool:
    """Tell whether `model_crps` can score a model."""
    methods = ("sample_y", "predict_quantiles", "predict_interval")
    return any(hasattr(model, name) for name in methods)


def model_crps(model: Any, X: Any, y: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Give each row's CRPS, NaN where y is, and the (rows, samples) behind it if there are any."""
    if not has_distribution(model):
        raise TypeError(f"CRPS needs sample_y or predict_interval, which {model!r} lacks.")
    samples = None
    if hasattr(model, "sample_y"):
        n_samples = int(np.clip(MAX_SAMPLED_VALUES // len(y), 100, N_SAMPLES))
        is_seeded = "random_state" in inspect.signature(model.sample_y).parameters
        drawn = model.sample_y(X, n_samples, **({"random_state": 0} if is_seeded else {}))
        samples = np.asarray(drawn, dtype=np.float64).reshape(len(y), n_samples)
        scores = sample_crps(samples, y)
    elif is_count_model(model):
        # The quantiles of whole numbers jump, so they cannot be interpolated from a few.
        levels = (np.arange(N_COUNT_INTERVALS) + 0.5) / N_COUNT_INTERVALS
        probabilities = np.append(1 - levels[::-1], 1 + levels) / 2
        errors = y[:, None] - quantiles(model, X, levels)
        scores = 2 * np.mean(errors * (probabilities - (errors < 0)), axis=1)
    else:
        scores = quantile_crps(quantiles(model, X), y)
    if not np.isfinite(scores[~np.isnan(y)]).all():
        raise ValueError("The model's samples or intervals hold NaN or infinity.")
    return scores, samples


def sample_crps(samples: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Estimate ``E|X - y| - E|X - X'| / 2`` without bias, from (rows, samples)."""
    errors, n = np.sort(samples - y[:, None], axis=1), samples.shape[1]
    return np.abs(errors).mean(axis=1) - errors @ (2 * np.arange(n) - n + 1) / (n * (n - 1))


def quantiles(model: Any, X: Any, levels: Any = LEVELS) -> np.ndarray:
    """Give the ends of the intervals at some rising levels, lowest first, (rows, 2 * levels)."""
    if hasattr(model, "predict_quantiles"):
        tails = (1 - np.asarray(levels)) / 2
        return np.asarray(model.predict_quantiles(X, [*tails[::-1], *(1 - tails)]), dtype=float)
    ends = np.array([model.predict_interval(X, level=float(each)) for each in levels], dtype=float)
    return np.vstack([ends[::-1, :, 0], ends[:, :, 1]]).T


def quantile_crps(knots: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Give the CRPS of each row's distribution, from its `quantiles` at `LEVELS`.

    The quantile function is taken as piecewise linear in a normal's, so a normal is scored exactly.
    The score is twice the integral of the pinball loss, which has a closed form on each piece.
    """
    normal = stats.norm()
    z = normal.ppf((1 + np.array(LEVELS)) / 2)
    z = np.append(-z[::-1], z)
    errors = np.sort(knots, axis=1) - y[:, None]
    slope = np.diff(errors, axis=1) / np.diff(z)
    intercept = errors[:, :-1] - slope * z[:-1]
    edges = np.r_[-np.inf, z[1:-1], np.inf]
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = np.where(slope > 0, -intercept / slope, np.where(intercept > 0, -np.inf, np.inf))
    start, end = np.clip(crossing, edges[:-1], edges[1:]), edges[1:]
    above = intercept * (normal.cdf(end) - normal.cdf(start))
    above += slope * (normal.pdf(start) - normal.pdf(end))
    cdf, pdf = normal.cdf(edges), normal.pdf(edges)
    moment = normal.cdf(np.sqrt(2) * edges) / (2 * np.sqrt(np.pi)) - pdf * cdf
    return 2 * (above - intercept * np.diff(cdf**2 / 2) - slope * np.diff(moment)).sum(axis=1)
