"""Stage 5: the scale of the forecast errors, or spread, and their standardised distribution."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bstc_sklearn._numerics import averages
from bstc_sklearn._numerics.averages import centred_mean, ewma, previous

from ..history import History, Phases, TrainingSample
from ..regression import solve_ridge
from ..seasons import Seasonal, at_same_phase
from ..terms import Term, combine, stack
from ..transform import shrunk_scales

# Shapes are kept as quantiles at these normal scores.
SCORES = np.linspace(-5, 5, 41)
_LEVELS = special.ndtr(SCORES)
_T4 = stats.t.ppf(_LEVELS, 4)  # whose mean absolute value is 1
_DRIVER = "errors"


class StepSpread(NamedTuple):
    """The distribution of the errors at one step."""

    coef: np.ndarray
    last: np.ndarray  # (I,): the log mean absolute error from the last origin, without the season
    by_phase: np.ndarray  # (cycles,): the coefficients of the profiles at the target
    shape: np.ndarray  # quantiles of errors over their mean absolute value
    standardised: np.ndarray  # (origins, areas)


class SpreadRegression:
    """Regresses each step's absolute errors on recent absolute one-step ``errors`` (I, T)."""

    def __init__(
        self, errors: np.ndarray, level: np.ndarray, history: History, sample: TrainingSample
    ) -> None:
        usual = shrunk_scales(errors, level)
        sizes = np.minimum(np.abs(errors), 8 * usual)
        slow = ewma(sizes, 0.05, usual, 3) + 0.02 * usual
        self.profiles = [_by_phase(sizes / slow, cycle) for cycle in history.cycles]
        self._terms = list(_terms(sizes, slow, level, usual))
        for cycle, profile in zip(history.cycles, self.profiles, strict=True):
            name = f"errors at the origin's phase of {cycle.name}"
            self._terms.append(Term(name, _DRIVER, profile.fitted, 0.3, 0, -0.1))
        self._sample, self._typical = sample, np.median(usual)
        self._block, self._last = stack(self._terms, sample)

    def fit(self, step: int, errors: np.ndarray, weights: np.ndarray) -> StepSpread:
        """Fit one step's errors (origins, areas), with the origins' sample weights."""
        sample, n_terms, n_cycles = self._sample, len(self._terms), len(self.profiles)
        phases = [sample.take(each.fitted, step, at_target=True) for each in self.profiles]
        X = np.dstack([self._block[: len(errors)], *phases])
        mean = np.array([term.mean for term in self._terms] + [0.5] * n_cycles)
        mean[0] = np.log(self._typical * np.sqrt(step))
        sd = np.array([term.sd for term in self._terms] + [0.3] * n_cycles)
        is_seen = ~np.isnan(errors)
        weights = np.broadcast_to(weights[:, None], errors.shape)[is_seen] / errors.shape[1] ** 0.3
        coef = _log_link_regression(X[is_seen], np.abs(errors[is_seen]), weights, mean, sd)
        standardised = errors / np.exp(X @ coef)
        n_periods = sample.weights(step, 1.0)[is_seen.any(axis=1)].sum()
        shape = error_shape(standardised[is_seen], weights, n_periods, errors.shape[1])
        # In-sample errors are too small, the more so the fewer the periods.
        last = self._last @ coef[:n_terms] + np.log1p(0.5 / (n_periods + 1)) / 2
        return StepSpread(coef, last, coef[n_terms:], shape, standardised)

    def fitted(self, first: StepSpread) -> np.ndarray:
        """Give the log of the mean absolute one-step error in each period (I, T)."""
        total = previous(combine(self._terms, first.coef, self._sample.shape))
        for weight, profile in zip(first.by_phase, self.profiles, strict=True):
            total += weight * profile.fitted
        return total


def error_shape(
    standardised: np.ndarray, weights: np.ndarray, n_periods: float, n_areas: int
) -> np.ndarray:
    """Give the weighted quantiles at `SCORES`, shrunk toward t4's where errors are few."""
    if not len(standardised):
        return _T4
    order = np.argsort(standardised)
    cdf = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    quantiles = np.interp(_LEVELS, cdf, standardised[order])
    # Shrink the median toward zero: over few periods, any other is likely chance.
    quantiles -= quantiles[len(quantiles) // 2] * 20 / (n_periods + 20)
    # Bound the tails: one common shock can make up a twentieth of a short history's errors.
    quantiles = np.clip(quantiles, -0.5 - 2 * np.abs(_T4), 0.5 + 2 * np.abs(_T4))
    # Beyond normal scores of 2.25 the errors are too few, so the tails follow t4's.
    inner = np.flatnonzero(np.abs(SCORES) <= 2.25)[[0, -1]]
    quantiles = np.clip(quantiles, *quantiles[inner]) + _T4 - np.clip(_T4, *_T4[inner])
    weight = n_periods / (n_periods + 60 / n_areas**0.3)
    return weight * quantiles + (1 - weight) * _T4


def _terms(
    sizes: np.ndarray, slow: np.ndarray, level: np.ndarray, usual: np.ndarray
) -> Iterator[Term]:
    fast = ewma(sizes, 0.3, slow, 1) + 0.1 * slow
    shared = ewma(averages.mean(sizes / slow, 0), 0.3, 1.0, 1) + 0.1
    own = np.log(slow / np.median(usual))
    yield Term("constant", _DRIVER, np.ones((1, sizes.shape[1])), 3.0)
    yield Term("area's errors", _DRIVER, own, 0.25, 0, 0.9)
    yield Term("all areas' errors", _DRIVER, own.mean(axis=0, keepdims=True), 0.12, 0, -0.1)
    yield Term("area's latest errors", _DRIVER, np.log(fast / slow), 0.25, 0, 0.3)
    yield Term("all areas' latest errors", _DRIVER, np.log(shared), 0.12, 0, 0.2)
    for lag in (4, 12):
        swings = np.minimum(np.abs(averages.change(level, lag)) / np.sqrt(lag), 20 * usual)
        swing = np.log(ewma(swings, 0.05, slow, 3) / slow + 0.1)
        yield Term(f"swings over {lag} periods", _DRIVER, swing - swing.mean(axis=0), 0.25, 0, 0.1)


def _by_phase(relative: np.ndarray, cycle: Phases) -> Seasonal:
    """Give the log of how much larger than usual the errors are at each phase."""
    excess = centred_mean(np.minimum(relative, 5), cycle.length / 8) - 1
    profile = at_same_phase(0.6 * averages.mean(excess, 0) + 0.4 * excess, cycle)
    return Seasonal(np.log1p(profile.fitted), np.log1p(profile.future))


def _log_link_regression(
    X: np.ndarray, sizes: np.ndarray, weights: np.ndarray, mean: np.ndarray, sd: np.ndarray
) -> np.ndarray:
    """Regress the log of the mean of ``sizes`` (n,) on X (n, p), whose first column is ones."""
    if not len(sizes):
        return mean
    start = np.average(np.minimum(sizes / np.exp(X @ mean), 20), weights=weights)
    coef = mean = np.append(mean[0] + np.log(max(start, 1e-9)), mean[1:])
    gram = (X.T * weights) @ X
    for _ in range(5):
        linear = X @ coef
        working = linear + np.minimum(sizes / np.exp(linear), 5) - 1
        coef = solve_ridge(gram, X.T @ (weights * working), mean, sd).coef
    return coef
