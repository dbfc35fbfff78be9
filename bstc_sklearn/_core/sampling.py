"""Warm chains up, then sample for a set length or until they have converged."""

import functools
import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from .chain import Chain, Target, start_chain
from .determinant import tabulate_log_determinant
from .diagnostics import area_batches, diagnose
from .draws import Draws, Means
from .pool import ChainPool
from .problem import Problem
from .structures import ALPHA, RHO, SEPARATE, SIGMA2, TAU2, XI_ALPHA, Prior, Tuning
from .tuning import adapt, initial_tuning

MAX_STORED_BYTES = 8 * 2**30
_BYTES_PER_AREA_AND_DRAW = 6
# Sweeps with the partition held, so that a chain has parameters to match its start.
_SETTLING_SWEEPS = 10


@dataclass(frozen=True)
class Schedule:
    """How long to run. None stands for a length that suits the problem."""

    sampler: str
    n_chains: int
    n_warmup: int | None
    n_draws: int | None
    thin: int
    target_ess: float
    target_r_hat: float
    max_draws: int | None


@dataclass(frozen=True, eq=False)
class Run:
    """The outcome of sampling, and all that is needed to go on with it."""

    draws: Draws  # chain after chain
    means: Means
    chains: list[Chain]
    tuning: Tuning
    stride: int  # sweeps between the kept draws
    diagnostics: np.ndarray  # (2, quantities), see `diagnose_run`

    def to_state(self) -> dict[str, Any]:
        """Return plain arrays and built-ins."""
        return {
            "draws": self.draws.to_state(),
            "means": asdict(self.means),
            "chains": self.chains,
            "tuning": self.tuning._asdict(),
            "stride": self.stride,
            "diagnostics": self.diagnostics,
        }

    @staticmethod
    def from_state(state: dict[str, Any]) -> "Run":
        """Undo `to_state`."""
        draws, means = Draws(**state["draws"]), Means(**state["means"])
        tuning = Tuning(**state["tuning"])
        return Run(draws, means, state["chains"], tuning, state["stride"], state["diagnostics"])


def scalar_draws(draws: Draws, prior: Prior) -> dict[str, np.ndarray]:
    """Return the draws (D,) of each scalar that the variant has."""
    scalars = {"sigma2": SIGMA2, "tau2": TAU2, "rho": RHO}
    found = {name: draws.scalars[:, place] for name, place in scalars.items()}
    partitions = [("", ALPHA), ("xi_", XI_ALPHA)][: 1 + (prior.persistence == SEPARATE)]
    for row, (prefix, place) in enumerate(partitions):
        if prior.components == 0.0 and (row == 1 or not prior.fixed_partition):
            found[f"{prefix}alpha"] = draws.scalars[:, place]
        found[f"n_{prefix}clusters"] = draws.counts[:, row]
    return found


def diagnose_run(draws: Draws, prior: Prior, n_chains: int, unless: Any = None) -> np.ndarray:
    """Return the ESS and R-hat of the scalars, then of each area's coefficients and xi.

    Stops short at the first batch for which ``unless(batch)`` is true.
    """
    scalars = np.array(list(scalar_draws(draws, prior).values()))
    found = [diagnose(scalars.reshape(len(scalars), n_chains, -1))]
    for batch in area_batches(draws, n_chains, prior.persistence):
        if unless is not None and unless(found[-1]):
            break
        found.append(diagnose(batch))
    return np.concatenate(found, axis=1)


def sample(
    problem: Problem,
    schedule: Schedule,
    labels: np.ndarray | None,
    seed: int,
    n_jobs: int | None,
    verbose: bool = False,
    earlier: Run | None = None,
) -> Run:
    """Sample from the starting ``labels``, random ones if None, or add to an ``earlier`` run."""
    _check_storage(problem, schedule, earlier)
    determinant = tabulate_log_determinant(problem.graph, problem.y.shape[1])
    target = Target(problem.whitened(), problem.prior, determinant, schedule.sampler)
    with ChainPool(n_jobs, verbose, limit_blas=schedule.sampler == "paper") as pool:
        if earlier is None:
            seeds = np.random.SeedSequence(seed).spawn(schedule.n_chains)
            chains = [start_chain(target, each, labels) for each in seeds]
            n_warmup = _auto_warmup(problem) if schedule.n_warmup is None else schedule.n_warmup
            sampling = _Sampling(problem, target, pool, *_warm_up(pool, target, chains, n_warmup))
            sampling.stride = schedule.thin
        else:
            sampling = _Sampling(problem, target, pool, earlier.chains, earlier.tuning)
            sampling.resume(earlier)
        if schedule.n_draws is None:
            return _run_to_target(sampling, schedule)
        sampling.extend(schedule.n_draws)
        return sampling.result()


def _auto_warmup(problem: Problem) -> int:
    return 500


def _check_storage(problem: Problem, schedule: Schedule, earlier: Run | None) -> None:
    n_draws = schedule.n_chains * (schedule.n_draws or 0) + (len(earlier.draws) if earlier else 0)
    needed = n_draws * (len(problem.y) * _BYTES_PER_AREA_AND_DRAW + 100)
    if needed > MAX_STORED_BYTES:
        raise ValueError(
            f"{n_draws:,} draws of {len(problem.y):,} areas need {needed / 2**30:,.0f} GiB, above "
            f"the limit of {MAX_STORED_BYTES // 2**30} GiB. Lower n_draws and raise thin."
        )


