"""Warm chains up, then sample for a set length or until they have converged."""

import math
from dataclasses import dataclass

import numpy as np

from ..model.problem import Problem
from .budget import Budget, check_panel, naming_the_cause
from .chain import Target, start_chain
from .diagnosis import WARN_ESS, WARN_R_HAT
from .pool import ChainPool
from .stretches import Run, Stretches
from .tuning import adapt
from .warmup import warm_up

# The fewest draws a chain that a run is thinned to when memory is short.
_FEWEST_KEPT = 100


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
    first_stretch: int | None = None  # draws before the first check, where few may suffice


def sample(
    problem: Problem,
    schedule: Schedule,
    labels: np.ndarray | None,
    seed: int,
    n_jobs: int | None,
    verbose: bool | None = False,
    earlier: Run | None = None,
) -> Run:
    """Sample from the starting ``labels``, random ones if None, or add to an ``earlier`` run.

    ``verbose`` is as for `progress.open_bar`.
    """
    check_panel(problem)
    with naming_the_cause(problem):
        target, seeds = Target.of(problem, schedule.sampler), np.random.SeedSequence(seed)
        first = earlier.chains[0] if earlier else start_chain(target, seeds.spawn(1)[0], labels)
        budget = Budget(problem, target, first, schedule.n_chains)
        n_earlier = len(earlier.draws) // schedule.n_chains if earlier else 0
        n_draws = n_earlier + (schedule.n_draws or _fewest_kept(problem, target, schedule))
        # A free partition soon leaves its start, so its clusters count only after the warm-up.
        budget.check(n_draws, 0, [first] if earlier or problem.prior.fixed_partition else [])
        may_use_blas = schedule.sampler == "paper" or problem.prior.fixed_partition
        with ChainPool(budget, n_jobs, verbose, limit_blas=may_use_blas) as pool:
            if earlier is None:
                others = seeds.spawn(schedule.n_chains - 1)
                chains = [first, *(start_chain(target, each, labels) for each in others)]
                warm = warm_up(pool, target, chains, schedule.n_warmup)
                stretches = Stretches(problem, target, pool, *warm)
                stretches.stride = schedule.thin
            else:
                stretches = Stretches(problem, target, pool, earlier.chains, earlier.tuning)
                stretches.resume(earlier)
            if schedule.n_draws is None:
                return _run_to_target(stretches, schedule)
            stretches.extend(schedule.n_draws)
            return stretches.result()


def _fewest_kept(problem: Problem, target: Target, schedule: Schedule) -> int:
    """Return the draws per chain without which a run could hardly meet its target."""
    wanted = max(_FEWEST_KEPT, 2 * math.ceil(schedule.target_ess) // schedule.n_chains)
    return min(wanted, schedule.max_draws or _default_cap(problem, target))


def _default_cap(problem: Problem, target: Target) -> int:
    """Return the draws per chain that take about the same work on any panel."""
    n_areas, n_coef, n_periods = problem.X.shape
    pace = 4 if target.sampler == "paper" else 3 if target.has_scans else 1
    return min(max(10**9 // (n_areas * (n_periods + 5) * (n_coef + 6) * pace), 1000), 50_000)


def _run_to_target(stretches: Stretches, schedule: Schedule) -> Run:
    """Lengthen the run until it meets the targets or the cap, thinning to bound its size."""
    problem, target, n_chains = stretches.problem, stretches.target, schedule.n_chains
    sweeps_left = (schedule.max_draws or _default_cap(problem, target)) * schedule.thin
    grace = 0 if schedule.max_draws else sweeps_left // 2  # for a run that is not yet usable
    wanted = min(max(10_000_000 // (len(problem.y) * n_chains), 200), 2000)
    wanted = max(wanted, math.ceil(4 * schedule.target_ess / n_chains))

    def extremes(diagnostics: np.ndarray) -> tuple[float, float]:
        return np.fmin.reduce(diagnostics[0], initial=np.inf), np.fmax.reduce(
            diagnostics[1], initial=1.0
        )

    def shortfall(diagnostics: np.ndarray) -> float:
        """Estimate how many times longer the run must be."""
        ess, r_hat = extremes(diagnostics)
        return max(schedule.target_ess / ess, (r_hat - 1) / (schedule.target_r_hat - 1))

    growth = 0.5
    while True:
        most_kept = stretches.pool.budget.most_draws(wanted, stretches.n_kept, stretches.chains)
        most_kept = max(most_kept, _fewest_kept(problem, target, schedule))
        if (1 + growth) * stretches.n_kept > most_kept and sweeps_left >= 2 * stretches.stride:
            stretches.thin_by_two()
        n_draws = math.ceil(growth * stretches.n_kept) or schedule.first_stretch or most_kept // 2
        n_draws = max(1, min(n_draws, sweeps_left // stretches.stride))
        stretches.extend(n_draws)
        sweeps_left -= n_draws * stretches.stride
        is_at_cap = sweeps_left < 2 * stretches.stride
        run = stretches.result(None if is_at_cap else lambda batch: shortfall(batch) > 1)
        missing, (ess, r_hat) = shortfall(run.diagnostics), extremes(run.diagnostics)
        if is_at_cap and grace and (ess < WARN_ESS or r_hat > WARN_R_HAT):
            sweeps_left, grace, is_at_cap = sweeps_left + grace, 0, False
        if missing <= 1 or is_at_cap:
            return run
        stretches.pool.note(f"ESS {ess:.0f}, R-hat {r_hat:.3f}")
        stretches.tuning = adapt(run.draws, problem.prior)
        del run
        if r_hat > WARN_R_HAT:  # chains that disagree so much may still have been warming up
            stretches.drop_oldest()
        growth = min(max(missing - 1, 0.25), 0.75)
