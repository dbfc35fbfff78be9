"""Adapt the expensive moves' proposals to earlier draws. Nothing here changes the posterior."""

import numpy as np
from scipy.optimize import brentq

from ..model.draws import Draws
from ..model.structures import RHO, SIGMA2, TAU2, Spec
from ..model.work import Tuning
from ..moves.block.regroup import MAX_SMALL
from ..moves.block.window import MAX_BIRTH
from ..sweeps.spectral import unconstrain

# What a window holds on average, besides the members of its free clusters.
_GUESTS, _FREE_CLUSTERS = 8.0, 2.5
_REGROUP_EFFORT, _SPLIT_EFFORT, _MIN_SHARE_OF_EFFORT = 1.0, 0.3, 0.25
_MIN_OPENING_RATE, _RECOIL = 0.05, 0.7
# Scans get their full effort only where clusters have at least this mean size.
_SCANNED_SIZE = 6.0
_LEAST_SCANS, _TOLERATED_RATIO = 0.1, 1.5
_MIN_DRAWS_FOR_COVARIANCE, _MOST_DRAWS, _MOST_DRAWS_TO_EXPAND = 50, 4096, 512


def initial_tuning(n_areas: int) -> Tuning:
    """Treat all areas alike."""
    return Tuning(
        opening_rates=np.ones(n_areas),
        guest_rates=np.full(n_areas, min(_GUESTS / n_areas, 0.9)),
        birth_weights=np.ones((MAX_BIRTH, n_areas)),
        patch_weights=np.ones(n_areas),
        habits=np.full(n_areas, 0.5),
        n_patches=_most_patches(n_areas) / 3,
        freeing_rate=0.5,
        regroup_effort=_REGROUP_EFFORT,
        split_effort=_SPLIT_EFFORT,
        scan_effort=0.0,
        n_rounds=0,
        recoil=0.0,
        xi_centre=1.0,
        xi_spread=1.5,
        centre=np.zeros(4),
        root=np.zeros((4, 4)),
    )


def adapt(draws: Draws, prior: Spec) -> Tuning:
    """Favour the areas that these draws put in small clusters, above all those that stay there."""
    if prior.fixed_partition:
        return _fit_proposals(draws, prior)
    draws = draws.spread(min(len(draws), max(2_000_000 // draws.labels.shape[2], 8), _MOST_DRAWS))
    clusters = draws.offsets[:, :1] + draws.labels[:, 0]
    sizes = np.bincount(clusters.ravel())
    is_small = (sizes <= MAX_SMALL)[clusters]
    births = np.array([(sizes == size + 1)[clusters].mean(axis=0) for size in range(MAX_BIRTH)])
    share, tiny = is_small.mean(axis=0), births.sum(axis=0)
    batches = [each.mean(axis=0) for each in np.array_split(is_small, min(32, len(draws)))]
    # The small constants keep every area in play, whatever a short run has seen of it.
    stickiness = (np.var(batches, axis=0) + 1e-5) / (share * (1 - share) + 1e-3)
    merit = np.sqrt(share + 0.002) * np.clip(stickiness / np.median(stickiness), 1, 10)

    def rates(scale: float) -> np.ndarray:
        return np.minimum(scale * merit**1.5, 1.0)

    def surplus(scale: float) -> float:
        return float(rates(scale) @ (1 - share)) - _GUESTS

    n_small = max(int((sizes <= MAX_SMALL).sum()), 1) / len(draws)
    low, centre, high = np.quantile(np.arctanh(draws.xi), [0.2, 0.5, 0.8])
    # Beside one main cluster, what is slow is the founding of small ones. The more evenly the areas
    # are divided, and the more tightly neighbours are tied, the more it is the moving of patches.
    apart = 1 - float(sizes @ sizes) / (len(draws) * len(share) ** 2)
    effort = max((1 - apart) ** 2, _MIN_SHARE_OF_EFFORT)
    return initial_tuning(len(share))._replace(
        opening_rates=np.clip(2 * merit, _MIN_OPENING_RATE, 1.0),
        guest_rates=rates(1e3 if surplus(1e3) <= 0 else brentq(surplus, 0.0, 1e3)),
        birth_weights=births + 0.002,
        habits=np.clip((share - tiny) / (1.001 - tiny), 0.05, 0.95),
        patch_weights=_slowness(draws, prior),
        n_patches=_most_patches(len(share)) * apart**2 * float(draws.scalars[:, RHO].mean()),
        regroup_effort=_REGROUP_EFFORT * effort,
        split_effort=_SPLIT_EFFORT * effort,
        recoil=_RECOIL,
        freeing_rate=min(0.95, _FREE_CLUSTERS / n_small),
        # Rounded, so that rounding in the data cannot steer a chain through it.
        xi_centre=round(float(centre), 2),
        xi_spread=round(0.1 + 0.7 * float(high - low), 2),
    )


def adapt_scans(effort: float, draws: Draws, ratio: float = _TOLERATED_RATIO) -> float:
    """Return the next `Tuning.scan_effort`, which grows with `diagnosis.find_ess_ratio`."""
    if not effort and ratio <= 2 * _TOLERATED_RATIO:
        return 0.0
    # Tiny clusters fit their members too well to change while their parameters are held.
    size = draws.labels.shape[2] / float(draws.counts[:, 0].mean())
    wanted = max(effort, _LEAST_SCANS) * ratio / _TOLERATED_RATIO
    effort = round(min(wanted, (size / _SCANNED_SIZE) ** 2, 1.0), 2)
    return effort if effort >= _LEAST_SCANS else 0.0


def _most_patches(n_areas: int) -> float:
    """Return how many patches a sweep may try: about its own cost, and less on a large map."""
    return min(n_areas / 8, 8 + n_areas / 100, 64.0)


def _slowness(draws: Draws, prior: Spec) -> np.ndarray:
    """Weigh each area by the share of its parameters' variance that lies between long batches."""
    draws = draws.spread(min(len(draws), _MOST_DRAWS_TO_EXPAND))
    values = np.dstack([draws.coef_of(slice(None)), draws.xi_of(slice(None), prior.persistence)])
    batches = [each.mean(axis=0) for each in np.array_split(values, min(16, len(draws)))]
    slow = np.square((np.var(batches, axis=0) / (values.var(axis=0) + 1e-12)).max(axis=1)) + 1e-12
    return slow / slow.mean() + 0.3


def _fit_proposals(draws: Draws, prior: Spec) -> Tuning:
    """Match the proposals of `spectral` to the draws."""
    tuning = initial_tuning(draws.labels.shape[2])
    if len(draws) < _MIN_DRAWS_FOR_COVARIANCE or prior.fixed_sigma2:
        return tuning
    sigma2, tau2, rho = draws.scalars[:, [SIGMA2, TAU2, RHO]].T
    points = np.array(unconstrain(sigma2, tau2, rho, draws.xi[draws.offsets[:, 1]], prior.xi_low))
    root = np.linalg.cholesky(np.cov(points) + 1e-12 * np.eye(4))
    return tuning._replace(centre=points.mean(axis=1), root=root)
