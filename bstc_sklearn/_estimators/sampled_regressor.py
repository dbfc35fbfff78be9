"""What the Bayesian regressors share: predictions in the user's units."""

import math
from typing import Any

import numpy as np

from .._core.prediction.density import log_predictive_density
from .._core.prediction.predictive import Predictive
from .._core.prediction.scenarios import Cells
from .checks import check_count, check_level, read_seed
from .design import to_cells
from .panel_regressor import PanelRegressor
from .regression import RegressionEstimator


class SampledRegressor(PanelRegressor, RegressionEstimator):
    """A `RegressionEstimator` that predicts the response."""

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Give the smoothed value in a fitted period, and the forecast in a later one.

        A forecast takes its own period's covariates as known.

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
        cells, predictive = self._cells(X), self._predictive()
        mean = self._scaling.restore_response(predictive.mean(cells))
        return (mean, self._scaling.y_scale * predictive.std(cells)) if return_std else mean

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
            The lower and upper ends, in the units of y.
        """
        cells = self._cells(X)
        return self._scaling.restore_response(
            self._predictive().quantiles(cells, check_level(level))
        )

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
            In the units of y.
        """
        cells, n_samples = self._cells(X), check_count("n_samples", n_samples, 1)
        samples = self._predictive().sample(cells, n_samples, read_seed(random_state))
        return self._scaling.restore_response(samples)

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
        rows = self._read(X, y)
        observed = np.flatnonzero(~np.isnan(rows.y))
        if not len(observed):
            raise ValueError("y is NaN in every row, so there is nothing to score.")
        cells = to_cells(self._layout, rows, self._scaling).take(observed)
        self._check_held_out(cells)
        value, error = log_predictive_density(
            self._problem,
            self._run.draws,
            cells,
            self._scaling.response(rows.y[observed]),
            None if n_draws is None else check_count("n_draws", n_draws, 1, " or None"),
        )
        value -= len(cells) * math.log(self._scaling.y_scale)
        return (value, error) if return_error else value

    def _check_held_out(self, cells: Cells) -> None:
        n_areas, n_periods = self._problem.y.shape
        inside = (cells.area < n_areas) & (cells.period >= 0) & (cells.period < n_periods)
        area, period = cells.area[inside], cells.period[inside]
        used = np.flatnonzero(~np.isnan(self._problem.y[area, period]))
        if len(used):
            raise ValueError(
                f"{len(used):,} of these rows were observed in the fit, the first being area "
                f"{self.units_[area[used[0]]]} in period {self.periods_[period[used[0]]]}. "
                "A predictive density is for later or held-out rows; for the fit, see waic()."
            )

    def _cells(self, X: Any) -> Cells:
        rows = self._read(X)
        return to_cells(self._layout, rows, self._scaling)

    def _predictive(self) -> Predictive:
        return Predictive(self._problem, self._run.draws, self._run.means)
