"""Stage 2: the effects of the covariates on each area's level."""

from dataclasses import dataclass

import numpy as np

from bstc_sklearn._numerics import averages
from bstc_sklearn._numerics.averages import change, delayed, filled, forward_fill, ratio

from .history import Cells, History
from .regression import Estimate, pooled_ridge, t_weight

_MAX_ROWS, _MAX_PERIODS = 40_000, 3_000


@dataclass(frozen=True)
class CovariateScaler:
    """Centres each covariate (J,) and divides it by its typical change.

    One whose size differs widely between areas, such as a population, is first transformed by
    asinh, which is logarithmic above ``knee`` and linear below. A ``knee`` of 0 means no transform.
    """

    knee: np.ndarray
    centre: np.ndarray
    scale: np.ndarray

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Scale values (..., J)."""
        transformed = np.where(self.knee > 0, np.arcsinh(ratio(x, self.knee)), x)
        return np.where(np.isnan(x), np.nan, (transformed - self.centre) / self.scale)


def fit_scaler(x: np.ndarray) -> CovariateScaler:
    """Fit the scaler to covariates (J, I, T)."""
    fields = np.zeros((3, len(x)))
    for place, values in enumerate(x):
        sizes = averages.mean(values, 1)
        small, large = np.quantile(sizes[~np.isnan(sizes)], [0.1, 0.9])
        is_indicator = np.isin(values[~np.isnan(values)], (0, 1)).all()
        is_skewed = np.nanmin(values) > 0 and large > 5 * small
        knee = 0.1 * np.nanmin(sizes) if is_skewed else 0.0
        values = np.arcsinh(values / knee) if is_skewed else values
        changes = change(values).reshape(1, -1)
        scale = averages.mean(changes**2, 1) ** 0.5
        if not is_indicator:
            scale = np.fmin(scale, 2 * averages.typical_size(changes, 1))
        floor = 1e-9 * np.nanmax(np.abs(values))
        usable = [each for each in (scale.item(), np.nanstd(values)) if each > floor]
        fields[:, place] = knee, np.nanmean(values), [*usable, np.inf][0]
    return CovariateScaler(*fields)


@dataclass(frozen=True)
class CovariateEffects:
    """Each area's slopes (I, J) on the scaled covariates that are known in advance.

    ``lagged`` (I, T + 1 or more) is the effect of the lagged ones in each period, and after the
    last. ``last`` (I, J) holds the last fitted covariates, and ``low`` and ``high`` their range.
    """

    slopes: np.ndarray
    variances: np.ndarray
    lagged: np.ndarray
    last: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def known(self, x: np.ndarray) -> np.ndarray:
        """Give the total effect of the known covariates (J, I, T)."""
        return np.einsum("ij,jit->it", self.slopes, x)

    def each_known(self, x: np.ndarray) -> list[np.ndarray]:
        """Give the effect of each known covariate."""
        return [slope[:, None] * values for slope, values in zip(self.slopes.T, x, strict=True)]

    def at(self, cells: Cells) -> np.ndarray:
        """Give the total effect of all covariates."""
        lagged = self.lagged[cells.area, np.clip(cells.period, 0, self.lagged.shape[1] - 1)]
        return (self.slopes[cells.area] * cells.x).sum(axis=1) + lagged

    def variance(self, cells: Cells) -> np.ndarray:
        """Give the variance of `at`, from the slopes and from extrapolating beyond the range."""
        beyond = self.slopes[cells.area] * (cells.x - np.clip(cells.x, self.low, self.high))
        moved = cells.x - self.last[cells.area]
        return (self.variances[cells.area] * moved**2 + (0.2 * beyond) ** 2).sum(axis=1)


def fill_covariates(x: np.ndarray) -> np.ndarray:
    """Fill scaled covariates (J, I, T) forward. An area that never has one gets the mean, 0."""
    return np.array([filled(forward_fill(values)) for values in x]).reshape(x.shape)


def fit_effects(z: np.ndarray, history: History, scale: np.ndarray) -> CovariateEffects:
    """Regress z on the covariates in differences, seasonal ones too if there are two cycles."""
    (n_areas, n_periods), is_lagged, x = z.shape, history.is_lagged, fill_covariates(history.x)
    slopes, variances = np.zeros((2, n_areas, len(x) + is_lagged.sum()))
    if len(x) and n_periods > 1:
        columns = [*history.x, *(delayed(values, 1, np.nan) for values in history.x[is_lagged])]
        lengths = [round(cycle.length) for cycle in history.cycles[:1]]
        lag = next((each for each in lengths if n_periods >= 2 * each), 0)
        target, *columns = (_differences(each[:, :n_periods], lag) for each in (z, *columns))
        columns = [filled(each) for each in columns]
        slopes, variances = _area_slopes(target, columns, scale)
        for place in range(len(x), len(columns)):
            effect = slopes[:, [place]] * columns[place]
            slopes[:, place] *= _lag_weight(target / scale, effect / scale)
    now, later = np.hsplit(slopes, [len(x)])
    lagged = np.zeros((n_areas, x.shape[2] + 1 if is_lagged.any() else 1))
    if is_lagged.any():
        padded = np.concatenate([x[is_lagged, :, :1], x[is_lagged], x[is_lagged, :, -1:]], axis=2)
        lagged += np.einsum("ij,jit->it", later, padded[..., :-1])
        # Values that were published after the last y tell how it has moved since.
        updates = padded[..., n_periods + 1 :] - padded[..., n_periods, None]
        lagged[:, n_periods:] += np.einsum("ij,jit->it", now[:, is_lagged], updates)
    variances = variances[:, : len(x)] * ~is_lagged
    last, low, high = x[..., n_periods - 1].T.copy(), x.min(axis=(1, 2)), x.max(axis=(1, 2))
    return CovariateEffects(now * ~is_lagged, variances, lagged, last, low, high)


def _differences(values: np.ndarray, lag: int) -> np.ndarray:
    return (change(change(values), lag) if lag else change(values))[:, -_MAX_PERIODS:]


def _lag_weight(target: np.ndarray, effect: np.ndarray) -> float:
    """Weight a lagged effect, from 0 to 1, by its share of the change. Stage 4 fits weak ones."""
    share = ratio(np.abs(effect[~np.isnan(target)]).sum(), np.nansum(np.abs(target)))
    return float(np.interp(share, (0.4, 0.7), (0, 1)))


def _area_slopes(
    target: np.ndarray, columns: list[np.ndarray], scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give slopes and their variances (I, p): the pooled ones plus each area's deviations."""
    pooled = _pooled_slopes(target, columns, scale)
    errors = target - sum(slope * each for slope, each in zip(pooled.coef, columns, strict=False))
    slopes = np.tile(pooled.coef[:-1], (len(target), 1))
    variances = np.tile(np.diag(pooled.covariance)[:-1], (len(target), 1))
    if len(target) > 2:
        errors = errors - filled(averages.median(errors, 1))
        for place, column in enumerate(columns):
            deviation, variance = _slope_deviations(errors, column, scale)
            slopes[:, place] += deviation
            variances[:, place] += variance
            errors = errors - deviation[:, None] * column
    return slopes, variances


