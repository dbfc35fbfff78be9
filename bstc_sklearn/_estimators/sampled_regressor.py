"""What the Bayesian regressors share: predictions in the user's units."""

import math
from typing import Any

import numpy as np

from .._core.prediction.density import log_predictive_density
from .._core.prediction.scenarios import Cells
from .checks import check_count, check_level, read_seed
from .panel_regressor import PanelRegressor
from .regression import RegressionEstimator


class SampledRegressor(PanelRegressor, RegressionEstimator):
    """A `RegressionEstimator` that predicts the response."""

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Give the smoothed value in a fitted period, and the forecast in a later one.

        A forecast takes its own period's covariates as known. For counts it is the expected count.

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
        cells, predictive = self._cells(X, return_std), self._predictive()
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
            The lower and upper ends, in the units of y. For counts they are whole numbers, and an
            interval with its ends holds at least ``level``.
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
            In the units of y, and for counts whole numbers.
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
        cells, values = self._read_held_out(X, y, "waic()")
        n_draws = None if n_draws is None else check_count("n_draws", n_draws, 1, " or None")
        run = self._run
        value, error = log_predictive_density(
            self._problem, run.draws, run.means, cells, values, n_draws
        )
        value -= len(cells) * math.log(self._scaling.y_scale)
        return (value, error) if return_error else value

    def _cells(self, X: Any, has_noise: bool = True) -> Cells:
        cells = self._read_cells(X)[0]
        if has_noise and not self._family.is_count and not cells.sizes.all():
            raise ValueError(
                f"Column {self._layout.features[self._scaling.size_place or 0]!r} of X holds a "
                f"weight of zero, first at position {cells.sizes.argmin()}, so the noise there has "
                "no bound. Leave such rows out, or see rates() for intervals without the noise."
            )
        return cells
