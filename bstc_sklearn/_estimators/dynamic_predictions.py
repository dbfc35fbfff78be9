"""The forecaster's predictions in the user's units."""

import math
from typing import Any

import numpy as np

from .._core.dynamics.forecasts import Forecasts
from .._core.dynamics.paths import Simulator
from .._core.prediction.scenarios import Cells
from ..panel import Rows
from .checks import check_count, check_level, read_seed
from .panel_regressor import PanelRegressor
from .sampled import SampledEstimator


class DynamicPredictions(PanelRegressor, SampledEstimator):
    """A subclass sets ``_simulator`` when it is restored."""

    _simulator: Simulator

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
        mean = self._in_units(mean)
        return (mean, self._scaling.y_scale * std) if return_std else mean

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
        return self._in_units(self._forecasts(self._read(X)).quantiles(check_level(level)))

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
        return self._in_units(forecasts.sample(n_samples, read_seed(random_state)))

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
                f"The forecaster gives the density of periods after {self.periods_[-1]}, the last "
                f"that it fitted, and {is_early.sum():,} of these rows are not."
            )
        scales = self._simulator.panel.recipe.scales
        value, error = self._forecasts(rows).log_density(
            (rows.y - scales.centre) / scales.step,
            None if n_draws is None else check_count("n_draws", n_draws, 1, " or None"),
        )
        value -= int(is_scored.sum()) * math.log(scales.step)
        return (value, error) if return_error else value

    def _unknown_columns(self) -> list[str]:
        lagged = zip(self._layout.feature_columns, self._state["panel"]["is_lagged"], strict=True)
        return [column for column, is_lagged in lagged if is_lagged]

    def _forecasts(self, rows: Rows) -> Forecasts:
        saved, n_fitted = self._state["panel"], len(self.units_)
        x = (rows.covariates - saved["x_centre"]) / saved["x_scale"]
        links = self._layout.neighbours(rows.units)[n_fitted:, :n_fitted]
        cells = Cells(rows.unit, rows.period, np.where(saved["is_lagged"], np.nan, x), links)
        return Forecasts(self._simulator, self._run.draws, cells)

    def _in_units(self, values: np.ndarray) -> np.ndarray:
        scales = self._simulator.panel.recipe.scales
        return scales.centre + scales.step * values
