"""The sweeps that are thrown away, and the tuning that they give."""

from dataclasses import replace

from ..model.draws import Draws
from ..model.work import Tuning
from ..moves.scans import is_long
from .chain import Chain, Target
from .pool import ChainPool
from .tuning import adapt, adapt_scans, initial_tuning

_LONGEST, _SHORTEST = 500, 200
# Sweeps with the partition held, so that a chain has parameters to match its start.
_SETTLING_SWEEPS = 10
# Clusters that merged too early are the usual trap, so the warm-up tries more splits.
_SPLIT_EFFORT = 1.6
# Long panels scan harder while they anneal, which keeps chains out of poor partitions.
_SCAN_EFFORT, _COOLING_EFFORT = 0.3, 0.6


def _default_length(target: Target) -> int:
    """Return the sweeps. A small map needs fewer if the run drops its start when that is poor."""
    if not target.is_checked or target.sampler == "paper":
        return _LONGEST
    return min(max(2 * len(target.data.y), _SHORTEST), _LONGEST)


def warm_up(
    pool: ChainPool, target: Target, chains: list[Chain], n_sweeps: int | None
) -> tuple[list[Chain], Tuning]:
    """Run the sweeps that are thrown away, tuning twice on the draws of all chains together."""
    n_areas = len(target.data.y)
    n_sweeps = _default_length(target) if n_sweeps is None else n_sweeps
    effort = _SCAN_EFFORT if target.can_scan and is_long(target.data.X) else 0.0
    tuning = initial_tuning(n_areas)._replace(scan_effort=effort)
    stride = 1 + n_sweeps // min(max(500_000 // n_areas, 20), 1000)
    n_draws = (n_sweeps - min(_SETTLING_SWEEPS, n_sweeps // 4)) // stride
    if settling := n_sweeps - n_draws * stride:
        held = replace(target, prior=target.prior._replace(fixed_partition=True))
        chains = pool.advance(held, tuning, chains, 1, settling, "warm-up")[0]
    first, n_cooled = (n_draws // 4, n_draws // 2) if effort else (n_draws // 3, 0)
    last = n_draws - first - n_cooled
    for length, is_cooled in [(first, False), (n_cooled, True), (last, False)]:
        eager, start = tuning._replace(split_effort=_SPLIT_EFFORT), chains[0]["sweep"]
        if length and is_cooled:
            cooling = replace(target, cooling=range(start, start + length * stride))
            eager = eager._replace(scan_effort=tuning.scan_effort * _COOLING_EFFORT / effort)
            chains = pool.advance(cooling, eager, chains, length, stride, "warm-up")[0]
        elif length:
            chains, draws, _ = pool.advance(target, eager, chains, length, stride, "warm-up")
            joined = Draws.concatenate(draws)
            tuning = adapt(joined, target.prior)._replace(scan_effort=adapt_scans(effort, joined))
    return chains, tuning
