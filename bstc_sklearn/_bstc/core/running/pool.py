"""Advance several chains side by side through joblib, with a progress bar and a way to stop."""

import contextlib
import functools
import threading
import uuid
from collections.abc import Sequence
from typing import Any, Self

from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import threadpool_limits

from ..model.draws import Draws, Means
from ..model.work import Tuning
from .budget import Budget
from .chain import Chain, Target, advance
from .progress import open_bar

# Tasks must pickle, so they find their pool by a token. In another process they find none.
_OPEN_POOLS: dict[str, "ChainPool"] = {}


class ChainPool:
    """A context in which chains run. Leaving it, as on Ctrl-C, stops those on threads."""

    def __init__(
        self, budget: Budget, n_jobs: int | None, verbose: bool | None, limit_blas: bool
    ) -> None:
        self.budget = budget
        self._n_jobs, self._verbose, self._limit_blas = n_jobs, verbose, limit_blas
        self._token, self._lock = uuid.uuid4().hex, threading.Lock()
        self._exits = contextlib.ExitStack()

    def __enter__(self) -> Self:
        self._bar = self._exits.enter_context(open_bar(self._verbose))
        if self._limit_blas:  # the blocks are small, and BLAS's threads would fight the chains
            self._exits.enter_context(threadpool_limits(1, user_api="blas"))
        _OPEN_POOLS[self._token] = self
        return self

    def __exit__(self, *raised: object) -> None:
        del _OPEN_POOLS[self._token]
        self._exits.close()

    def note(self, text: str) -> None:
        """Show text beside the bar."""
        self._bar.set_postfix_str(text, refresh=bool(self._verbose))

    def count_workers(self, n_chains: int) -> int:
        """Return how many of the chains ``n_jobs`` lets run at once."""
        return min(effective_n_jobs(self._n_jobs), n_chains)

    def advance(
        self,
        target: Target,
        tuning: Tuning,
        chains: Sequence[Chain],
        n_draws: int,
        stride: int,
        stage: str,
        n_held: int = 0,
    ) -> tuple[list[Chain], list[Draws], Means]:
        """Run every chain for ``n_draws * stride`` sweeps, and pool their means.

        Draws grow with their clusters, so the memory is checked again before each piece of a long
        stretch. ``n_held`` draws a chain are in memory already.
        """
        self._bar.total += len(chains) * n_draws * stride
        self._bar.set_description(stage, refresh=bool(self._verbose))
        pieces, means = [], None
        for done in range(0, n_draws, self.budget.piece):
            length, held = min(self.budget.piece, n_draws - done), n_held + done
            self.budget.check(held + length, held, chains)
            wanted = self.count_workers(len(chains))
            room = self.budget.most_at_once(wanted, held + length, held, chains)
            results = Parallel(n_jobs=room if room < wanted else self._n_jobs, prefer="threads")(
                delayed(_advance)(self._token, target, tuning, chain, length, stride)
                for chain in chains
            )
            chains, draws, own = zip(*results, strict=True)
            pieces.append(draws)
            latest = functools.reduce(Means.merge, own)
            means = latest if means is None else means.merge(latest)
            to_come = len(chains) * (n_draws - done - length) * stride
            self._bar.update(self._bar.total - to_come - self._bar.n)
        assert means is not None
        by_chain = zip(*pieces, strict=True)
        joined = [Draws.concatenate(each) if each[1:] else each[0] for each in by_chain]
        return list(chains), joined, means

    def count(self, n_sweeps: int) -> None:
        """Move the bar on."""
        with self._lock:
            self._bar.update(n_sweeps)


def _advance(token: str, *arguments: Any) -> tuple[Chain, Draws, Means] | None:
    pool = _OPEN_POOLS.get(token)

    def report(n_sweeps: int) -> bool:
        if pool is not None:
            pool.count(n_sweeps)
        return pool is None or token in _OPEN_POOLS

    return advance(*arguments, report=report)  # type: ignore[misc]
