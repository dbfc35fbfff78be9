"""Warm chains up, then sample for a set length or until they have converged."""

import math
from dataclasses import dataclass

import numpy as np

from ..model.problem import Problem
from ..model.work import Tuning
from .allowance import Allowance
from .budget import Budget, check_panel, naming_the_cause
from .chain import Target, start_chain
from .diagnosis import WARN_R_HAT, extremes, find_ess_ratio, is_usable
from .pool import ChainPool
from .stretches import Run, Stretches
from .tuning import adapt, adapt_scans
from .warmup import warm_up

# The fewest draws a chain that a run is thinned to when memory is short.
_FEWEST_KEPT = 100
# Shares by which a run grows between checks, and before it is tuned again.
_LEAST_GROWTH, _MOST_GROWTH, _GROWTH_TO_RETUNE = 0.15, 0.75, 0.5
# A rise in the scans' effort after which the first stretch counts as warm-up.
_LEAP_IN_SCANS = 0.4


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
        target = Target.of(problem, schedule.sampler, is_checked=schedule.n_draws is None)
        seeds = np.random.SeedSequence(seed)
        first = earlier.chains[0] if earlier else start_chain(target, seeds.spawn(1)[0], labels)
        budget = Budget(problem, target, first, schedule.n_chains)
        n_earlier = len(earlier.draws) // schedule.n_chains if earlier else 0
        n_draws = n_earlier + (schedule.n_draws or _fewest_kept(target, schedule))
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


def _fewest_kept(target: Target, schedule: Schedule) -> int:
    """Return the draws per chain without which a run could hardly meet its target."""
    wanted = max(_FEWEST_KEPT, 2 * math.ceil(schedule.target_ess) // schedule.n_chains)
    return min(wanted, Allowance(target, schedule.max_draws, 1).left(is_usable=True))


def _run_to_target(stretches: Stretches, schedule: Schedule) -> Run:
    """Lengthen the run until it meets the targets or the cap."""
    allowance = Allowance(stretches.target, schedule.max_draws, schedule.thin)

    def shortfall(diagnostics: np.ndarray) -> float:
        """Estimate how many times longer the run must be."""
        ess, r_hat = extremes(diagnostics)
        return max(schedule.target_ess / ess, (r_hat - 1) / (schedule.target_r_hat - 1))

    def is_over(diagnostics: np.ndarray) -> bool:
        is_at_cap = allowance.left(is_usable(diagnostics)) < 2 * stretches.stride
        return is_at_cap or shortfall(diagnostics) <= 1

    growth, untuned = _GROWTH_TO_RETUNE, 0.0
    while True:
        allowance.price(stretches.tuning, stretches.chains)
        left = allowance.left(is_usable=True)
        if left < 2 * stretches.stride:  # from here on, it stops as soon as it is usable
            left, growth = allowance.left(is_usable=False), _LEAST_GROWTH
        allowance.spend(_lengthen(stretches, schedule, growth, left))
        run = stretches.result(give_up=lambda seen: not is_over(seen))
        if is_over(run.diagnostics):
            return run
        missing, (ess, r_hat) = shortfall(run.diagnostics), extremes(run.diagnostics)
        stretches.pool.note(f"ESS {ess:.0f}, R-hat {r_hat:.3f}")
        untuned += growth
        if untuned >= _GROWTH_TO_RETUNE:
            stretches.tuning, untuned = _retune(run, stretches.problem, stretches.target), 0.0
        is_restarted = stretches.tuning.scan_effort - run.tuning.scan_effort >= _LEAP_IN_SCANS
        is_restarted &= len(stretches.stretches) == 1 and not is_usable(run.diagnostics)
        del run
        if is_restarted:  # the draws made with few scans mixed poorly, and would lower the ESS
            stretches.stretches.clear()
        elif r_hat > WARN_R_HAT:  # chains that disagree so much may still have been warming up
            stretches.drop_oldest()
        # R-hat is noisy, and a high one tends to fall by itself.
        growth = min(max((missing - 1) / 2, _LEAST_GROWTH), _MOST_GROWTH)


def _lengthen(stretches: Stretches, schedule: Schedule, growth: float, sweeps_left: int) -> int:
    """Add a stretch, thinning to bound the run's size, and return its sweeps."""
    n_chains = schedule.n_chains
    wanted = min(max(10_000_000 // (len(stretches.problem.y) * n_chains), 200), 2000)
    wanted = max(wanted, math.ceil(4 * schedule.target_ess / n_chains))
    most_kept = stretches.pool.budget.most_draws(wanted, stretches.n_kept, stretches.chains)
    most_kept = max(most_kept, _fewest_kept(stretches.target, schedule))
    if (1 + growth) * stretches.n_kept > most_kept and sweeps_left >= 2 * stretches.stride:
        stretches.thin_by_two()
    draws_left = sweeps_left // stretches.stride
    # Where sweeps are expensive, the first check comes early, so that most are well tuned.
    first = schedule.first_stretch or min(most_kept // 2, max(draws_left // 6, 200))
    n_draws = max(1, min(math.ceil(growth * stretches.n_kept) or first, draws_left))
    stretches.extend(n_draws)
    return n_draws * stretches.stride


def _retune(run: Run, problem: Problem, target: Target) -> Tuning:
    tuning = adapt(run.draws, problem.prior)
    if not target.can_scan:
        return tuning
    ratio = find_ess_ratio(run.draws, problem, run.diagnostics, run.stride)
    return tuning._replace(scan_effort=adapt_scans(run.tuning.scan_effort, run.draws, ratio))
