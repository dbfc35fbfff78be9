"""When a run that has not met its targets gives up. It counts work, so that seeds repeat."""

from collections.abc import Sequence

from ..model.work import Tuning
from .chain import Chain, Target

# By whether the run is usable: the work of a chain, and the fewest and most draws.
_LIMITS = {True: (5.5e8, 500, 50_000), False: (3.1e9, 1500, 75_000)}
# Where a free partition is not what is slow, more draws are likelier to reach the targets.
_PATIENCE = 2
# In sweeps: the scans at full effort, a sweep of the paper's sampler, and the non-centred moves.
_SCANS, _PAPER, _NON_CENTRED = 4.0, 4.0, 2.0


class Allowance:
    """The sweeps that a chain has left: to ``max_draws``, or to the same work on any panel."""

    def __init__(self, target: Target, max_draws: int | None, thin: int) -> None:
        self._target, self._max_draws, self._thin = target, max_draws, thin
        self._sweeps, self._work = 0, 0.0
        self._cost = _estimate_cost(target, 0.0, 1.0)

    def price(self, tuning: Tuning, chains: Sequence[Chain]) -> None:
        """Estimate the work of the sweeps to come."""
        n_clusters = sum(len(chain["coef"]) for chain in chains) / len(chains)
        self._cost = _estimate_cost(self._target, tuning.scan_effort, n_clusters)

    def spend(self, n_sweeps: int) -> None:
        """Count sweeps that were done."""
        self._sweeps += n_sweeps
        self._work += n_sweeps * self._cost

    def left(self, is_usable: bool) -> int:
        """Return the sweeps left. A run whose results cannot be used yet gets more."""
        work, fewest, most = (self._thin * each for each in _LIMITS[is_usable])
        if is_usable and (self._target.family_block or self._target.prior.fixed_partition):
            work, fewest = _PATIENCE * work, _PATIENCE * fewest
        if self._max_draws:
            fewest = most = self._max_draws * self._thin
        affordable = self._sweeps + (work - self._work) / self._cost
        return int(min(max(affordable, fewest), most)) - self._sweeps


def _estimate_cost(target: Target, scan_effort: float, n_clusters: float) -> float:
    """Return the work of one sweep, in units that each take about as long on any panel."""
    n_areas, n_coef, n_periods = target.data.X.shape
    pace = _PAPER if target.sampler == "paper" else 1.0 + _SCANS * scan_effort
    pace += _NON_CENTRED * (target.has_few_events and not target.prior.fixed_partition)
    weighed = 0.0 if target.prior.fixed_partition else n_clusters / 3
    return pace * n_areas * (n_periods + 5) * (n_coef + 6 + weighed)
