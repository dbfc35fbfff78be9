"""From the sampled partitions to the clusters' labels, and to draws of their parameters."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from bstc_sklearn._clusters.result import thinned
from bstc_sklearn.partitions import estimate_partition
from bstc_sklearn.partitions._support import keep_supported

from ..core.model.draws import Draws
from ..core.model.structures import JOINT
from ..inputs.design import Design
from .convergence import clusters_message, falls_short, tabulate
from .posterior import Posterior


def estimate_labels(
    posterior: Posterior, row_areas: np.ndarray, loss: str = "binder", cost: Any = (1.0, 1.0)
) -> dict[str, np.ndarray]:
    """Return a fit's labels, as they are saved. Another loss or cost gets its plain optimum."""
    found, labels = {"row_areas": row_areas.astype(np.int32)}, posterior.run.draws.labels
    for row, name in enumerate(["labels", "xi_labels"][: labels.shape[1]]):
        draws = thinned(labels[:, row])
        found[name] = estimate_partition(draws, loss, cost)
        if loss == "binder" and np.ptp(cost) == 0:
            found[name] = keep_supported(found[name], draws)
    return found


def warn_if_short(held: Posterior, design: Design, clusters: pd.Index) -> None:
    """Warn if the chains that held each area (I,) in its cluster missed their targets."""
    if falls_short(held.run, held.schedule):
        areas = [f"cluster {name}" for name in clusters]
        table = tabulate(held.run, held.problem, design.columns, areas)
        message = clusters_message(held.run, held.schedule, table)
        warnings.warn(message, ConvergenceWarning, stacklevel=4)


def parameter_draws(posterior: Posterior, design: Design, members: np.ndarray) -> pd.DataFrame:
    """Return, for each draw, the coefficients and the xi that most of some areas have."""
    prior, draws = posterior.problem.prior, posterior.run.draws
    rows = draws.typical_rows(members[:1] if prior.fixed_partition else members)
    table = pd.DataFrame(design.restore_coef(draws.coef[rows]), columns=design.terms)
    if prior.has_xi:
        is_joint = prior.persistence == JOINT
        xi = draws.xi[rows] if is_joint else _mean_xi(draws, members, prior.persistence)
        table.insert(len(design.terms), "xi", xi, allow_duplicates=True)
    return table


def _mean_xi(draws: Draws, members: np.ndarray, persistence: int) -> np.ndarray:
    pieces = np.array_split(members, 1 + len(members) * len(draws) // 1_000_000)
    total = sum(draws.xi_of(areas, persistence).sum(axis=1) for areas in pieces)
    return np.divide(total, len(members))
