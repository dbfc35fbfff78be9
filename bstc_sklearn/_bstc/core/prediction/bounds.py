"""Keep the predictions of counts to the data's own size.

After one outbreak, or among rare events, the log of a later rate has an SD of 5 or 10. The normal's
tail then reaches rates far beyond the data, and they dominate the mean.
"""

import warnings

import numpy as np
from scipy.special import ndtri

from ..families.family import Count
from ..model.problem import Problem
from .scenarios import Cells

# A rate stays below this multiple of the highest that the data suggest for its area.
_CEILING = 5.0
# A mean stays below this multiple of that rate, and of its own median. For a lognormal, the top 7%
# hold half of the mean when it is three times the median.
_LARGEST_MEAN = 3.0
# A mean may reach its area's past average, if that is below this quantile.
_PLAUSIBLE_SCORE = float(ndtri(0.9))
# So that even the square of a rate is finite.
_MAX_PREDICTOR = 200.0


class Bounds:
    """The limits of some rows. Those that the fit observed need none: their counts bound them."""

    def __init__(self, family: Count, problem: Problem, coef: np.ndarray, cells: Cells) -> None:
        """Find the limits, given each area's mean coefficients (I, p)."""
        self._family, seen = family, ~np.isnan(problem.y)
        (n_areas, n_periods), y, size = seen.shape, np.nan_to_num(problem.y), problem.size * seen
        area, period = np.minimum(cells.area, n_areas - 1), np.clip(cells.period, 0, n_periods - 1)
        is_known = (cells.area == area) & seen.any(axis=1)[area]
        self._is_observed = is_known & (cells.period == period) & seen[area, period]

        total_size = np.where(is_known, size.sum(axis=1)[area], size.sum())
        self._average = np.where(is_known, y.sum(axis=1)[area], y.sum()) / total_size
        usual_size = total_size / np.maximum(seen.sum(axis=1)[area], 1)
        with np.errstate(divide="ignore"):
            by_count = max(y.max(), 1.0) / np.where(is_known, usual_size, cells.sizes)
        by_rate = (np.maximum(y[seen], 1.0) / size[seen]).max()

        # Covariates beyond their fitted range, such as a trend, may lead beyond the data.
        fitted = np.where(seen, np.einsum("ip,ipt->it", coef, problem.X), -np.inf).max(axis=1)
        own = np.einsum("np,np->n", cells.X, coef[area]) - fitted[area]
        common = cells.X @ coef.mean(axis=0) - (coef.mean(axis=0) @ problem.X)[seen].max()
        rise = np.clip(np.where(is_known, own, common), 0.0, _MAX_PREDICTOR)
        self._top = np.minimum(by_count, by_rate) * np.exp(rise)
        most = 1.0 if family.has_trials else np.inf
        highest = family.link(np.minimum(_CEILING * self._top, most))
        # The largest linear predictor of each row.
        self.ceiling = np.where(self._is_observed, np.inf, highest).clip(max=_MAX_PREDICTOR)

    def warn_if_passed(self, rows: np.ndarray, centres: np.ndarray) -> None:
        """Warn if the ceiling cuts off most of a row's mixture (D, n), and not just a tail."""
        if (centres.mean(axis=0) > self.ceiling[rows]).any():
            warnings.warn(
                f"The model's trend leads beyond {_CEILING:g} times the highest rate in the data. "
                "Predictions are cut off there, so their intervals are too narrow. Forecast fewer "
                "periods, or use PanelForecaster.",
                stacklevel=2,
            )

    def mean_rate(self, rows: np.ndarray, centres: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Return the mean rate (n,) under a mixture (D, n), or less if its tail dominates."""
        self.warn_if_passed(rows, centres)
        family, middle = self._family, centres.mean(axis=0)
        high = middle + _PLAUSIBLE_SCORE * np.sqrt(centres.var(axis=0) + variances.mean(axis=0))
        with np.errstate(over="ignore"):
            mean = family.mean_rate(centres, variances).mean(axis=0)
            limit = _LARGEST_MEAN * np.minimum(family.rate(middle), self._top[rows])
            limit = np.maximum(limit, np.minimum(self._average[rows], family.rate(high)))
        limit = np.maximum(limit, family.rate(np.minimum(middle, self.ceiling[rows])))
        return np.where(self._is_observed[rows], mean, np.minimum(mean, limit))
