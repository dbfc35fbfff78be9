"""What the compiled steps read (`Data`, `Spec`), change (`State`) and record (`Trace`).

I is the number of areas, T of periods and p of coefficients. The coefficients' prior is standard
normal here: `Problem.whitened` absorbs any other into y and X.
"""

from typing import Any, NamedTuple

import numpy as np

# How the autoregressive coefficient xi is tied across areas.
JOINT, SEPARATE, AREA, SHARED = range(4)
# Places in `State.scalars`. The concentration of partition r is at ALPHA + r.
# OMEGA2 is the variance of a shock common to all areas, and SHAPE a family's own parameter.
SIGMA2, TAU2, RHO, ALPHA, XI_ALPHA, OMEGA2, SHAPE = range(7)
N_SCALARS = 7


class Data(NamedTuple):
    """A panel on its full grid of areas and periods, and the graph in compressed rows.

    To the moves, y is always X coef + w plus normal noise of variance sigma2 / weight. A chain's
    Gibbs blocks may rewrite y, weight, offset and X between sweeps.
    """

    y: np.ndarray  # (I, T), the working response less the offset; any finite value if unobserved
    weight: np.ndarray  # (I, T), zero where unobserved
    offset: np.ndarray  # (I, T), what the linear predictor holds besides X coef + w
    X: np.ndarray  # (I, p, T), finite everywhere
    starts: np.ndarray  # (I + 1,), area i's neighbours are neighbours[starts[i]:starts[i + 1]]
    neighbours: np.ndarray
    gain_class: np.ndarray  # (I,), equal for areas with the same degree and weights


class Spec(NamedTuple):
    """The hyperparameters and the variant of the model."""

    xi_a: float  # beta prior, stretched over (xi_low, 1)
    xi_b: float
    xi_low: float
    sigma2_shape: float
    sigma2_scale: float
    tau2_shape: float
    tau2_scale: float
    rho_a: float
    rho_b: float
    alpha_shape: float
    alpha_rate: float
    components: float  # success probability of the finite mixture; zero for the Dirichlet process
    persistence: int
    fixed_partition: bool
    cohesion: float = 0.0  # added to a partition's log prior for each edge inside a cluster
    fixed_sigma2: float = 0.0  # zero if sigma2 is learnt
    has_xi: bool = True  # if not, xi stays at zero
    omega_mean: float = 0.0  # of the exponential prior of the common shock's SD; zero for no shock


class State(NamedTuple):
    """One point of a chain.

    Partition 0 indexes the coefficients, and partition `xi_row(prior)` indexes xi. Between steps,
    clusters are numbered from zero in order of first appearance.
    """

    labels: np.ndarray  # (2, I)
    sizes: np.ndarray  # (2, I + 1)
    counts: np.ndarray  # (2,), number of clusters
    coef: np.ndarray  # (I + 1, p), by cluster
    xi: np.ndarray  # (I + 1,), by cluster of its partition
    w: np.ndarray  # (I, T), random effects
    u: np.ndarray  # (I, T), their innovations; every step keeps them up to date
    scalars: np.ndarray  # (N_SCALARS,)
    shared: np.ndarray  # (q,), the coefficients that all clusters share
    shocks: np.ndarray  # (T,), common to all areas
    fixed_varying: np.ndarray  # see `fixed_varying.Values`; empty in the paper's model


class Trace(NamedTuple):
    """Room for D draws, and running sums over them. Only one value of w per area is kept."""

    filled: np.ndarray  # (3,), how many draws, rows of `coef` and items of `xi` are written
    scalars: np.ndarray  # (D, N_SCALARS)
    shared: np.ndarray  # (D, q)
    fixed_varying: np.ndarray  # (D, n)
    counts: np.ndarray  # (D, 2), the draw's rows of `coef` and items of `xi`
    labels: np.ndarray  # (D, 1 or 2, I), the second row only where xi has clusters of its own
    coef: np.ndarray  # (rows, p), cluster after cluster and draw after draw
    xi: np.ndarray  # (rows,), likewise
    last_effects: np.ndarray  # (D, I)
    effect_sums: np.ndarray  # (I, T)
    parameter_sums: np.ndarray  # (I, p + 1), the coefficients and then xi
    fit_sums: np.ndarray  # (2, I), the sum of the log likelihood and the log of its sum


def expand(chain: dict[str, Any], prior: Spec) -> State:
    """Copy a chain's point into arrays that the compiled steps can work on."""
    labels = np.array(chain["labels"], dtype=np.int64, order="C")
    w = np.array(chain["w"], dtype=float, order="C")
    n_areas = len(w)
    coef, xi = np.zeros((n_areas + 1, chain["coef"].shape[1])), np.zeros(n_areas + 1)
    coef[: len(chain["coef"])], xi[: len(chain["xi"])] = chain["coef"], chain["xi"]
    u = w.copy()
    u[:, 1:] -= xi[labels[int(prior.persistence != JOINT)], None] * w[:, :-1]
    sizes = np.array([np.bincount(row, minlength=n_areas + 1) for row in labels], dtype=np.int64)
    names = "scalars", "shared", "shocks", "fixed_varying"
    others = (np.array(chain.get(name, ()), dtype=float) for name in names)
    return State(labels, sizes, labels.max(axis=1) + 1, coef, xi, w, u, *others)
