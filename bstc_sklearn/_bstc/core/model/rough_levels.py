"""Quick estimates of the fixed effects ("levels"), for scales, priors and starting values."""

import itertools

import numpy as np

from bstc_sklearn._numerics.jit.compiler import compiled
from bstc_sklearn._numerics.simd import dot

from .kalman import compute_gains, whiten

# The persistences, and the ratios of the noise's variance to the innovations', that are tried.
_XI, _NOISE = (0.0, 0.5, 0.8, 0.9, 0.96, 1.0), (0.3, 3.0)
_MOST_AREAS = 500
_POLISHES = 3
# Times the distance from the median that holds nine values in ten. For normal data it is 4 SDs.
_OUTLYING = 2.5


def fit_levels(
    values: np.ndarray, seen: np.ndarray, has_areas: bool, has_periods: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the least-squares fixed effects (m, I, 1) and (m, 1, T) of values (m, I, T) if seen.

    With neither kind, the first holds the overall mean.
    """
    if has_periods and (not has_areas or seen.shape[1] > seen.shape[0]):
        periods, areas = fit_levels(values.swapaxes(1, 2), seen.T, True, has_areas)
        return areas.swapaxes(1, 2), periods.swapaxes(1, 2)
    values, periods = np.where(seen, values, 0.0), np.zeros((len(values), 1, seen.shape[1]))
    if not has_areas:
        return np.repeat(values.sum(axis=(1, 2), keepdims=True) / seen.sum(), len(seen), 1), periods
    shares = seen / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    if has_periods:  # with the areas' effects eliminated, the system is of the shorter side
        system = np.diag(seen.sum(axis=0)) - seen.T @ shares
        sides = values.sum(axis=1) - values.sum(axis=2) @ shares
        periods[:, 0] = np.linalg.lstsq(system, sides.T, rcond=1e-10)[0].T
    return ((values - periods) * shares).sum(axis=2, keepdims=True), periods


def clip_outliers(y: np.ndarray, has_areas: bool, has_periods: bool) -> np.ndarray:
    """Winsorise y about its median polish. With fixed effects y is (I, T)."""
    known, levels = np.ma.masked_invalid(y), np.zeros(y.shape)
    axes = ([1] * has_areas + [0] * has_periods) * _POLISHES
    for axis in axes if axes else (None,):
        levels += np.ma.filled(np.ma.median(known - levels, axis=axis, keepdims=True), 0.0)
    reach = _OUTLYING * np.nanquantile(np.abs(y - levels), 0.9) or np.inf
    return np.clip(y, levels - reach, levels + reach)


def find_centres(values: np.ndarray, residuals: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return the GLS means (I, m) of values (I, m, T), under errors as persistent as the residuals.

    They run from the plain mean, with no persistence, to about the first value. With its covariates
    measured from there, an area's fixed effect hardly depends on its coefficients.
    """
    some = slice(None, None, -(-len(weight) // _MOST_AREAS))
    n_free = np.count_nonzero(weight[some]) - np.count_nonzero(weight[some].any(axis=1))

    def deviance(point: tuple[float, float]) -> float:
        _, squares, *log_determinants = _filter(residuals[some, None], weight[some], *point)
        return n_free * np.log(max(squares.sum(), 1e-200)) + np.sum(log_determinants)

    return _filter(values, weight, *min(itertools.product(_XI, _NOISE), key=deviance))[0]


def _filter(series: np.ndarray, weight: np.ndarray, xi: float, sigma2: float) -> np.ndarray:
    series, weight = (np.array(each, float, order="C") for each in (series, weight))
    persistences, variances = np.full(series.shape[1], xi), np.ones(len(series))
    return filter_levels(series, weight, np.zeros_like(weight), persistences, variances, sigma2)


@compiled
def filter_levels(
    series: np.ndarray,
    weight: np.ndarray,
    drift: np.ndarray,
    xi: np.ndarray,
    step_variances: np.ndarray,
    sigma2: float,
) -> np.ndarray:
    """Filter series (I, m, T) as in `kalman`, each with its own xi (m,) and an unknown mean.

    Returns (4, I, m): the GLS means, the residual sums of squares, the means' log precisions, and
    the log determinants of `kalman.compute_gains`. All are zero for an area with no data.
    """
    n_areas, n_series, n_periods = series.shape
    found, gains = np.zeros((4, n_areas, n_series)), np.empty((5, n_periods))
    ones, errors = np.ones((1, n_periods)), np.empty((2, 2, n_periods))
    for area in range(n_areas):
        step_variance = step_variances[area]
        for k in range(n_series):
            log_determinant = compute_gains(weight[area], xi[k], step_variance, sigma2, gains)
            whiten(ones, series[area, k], drift[area], xi[k], gains, errors)
            precision, linear = dot(errors[1, 0], errors[0, 0]), dot(errors[1, 0], errors[0, 1])
            if precision > 0.0:
                found[0, area, k] = linear / precision
                found[1, area, k] = dot(errors[1, 1], errors[0, 1]) - linear * linear / precision
                found[2, area, k], found[3, area, k] = np.log(precision), log_determinant
    return found
