"""Parameters for areas that the fit has not seen, from the urn of each draw."""

import math

import numpy as np
from scipy import sparse

from bstc_sklearn._numerics.jit.compiler import compiled

from ..model.draws import Draws
from ..model.problem import Problem
from ..model.structures import ALPHA, AREA, JOINT, SHARED, Spec
from ..model.urn import log_mixture_coefficient

_STEPS = ((math.sqrt(5) - 1) / 2, math.sqrt(2) - 1)
_MAX_EXPONENT = 600.0


def draw_unseen_areas(
    problem: Problem,
    draws: Draws,
    links: sparse.csr_array,
    rng: np.random.Generator,
    stratify: bool = False,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw clusters (D, n), coefficients (D, n, p) and xi (D, n) for independent new areas.

    ``links`` (n, I) are their fitted neighbours. A cluster is a row of ``draws.coef``, or -1 for a
    new one. With ``stratify`` all areas use the same random numbers, and the choices of cluster are
    spread evenly over the draws, for lower noise.
    """
    prior, shape = problem.prior, (len(draws), links.shape[0])
    distinct = (len(draws), 1) if stratify else shape

    def choose(row: int) -> np.ndarray:
        even = np.broadcast_to(((np.arange(len(draws)) + 0.5) * _STEPS[row] % 1)[:, None], shape)
        return _choose_clusters(draws, prior, row, links, even if stratify else rng.random(shape))

    chosen = clusters = choose(0)
    coef, draw = draws.coef[chosen], np.nonzero(chosen < 0)[0]
    is_common = stratify and prior.cohesion
    own = rng.standard_normal((len(draws if is_common else draw), problem.coef_root.shape[1]))
    own = own[draw] if is_common else own
    if problem.fixed_varying:
        own *= problem.fixed_varying.scales(draws.fixed_varying, problem.coef_root)[draw]
    coef[chosen < 0] = problem.unwhiten(own, draws.shared[draw])
    if prior.persistence == SHARED:
        return clusters, coef, np.repeat(draws.xi[:, None], shape[1], axis=1)
    if prior.persistence != JOINT:
        chosen = np.full(shape, -1) if prior.persistence == AREA else choose(1)
    fresh = prior.xi_low + (1 - prior.xi_low) * rng.beta(prior.xi_a, prior.xi_b, distinct)
    return clusters, coef, np.where(chosen < 0, fresh, draws.xi[chosen])


def all_labels(draws: Draws, joined: np.ndarray) -> np.ndarray:
    """Append the clusters (D, n) of `draw_unseen_areas` to the labels. New ones come last."""
    own = draws.counts[:, :1] + np.arange(joined.shape[1])
    return np.hstack([draws.labels[:, 0], np.where(joined < 0, own, joined - draws.offsets[:, :1])])


def _choose_clusters(
    draws: Draws, prior: Spec, row: int, links: sparse.csr_array, uniforms: np.ndarray
) -> np.ndarray:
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
    chosen = np.where(position < occupied[:, None], chosen, -1)
    if row == 0 and prior.cohesion:
        for area in np.flatnonzero(np.diff(links.indptr)):
            neighbours = links.indices[links.indptr[area] : links.indptr[area + 1]]
            near = offsets[:, None] + draws.labels[:, 0, neighbours]
            n_near = np.bincount(near.ravel(), minlength=len(weights))
            factors = np.exp(np.minimum(prior.cohesion * n_near, _MAX_EXPONENT))
            chosen[:, area] = _invert(weights * factors, opening, counts, uniforms[:, area])
    return chosen


def _invert(
    weights: np.ndarray, opening: np.ndarray, counts: np.ndarray, uniforms: np.ndarray
) -> np.ndarray:
    """Choose a row in each draw, summing within draws since the weights may differ vastly."""
    table = np.zeros((len(counts), counts.max()))
    table[np.arange(counts.max()) < counts[:, None]] = weights
    ends = np.cumsum(table, axis=1)
    label = (ends <= (uniforms * (ends[:, -1] + opening))[:, None]).sum(axis=1)
    return np.where(label < counts, np.cumsum(counts) - counts + label, -1)


@compiled
def _opening_weight(n_areas: int, n_clusters: int, success: float) -> float:
    more = log_mixture_coefficient(n_areas, n_clusters + 1, success)
    return math.exp(more - log_mixture_coefficient(n_areas, n_clusters, success))
