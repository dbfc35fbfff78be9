"""A partially non-centred parameterisation of one area's random effects.

Under the normal likelihood of `approximation`, and given its neighbours' innovations, the effects
are a linear function of standard normal scores. With the scores held, they follow the parameters as
far as the data allow. Here ``data`` holds the approximation, and ``work.drift`` is the area's.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bstc_sklearn._numerics.dense import copy
from bstc_sklearn._numerics.jit.compiler import kernel

from ..model.field import difference, subtract_regression
from ..model.kalman import BACK_GAIN, BACK_SD, VARIANCE, compute_gains, filter_path
from ..model.structures import SHAPE, SIGMA2, Data, State
from ..model.work import Work, allocate_work
from .family import Noise
from .proposals import Observed, sum_kernel


class Workspace(NamedTuple):
    """Scratch space. The last four hold what is proposed."""

    work: Work
    gains: np.ndarray  # (5, T), see `kalman`
    centres: np.ndarray  # (T,), each effect's mean if the next one is zero
    scores: np.ndarray  # (T,)
    coef: np.ndarray  # (p,)
    w: np.ndarray  # (I, T)
    eta: np.ndarray  # (I, T)
    fits: np.ndarray  # (I,), as in `Observed`


def allocate_workspace(data: Data) -> Workspace:
    """Allocate the scratch space of one chain."""
    n_areas, n_coef, n_periods = data.X.shape
    shapes = (5, n_periods), n_periods, n_periods, n_coef, data.y.shape, data.y.shape, n_areas
    return Workspace(allocate_work(data), *map(np.zeros, shapes))


@kernel
def write_approximation(data: Data, observed: Observed, dispersion: float) -> None:
    """Overwrite y and the weights with the approximation, the dispersion added to its variance."""
    for area in range(len(data.y)):
        for t in range(data.y.shape[1]):
            precision = observed.approx_precision[area, t]
            data.y[area, t] = observed.approx_mean[area, t] - data.offset[area, t]
            data.weight[area, t] = precision / (1.0 + dispersion * precision)


@kernel
def find_conditionals(
    data: Data, ws: Workspace, area: int, coef: np.ndarray, xi: float, step: float
) -> float:
    """Write each effect's distribution given the next; ``step`` is the innovations' variance.

    Returns the log Jacobian, which sums the log SDs, and leaves y - X coef in ``work.residual``.
    """
    work, gains, centres, last = ws.work, ws.gains, ws.centres, len(ws.centres) - 1
    subtract_regression(data, area, coef, work.residual)
    log_determinant = compute_gains(data.weight[area], xi, step, 1.0, gains)
    filter_path(work.residual, work.drift, xi, gains, centres)
    for t in range(last):
        share = gains[VARIANCE, t] / (xi * xi * gains[VARIANCE, t] + step)
        gains[BACK_GAIN, t], gains[BACK_SD, t] = xi * share, math.sqrt(share * step)
        centres[t] -= xi * share * (xi * centres[t] + work.drift[t + 1])
    gains[BACK_GAIN, last], gains[BACK_SD, last] = 0.0, math.sqrt(gains[VARIANCE, last])
    return 0.5 * (len(centres) * math.log(step) - log_determinant)


@kernel
def find_scores(ws: Workspace, w: np.ndarray) -> None:
    """Overwrite the scores with those of effects (T,), after `find_conditionals`."""
    last = len(w) - 1
    for t in range(len(w)):
        expected = ws.centres[t] + ws.gains[BACK_GAIN, t] * w[min(t + 1, last)]
        ws.scores[t] = (w[t] - expected) / ws.gains[BACK_SD, t]


@kernel
def propose_effects(
    log_kernel: Any, state: State, observed: Observed, ws: Workspace, area: int
) -> float:
    """Turn scores into effects, after `find_conditionals`. Returns the log likelihood ratio."""
    gains, later = ws.gains, 0.0
    for t in range(len(ws.scores) - 1, -1, -1):
        own = ws.centres[t] + gains[BACK_SD, t] * ws.scores[t]
        later = ws.w[area, t] = own + gains[BACK_GAIN, t] * later
        ws.eta[area, t] = observed.approx_mean[area, t] - ws.work.residual[t] + later
    noise = Noise(state.scalars[SIGMA2], state.scalars[SHAPE])
    ws.fits[area] = sum_kernel(log_kernel, observed, area, ws.eta[area], noise)
    return ws.fits[area] - observed.fits[area]


@kernel
def accept_effects(state: State, observed: Observed, ws: Workspace, area: int, xi: float) -> None:
    """Copy the area's proposed effects into the state."""
    copy(state.w[area], ws.w[area])
    copy(observed.eta[area], ws.eta[area])
    difference(state.w[area], xi, state.u[area])
    observed.fits[area] = ws.fits[area]
