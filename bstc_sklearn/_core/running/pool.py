"""Advance several chains side by side through joblib, with a progress bar and a way to stop."""

import contextlib
import functools
import threading
import uuid
from collections.abc import Sequence
from typing import Any, Self

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from ..model.draws import Draws, Means
from ..model.work import Tuning
from .chain import Chain, Target, advance

# Tasks must pickle, so they find their pool by a token. In another process they find none.
_OPEN_POOLS: dict[str, "ChainPool"] = {}


class ChainPool:
    """A context in which chains run. Leaving it, as on Ctrl-C, stops those on threads."""

    def __init__(self, n_jobs: int | None, verbose: bool, limit_blas: bool) -> None:
        self._n_jobs, self._verbose, self._limit_blas = n_jobs, verbose, limit_blas
        self._token, self._lock = uuid.uuid4().hex, threading.Lock()
        self._exits = contextlib.ExitStack()

    def __enter__(self) -> Self:
        self._bar = self._exits.enter_context(
            tqdm(total=0, unit="sweep", disable=not self._verbose)
        )
        if self._limit_blas:  # the blocks are small, and BLAS's threads would fight the chains
            self._exits.enter_context(threadpool_limits(1, user_api="blas"))
        _OPEN_POOLS[self._token] = self
        return self

    def __exit__(self, *raised: object) -> None:
        del _OPEN_POOLS[self._token]
        self._exits.close()

    def note(self, text: str) -> None:
        """Show text beside the bar."""
        self._bar.set_postfix_str(text)

    def advance(
        self,
        target: Target,
        tuning: Tuning,
        chains: Sequence[Chain],
        n_draws: int,
        stride: int,
        stage: str,
    ) -> tuple[list[Chain], list[Draws], Means]:
        """Run every chain for ``n_draws * stride`` sweeps, and pool their means."""
        self._bar.total += len(chains) * n_draws * stride
        self._bar.set_description(stage)
        results = Parallel(n_jobs=self._n_jobs, prefer="threads")(
            delayed(_advance)(self._token, target, tuning, chain, n_draws, stride)
            for chain in chains
        )
        self._bar.update(self._bar.total - self._bar.n)
        ends, draws, means = zip(*results, strict=True)
        return list(ends), list(draws), functools.reduce(Means.merge, means)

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
