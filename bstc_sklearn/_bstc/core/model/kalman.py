"""The Kalman filter of one area, a scalar state-space model given its neighbours' innovations.

    w_t = xi w_(t-1) + drift_t + N(0, tau2 / Q_ii),    residual_t = w_t + N(0, sigma2 / weight_t)

The gains do not depend on the data, so areas of one class share them.
"""

import math

import numpy as np

from bstc_sklearn._numerics.dense import eliminate, reset_to_prior
from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.lanes import WIDTH, load, splat, store
from bstc_sklearn._numerics.simd import add_dots

from .field import diagonal
from .structures import RHO, SIGMA2, TAU2, Data
from .work import GAIN_CLASSES, GAIN_GROUPS, Work

# Rows of a slot of `Work.gains`: the prediction error's precision, the Kalman gain, the filtered
# variance, and the gain and SD of backward sampling. Then the columns of `Work.gain_keys`.
PRECISION, GAIN, VARIANCE, BACK_GAIN, BACK_SD = range(5)
CLASS, XI, LOG_DETERMINANT = range(3)
SPARE_SLOT = GAIN_CLASSES * GAIN_GROUPS
_LARGE = 1e60


@kernel
def compute_gains(
    weight: np.ndarray, xi: float, step_variance: float, sigma2: float, gains: np.ndarray
) -> float:
    """Overwrite ``gains`` (5, T) and return the log determinant of the residuals' covariance.

    It leaves out the weights' own share, which is the same under every cluster.
    """
    # The predicted variance is kept as above / below, so that no step waits for a division.
    above, below, log_determinant, n_seen = step_variance, 1.0, 0.0, 0
    for t in range(len(weight)):
        precision = weight[t] / sigma2
        grown = below + precision * above
        inverse = 1.0 / grown
        gains[PRECISION, t] = precision * below * inverse
        gains[GAIN, t] = precision * above * inverse
        gains[VARIANCE, t] = above * inverse
        above, below = xi * xi * above + step_variance * grown, grown
        n_seen += weight[t] > 0.0
        if below > _LARGE:
            log_determinant += math.log(below)
            above, below = above * inverse, 1.0
    gains[BACK_SD, 0] = -1.0  # the backward gains wait until they are needed
    return log_determinant + math.log(below) + n_seen * math.log(sigma2)


@kernel
def forget_gains(work: Work) -> None:
    """Empty the cache, which holds for one value of sigma2, tau2 and rho."""
    for slot in range(len(work.gain_keys)):
        work.gain_keys[slot, CLASS] = -1


@kernel
def find_gains(
    data: Data, scalars: np.ndarray, work: Work, area: int, group: int, xi: float
) -> int:
    """Return the slot with the area's gains under ``xi``. A negative group is not worth caching."""
    kind = data.gain_class[area]
    slot = SPARE_SLOT if group < 0 else kind % GAIN_CLASSES * GAIN_GROUPS + group % GAIN_GROUPS
    key = work.gain_keys[slot]
    if key[CLASS] != kind or key[XI] != xi:
        step_variance = scalars[TAU2] / diagonal(data, area, scalars[RHO])
        key[CLASS], key[XI] = kind, xi
        weight, gains = data.weight[area], work.gains[slot]
        key[LOG_DETERMINANT] = compute_gains(weight, xi, step_variance, scalars[SIGMA2], gains)
    return slot


@kernel
def log_likelihoods(
    data: Data,
    area: int,
    y: np.ndarray,
    coef: np.ndarray,
    step_variance: float,
    sigma2: float,
    work: Work,
    out: np.ndarray,
) -> None:
    """Overwrite ``out[:4]`` with the log density of y under four clusters, up to a constant.

    ``coef`` is (p, 4) or has no rows. Reads ``work.lane_xi`` and ``work.drift``. w is integrated
    out, with the gains of `compute_gains` found on the way.
    """
    X, weight, drift, xi = data.X[area], data.weight[area], work.drift, load(work.lane_xi)
    above, below, squares, predicted = splat(step_variance), splat(1.0), splat(0.0), splat(0.0)
    n_seen, last = 0, len(y) - 1
    for t in range(len(y)):
        residual, precision = splat(y[t]), splat(weight[t] / sigma2)
        for term in range(len(coef)):
            residual = residual - splat(X[term, t]) * load(coef[term])
        grown = below + precision * above
        kept, error = below / grown, residual - splat(drift[t]) - predicted
        squares = squares + precision * kept * error * error
        predicted = xi * residual - xi * kept * error
        above, below = xi * xi * above + splat(step_variance) * grown, grown
        n_seen += weight[t] > 0.0
        if t % 8 == 7 or t == last:
            store(out, below)
            if t == last or out[0] + out[1] + out[2] + out[3] > _LARGE:
                for lane in range(WIDTH):
                    out[lane] = math.log(out[lane])
                above, below, squares = above / below, splat(1.0), squares + load(out)
    store(out, splat(-0.5) * (squares + splat(n_seen * math.log(sigma2))))


