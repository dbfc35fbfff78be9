"""The moves' scratch space (`Work`), and the tuning of their proposals (`Tuning`)."""

from typing import NamedTuple

import numpy as np

from .structures import Data, Spec, State

# Rows and columns of the table of cached Kalman gains.
GAIN_CLASSES, GAIN_GROUPS = 32, 64
# Clusters are drawn jointly up to this many coefficients.
JOINT_COEFFICIENTS = 96


class Tuning(NamedTuple):
    """Where the sampler spends its effort. Any values leave the posterior as it is."""

    opening_rates: np.ndarray  # (I,), chance that an area's update may open a new cluster
    guest_rates: np.ndarray  # (I,), chance that `regroup` adds an anchored area to its window
    birth_weights: np.ndarray  # (3, I), how often an area is proposed for a new cluster, by size
    patch_weights: np.ndarray  # (I,), how often an area is taken into a patch; more if it is slow
    habits: np.ndarray  # (I,), P(cluster size <= MAX_SMALL | size > MAX_BIRTH), by area
    n_patches: float  # tried in a sweep, on average
    freeing_rate: float  # chance that a small cluster is integrated out in a window
    regroup_effort: float  # the most that rearranging windows costs on average, in sweeps
    split_effort: float  # likewise for splits and merges
    scan_effort: float  # from 0 for no scans to 1 for the most
    n_rounds: int  # further draws of w, xi and the variances in a sweep
    recoil: float  # of over-relaxation: minus the correlation of a draw with the value before it
    xi_centre: float  # of the normal that a new cluster's atanh(xi) is often proposed from
    xi_spread: float
    centre: np.ndarray  # (4,), of the proposals in `spectral`
    root: np.ndarray  # (4, 4), their Cholesky factor, or zeros


class Work(NamedTuple):
    """Scratch space, so that a sweep allocates nothing. No result depends on what it holds."""

    gains: np.ndarray  # (GAIN_CLASSES * GAIN_GROUPS + 1, 5, T), see `kalman`
    gain_keys: np.ndarray  # (GAIN_CLASSES * GAIN_GROUPS + 1, 3): class, xi, log determinant
    lane_coef: np.ndarray  # (I / 4 + 2, p, 4), the coefficients of four clusters side by side
    lane_xi: np.ndarray  # (4,)
    log_sizes: np.ndarray  # (I + 2,), the logs of 0, 1, 2, ...
    log_weights: np.ndarray  # (I + 32,), of the clusters that one area may join
    drift: np.ndarray  # (T,), the mean of one area's innovations given its neighbours'
    residual: np.ndarray  # (T,), its y - X coef
    q_row: np.ndarray  # (T,), its row of Q u
    columns: np.ndarray  # (2, p + 1, T), its errors for X and y, plain and times their precision
    design: np.ndarray  # (I, p, T), X differenced as w is
    q_design: np.ndarray  # (p, T), one area's row of Q times that
    system: np.ndarray  # square, for `dense.eliminate`
    solution: np.ndarray  # a draw from `system`
    members: np.ndarray  # (2, I + 2), see `urn.group_members`
    renamed: np.ndarray  # (I + 1,), new labels by old, for `urn.renumber`
    table: np.ndarray  # (I + 1, p + 1), the clusters' parameters by new label
    area_xi: np.ndarray  # (I,)
    gradients: np.ndarray  # (5, I, T), the vectors of `effects.draw_effects`
    log_mixture: np.ndarray  # (I + 2,), the finite mixture's coefficients; NaN until needed


class ChainContext(NamedTuple):
    """What a Gibbs block reads and overwrites while one chain runs."""

    data: Data
    prior: Spec
    state: State
    determinant: np.ndarray
    rng: np.random.Generator


def allocate_work(data: Data) -> Work:
    """Allocate the scratch space of one chain."""
    n_areas, n_coef, n_periods = data.X.shape
    slots = GAIN_CLASSES * GAIN_GROUPS + 1
    side = max(JOINT_COEFFICIENTS, n_coef) + 1
    return Work(
        gains=np.zeros((slots, 5, n_periods)),
        gain_keys=np.zeros((slots, 3)),
        lane_coef=np.zeros((n_areas // 4 + 2, n_coef, 4)),
        log_sizes=np.append(-np.inf, np.log(np.arange(1, n_areas + 2))),
        lane_xi=np.zeros(4),
        log_weights=np.zeros(n_areas + 32),
        drift=np.zeros(n_periods),
        residual=np.zeros(n_periods),
        q_row=np.zeros(n_periods),
        columns=np.zeros((2, n_coef + 1, n_periods)),
        design=np.zeros_like(data.X),
        q_design=np.zeros((n_coef, n_periods)),
        system=np.zeros((side, side)),
        solution=np.zeros(side),
        members=np.zeros((2, n_areas + 2), dtype=np.int64),
        renamed=np.zeros(n_areas + 1, dtype=np.int64),
        table=np.zeros((n_areas + 1, n_coef + 1)),
        area_xi=np.zeros(n_areas),
        gradients=np.zeros((5, n_areas, n_periods)),
        log_mixture=np.full(n_areas + 2, np.nan),
    )
