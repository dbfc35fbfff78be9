"""Stage 2: what the covariates add to each area's level."""

from dataclasses import dataclass

import numpy as np

from bstc_sklearn._numerics import averages
from bstc_sklearn._numerics.averages import change, delayed, filled, forward_fill, ratio

from .history import Cells, History
from .regression import Estimate, pooled_ridge, t_weight

_MOST_ROWS, _MOST_PERIODS = 40_000, 3_000


@dataclass(frozen=True)
class Coding:
    """Measures each covariate (J,) in its typical changes.

    One whose size differs widely between areas, such as a population, is taken by its logarithm,
    which turns into a straight line below ``bend``.
    """

    bend: np.ndarray
    centre: np.ndarray
    step: np.ndarray

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Code values (..., J)."""
        bent = np.where(self.bend > 0, np.arcsinh(ratio(x, self.bend)), x)
        return np.where(np.isnan(x), np.nan, (bent - self.centre) / self.step)


def fit_coding(x: np.ndarray) -> Coding:
    """Learn the coding of covariates (J, I, T)."""
    found = np.zeros((3, len(x)))
    for place, values in enumerate(x):
        sizes = averages.mean(values, 1)
        small, large = np.quantile(sizes[~np.isnan(sizes)], [0.1, 0.9])
        is_indicator = np.isin(values[~np.isnan(values)], (0, 1)).all()
        is_bent = np.nanmin(values) > 0 and large > 5 * small
        bend = 0.1 * np.nanmin(sizes) if is_bent else 0.0
        values = np.arcsinh(values / bend) if is_bent else values
        changes = change(values).reshape(1, -1)
        step = averages.mean(changes**2, 1) ** 0.5
        if not is_indicator:
            step = np.fmin(step, 2 * averages.typical_size(changes, 1))
        floor = 1e-9 * np.nanmax(np.abs(values))
        usable = [each for each in (step.item(), np.nanstd(values)) if each > floor]
        found[:, place] = bend, np.nanmean(values), [*usable, np.inf][0]
    return Coding(*found)


@dataclass(frozen=True)
class Effects:
    """Each area's slopes (I, J) on the coded covariates that are known in advance.

    ``leading`` (I, T + 1 or more) is what the lagged ones add in each period, and after the last.
    """

    slopes: np.ndarray
    variances: np.ndarray
    leading: np.ndarray
    last: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def known(self, x: np.ndarray) -> np.ndarray:
        """Give what the known covariates (J, I, T) add."""
        return np.einsum("ij,jit->it", self.slopes, x)

    def each_known(self, x: np.ndarray) -> list[np.ndarray]:
        """Give the same for each covariate apart."""
        return [slope[:, None] * values for slope, values in zip(self.slopes.T, x, strict=True)]

    def at(self, cells: Cells) -> np.ndarray:
        """Give what all covariates add."""
        leading = self.leading[cells.area, np.clip(cells.period, 0, self.leading.shape[1] - 1)]
        return (self.slopes[cells.area] * cells.x).sum(axis=1) + leading

    def doubt(self, cells: Cells) -> np.ndarray:
        """Give the variance of that. A straight line is trusted less outside the past."""
        beyond = self.slopes[cells.area] * (cells.x - np.clip(cells.x, self.low, self.high))
        moved = cells.x - self.last[cells.area]
        return (self.variances[cells.area] * moved**2 + (0.2 * beyond) ** 2).sum(axis=1)


def without_gaps(x: np.ndarray) -> np.ndarray:
    """Carry coded covariates (J, I, T) over the periods that lack them."""
    return np.array([filled(forward_fill(values)) for values in x]).reshape(x.shape)


def fit_effects(z: np.ndarray, history: History, scale: np.ndarray) -> Effects:
    """Regress the changes of z on those of the covariates, less those of a cycle before."""
    (n_areas, n_periods), is_lagged, x = z.shape, history.is_lagged, without_gaps(history.x)
    slopes, variances = np.zeros((2, n_areas, len(x) + is_lagged.sum()))
    if len(x) and n_periods > 1:
        columns = [*history.x, *(delayed(values, 1, np.nan) for values in history.x[is_lagged])]
        lengths = [round(cycle.length) for cycle in history.cycles[:1]]
        lag = next((each for each in lengths if n_periods >= 2 * each), 0)
        target, *columns = (_differences(each[:, :n_periods], lag) for each in (z, *columns))
        columns = [filled(each) for each in columns]
        slopes, variances = _area_slopes(target, columns, scale)
        for place in range(len(x), len(columns)):
            slopes[:, place] *= _lead(target / scale, slopes[:, [place]] * columns[place] / scale)
    now, later = np.hsplit(slopes, [len(x)])
    leading = np.zeros((n_areas, x.shape[2] + 1 if is_lagged.any() else 1))
    if is_lagged.any():
        held = np.concatenate([x[is_lagged, :, :1], x[is_lagged], x[is_lagged, :, -1:]], axis=2)
        leading += np.einsum("ij,jit->it", later, held[..., :-1])
        # Values that were published after the last y tell how it has moved since.
        news = held[..., n_periods + 1 :] - held[..., n_periods, None]
        leading[:, n_periods:] += np.einsum("ij,jit->it", now[:, is_lagged], news)
    variances = variances[:, : len(x)] * ~is_lagged
    ends = x.min(axis=(1, 2)), x.max(axis=(1, 2))
    return Effects(now * ~is_lagged, variances, leading, x[..., n_periods - 1].T.copy(), *ends)


def _differences(values: np.ndarray, lag: int) -> np.ndarray:
    return (change(change(values), lag) if lag else change(values))[:, -_MOST_PERIODS:]


def _lead(target: np.ndarray, part: np.ndarray) -> float:
    """Give a lagged effect its weight: 1 if it is much of the change. Terms catch a weak one."""
    share = ratio(np.abs(part[~np.isnan(target)]).sum(), np.nansum(np.abs(target)))
    return float(np.interp(share, (0.4, 0.7), (0, 1)))


def _area_slopes(
    target: np.ndarray, columns: list[np.ndarray], scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give slopes and their variances (I, p). Areas depart from the pooled ones if they differ."""
    pooled = _pooled_slopes(target, columns, scale)
    errors = target - sum(slope * each for slope, each in zip(pooled.coef, columns, strict=False))
    slopes = np.tile(pooled.coef[:-1], (len(target), 1))
    variances = np.tile(np.diag(pooled.covariance)[:-1], (len(target), 1))
    if len(target) > 2:
        errors = errors - filled(averages.median(errors, 1))
        for place, column in enumerate(columns):
            departure, variance = _departures(errors, column, scale)
            slopes[:, place] += departure
            variances[:, place] += variance
            errors = errors - departure[:, None] * column
    return slopes, variances


