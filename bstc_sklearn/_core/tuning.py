"""Learn in the warm-up which areas deserve the dear moves."""

import numpy as np
from scipy.optimize import brentq

from .draws import Draws
from .regroup import MAX_SMALL
from .structures import Prior, Tuning

GUESTS = 10.0
FREED = 2.5
MIN_OPENING_RATE = 0.1
PROPOSALS = 6
MIX = [0.4, 0.5, 0.08, 0.02]
EVERY = [1, 8, 1, 1, 32, 1]


def initial_tuning(n_areas: int) -> Tuning:
    """Treat all areas alike."""
    guest_rates = np.full(n_areas, min(GUESTS / n_areas, 0.9))
    return Tuning(
        np.ones(n_areas), guest_rates, 0.5, 0.5, PROPOSALS, np.cumsum(MIX), np.array(EVERY)
    )


def adapt(draws: Draws, prior: Prior) -> Tuning:
    """Favour the areas that these draws put in small clusters."""
    n_areas = draws.labels.shape[2]
    rows = draws.offsets[:, :1] + draws.labels[:, 0]
    is_small = np.bincount(rows.ravel()) <= MAX_SMALL
    share = is_small[rows].mean(axis=0)
    merit = np.sqrt(share + 0.002)

    def rates(scale: float) -> np.ndarray:
        return np.minimum(scale * merit, 1.0)

    def surplus(scale: float) -> float:
        return float(rates(scale) @ (1 - share)) - GUESTS

    guest_rates = rates(100.0 if surplus(100.0) <= 0 else brentq(surplus, 0.0, 100.0))
    freeing_rate = min(0.95, FREED * len(draws) / max(is_small.sum(), 1))
    typical = float(np.median(draws.xi_of(slice(None), prior.persistence)))
    return Tuning(
        opening_rates=np.clip(2 * merit, MIN_OPENING_RATE, 1.0),
        guest_rates=guest_rates,
        freeing_rate=float(freeing_rate),
        typical_xi=min(max(typical, prior.xi_low + 0.1), 0.9),
        proposals=PROPOSALS,
        mix=np.cumsum(MIX),
        every=np.array(EVERY),
    )