@kernel
def whiten(
    X: np.ndarray, y: np.ndarray, drift: np.ndarray, xi: float, gains: np.ndarray, out: np.ndarray
) -> None:
    """Run the Kalman filter on the columns of X (p, T) and then on y.

    Overwrites ``out[0]`` (p + 1, T) with the prediction errors, and ``out[1]`` with them divided
    by their variances.
    """
    n_coef = len(X)
    for term in range(n_coef + 1):
        series = X[term] if term < n_coef else y
        share = 0.0 if term < n_coef else 1.0
        previous, correction = 0.0, 0.0
        for t in range(len(y)):
            error = series[t] - xi * previous - share * drift[t] + correction
            out[0, term, t] = error
            out[1, term, t] = error * gains[PRECISION, t]
            previous, correction = series[t], (xi - xi * gains[GAIN, t]) * error


@kernel
def add_whitened(columns: np.ndarray, system: np.ndarray) -> None:
    """Add the cross products of `whiten`'s output to a system for `dense.eliminate`."""
    n = columns.shape[1]
    for row in range(n):
        add_dots(system[row, row:], 1.0, columns[1, row:], columns[0, row])


@kernel
def log_evidence(
    data: Data, work: Work, area: int, drift: np.ndarray, xi: float, slot: int
) -> float:
    """Return the marginal likelihood: one of `log_likelihoods` with coef integrated out too.

    Leaves their posterior in ``work.system``, for `dense.draw_eliminated`.
    """
    n_coef = data.X.shape[1]
    whiten(data.X[area], data.y[area], drift, xi, work.gains[slot], work.columns)
    reset_to_prior(work.system, n_coef)
    add_whitened(work.columns, work.system)
    return eliminate(work.system, n_coef) - 0.5 * work.gain_keys[slot, LOG_DETERMINANT]


@kernel
def filter_path(
    residual: np.ndarray, drift: np.ndarray, xi: float, gains: np.ndarray, w: np.ndarray
) -> None:
    """Overwrite ``w`` (T,) with its filtered mean, given the residuals up to each period."""
    mean = 0.0
    for t in range(len(w)):
        kept = 1.0 - gains[GAIN, t]
        mean = w[t] = kept * xi * mean + (kept * drift[t] + gains[GAIN, t] * residual[t])


@kernel
def expect_innovations(
    residual: np.ndarray,
    drift: np.ndarray,
    xi: float,
    step_variance: float,
    gains: np.ndarray,
    u: np.ndarray,
) -> None:
    """Overwrite ``u`` (T,) with the smoothed innovations: their mean given all the residuals."""
    filter_path(residual, drift, xi, gains, u)
    later = 0.0
    for t in range(len(u) - 1, -1, -1):
        error = residual[t] - drift[t] - (xi * u[t - 1] if t else 0.0)
        later = gains[PRECISION, t] * error + xi * (1.0 - gains[GAIN, t]) * later
        u[t] = drift[t] + step_variance * later


@kernel
def draw_path(
    residual: np.ndarray,
    drift: np.ndarray,
    xi: float,
    step_variance: float,
    gains: np.ndarray,
    rng: np.random.Generator,
    w: np.ndarray,
) -> None:
    """Overwrite ``w`` (T,) by forward filtering and backward sampling (FFBS)."""
    last = len(w) - 1
    if gains[BACK_SD, 0] < 0.0:
        for t in range(last):
            share = gains[VARIANCE, t] / (xi * xi * gains[VARIANCE, t] + step_variance)
            gains[BACK_GAIN, t] = xi * share
            gains[BACK_SD, t] = math.sqrt(share * step_variance)
        gains[BACK_SD, last] = math.sqrt(gains[VARIANCE, last])
    filter_path(residual, drift, xi, gains, w)
    later = w[last] = w[last] + gains[BACK_SD, last] * rng.standard_normal()
    for t in range(last - 1, -1, -1):
        own = w[t] - gains[BACK_GAIN, t] * (xi * w[t] + drift[t + 1])
        later = w[t] = own + gains[BACK_SD, t] * rng.standard_normal() + gains[BACK_GAIN, t] * later
