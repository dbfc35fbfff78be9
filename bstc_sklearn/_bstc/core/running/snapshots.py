"""What a chain records besides its trace when the moves see only a working response."""

from dataclasses import replace

import numpy as np

from bstc_sklearn._numerics.memory import check_memory
from bstc_sklearn._numerics.thinning import evenly_spaced

from ..families.gibbs_block import FamilyBlock
from ..model.draws import Draws, most_snapshots
from ..model.structures import Data, State


class Snapshots:
    """The family's own likelihood over all draws, and the effects of some."""

    def __init__(self, block: FamilyBlock, data: Data, state: State, n_draws: int) -> None:
        self.fit_sums = np.repeat([[0.0], [-np.inf]], len(state.w), axis=1)
        self._add_fit, self._w = block.watch(data, state, self.fit_sums), state.w
        self._chosen = evenly_spaced(n_draws, min(n_draws, most_snapshots(state.w.size)))
        check_memory(
            3 * 4 * len(self._chosen) * state.w.size,  # merging chains copies them twice
            f"Keeping {len(self._chosen):,} draws of the effects of {state.w.size:,} cells",
            "Use fewer or coarser periods, or fewer chains.",
        )
        self._effects = np.empty((len(self._chosen), *state.w.shape), dtype=np.float32)
        self._n_draws = self._n_kept = 0

    def record(self) -> None:
        """Take in the state, which the trace has just recorded."""
        self._add_fit()
        if self._n_kept < len(self._chosen) and self._chosen[self._n_kept] == self._n_draws:
            self._effects[self._n_kept] = self._w
            self._n_kept += 1
        self._n_draws += 1

    def among(self, draws: Draws) -> Draws:
        """Return those of the chain's draws whose effects were kept, with them."""
        return replace(draws.take(self._chosen), effects=self._effects)