def _pooled_slopes(target: np.ndarray, columns: list[np.ndarray], scale: np.ndarray) -> Estimate:
    """Fit an empirical Bayes ridge, wide for a significant slope. The last term is a drift."""
    areas = averages.subsample(len(target), max(_MAX_ROWS // target.shape[1], 30))
    X = np.stack([each[areas].T for each in (*columns, np.ones(target.shape))], axis=2)
    weights = np.maximum(0.5 ** (np.arange(len(X))[::-1] / max(12, len(X) / 6)), 0.1)
    rows = X, target[areas].T, scale[areas].T, weights, np.zeros(X.shape[2])
    base_sd = 0.2 * np.median(scale)
    unshrunk = pooled_ridge(*rows, np.full(X.shape[2], 1e3 * base_sd))
    # With few rows for each slope the regression overfits, so a slope must be more significant.
    rows_per_slope = np.isfinite(rows[1]).sum() / X.shape[2]
    noise = (4 + 100 / max(rows_per_slope, 1)) * np.diag(unshrunk.covariance)
    signal = np.maximum(unshrunk.coef**2 - noise, 0) * (rows_per_slope > 3)
    return pooled_ridge(*rows, np.sqrt(base_sd**2 + signal))


def _slope_deviations(
    errors: np.ndarray, column: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give each area's slope (I,) on the errors, shrunk by empirical Bayes, and its variance."""
    is_seen = ~np.isnan(errors)
    size = np.fmax(averages.typical_size(errors, 1), 0.3 * scale * (is_seen.shape[1] < 30))
    size, errors, weights = np.fmax(size, 1e-3 * scale), filled(errors), is_seen * 1.0
    for _ in range(3):
        information = (weights * column**2).sum(axis=1, keepdims=True)
        own = ratio((weights * column * errors).sum(axis=1, keepdims=True), information)
        weights = is_seen * t_weight((errors - own * column) / size)
    # A sandwich estimate, since errors are often largest when the covariate moves most.
    scores = (weights * column * (errors - own * column)) ** 2
    noise = np.maximum(size**2, 2 * ratio(scores.sum(axis=1, keepdims=True), information))
    precision = (information / (3.5 * noise))[:, 0] * (is_seen.sum(axis=1) > 3)
    own, is_informed = own[:, 0], precision > 0
    if not is_informed.any():
        return np.zeros(len(own)), np.zeros(len(own))
    # A shock to all areas moves their slopes alike, and is no difference between them.
    middle = np.median(own[is_informed])
    squares = (own - middle) ** 2
    # Few values give a poor estimate of the noise, so the slopes must then differ by more.
    margin = 1 + 3 / np.sqrt(is_informed.sum()) + 10 / max(is_seen.sum(axis=1).mean(), 1)
    between = max(np.median(2.2 * squares[is_informed] - margin / precision[is_informed]), 0.0)
    between = between + np.where(squares * precision > 16 * margin, squares, 0.0)
    variance = between / (1 + between * precision)
    reliability = precision * variance
    return reliability * (own - middle) + reliability**4 * middle, variance