def _pooled_slopes(target: np.ndarray, columns: list[np.ndarray], scale: np.ndarray) -> Estimate:
    """Shrink toward zero, but leave a clear effect whole. The last coefficient is a drift."""
    areas = averages.spread_evenly(len(target), max(_MOST_ROWS // target.shape[1], 30))
    X = np.stack([each[areas].T for each in (*columns, np.ones(target.shape))], axis=2)
    worth = np.maximum(0.5 ** (np.arange(len(X))[::-1] / max(12, len(X) / 6)), 0.1)
    rows = X, target[areas].T, scale[areas].T, worth, np.zeros(X.shape[2])
    usual = 0.2 * np.median(scale)
    free = pooled_ridge(*rows, np.full(X.shape[2], 1e3 * usual))
    rows_a_slope = np.isfinite(rows[1]).sum() / X.shape[2]  # a few fit anything
    doubt = (4 + 100 / max(rows_a_slope, 1)) * np.diag(free.covariance)
    clear = np.maximum(free.coef**2 - doubt, 0) * (rows_a_slope > 3)
    return pooled_ridge(*rows, np.sqrt(usual**2 + clear))


def _departures(
    errors: np.ndarray, column: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give each area's own slope (I,) on what is left, shrunk by how much areas really differ."""
    is_seen = ~np.isnan(errors)
    size = np.fmax(averages.typical_size(errors, 1), 0.3 * scale * (is_seen.shape[1] < 30))
    size, errors, weights = np.fmax(size, 1e-3 * scale), filled(errors), is_seen * 1.0
    for _ in range(3):
        information = (weights * column**2).sum(axis=1, keepdims=True)
        own = ratio((weights * column * errors).sum(axis=1, keepdims=True), information)
        weights = is_seen * t_weight((errors - own * column) / size)
    # Errors are often largest just when the covariate moves most.
    scores = (weights * column * (errors - own * column)) ** 2
    noise = np.maximum(size**2, 2 * ratio(scores.sum(axis=1, keepdims=True), information))
    precision = (information / (3.5 * noise))[:, 0] * (is_seen.sum(axis=1) > 3)
    own, is_told = own[:, 0], precision > 0
    if not is_told.any():
        return np.zeros(len(own)), np.zeros(len(own))
    # A shock to all areas moves their slopes alike, and is no difference between them.
    middle = np.median(own[is_told])
    squares = (own - middle) ** 2
    # An area's own noise is poorly known from few values, so then areas must differ clearly.
    margin = 1 + 3 / np.sqrt(is_told.sum()) + 10 / max(is_seen.sum(axis=1).mean(), 1)
    between = max(np.median(2.2 * squares[is_told] - margin / precision[is_told]), 0.0)
    between = between + np.where(squares * precision > 16 * margin, squares, 0.0)
    variance = between / (1 + between * precision)
    trust = precision * variance
    return trust * (own - middle) + trust**4 * middle, variance
