"""The sweeps that are thrown away, and the tuning that they give."""

from dataclasses import replace

from ..model.draws import Draws
from ..model.work import Tuning
from .chain import Chain, Target
from .pool import ChainPool
from .tuning import adapt, initial_tuning

AUTO_WARMUP = 500
# Sweeps with the partition held, so that a chain has parameters to match its start.
_SETTLING_SWEEPS = 10
# Clusters that merged too early are the usual trap, so the warm-up tries more splits.
_SPLIT_EFFORT = 1.6


def warm_up(
    pool: ChainPool, target: Target, chains: list[Chain], n_sweeps: int | None
) -> tuple[list[Chain], Tuning]:
    """Run the sweeps that are thrown away, tuning twice on the draws of all chains together."""
    n_areas, n_sweeps = len(target.data.y), AUTO_WARMUP if n_sweeps is None else n_sweeps
    tuning = initial_tuning(n_areas)
    stride = 1 + n_sweeps // min(max(500_000 // n_areas, 20), 1000)
    n_draws = (n_sweeps - min(_SETTLING_SWEEPS, n_sweeps // 4)) // stride
    if settling := n_sweeps - n_draws * stride:
        held = replace(target, prior=target.prior._replace(fixed_partition=True))
        chains = pool.advance(held, tuning, chains, 1, settling, "warm-up")[0]
    for length in filter(None, (n_draws // 3, n_draws - n_draws // 3)):
        eager = tuning._replace(split_effort=_SPLIT_EFFORT)
        chains, draws, _ = pool.advance(target, eager, chains, length, stride, "warm-up")
        tuning = adapt(Draws.concatenate(draws), target.prior)
    return chains, tuning
