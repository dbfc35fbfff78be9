"""The quantities that a run monitors, and their ESS and R-hat."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bstc_sklearn._numerics.diagnostics import diagnose

from ..model.draws import Draws
from ..model.problem import Problem
from ..model.structures import ALPHA, AREA, SEPARATE, SHARED, XI_ALPHA

# Past these, results are not to be relied on, whatever the targets.
WARN_R_HAT, WARN_ESS = 1.05, 100
# The scalars that describe a partition. The others are the shared parameters.
PARTITION_SCALARS = ("alpha", "n_clusters", "xi_alpha", "n_xi_clusters")
_BATCH_ITEMS = 500_000
# So many areas are looked at even if the scalars fall short.
_FIRST_BATCH = 6
# A shared scalar that gains less is itself held back by the partition.
_LEAST_ESS_A_SWEEP = 0.02
# The values, their halves, their order, and tables as long as one quantity's draws.
_BYTES_PER_ITEM = 48


def scalar_draws(draws: Draws, problem: Problem) -> dict[str, np.ndarray]:
    """Return the draws (D,) of each scalar that the variant has."""
    prior = problem.prior
    found = {name: draws.scalars[:, place] for name, place in problem.scalars.items()}
    if fixed_varying := problem.fixed_varying:
        values = fixed_varying.split(draws.fixed_varying)
        found |= {"period_step_sd": values.step_sd[:, 0]} if fixed_varying.has_periods else {}
        steps = np.abs(values.walk_scale) * fixed_varying.walk_steps
        for name, each in zip(fixed_varying.walk_names, steps.T, strict=True):
            found[f"step_sd[{name}]"] = each
    partitions = [("", ALPHA), ("xi_", XI_ALPHA)][: 1 + (prior.persistence == SEPARATE)]
    for row, (prefix, place) in enumerate(partitions):
        if prior.components == 0.0 and (row == 1 or not prior.fixed_partition):
            found[f"{prefix}alpha"] = draws.scalars[:, place]
        found[f"n_{prefix}clusters"] = draws.counts[:, row]
    return found


def is_shared_scalar(draws: Draws, problem: Problem) -> list[bool]:
    """Mark which of `scalar_draws` are shared parameters."""
    return [name not in PARTITION_SCALARS for name in scalar_draws(draws, problem)]


def extremes(diagnostics: np.ndarray) -> tuple[float, float]:
    """Return the smallest ESS and the largest R-hat of (2, quantities), leaving out NaN."""
    ess, r_hat = diagnostics
    return np.fmin.reduce(ess, initial=np.inf), np.fmax.reduce(r_hat, initial=1.0)


def is_usable(diagnostics: np.ndarray) -> bool:
    """Tell whether quantities with this ESS and R-hat (2, quantities) can be relied on."""
    ess, r_hat = extremes(diagnostics)
    return bool(ess >= WARN_ESS and r_hat <= WARN_R_HAT)


def is_common(problem: Problem) -> np.ndarray:
    """Mark which of an area's coefficients and xi (p + 1,) are the same in all areas."""
    prior = problem.prior
    return np.append(problem.is_shared, prior.persistence == SHARED or not prior.has_xi)


def diagnosis_bytes(problem: Problem, n_draws: int) -> int:
    """Return the most that `diagnose_run` allocates for so many draws of all chains."""
    n_areas, n_terms, _ = problem.X.shape
    by_area = n_draws * (n_terms + 1)
    batch = max(min(_BATCH_ITEMS, n_areas * by_area), by_area, 8 * n_draws)
    return _BYTES_PER_ITEM * (batch + n_areas * (n_terms + 1))


