"""How well the model recovers clusters and coefficients that are known."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score
from sklearn.utils import Bunch, check_random_state

from bstc_sklearn import BSTCRegressor, Priors
from bstc_sklearn.base import check_count, check_level, exported_from
from bstc_sklearn.datasets import make_areal_panel

from .._parallel import run_tasks
from .._plots import plot_cluster_counts
from .._scores import coverage

# Between two runs with 100 effective draws each, a similarity differs with an SD of at most 0.07.
_LARGEST_GAP_BY_CHANCE = 0.3
_SETTING = ["n_periods", "mixture"]


@exported_from("evaluation")
@dataclass(frozen=True, repr=False, eq=False)
class Simulation:
    """What :func:`simulation_study` found. It prints as its ``summary``.

    Attributes
    ----------
    replicates : DataFrame
        One row a fit.

        - ``n_periods``, ``mixture``, ``seed``: the setting, and the ``random_state`` that gives
          the panel from ``make_areal_panel``.
        - ``n_clusters``, ``adjusted_rand``: the Binder estimate's count and its agreement with
          the truth.
        - ``true_count_probability``: the posterior probability of the true count.
        - ``coverage``, ``xi_coverage``: the share of areas' true coefficients, and persistences,
          that lie within their posterior intervals.
        - ``converged``, ``fit_seconds``.
        - ``n_clusters_from_truth``, ``similarity_gap``, ``cause``: only where the count is
          missed. The gap is the largest difference in any pair's similarity between the fit and
          one started at the truth. Above 0.3 the cause is ``"mixing"``, otherwise
          ``"posterior"``.
    n_clusters : int
        The true count.
    """

    replicates: pd.DataFrame
    n_clusters: int

    @property
    def summary(self) -> pd.DataFrame:
        """One row a setting. ``coverage_error`` is a standard error over the replicates."""
        table = self.replicates.assign(
            hit=self.replicates["n_clusters"] == self.n_clusters,
            posterior=self.replicates["cause"] == "posterior",
            mixing=self.replicates["cause"] == "mixing",
            unconverged=~self.replicates["converged"],
        )
        return table.groupby(_SETTING).agg(
            median_adjusted_rand=("adjusted_rand", "median"),
            coverage=("coverage", "mean"),
            coverage_error=("coverage", "sem"),
            xi_coverage=("xi_coverage", "mean"),
            true_count=("hit", "sum"),
            missed_by_posterior=("posterior", "sum"),
            missed_by_mixing=("mixing", "sum"),
            unconverged=("unconverged", "sum"),
        )

    @property
    def cluster_counts(self) -> pd.DataFrame:
        """How many replicates of each setting (rows) gave each number of clusters (columns)."""
        return self.replicates.groupby([*_SETTING, "n_clusters"]).size().unstack(fill_value=0)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw ``cluster_counts`` as bars on ``ax``, by default a new one, and return it."""
        return plot_cluster_counts(self.cluster_counts.sort_index(axis=1), self.n_clusters, ax)

    def __repr__(self) -> str:
        return self.summary.round(3).T.astype(object).map("{:g}".format).to_string()

    def _repr_html_(self) -> str:
        return self.summary.round(3).to_html()