def _warm_up(
    pool: ChainPool, target: Target, chains: list[Chain], n_sweeps: int
) -> tuple[list[Chain], Tuning]:
    """Run the sweeps that are thrown away, tuning twice on the draws of all chains together."""
    tuning = initial_tuning(len(target.data.y))
    settling = min(_SETTLING_SWEEPS, n_sweeps // 4)
    if settling:
        held = replace(target, prior=target.prior._replace(fixed_partition=True))
        chains = pool.advance(held, tuning, chains, 1, settling, "warm-up")[0]
    first = (n_sweeps - settling) // 3
    for length in (first, n_sweeps - settling - first):
        if length:
            n_draws = max(n for n in range(1, _tuning_draws(target) + 1) if length % n == 0)
            chains, draws, _ = pool.advance(
                target, tuning, chains, n_draws, length // n_draws, "warm-up"
            )
            tuning = adapt(Draws.concatenate(draws), target.prior)
    return chains, tuning


def _tuning_draws(target: Target) -> int:
    return min(max(500_000 // len(target.data.y), 5), 1000)


class _Sampling:
    """Chains past their warm-up, and the stretches of draws that they have made."""

    def __init__(
        self, problem: Problem, target: Target, pool: ChainPool, chains: list[Chain], tuning: Tuning
    ) -> None:
        self.problem, self.target, self.pool = problem, target, pool
        self.chains, self.tuning, self.stride = chains, tuning, 1
        self.stretches: list[tuple[list[Draws], Means]] = []

    @property
    def n_kept(self) -> int:
        return sum(len(draws[0]) for draws, _ in self.stretches)

    def resume(self, run: Run) -> None:
        by_chain = np.arange(len(run.draws)).reshape(len(run.chains), -1)
        self.stretches.append(([run.draws.take(each) for each in by_chain], run.means))
        self.stride = run.stride

    def extend(self, n_draws: int) -> None:
        self.chains, draws, means = self.pool.advance(
            self.target, self.tuning, self.chains, n_draws, self.stride, "sampling"
        )
        unwhiten = self.problem.unwhiten
        draws = [replace(each, coef=unwhiten(each.coef)) for each in draws]
        self.stretches.append((draws, replace(means, coef=unwhiten(means.coef))))

    def thin_by_two(self) -> None:
        self.stride *= 2
        self.stretches = [
            ([each.take(np.arange(1, len(each), 2)) for each in draws], means)
            for draws, means in self.stretches
        ]

    def result(self, unless: Any = None) -> Run:
        n_chains = len(self.chains)
        parts = [draws[chain] for chain in range(n_chains) for draws, _ in self.stretches]
        draws = Draws.concatenate(parts)
        if not (np.isfinite(draws.scalars).all() and np.isfinite(draws.coef).all()):
            raise FloatingPointError(
                "The sampler overflowed. Use standardize=True, or priors on the scale of the data."
            )
        means = functools.reduce(Means.merge, [means for _, means in self.stretches])
        diagnostics = diagnose_run(draws, self.problem.prior, n_chains, unless)
        return Run(draws, means, self.chains, self.tuning, self.stride, diagnostics)


def _run_to_target(sampling: _Sampling, schedule: Schedule) -> Run:
    """Lengthen the run until it meets the targets or the cap, thinning to bound its size."""
    n_areas = len(sampling.problem.y)
    most_kept = min(max(10_000_000 // (n_areas * schedule.n_chains), 200), 2000)
    most_kept = max(most_kept, math.ceil(4 * schedule.target_ess / schedule.n_chains))
    cap = schedule.max_draws or min(max(50_000_000 // sampling.problem.y.size, 1000), 40_000)
    sweeps_left = cap * schedule.thin

    def shortfall(diagnostics: np.ndarray) -> float:
        """Estimate how many times longer the run must be."""
        ess, r_hat = diagnostics
        by_ess = schedule.target_ess / np.fmin.reduce(ess, initial=np.inf)
        return max(by_ess, (np.fmax.reduce(r_hat, initial=1.0) - 1) / (schedule.target_r_hat - 1))

    n_draws = most_kept // 2
    while True:
        n_draws = max(1, min(n_draws, sweeps_left // sampling.stride))
        sampling.extend(n_draws)
        sweeps_left -= n_draws * sampling.stride
        if sweeps_left < 2 * sampling.stride:
            return sampling.result()
        run = sampling.result(unless=lambda batch: shortfall(batch) > 1)
        missing = shortfall(run.diagnostics)
        if missing <= 1:
            return run
        ess, r_hat = np.nanmin(run.diagnostics[0]), np.nanmax(run.diagnostics[1])
        sampling.pool.note(f"ESS {ess:.0f}, R-hat {r_hat:.3f}")
        del run
        # Chains that still disagree may have been warming up, so their oldest draws go.
        oldest = len(sampling.stretches[0][0][0])
        if r_hat > 1.05 and oldest <= sampling.n_kept / 3:
            sampling.stretches.pop(0)
        growth = min(max(missing - 1, 0.25), 0.75)
        if (1 + growth) * sampling.n_kept > most_kept:
            sampling.thin_by_two()
        n_draws = math.ceil(growth * sampling.n_kept)
