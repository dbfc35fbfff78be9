"""The forecaster as a scikit-learn regressor."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._core.dynamics.paths import Simulator
from .._core.dynamics.regression import SPEC, regress
from .._core.model.problem import Problem
from .._core.model.structures import Spec
from .._core.numerics.diagnostics import diagnose
from .._core.running.sampling import Schedule
from ..panel import Layout, Rows
from .checks import check_count, read_season
from .design import Scaling
from .dynamic_predictions import DynamicPredictions
from .dynamic_state import load_panel, measure_panel
from .exports import exported_from
from .partitioned import PartitionedEstimator
from .sampled import Posed
from .settings import read_cohesion, read_columns, read_labels, read_schedule, read_start

# With the partition held, successive draws are nearly independent.
_SHORT_WARMUP, _FIRST_STRETCH = 40, 300
_COMPONENTS = 0.3


@exported_from("bstc_sklearn")
class DynamicBSTCRegressor(DynamicPredictions, PartitionedEstimator):
    """Forecast a panel of areas that trends, has seasons or is short.

    A regression of each area's change on its own past, its neighbours', that of all areas and the
    covariates. The errors are a CAR field and a common shock, on a scale that differs by area and
    follows recent periods. Areas may fall into clusters that depart from the shared coefficients.

    Parameters
    ----------
    adjacency : graph, optional
        Which areas are neighbours, in any form that `BSTCRegressor` takes.
    unit, time : str or int, optional
        The columns or index levels of X that hold the area and the period.
    season : "auto", int or None, default="auto"
        The periods in a cycle. "auto" takes them from the calendar, if the labels have one.
    n_lags : int, default=3
        How many of an area's past changes enter the regression.
    lagged : list of str or "all", default=()
        Covariates that are not known in advance. Only their fitted values are used.
    mixture : {"dp", "mfm"} or None, default=None
        The prior over partitions, or None for one cluster, which is far quicker.
    cohesion : float, default=0.0
        How strongly neighbours prefer the same cluster.
    partition : Series, dict or array of shape (n_areas,), optional
        Labels by area at which to hold the partition, whatever ``mixture`` is.
    n_chains, n_warmup, n_draws, thin, target_ess, target_r_hat, max_draws, init
        As for `BSTCRegressor`.
    warm_start, n_jobs, random_state, verbose
        Likewise.

    Attributes
    ----------
    season_ : int or None
        The season in use. A panel needs three periods more than a cycle to have one.
    terms_ : list of str
        The terms of the regression, ``drift`` first. Those that the panel is too short for are
        left out.
    coef_ : DataFrame of shape (n_areas, n_terms - 1)
        Posterior means: the change in y for one unit of the term, in the user's units.
    intercept_ : Series of shape (n_areas,)
        The drift, in units of y a period.
    labels_, unit_labels_, n_clusters_, partition_draws_
        As for `BSTCRegressor`. With ``mixture=None`` all labels are 0.
    units_, periods_, converged_, n_sweeps_
        Likewise.

    Examples
    --------
    >>> from bstc_sklearn import DynamicBSTCRegressor
    >>> from bstc_sklearn.datasets import load_us_unemployment
    >>> panel = load_us_unemployment()
    >>> model = DynamicBSTCRegressor(panel.adjacency, unit="state", time="year", lagged="all")
    >>> model.fit(panel.data, panel.target).forecast(horizon=3).shape
    (144, 5)
    """

    season: Any
    n_lags: int
    lagged: Any
    mixture: str | None
    cohesion: float
    partition: Any
    init: Any

    def __init__(
        self,
        adjacency: Any = None,
        *,
        unit: Any = None,
        time: Any = None,
        season: int | str | None = "auto",
        n_lags: int = 3,
        lagged: Any = (),
        mixture: str | None = None,
        cohesion: float = 0.0,
        partition: Any = None,
        n_chains: int = 4,
        n_warmup: int | str = "auto",
        n_draws: int | str = "auto",
        thin: int = 1,
        target_ess: float = 400,
        target_r_hat: float = 1.01,
        max_draws: int | None = None,
        init: Any = None,
        warm_start: bool = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self._keep_arguments(locals())

    def summary(self) -> pd.DataFrame:
        """Say what drives the forecast, term by term.

        Returns
        -------
        DataFrame
            The terms, the weightiest first, with their coefficients averaged over the areas in the
            user's units: ``mean``, ``sd``, ``5%``, ``50%``, ``95%``, ``ess`` and ``r_hat``.
            ``impact`` is the typical size of what the term adds, as a share of a typical change
            of y. The parameters of the errors and the clusters follow.
        """
        check_is_fitted(self)
        draws = self._run.draws
        sizes = np.bincount((draws.offsets[:, :1] + draws.labels[:, 0]).ravel())
        scaled = np.add.reduceat(draws.coef * sizes[:, None], draws.offsets[:, 0]) / len(
            self.units_
        )
        coef = self._scaling.restore_coef(scaled)
        values = np.column_stack([coef, *self._scalars().values()])
        table = pd.DataFrame(
            values, columns=pd.Index([*self.terms_, *self._scalars()], name="parameter")
        )
        table = table.describe(percentiles=[0.05, 0.5, 0.95]).T.rename(columns={"std": "sd"})
        table = table[["mean", "sd", "5%", "50%", "95%"]].copy()
        table["ess"], table["r_hat"] = diagnose(self._by_chain(values).transpose(2, 0, 1))
        impact = np.sqrt(np.mean(self._run.means.coef**2, axis=0)) * self._state["terms"]["sizes"]
        table.insert(0, "impact", np.append(impact, np.full(len(self._scalars()), np.nan)))
        return table.sort_values("impact", ascending=False, kind="stable")

    def _read_schedule(self) -> Schedule:
        schedule = read_schedule(self, "collapsed")
        if self.mixture is not None and self.partition is None:
            return schedule
        n_warmup = _SHORT_WARMUP if schedule.n_warmup is None else schedule.n_warmup
        return replace(schedule, n_warmup=n_warmup, first_stretch=_FIRST_STRETCH)

    def _read_model(self, layout: Layout) -> tuple[Spec, np.ndarray | None]:
        if self.mixture is not None and self.mixture not in ("dp", "mfm"):
            raise ValueError(f'mixture must be "dp", "mfm" or None, not {self.mixture!r}.')
        prior = SPEC._replace(cohesion=read_cohesion(self.cohesion))
        if self.partition is not None:
            return prior, read_labels(layout, self.partition, "partition")[0]
        if self.mixture is None:
            return prior, np.zeros(len(layout.units), dtype=np.int64)
        prior = prior._replace(
            fixed_partition=False, components=_COMPONENTS * (self.mixture == "mfm")
        )
        return prior, read_start(layout, self.init)

    def _pose(self, layout: Layout, rows: Rows) -> Posed:
        prior, start = self._read_model(layout)
        season, n_lags = (
            read_season(self.season, layout) or 0,
            check_count("n_lags", self.n_lags, 0),
        )
        saved = measure_panel(
            layout, rows, season, n_lags, read_columns(layout, self.lagged, "lagged")
        )
        panel = load_panel(layout, saved)
        found = regress(panel)
        has_clusters = not prior.fixed_partition or bool(np.any(start))
        own_root, shared_root = found.roots(has_clusters)
        zeros, table = np.zeros(len(found.names)), self._determinant(panel.graph, found.y.shape[1])
        problem = Problem(
            found.y, found.X, panel.graph, prior, zeros, own_root, table, shared_root, found.loading
        )
        scaling = Scaling(0.0, panel.recipe.scales.step, zeros[1:], found.units[1:], True)
        terms = {"names": found.names, "is_kept": found.is_kept, "sizes": found.sizes}
        return Posed(scaling, problem, start, {"panel": saved, "terms": terms})

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        panel, terms = load_panel(self._layout, state["panel"]), state["terms"]
        self._simulator = Simulator(panel, self._problem, terms["is_kept"])
        self.season_, self.terms_ = panel.recipe.season or None, list(terms["names"])
        coef = self._scaling.restore_coef(self._run.means.coef)
        self.coef_ = pd.DataFrame(coef[:, 1:], self.units_, self.terms_[1:])
        self.intercept_ = pd.Series(coef[:, 0], self.units_, name="drift")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # rows without ids have no past to learn from
        return tags
