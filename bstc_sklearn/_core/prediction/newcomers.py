"""Parameters for areas that the fit has not seen, from the urn of each draw."""

import math

import numpy as np

from ..jit.compiler import compiled
from ..model.draws import Draws
from ..model.problem import Problem
from ..model.structures import ALPHA, AREA, JOINT, SHARED, Spec
from ..model.urn import log_mixture_coefficient

_STEPS = ((math.sqrt(5) - 1) / 2, math.sqrt(2) - 1)


def draw_newcomers(
    problem: Problem, draws: Draws, n: int, rng: np.random.Generator, stratify: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw clusters (D, n), coefficients (D, n, p) and xi (D, n) for ``n`` independent new areas.

    A cluster is a row of ``draws.coef``, or -1 for a new one.
    With ``stratify``, the choices of cluster are spread evenly over the draws, for lower noise.
    """
    prior, shape = problem.prior, (len(draws), n)

    def choose(row: int) -> np.ndarray:
        even = np.broadcast_to(((np.arange(len(draws)) + 0.5) * _STEPS[row] % 1)[:, None], shape)
        return _choose_clusters(draws, prior, row, even if stratify else rng.random(shape))

    chosen = clusters = choose(0)
    coef = draws.coef[chosen]
    shared = draws.shared[np.nonzero(chosen < 0)[0]]
    own = rng.standard_normal((len(shared), problem.coef_root.shape[1]))
    coef[chosen < 0] = problem.unwhiten(own, shared)
    if prior.persistence == SHARED:
        return clusters, coef, np.repeat(draws.xi[:, None], n, axis=1)
    if prior.persistence != JOINT:
        chosen = np.full(shape, -1) if prior.persistence == AREA else choose(1)
    fresh = prior.xi_low + (1 - prior.xi_low) * rng.beta(prior.xi_a, prior.xi_b, shape)
    return clusters, coef, np.where(chosen < 0, fresh, draws.xi[chosen])


def _choose_clusters(draws: Draws, prior: Spec, row: int, uniforms: np.ndarray) -> np.ndarray:
    """Return rows of the table of partition ``row``, or -1 for a new cluster."""
    counts, offsets = draws.counts[:, row], draws.offsets[:, row]
    n_areas, is_finite = draws.labels.shape[2], prior.components > 0
    weights = np.bincount((offsets[:, None] + draws.labels[:, row]).ravel()) + is_finite
    occupied = n_areas + is_finite * counts
    if row == 0 and prior.fixed_partition:
        opening = np.zeros(len(draws))
    elif is_finite:
        distinct, which = np.unique(counts, return_inverse=True)
        ratios = [_opening_weight(n_areas + 1, int(k), prior.components) for k in distinct]
        opening = np.array(ratios)[which]
    else:
        opening = draws.scalars[:, ALPHA + row]
    position = uniforms * (occupied + opening)[:, None]
    before = (np.cumsum(occupied) - occupied)[:, None]
    chosen = np.searchsorted(np.cumsum(weights), before + position.astype(np.int64), side="right")
    return np.where(position < occupied[:, None], chosen, -1)


@compiled
def _opening_weight(n_areas: int, n_clusters: int, success: float) -> float:
    more = log_mixture_coefficient(n_areas, n_clusters + 1, success)
    return math.exp(more - log_mixture_coefficient(n_areas, n_clusters, success))
