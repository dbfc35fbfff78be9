"""The draws of chains past their warm-up, gathered stretch by stretch, and their diagnostics."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..model.draws import Draws, Means
from ..model.problem import Problem
from ..model.work import Tuning
from .chain import Chain, Target
from .diagnosis import diagnose_run
from .pool import ChainPool


@dataclass(frozen=True, eq=False)
class Run:
    """The outcome of sampling, and all that is needed to go on with it."""

    draws: Draws  # chain after chain
    means: Means
    chains: list[Chain]
    tuning: Tuning
    stride: int  # sweeps between the kept draws
    diagnostics: np.ndarray  # (2, quantities), see `diagnose_run`


class Stretches:
    """Chains past their warm-up, and the stretches of draws that they have made."""

    def __init__(
        self, problem: Problem, target: Target, pool: ChainPool, chains: list[Chain], tuning: Tuning
    ) -> None:
        self.problem, self.target, self.pool = problem, target, pool
        self.chains, self.tuning, self.stride = chains, tuning, 1
        self.stretches: list[tuple[list[Draws], Means]] = []
        self._diagnostics: np.ndarray | None = None
        self._n_dropped = 0  # sweeps

    @property
    def n_kept(self) -> int:
        """The number of draws that each chain holds."""
        return sum(len(draws[0]) for draws, _ in self.stretches)

    def resume(self, run: Run) -> None:
        """Take the draws of an earlier run as the first stretch."""
        by_chain = np.arange(len(run.draws)).reshape(len(run.chains), -1)
        self.stretches.append(([run.draws.take(each) for each in by_chain], run.means))
        self.stride = run.stride

    def extend(self, n_draws: int) -> None:
        """Sample one more stretch."""
        self.pool.budget.check(self.n_kept + n_draws, self.n_kept, self.chains)
        self.chains, draws, means = self.pool.advance(
            self.target, self.tuning, self.chains, n_draws, self.stride, "sampling", self.n_kept
        )
        unwhiten = self.problem.unwhiten
        shared = np.mean([each.shared.mean(axis=0) for each in draws], axis=0)
        for chain, each in enumerate(draws):
            by_cluster = np.repeat(each.shared, each.counts[:, 0], axis=0)
            draws[chain] = replace(each, coef=unwhiten(each.coef, by_cluster))
        self.stretches.append((draws, replace(means, coef=unwhiten(means.coef, shared))))

    def drop_oldest(self) -> None:
        """Discard the first stretch, unless that would make it over a third of all sweeps."""
        dropped = self._n_dropped + len(self.stretches[0][0][0]) * self.stride
        if 3 * dropped <= self._n_dropped + self.n_kept * self.stride:
            self.stretches.pop(0)
            self._n_dropped = dropped

    def thin_by_two(self) -> None:
        """Keep every second draw, from now on too. The means keep them all."""
        self.stride *= 2
        self.stretches = [
            ([each.take(np.arange(1, len(each), 2)) for each in draws], means)
            for draws, means in self.stretches
        ]

    def result(self, give_up: Callable[[np.ndarray], bool] | None = None) -> Run:
        """Join the stretches. ``give_up`` is as for `diagnose_run`."""
        n_chains = len(self.chains)
        parts = [draws[chain] for chain in range(n_chains) for draws, _ in self.stretches]
        draws = Draws.concatenate(parts)
        if not (np.isfinite(draws.scalars).all() and np.isfinite(draws.coef).all()):
            raise FloatingPointError(
                "The sampler overflowed. Use standardize=True, or priors on the scale of the data."
            )
        means = functools.reduce(Means.merge, [means for _, means in self.stretches])
        hints = self._diagnostics, self.tuning.patch_weights, self.pool.count_workers(n_chains)
        self._diagnostics = diagnose_run(draws, self.problem, n_chains, give_up, *hints)
        return Run(draws, means, self.chains, self.tuning, self.stride, self._diagnostics)