def diagnose_run(
    draws: Draws,
    problem: Problem,
    n_chains: int,
    give_up: Callable[[np.ndarray], bool] | None = None,
    earlier: np.ndarray | None = None,
    slowness: np.ndarray | None = None,
    n_threads: int = 1,
) -> np.ndarray:
    """Return the ESS and R-hat (2, quantities) of the scalars, then of each area's coef and xi.

    Once ``give_up`` is true of those seen so far, the rest stay NaN. So that this happens soon, the
    areas with the most ``slowness`` (I,) come first, and then those worst in ``earlier``.
    """
    prior, n_areas, common = problem.prior, draws.labels.shape[2], is_common(problem)

    def diagnosed(areas: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Return (2, areas, wanted parameters)."""
        terms = np.flatnonzero(wanted[:-1])
        values = np.empty((len(areas), int(wanted.sum()), len(draws)))
        starts = (draws.offsets[:, :1] + draws.labels[:, 0, areas]).T * draws.coef.shape[1]
        for place, term in enumerate(terms):
            values[:, place] = draws.coef.take(starts + term)
        if wanted[-1]:
            values[:, -1] = draws.xi_of(areas, prior.persistence).T
        return _diagnose_rows(values, n_chains, n_threads)

    areas = twins = np.arange(n_areas)
    if prior.fixed_partition and prior.persistence not in (SEPARATE, AREA):
        _, areas, twins = np.unique(draws.labels[0, 0], return_index=True, return_inverse=True)
    scalars = _diagnose_rows(np.array(list(scalar_draws(draws, problem).values())), n_chains)
    by_area = np.full((2, len(areas), len(common)), np.nan)
    by_area[:, :, common] = diagnosed(areas[:1], common)
    of_all, priority = np.hstack([scalars, by_area[:, 0]]), np.ones(n_areas)
    if earlier is not None:
        r_hat = earlier[1, scalars.shape[1] :].reshape(n_areas, -1)[:, ~common]
        priority = np.fmax.reduce(r_hat, axis=1, initial=1.0)
    if slowness is not None:
        priority[np.argsort(slowness, kind="stable")[-_FIRST_BATCH // 2 :]] = np.inf
    waiting = np.argsort(-priority[areas], kind="stable")
    step = max(1, _BATCH_ITEMS // (len(draws) * max(int((~common).sum()), 1)))
    size = min(step, _FIRST_BATCH)
    while len(waiting):
        some, waiting, size = waiting[:size], waiting[size:], step
        batch = diagnosed(areas[some], ~common)
        by_area[:, some[:, None], np.flatnonzero(~common)] = batch
        if give_up and (give_up(of_all) or give_up(batch.reshape(2, -1))):
            break
    return np.hstack([scalars, by_area[:, twins].reshape(2, -1)])


def find_ess_ratio(draws: Draws, problem: Problem, diagnostics: np.ndarray, stride: int) -> float:
    """Return the ESS that sweeps give the slowest shared scalar, over the smallest ESS of all."""
    is_shared = is_shared_scalar(draws, problem)
    shared = extremes(diagnostics[:, : len(is_shared)][:, is_shared])[0]
    ratio = float(max(shared, _LEAST_ESS_A_SWEEP * len(draws) * stride) / extremes(diagnostics)[0])
    return ratio if np.isfinite(ratio) else 1.0


def diagnose_forecasts(draws: Draws, problem: Problem, n_chains: int) -> np.ndarray:
    """Return the ESS and R-hat (2, I) of the next period's mean, at the last period's terms."""
    n_areas, n_terms, _ = problem.X.shape
    step, found = max(1, _BATCH_ITEMS // (len(draws) * (n_terms + 1))), []
    for start in range(0, n_areas, step):
        areas = slice(start, start + step)
        mean = np.einsum("dip,ip->di", draws.coef_of(areas), problem.X[areas, :, -1])
        mean += draws.xi_of(areas, problem.prior.persistence) * draws.last_effects[:, areas]
        if fixed_varying := problem.fixed_varying:
            values = fixed_varying.split(draws.fixed_varying)
            mean += values.area[:, areas] if fixed_varying.has_areas else 0.0
            mean += values.period[:, -1:] if fixed_varying.has_periods else 0.0
        found.append(_diagnose_rows(mean.T, n_chains))
    return np.hstack(found)


def _diagnose_rows(values: np.ndarray, n_chains: int, n_threads: int = 1) -> np.ndarray:
    """Diagnose values (..., D), which run chain after chain, into (2, ...)."""
    *shape, n_draws = values.shape
    by_chain = values.reshape(values.size // n_draws, n_chains, n_draws // n_chains)
    if min(n_threads, len(by_chain)) < 2:
        return diagnose(by_chain).reshape(2, *shape)
    with ThreadPoolExecutor(n_threads) as threads:
        parts = threads.map(diagnose, np.array_split(by_chain, min(n_threads, len(by_chain))))
        return np.hstack(list(parts)).reshape(2, *shape)
