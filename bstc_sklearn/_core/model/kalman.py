"""One area as a scalar state-space model, given its neighbours' innovations.

    w_t = xi w_(t-1) + drift_t + N(0, tau2 / Q_ii),    residual_t = w_t + N(0, sigma2 / weight_t)

The gains do not depend on the data, so areas of one class share them.
"""

import math

import numpy as np

from ..jit.compiler import kernel
from ..numerics.dense import eliminate, reset_to_prior
from ..numerics.lanes import WIDTH, load, splat, store
from ..numerics.simd import dot
from .field import diagonal
from .structures import RHO, SIGMA2, TAU2, Data
from .work import GAIN_CLASSES, GAIN_GROUPS, Work

# Rows of a slot of `Work.gains`, and columns of `Work.gain_keys`.
PRECISION, GAIN, VARIANCE, PULL, SPREAD = range(5)
CLASS, XI, LOG_DETERMINANT = range(3)
SPARE_SLOT = GAIN_CLASSES * GAIN_GROUPS
OWN_GROUPS = -2


@kernel
def compute_gains(
    weight: np.ndarray, xi: float, step_variance: float, sigma2: float, gains: np.ndarray
) -> float:
    """Overwrite ``gains`` (5, T) and return the log determinant of the residuals' covariance.

    It leaves out the weights' own share, which is the same under every cluster.
    """
    log_determinant, product = 0.0, 1.0
    predicted = step_variance
    for t in range(len(weight)):
        total = weight[t] * predicted + sigma2
        if weight[t]:
            product *= total
            if not 1e-100 < product < 1e100:
                log_determinant += math.log(product)
                product = 1.0
        precision, filtered = weight[t] / total, predicted * sigma2 / total
        gains[PRECISION, t] = precision
        gains[GAIN, t] = predicted * precision
        gains[VARIANCE, t] = filtered
        predicted = xi * xi * filtered + step_variance
    gains[SPREAD, 0] = -1.0  # the backward gains wait until they are needed
    return log_determinant + math.log(product)


@kernel
def forget_gains(work: Work) -> None:
    """Empty the cache, which holds for one value of sigma2, tau2 and rho."""
    for slot in range(len(work.gain_keys)):
        work.gain_keys[slot, CLASS] = work.lane_classes[slot] = -1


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
        key[LOG_DETERMINANT] = compute_gains(
            data.weight[area], xi, step_variance, scalars[SIGMA2], work.gains[slot]
        )
    return slot


@kernel
def find_lane_gains(
    data: Data, scalars: np.ndarray, work: Work, area: int, first: int, xi: np.ndarray, group: int
) -> int:
    """Return the slot of `Work.lane_gains` for the four clusters from ``first``, with these xi.

    It holds (T + 1, 2, 4): by period the precision and the share of the error that is not carried,
    and last xi and the log determinant. ``group`` is as for `find_gains`, or OWN_GROUPS.
    """
    kind = data.gain_class[area]
    slot = kind % GAIN_CLASSES * GAIN_GROUPS + first // WIDTH % GAIN_GROUPS
    table, is_known = work.lane_gains[slot], work.lane_classes[slot] == kind
    work.lane_classes[slot] = kind
    for lane in range(WIDTH):
        if not (is_known and table[-1, 0, lane] == xi[lane]):
            own = first + lane if group == OWN_GROUPS else group
            source = find_gains(data, scalars, work, area, own, xi[lane])
            for t in range(len(table) - 1):
                table[t, 0, lane] = work.gains[source, PRECISION, t]
                table[t, 1, lane] = xi[lane] * (1.0 - work.gains[source, GAIN, t])
            table[-1, 0, lane] = xi[lane]
            table[-1, 1, lane] = work.gain_keys[source, LOG_DETERMINANT]
    return slot


@kernel
def log_likelihoods(
    X: np.ndarray,
    y: np.ndarray,
    drift: np.ndarray,
    coef: np.ndarray,
    table: np.ndarray,
    out: np.ndarray,
) -> None:
    """Overwrite ``out[:4]`` with the log density of y under four clusters, up to a constant.

    ``coef`` is (p, 4), and ``table`` comes from `find_lane_gains`. w is integrated out.
    """
    xi, squares, carried = load(table[-1, 0]), load(table[-1, 1]), splat(0.0)
    for t in range(len(y)):
        residual = splat(y[t])
        for term in range(len(X)):
            residual = residual - splat(X[term, t]) * load(coef[term])
        error = residual - splat(drift[t]) - carried
        squares = squares + load(table[t, 0]) * error * error
        carried = xi * residual - load(table[t, 1]) * error
    store(out, splat(-0.5) * squares)


@kernel
def whiten(
    X: np.ndarray, y: np.ndarray, drift: np.ndarray, xi: float, gains: np.ndarray, out: np.ndarray
) -> None:
    """Filter the columns of X (p, T) and then y.

    Overwrites ``out[0]`` (p + 1, T) with the prediction errors, and ``out[1]`` with them divided
    by their variances.
    """
    n_coef = len(X)
    for term in range(n_coef + 1):
        series = X[term] if term < n_coef else y
        share = 0.0 if term < n_coef else 1.0
        carried = 0.0
        for t in range(len(y)):
            error = series[t] - share * drift[t] - carried
            out[0, term, t] = error
            out[1, term, t] = error * gains[PRECISION, t]
            carried = xi * series[t] - xi * (1.0 - gains[GAIN, t]) * error


@kernel
def add_whitened(columns: np.ndarray, system: np.ndarray) -> None:
    """Add the cross products of `whiten`'s output to a system for `dense.eliminate`."""
    n = columns.shape[1]
    for row in range(n):
        for column in range(row, n):
            system[row, column] += dot(columns[0, row], columns[1, column])


@kernel
def log_evidence(
    data: Data, work: Work, area: int, drift: np.ndarray, xi: float, slot: int
) -> float:
    """Return one of `log_likelihoods` with the coefficients integrated out too.

    Leaves their posterior in ``work.system``, for `dense.draw_eliminated`.
    """
    n_coef = data.X.shape[1]
    whiten(data.X[area], data.y[area], drift, xi, work.gains[slot], work.columns)
    reset_to_prior(work.system, n_coef)
    add_whitened(work.columns, work.system)
    return eliminate(work.system, n_coef) - 0.5 * work.gain_keys[slot, LOG_DETERMINANT]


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
    """Overwrite ``w`` (T,) by forward filtering and backward sampling."""
    last = len(w) - 1
    if gains[SPREAD, 0] < 0.0:
        for t in range(last):
            share = gains[VARIANCE, t] / (xi * xi * gains[VARIANCE, t] + step_variance)
            gains[PULL, t] = xi * share
            gains[SPREAD, t] = math.sqrt(share * step_variance)
        gains[SPREAD, last] = math.sqrt(gains[VARIANCE, last])
    mean = 0.0
    for t in range(last + 1):
        mean = xi * mean + drift[t]
        mean += gains[GAIN, t] * (residual[t] - mean)
        w[t] = mean
    w[last] += gains[SPREAD, last] * rng.standard_normal()
    for t in range(last - 1, -1, -1):
        surprise = w[t + 1] - xi * w[t] - drift[t + 1]
        w[t] += gains[PULL, t] * surprise + gains[SPREAD, t] * rng.standard_normal()
