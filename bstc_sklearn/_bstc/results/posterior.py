"""The `Sampler` runs the chains as an estimator's arguments ask, and leaves a `Posterior`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bstc_sklearn._base.checks import check_choice, read_seed

from ..core.model.determinant import tabulate_log_determinant
from ..core.model.problem import Problem
from ..core.prediction.predictive import Predictive
from ..core.prediction.scenarios import Cells
from ..core.running.diagnosis import scalar_draws
from ..core.running.sampling import Schedule, sample
from ..core.running.stretches import Run
from ..saving import load_fit, save_fit


@dataclass(frozen=True, eq=False)
class Posterior:
    """A problem and its draws, on the sampler's scale."""

    problem: Problem
    schedule: Schedule
    seed: int
    run: Run

    @classmethod
    def from_state(cls, state: dict[str, Any], graph: sparse.csr_array) -> "Posterior":
        """Undo `to_state`."""
        return cls(*load_fit(state, graph))

    def to_state(self) -> dict[str, Any]:
        """Return plain arrays and built-ins."""
        return save_fit(self.problem, self.schedule, self.seed, self.run)

    def predictive(self) -> Predictive:
        """Return what gives the means, quantiles and draws of any cells."""
        return Predictive(self.problem, self.run.draws, self.run.means)

    def scalars(self) -> dict[str, np.ndarray]:
        """Return the draws (D,) of each scalar parameter."""
        return scalar_draws(self.run.draws, self.problem)

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        """Split draws (D, ...) into (chains, draws, ...)."""
        n_chains = len(self.run.chains)
        return values.reshape(n_chains, len(values) // n_chains, *values.shape[1:])

    def observed_cells(self) -> Cells:
        """Return the cells at which the fit saw y."""
        problem = self.problem
        area, period = np.nonzero(~np.isnan(problem.y))
        links = sparse.csr_array((0, len(problem.y)))
        return Cells(area, period, problem.X[area, :, period], links, problem.size[area, period])

    def given_partition(self, labels: np.ndarray, n_jobs: int | None, verbose: Any) -> "Posterior":
        """Sample afresh with the partition held at ``labels`` (I,)."""
        problem = replace(self.problem, prior=self.problem.prior._replace(fixed_partition=True))
        shows_bar = False if _shows_bar(verbose) is False else None
        run = sample(problem, self.schedule, labels, self.seed, n_jobs, shows_bar)
        return replace(self, problem=problem, run=run)


class Sampler:
    """The chains of one fit. Under ``warm_start`` they go on from the estimator's posterior."""

    def __init__(self, estimator: Any, schedule: Schedule) -> None:
        self._schedule, self._seed = schedule, read_seed(estimator.random_state)
        self._n_jobs, self._shows_bar = estimator.n_jobs, _shows_bar(estimator.verbose)
        check_choice("warm_start", estimator.warm_start, (True, False))
        self._earlier = getattr(estimator, "_posterior", None) if estimator.warm_start else None

    def determinant(self, graph: sparse.csr_array, n_periods: int) -> np.ndarray:
        """Tabulate the field's log determinant, unless the earlier run has."""
        if self._earlier:  # `run` refuses another graph
            return self._earlier.problem.determinant
        return tabulate_log_determinant(graph, n_periods)

    def run(self, problem: Problem, start: np.ndarray | None) -> Posterior:
        """Sample from the labels ``start`` (I,), or from random ones if None."""
        schedule, earlier = self._schedule, self._earlier
        if earlier:
            _check_continuation(earlier, problem, schedule, start)
        so_far = earlier.run if earlier else None
        run = sample(problem, schedule, start, self._seed, self._n_jobs, self._shows_bar, so_far)
        return Posterior(problem, schedule, self._seed, run)


def _shows_bar(verbose: Any) -> bool | None:
    """Return None if that is to depend on the run's length and on where it runs."""
    if verbose is not False and not verbose:
        return None
    return bool(verbose) and verbose != -1


def _check_continuation(
    earlier: Posterior, problem: Problem, schedule: Schedule, start: np.ndarray | None
) -> None:
    old, was = earlier.problem, earlier.schedule

    def are_same(*names: str) -> bool:
        return all(_is_close(getattr(old, name), getattr(problem, name)) for name in names)

    held = earlier.run.draws.labels[0, 0]
    is_free = not problem.prior.fixed_partition
    checks = [
        ("model", (old.family, old.shape_prior) == (problem.family, problem.shape_prior)),
        ("model", _count_fixed_varying(old) == _count_fixed_varying(problem)),
        ("data", are_same("y", "X", "loading", "weights", "size")),
        ("graph", old.graph.shape == problem.graph.shape and not (old.graph != problem.graph).nnz),
        ("model", old.prior == problem.prior and are_same("coef_mean", "coef_root", "shared_root")),
        ("partition", is_free or np.array_equal(pd.factorize(start)[0], held)),
        ("n_chains", was.n_chains == schedule.n_chains),
        ("thin", was.thin == schedule.thin),
    ]
    for name, is_kept in checks:
        if not is_kept:
            raise ValueError(
                f"warm_start adds draws to the same fit, but the {name} changed. "
                "Set warm_start=False to fit afresh."
            )


def _count_fixed_varying(problem: Problem) -> list[int] | None:
    fixed_varying = problem.fixed_varying
    return (
        [len(part) for part in fixed_varying.split(fixed_varying.start())]
        if fixed_varying
        else None
    )


def _is_close(before: np.ndarray | None, now: np.ndarray | None) -> bool:
    if before is None or now is None:
        return before is now
    return before.shape == now.shape and np.allclose(before, now, 0, 1e-9, equal_nan=True)
