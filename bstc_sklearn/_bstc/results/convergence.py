"""Judge a run's diagnostics, and say in words what falls short and what can be trusted."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bstc_sklearn._numerics.diagnostics import MIN_DRAWS

from ..core.model.problem import Problem
from ..core.running.diagnosis import (
    WARN_ESS,
    WARN_R_HAT,
    diagnose_forecasts,
    is_common,
    is_shared_scalar,
    is_usable,
    scalar_draws,
)
from ..core.running.sampling import Schedule
from ..core.running.stretches import Run


def has_converged(run: Run) -> bool:
    """Tell whether every quantity is within the two limits."""
    is_long_enough = len(run.draws) >= MIN_DRAWS * len(run.chains)
    return is_long_enough and is_usable(run.diagnostics)


def tabulate(run: Run, problem: Problem, terms: list[str], areas: Sequence[Any]) -> pd.DataFrame:
    """Name the diagnostics. A model without xi has no rows for it."""
    scalars, names = list(scalar_draws(run.draws, problem)), terms + ["xi"] * problem.prior.has_xi
    is_kept = np.append(np.ones(len(terms), dtype=bool), problem.prior.has_xi)
    by_area = [f"{name}[{area}]" for area in areas for name in names]
    rows = np.append(np.ones(len(scalars), dtype=bool), np.tile(is_kept, len(areas)))
    index = pd.Index([*scalars, *by_area], name="parameter")
    return pd.DataFrame(run.diagnostics.T[rows], index, ["ess", "r_hat"])


def falls_short(run: Run, schedule: Schedule) -> bool:
    """Tell whether a run has not converged, or has missed a target."""
    misses = _misses(run.diagnostics, schedule.target_ess, schedule.target_r_hat)
    return bool(misses.any()) or not has_converged(run)


def fit_message(run: Run, problem: Problem, schedule: Schedule, table: pd.DataFrame) -> str:
    """Word the warning of a fit that `falls_short`. ``table`` is from `tabulate`."""
    sentences = [f"The chains {_verdict(run, schedule, table)}."]
    if not problem.prior.fixed_partition and _faults(table, WARN_ESS, WARN_R_HAT):
        sentences.append(_what_holds(run, problem))
    sentences.append(
        f"Raise {_remedy(schedule)}; with warm_start=True the draws so far are kept. "
        "diagnostics() lists every quantity."
    )
    return " ".join(sentences)


def clusters_message(run: Run, schedule: Schedule, table: pd.DataFrame) -> str:
    """Word the warning of a run with the partition held that `falls_short`."""
    return (
        f"With the partition held fixed, the chains {_verdict(run, schedule, table)}. They have "
        f"the fit's settings, so raise {_remedy(schedule)}, and fit again."
    )


def _verdict(run: Run, schedule: Schedule, table: pd.DataFrame) -> str:
    if not has_converged(run):
        cause = _faults(table, WARN_ESS, WARN_R_HAT) or "they are too short to judge"
        return f"have not converged: {cause}"
    targets = schedule.target_ess, schedule.target_r_hat
    return (
        f"ended short of their targets: {_faults(table, *targets, 'target_ess=', 'target_r_hat=')}"
        f". Every R-hat is at most {WARN_R_HAT} and every ESS at least {WARN_ESS}, so the results "
        "are usable, but less precise than was asked"
    )


def _faults(
    table: pd.DataFrame, least: float, most: float, ess_name: str = "", r_hat_name: str = ""
) -> str:
    ess, r_hat, faults = table["ess"], table["r_hat"], []
    if r_hat.max() > most:
        worst = f"R-hat of {r_hat.idxmax()} is {_up(r_hat.max())}"
        if np.isinf(r_hat.max()):
            worst = f"they are stuck at different values of {r_hat.idxmax()}, so R-hat is infinite"
        faults.append(f"{worst} (above {r_hat_name}{most:g})")
    if ess.min() < least:
        faults.append(f"ESS of {ess.idxmin()} is {int(ess.min())} (below {ess_name}{least:g})")
    return " and ".join(faults)


def _what_holds(run: Run, problem: Problem) -> str:
    """Judge the shared parameters and the forecasts, each by their own diagnostics."""
    is_scalar_shared = is_shared_scalar(run.draws, problem)
    shared = run.diagnostics[:, np.flatnonzero(np.append(is_scalar_shared, is_common(problem)))]
    forecasts = diagnose_forecasts(run.draws, problem, len(run.chains))
    n_bad = int(_misses(forecasts, WARN_ESS, WARN_R_HAT).sum())
    is_settled = is_usable(shared)
    of_shared = "can" if is_settled else "cannot yet"
    of_forecasts = "The forecasts can be trusted"
    if n_bad:
        of_forecasts = f"The forecasts of {n_bad:,} of {len(problem.y):,} areas cannot yet"
        of_forecasts += " be trusted"
    return (
        ("What is unsettled is the partition, and each area's parameters with it. " * is_settled)
        + f"The shared parameters {of_shared} be trusted ({_extremes(shared)}). "
        + f"{of_forecasts} ({_extremes(forecasts)}; see forecast_diagnostics())."
    )


def _extremes(diagnostics: np.ndarray) -> str:
    ess, r_hat = np.fmin.reduce(diagnostics[0]), np.fmax.reduce(diagnostics[1])
    return f"R-hat up to {_up(r_hat)}, ESS down to {np.floor(ess):.0f}"


def _up(r_hat: float) -> str:
    """Round up, so that a miss never reads as equal to its limit."""
    return f"{np.ceil(1000 * r_hat) / 1000:.3f}"


def _remedy(schedule: Schedule) -> str:
    return "max_draws" if schedule.n_draws is None else 'n_draws or use n_draws="auto"'


def _misses(diagnostics: np.ndarray, ess: float, r_hat: float) -> np.ndarray:
    return (diagnostics[0] < ess) | (diagnostics[1] > r_hat)
