"""The draws of chains past their warm-up, gathered stretch by stretch, and their diagnostics."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..model.draws import Draws, Means
from ..model.problem import Problem
from ..model.structures import ALPHA, AREA, SEPARATE, SHARED, XI_ALPHA
from ..model.work import Tuning
from ..numerics.diagnostics import diagnose
from .chain import Chain, Target
from .pool import ChainPool

_BATCH_ITEMS = 500_000


@dataclass(frozen=True, eq=False)
class Run:
    """The outcome of sampling, and all that is needed to go on with it."""

    draws: Draws  # chain after chain
    means: Means
    chains: list[Chain]
    tuning: Tuning
    stride: int  # sweeps between the kept draws
    diagnostics: np.ndarray  # (2, quantities), see `diagnose_run`


def scalar_draws(draws: Draws, problem: Problem) -> dict[str, np.ndarray]:
    """Return the draws (D,) of each scalar that the variant has."""
    prior = problem.prior
    found = {name: draws.scalars[:, place] for name, place in problem.scalars.items()}
    partitions = [("", ALPHA), ("xi_", XI_ALPHA)][: 1 + (prior.persistence == SEPARATE)]
    for row, (prefix, place) in enumerate(partitions):
        if prior.components == 0.0 and (row == 1 or not prior.fixed_partition):
            found[f"{prefix}alpha"] = draws.scalars[:, place]
        found[f"n_{prefix}clusters"] = draws.counts[:, row]
    return found


def diagnose_run(
    draws: Draws,
    problem: Problem,
    n_chains: int,
    give_up: Callable[[np.ndarray], bool] | None = None,
) -> np.ndarray:
    """Return the ESS and R-hat (2, quantities) of the scalars, then of each area's coef and xi.

    If ``give_up`` is true of a batch, the result holds only the quantities seen so far.
    """

    def diagnosed(values: np.ndarray) -> np.ndarray:
        by_chain = values.reshape(n_chains, len(draws) // n_chains, values.size // len(draws))
        return diagnose(by_chain.transpose(2, 0, 1))

    prior, n_areas = problem.prior, draws.labels.shape[2]
    is_common = np.append(problem.is_shared, prior.persistence == SHARED)

    def parameters(areas: np.ndarray) -> np.ndarray:
        return np.dstack([draws.coef_of(areas), draws.xi_of(areas, prior.persistence)])

    areas = twins = np.arange(n_areas)
    if prior.fixed_partition and prior.persistence not in (SEPARATE, AREA):
        _, areas, twins = np.unique(draws.labels[0, 0], return_index=True, return_inverse=True)
    scalars = diagnosed(np.column_stack(list(scalar_draws(draws, problem).values())))
    by_area = np.empty((2, len(areas), len(is_common)))
    by_area[:, :, is_common] = diagnosed(parameters(areas[:1])[..., is_common])[:, None]
    found = np.hstack([scalars, by_area[:, 0, is_common]])
    step = max(1, _BATCH_ITEMS // (len(draws) * len(is_common)))
    for start in range(0, len(areas), step):
        if give_up is not None and give_up(found):
            return found
        some = areas[start : start + step]
        batch = diagnosed(parameters(some)[..., ~is_common])
        by_area[:, start : start + step, ~is_common] = batch.reshape(
            2, len(some), (~is_common).sum()
        )
        found = np.hstack([found, batch])
    return np.hstack([scalars, by_area[:, twins].reshape(2, -1)])


class Stretches:
    """Chains past their warm-up, and the stretches of draws that they have made."""

    def __init__(
        self, problem: Problem, target: Target, pool: ChainPool, chains: list[Chain], tuning: Tuning
    ) -> None:
        self.problem, self.target, self.pool = problem, target, pool
        self.chains, self.tuning, self.stride = chains, tuning, 1
        self.stretches: list[tuple[list[Draws], Means]] = []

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
        self.chains, draws, means = self.pool.advance(
            self.target, self.tuning, self.chains, n_draws, self.stride, "sampling"
        )
        unwhiten = self.problem.unwhiten
        shared = np.mean([each.shared.mean(axis=0) for each in draws], axis=0)
        draws = [
            replace(
                each, coef=unwhiten(each.coef, np.repeat(each.shared, each.counts[:, 0], axis=0))
            )
            for each in draws
        ]
        self.stretches.append((draws, replace(means, coef=unwhiten(means.coef, shared))))

    def drop_oldest(self) -> None:
        """Discard the first stretch, unless that is more than a third of the draws."""
        if len(self.stretches[0][0][0]) <= self.n_kept / 3:
            self.stretches.pop(0)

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
        diagnostics = diagnose_run(draws, self.problem, n_chains, give_up)
        return Run(draws, means, self.chains, self.tuning, self.stride, diagnostics)