def simulation_study(
    n_replicates: int = 50,
    *,
    n_periods: int | Sequence[int] = (13, 30),
    mixtures: str | Sequence[str] = ("dp", "mfm"),
    shape: tuple[int, int] = (10, 10),
    n_clusters: int = 7,
    level: float = 0.9,
    random_state: int | np.random.RandomState | None = None,
    n_jobs: int | None = None,
    verbose: bool | None = None,
    **model_arguments: Any,
) -> Simulation:
    """Fit simulated panels, and compare the estimates with the truth.

    The defaults are the paper's design. All settings share their replicates' true clusters and
    parameters. A fit that misses the true count is repeated with its chains started at the truth:
    if the two agree, the miss belongs to the posterior and not to the sampler.

    Parameters
    ----------
    n_replicates : int, default 50
        Panels for each number of periods.
    n_periods : int or sequence of int, default (13, 30)
        Lengths of the panels.
    mixtures : str or sequence of str, default ("dp", "mfm")
        Priors of the partition: the Dirichlet process or a mixture of finite mixtures.
    shape : (int, int), default (10, 10)
        Rows and columns of the grid.
    n_clusters : int, default 7
        The true number of clusters.
    level : float, default 0.9
        Probability of the posterior intervals.
    random_state : int or RandomState, optional
        Seed of the panels and of the fits.
    n_jobs, verbose : optional
        As in :func:`compare_models`.
    **model_arguments
        Passed to ``BSTCRegressor``, such as ``n_chains=2``. By default the data are not
        standardised and the prior of rho is uniform, as in the paper's simulation.

    Returns
    -------
    Simulation
        Every fit's figures, their summary, and a plot.
    """
    check_count("n_replicates", n_replicates)
    check_level(level)
    lengths, priors = np.ravel(n_periods).tolist(), np.ravel(mixtures).tolist()
    if not lengths or not priors:
        raise ValueError("n_periods and mixtures must each hold at least one value.")
    if reserved := sorted({"adjacency", "unit", "time", "mixture"} & set(model_arguments)):
        raise ValueError(f"The study sets {', '.join(reserved)} itself.")
    model = BSTCRegressor(standardize=False, priors=Priors(rho=(1, 1)))
    model.set_params(**model_arguments)

    seeds = check_random_state(random_state).randint(2**31 - 1, size=(n_replicates, 2)).tolist()
    tasks, grid = [], {"shape": shape, "n_clusters": n_clusters}
    for length, mixture, (seed, fit_seed) in product(lengths, priors, seeds):
        seeded = clone(model).set_params(mixture=mixture, random_state=fit_seed)
        design = {**grid, "n_periods": length, "random_state": seed}
        tasks.append(partial(_replicate, seeded, design, level))
    records = run_tasks(tasks, n_jobs=n_jobs, verbose=verbose, label="Simulating")
    return Simulation(pd.DataFrame(records), n_clusters)


def _replicate(model: BSTCRegressor, design: dict[str, Any], level: float) -> dict[str, Any]:
    panel = make_areal_panel(**design)
    model = clone(model).set_params(adjacency=panel.adjacency, unit=panel.unit, time=panel.time)
    start = perf_counter()
    model.fit(panel.data, panel.target)
    seconds = perf_counter() - start

    areas, true_count = model.units_, design["n_clusters"]
    coef = model.posterior_draws("coef", original_units=True)
    record = {
        "n_periods": design["n_periods"],
        "mixture": model.mixture,
        "seed": design["random_state"],
        "n_clusters": model.n_clusters_,
        "adjusted_rand": adjusted_rand_score(panel.labels.loc[areas], model.unit_labels_),
        "true_count_probability": np.mean(model.posterior_draws("n_clusters") == true_count),
        "coverage": _covered(panel.coef.loc[areas, model.terms_], coef, level),
        "xi_coverage": _covered(panel.persistence.loc[areas], model.posterior_draws("xi"), level),
        "converged": model.converged_,
        "fit_seconds": seconds,
        "n_clusters_from_truth": np.nan,
        "similarity_gap": np.nan,
        "cause": None,
    }
    return record if model.n_clusters_ == true_count else record | _explain_miss(model, panel)


def _covered(truth: Any, draws: np.ndarray, level: float) -> float:
    """Give the share of ``truth`` within the central intervals of (chains, draws, ...)."""
    bounds = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=(0, 1))
    return coverage(np.asarray(truth), *bounds)


def _explain_miss(model: BSTCRegressor, panel: Bunch) -> dict[str, Any]:
    second = clone(model).set_params(init=panel.labels, random_state=model.random_state + 1)
    second.fit(panel.data, panel.target)
    gap = (model.similarity() - second.similarity()).abs().max(axis=None)
    return {
        "n_clusters_from_truth": second.n_clusters_,
        "similarity_gap": gap,
        "cause": "mixing" if gap > _LARGEST_GAP_BY_CHANCE else "posterior",
    }
