"""BSTC as a scikit-learn regressor.

A fit holds three objects. Its `Design` turns rows into the sampler's arrays and results back into
the user's units, its `Posterior` has the draws, and its `ClusterResult` the clusters. The mixins
add the public methods that read them.
"""

import math
from typing import Any

import numpy as np

from bstc_sklearn._base.checks import check_count, check_level, read_seed
from bstc_sklearn._base.regressor import PanelRegressor
from bstc_sklearn._clusters.mixin import ClusterResultMixin
from bstc_sklearn._exports import exported_from
from bstc_sklearn.panel import read_panel

from .core.prediction.density import log_predictive_density
from .core.prediction.scenarios import Cells
from .docstrings import documented
from .inputs.design import Design, build_problem
from .inputs.priors import Priors
from .inputs.settings import read_model, read_schedule
from .results.clusters import estimate_labels
from .results.posterior import Sampler
from .results.posterior_mixin import PosteriorMixin
from .results.regression_mixin import RegressionMixin


class CARRegressor(RegressionMixin, PosteriorMixin, PanelRegressor):
    """Predicts from a regression with CAR effects. A subclass adds a constructor and ``_fit``."""

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Give the smoothed value in a fitted period, and the forecast in a later one.

        A forecast takes its own period's covariates as known. For counts it is the expected count,
        capped so that a heavy tail cannot dominate it. The cap is three times the median, or the
        area's past average if that is higher and plausible under the forecast.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            Any areas, seen in the fit or not, in any periods.
        return_std : bool, default=False
            Whether to give the predictive standard deviation too, which includes the noise.

        Returns
        -------
        mean : ndarray of shape (n_rows,)
            In the order of X and the units of y.
        std : ndarray of shape (n_rows,)
            Only if ``return_std``.
        """
        cells, predictive = self._cells(X, return_std), self._posterior.predictive()
        scaling = self._design.scaling
        mean = scaling.restore_response(predictive.mean(cells))
        return (mean, scaling.y_scale * predictive.std(cells)) if return_std else mean

    def predict_interval(self, X: Any, level: float = 0.9) -> np.ndarray:
        """Give central posterior predictive intervals, noise included.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            The rows to predict.
        level : float, default=0.9
            The probability of each interval.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            The lower and upper ends, in the units of y. For counts they are whole numbers, and an
            interval with its ends holds at least ``level``.
        """
        return self._predict_quantiles(X, check_level(level))

    def sample_y(self, X: Any, n_samples: int = 1, random_state: Any = 0) -> np.ndarray:
        """Draw from the joint posterior predictive distribution of the rows, noise included.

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
            In the units of y, and for counts whole numbers.
        """
        cells, n_samples = self._cells(X), check_count("n_samples", n_samples, 1)
        samples = self._posterior.predictive().sample(cells, n_samples, read_seed(random_state))
        return self._design.scaling.restore_response(samples)

    def log_predictive_density(
        self, X: Any, y: Any, return_error: bool = False, *, n_draws: int | None = None
    ) -> Any:
        """Give the joint log density of rows that the fit did not observe.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            Later periods, or other cells that were held out.
        y : array of shape (n_rows,)
            What happened. Rows with NaN are skipped.
        return_error : bool, default=False
            Whether to give the Monte Carlo standard error too.
        n_draws : int, optional
            Posterior draws to average over, each at the cost of two sparse factorisations.
            By default there are fewer for larger panels.

        Returns
        -------
        value : float
            For y in its own units.
        error : float
            Only if ``return_error``.
        """
        cells, values = self._read_held_out(X, y, "waic()")
        n_draws = None if n_draws is None else check_count("n_draws", n_draws, 1, " or None")
        problem, run = self._posterior.problem, self._posterior.run
        value, error = log_predictive_density(problem, run.draws, run.means, cells, values, n_draws)
        value -= len(cells) * math.log(self._design.scaling.y_scale)
        return (value, error) if return_error else value

    def _predict_quantiles(self, X: Any, levels: list[float]) -> np.ndarray:
        cells = self._cells(X)
        quantiles = self._posterior.predictive().quantiles(cells, levels)
        return self._design.scaling.restore_response(quantiles)

    def _cells(self, X: Any, has_noise: bool = True) -> Cells:
        rows = self._read(X)
        cells = self._design.cells(rows)[0]
        if has_noise and not self._design.family.is_count and not cells.sizes.all():
            column = self._layout.features[self._design.scaling.size_place or 0]
            raise ValueError(
                f"Column {column!r} of X holds a weight of zero, first at position "
                f"{cells.sizes.argmin()}, so the noise there has no bound. Leave such rows out, "
                "or see rates() for intervals without the noise."
            )
        return cells

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self._set_posterior(Design.from_state(state, self._layout), state)
        self._set_estimates()


@exported_from("bstc_sklearn")
@documented
class BSTCRegressor(ClusterResultMixin, CARRegressor):
    """Forecast a panel of areas by Bayesian spatio-temporal clustering.

    A regression with autoregressive CAR effects, in which areas fall into an unknown number of
    clusters, each with its own coefficients and persistence. The model is that of Mozdzen et al.
    (2022), *Spatial Statistics* 52, 100715.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from bstc_sklearn import BSTCRegressor
    >>> from bstc_sklearn.datasets import load_us_unemployment
    >>> panel = load_us_unemployment()
    >>> model = BSTCRegressor(panel.adjacency, unit=panel.unit, time=panel.time, random_state=0)
    >>> model.fit(panel.data, panel.target).predict_interval(panel.data).shape
    (768, 2)
    """

    def __init__(
        self,
        adjacency: Any = None,
        *,
        unit: Any = None,
        time: Any = None,
        mixture: str = "dp",
        persistence: str = "joint",
        partition: Any = None,
        priors: Priors | None = None,
        standardize: bool = True,
        fit_intercept: bool = True,
        sampler: str = "collapsed",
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
        shared: Any = (),
        cohesion: float = 0.0,
        family: str = "gaussian",
        exposure: Any = None,
        weights: Any = None,
        fixed_effects: str | bool | None = None,
        varying: Any = (),
    ) -> None:
        self._keep_arguments(locals())

    def _fit(self, X: Any, y: Any) -> dict[str, Any]:
        """Return the state that `fit` hands to `_restore`."""
        sampler = Sampler(self, read_schedule(self, self.sampler))
        layout, rows = read_panel(X, y, unit=self.unit, time=self.time, adjacency=self.adjacency)
        model = read_model(self, layout)
        design, problem = build_problem(layout, rows, model, sampler.determinant)
        posterior = sampler.run(problem, model.start)
        return design.to_state() | posterior.to_state() | estimate_labels(posterior, rows.unit)

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self._set_clusters(self._read_clusters(state), state["row_areas"])
