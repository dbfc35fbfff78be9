"""The dynamic model as a scikit-learn regressor."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from bstc_sklearn._base.checks import check_count, check_level, read_seed
from bstc_sklearn._base.regressor import PanelRegressor
from bstc_sklearn._clusters.mixin import ClusterResultMixin
from bstc_sklearn._clusters.result import AreaCoefficients
from bstc_sklearn._exports import exported_from
from bstc_sklearn._numerics.diagnostics import diagnose
from bstc_sklearn.panel import Rows, read_panel
from bstc_sklearn.panel._season_misalignment import warn_of_season_misalignment

from ..core.running.sampling import Schedule
from ..inputs.settings import read_schedule
from ..results.clusters import estimate_labels
from ..results.posterior import Sampler
from ..results.posterior_mixin import PosteriorMixin
from .core.forecasts import Forecasts
from .core.paths import Simulator
from .data_checks import warn_of_scenario
from .design import DynamicDesign, build_change_problem

# With the partition held, successive draws are nearly independent.
_SHORT_WARMUP, _FIRST_STRETCH = 40, 300


@exported_from("bstc_sklearn")
class DynamicBSTCRegressor(ClusterResultMixin, PosteriorMixin, PanelRegressor):
    """Forecast a panel of areas that trends, has seasons or is short.

    A regression of each area's change on its own past, its neighbours', that of all areas and the
    covariates. The errors are a CAR field and a common shock, on a scale that differs by area and
    follows recent periods. Areas may fall into clusters that depart from the shared coefficients.
    It wants prepared data, such as logs or rates, and warns where it would mislead. For raw values
    and many steps ahead, see `PanelForecaster`.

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

    _design: DynamicDesign
    mixture: str | None
    partition: Any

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

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Forecast from the fitted periods. A fitted row gets its forecast one step ahead.

        An area's forecast uses the other areas' covariates too. Those that X leaves out, or that
        are ``lagged``, are simulated.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            Any areas, seen in the fit or not, in any periods. Lagged columns may hold NaN.
        return_std : bool, default=False
            Whether to give the predictive standard deviation too.

        Returns
        -------
        mean : ndarray of shape (n_rows,)
            In the order of X and the units of y.
        std : ndarray of shape (n_rows,)
            Only if ``return_std``.
        """
        mean, std = self._forecasts(self._read(X)).moments()
        mean = self._design.in_units(mean)
        return (mean, self._design.scaling.y_scale * std) if return_std else mean

    def predict_interval(self, X: Any, level: float = 0.9) -> np.ndarray:
        """Give central posterior predictive intervals.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            The rows to predict.
        level : float, default=0.9
            The probability of each interval.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            The lower and upper ends, in the units of y.
        """
        return self._predict_quantiles(X, check_level(level))

    def sample_y(self, X: Any, n_samples: int = 1, random_state: Any = 0) -> np.ndarray:
        """Draw paths: joint samples over the areas and the periods after the fit.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            The rows to predict.
        n_samples : int, default=1
            The number of draws.
        random_state : int, RandomState, Generator or None, default=0
            The source of the draws.

        Returns
        -------
        ndarray of shape (n_rows, n_samples)
            In the units of y.
        """
        forecasts, n_samples = self._forecasts(self._read(X)), check_count("n_samples", n_samples)
        return self._design.in_units(forecasts.sample(n_samples, read_seed(random_state)))

    def log_predictive_density(
        self, X: Any, y: Any, return_error: bool = False, *, n_draws: int | None = None
    ) -> Any:
        """Give the joint log density of rows later than the fit.

        Where the rows skip periods or hold unseen areas, it may be a normal approximation.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            The rows to score.
        y : array of shape (n_rows,)
            What happened. Rows with NaN are skipped.
        return_error : bool, default=False
            Whether to give the Monte Carlo standard error too.
        n_draws : int, optional
            Posterior draws to average over. By default there are fewer for larger panels.

        Returns
        -------
        value : float
            For y in its own units.
        error : float
            Only if ``return_error``.
        """
        rows = self._read(X, y)
        is_scored = ~np.isnan(rows.y)
        if not is_scored.any():
            raise ValueError("y is NaN in every row, so there is nothing to score.")
        is_early = is_scored & (rows.period < len(self.periods_)) & (rows.unit < len(self.units_))
        if is_early.any():
            raise ValueError(
                f"This model gives the density of periods after {self.periods_[-1]}, the last "
                f"that it fitted, and {is_early.sum():,} of these rows are not."
            )
        n_draws = None if n_draws is None else check_count("n_draws", n_draws, 1, " or None")
        value, error = self._forecasts(rows).log_density(self._design.cells(rows)[1], n_draws)
        value -= int(is_scored.sum()) * math.log(self._design.scaling.y_scale)
        return (value, error) if return_error else value

    def summary(self) -> pd.DataFrame:
        """Say what drives the forecast, term by term.

        Returns
        -------
        DataFrame
            The terms, by falling ``impact``, with their coefficients averaged over the areas in the
            user's units: ``mean``, ``sd``, ``5%``, ``50%``, ``95%``, ``ess`` and ``r_hat``.
            ``impact`` is the typical size of what the term adds, as a share of a typical change
            of y. The parameters of the errors and the clusters follow.
        """
        check_is_fitted(self)
        posterior, draws = self._posterior, self._posterior.run.draws
        scalars, n_areas = posterior.scalars(), len(self.units_)
        sizes = np.bincount((draws.offsets[:, :1] + draws.labels[:, 0]).ravel())
        scaled = np.add.reduceat(draws.coef * sizes[:, None], draws.offsets[:, 0]) / n_areas
        values = np.column_stack([self._design.scaling.restore_coef(scaled), *scalars.values()])
        table = pd.DataFrame(values, columns=pd.Index([*self.terms_, *scalars], name="parameter"))
        table = table.describe(percentiles=[0.05, 0.5, 0.95]).T.rename(columns={"std": "sd"})
        table = table[["mean", "sd", "5%", "50%", "95%"]].copy()
        table["ess"], table["r_hat"] = diagnose(posterior.by_chain(values).transpose(2, 0, 1))
        typical_coef = np.sqrt(np.mean(posterior.run.means.coef**2, axis=0))
        impact = typical_coef * self._state["terms"]["sizes"]
        table.insert(0, "impact", np.append(impact, np.full(len(scalars), np.nan)))
        return table.sort_values("impact", ascending=False, kind="stable")

    def _read_schedule(self) -> Schedule:
        schedule = read_schedule(self, "collapsed")
        if self.mixture is not None and self.partition is None:
            return schedule
        n_warmup = _SHORT_WARMUP if schedule.n_warmup is None else schedule.n_warmup
        return replace(schedule, n_warmup=n_warmup, first_stretch=_FIRST_STRETCH)

    def _fit(self, X: Any, y: Any) -> dict[str, Any]:
        sampler = Sampler(self, self._read_schedule())
        layout, rows = read_panel(X, y, unit=self.unit, time=self.time, adjacency=self.adjacency)
        state, problem, start = build_change_problem(self, layout, rows, sampler.determinant)
        posterior = sampler.run(problem, start)
        return state | posterior.to_state() | estimate_labels(posterior, rows.unit)

    @classmethod
    def _migrate(cls, state: dict[str, Any], found_format: int) -> dict[str, Any]:
        state = super()._migrate(state, found_format)
        # Format 2 picked the terms by position, with a mask beside their names.
        return state | {"terms": {key: state["terms"][key] for key in ("names", "sizes")}}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self._set_posterior(DynamicDesign.from_state(state, self._layout), state)
        self._simulator = Simulator(self._design.panel, self._posterior.problem, self.terms_)
        self._is_lagged = state["panel"]["is_lagged"]
        self.season_ = self._design.panel.recipe.season or None
        coef = self._design.scaling.restore_coef(self._posterior.run.means.coef)
        self.coef_ = pd.DataFrame(coef[:, 1:], self.units_, self.terms_[1:])
        self.intercept_ = pd.Series(coef[:, 0], self.units_, name="drift")
        self._coefficients = AreaCoefficients(self.terms_, self.intercept_, self.coef_)
        self._set_clusters(self._read_clusters(state), state["row_areas"])

    def _predict_quantiles(self, X: Any, levels: list[float]) -> np.ndarray:
        quantiles = self._forecasts(self._read(X)).quantiles(levels)
        return self._design.in_units(quantiles)

    def _forecasts(self, rows: Rows) -> Forecasts:
        cells = self._design.cells(rows)[0]
        forecasts = Forecasts(self._simulator, self._posterior.run.draws, cells)
        warn_of_scenario(self._design.panel, forecasts.covariates())
        warn_of_season_misalignment(self._layout, self.season_, int(rows.period.max()))
        return forecasts

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # rows without ids have no past to learn from
        return tags
