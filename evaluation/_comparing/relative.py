"""A model's error relative to a baseline's, with its uncertainty."""

import numpy as np
from scipy import stats


def relative_error(
    errors: np.ndarray, baseline: np.ndarray, *, level: float, horizon: int = 1
) -> tuple[float, float, float]:
    """Give the ratio of two mean errors, and its confidence interval.

    A period is one observation, so any dependence between its areas is allowed for. The interval
    is Student's on the log of the ratio, by the delta method. Forecasts ``horizon`` steps ahead
    overlap, so autocovariances below that lag are added, with a small-sample correction.

    Parameters
    ----------
    errors, baseline : ndarray of shape (n_periods,)
        Each period's error in time order. Periods where either is NaN are left out.
    level : float
        Confidence level.
    horizon : int
        Steps ahead.

    Returns
    -------
    ratio, lower, upper : float
        The bounds are NaN unless there are more periods than ``horizon``.
    """
    paired = ~np.isnan(errors + baseline)
    errors, baseline = errors[paired], baseline[paired]
    if not baseline.any():
        return np.nan, np.nan, np.nan
    ratio, n = float(errors.mean() / baseline.mean()), len(errors)
    if n <= horizon or ratio == 0:
        return ratio, np.nan, np.nan

    influence = errors / errors.mean() - baseline / baseline.mean()
    overlap = sum(influence[lag:] @ influence[:-lag] for lag in range(1, horizon))
    # A negative sum is noise in so short a series, and must not narrow the interval.
    variance = (influence @ influence + 2 * max(overlap, 0)) / ((n - horizon) * (n - horizon + 1))
    factor = float(np.exp(stats.t.ppf((1 + level) / 2, n - 1) * np.sqrt(variance)))
    return ratio, ratio / factor, ratio * factor
