"""What every regressor shares."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import _safe_indexing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from bstc_sklearn.panel._future import future_rows

from .checks import check_count, check_level, check_levels
from .estimator import PanelEstimator
from .totals import read_groups, total_bounds

# The level of the interval whose ends stand for the median.
_NARROWEST = 1e-9


class PanelRegressor(RegressorMixin, PanelEstimator):
    """A `PanelEstimator` that predicts the response.

    A subclass adds ``predict`` and ``predict_interval``, and with ``sample_y`` it gains
    `forecast_totals`. If it can forecast without some covariates, it overrides
    ``_known_in_advance``. If it has a shorter way to quantiles than through its intervals, it
    overrides ``_predict_quantiles(X, levels)``, which is given sorted, distinct levels.
    """

    @available_if(lambda self: hasattr(self, "predict_interval"))
    def predict_quantiles(self, X: Any, levels: Any) -> np.ndarray:
        """Give quantiles of the predictive distribution. They never cross.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            The rows to predict.
        levels : list of float
            Their probabilities, such as ``[0.1, 0.5, 0.9]``, in any order.

        Returns
        -------
        ndarray of shape (n_rows, n_levels)
            In the units of y.
        """
        check_is_fitted(self)
        distinct, place = np.unique(check_levels(levels), return_inverse=True)
        return np.sort(self._predict_quantiles(X, distinct.tolist()), axis=1)[:, place]

    def _predict_quantiles(self, X: Any, levels: list[float]) -> np.ndarray:
        """Read each quantile off the central interval that ends there."""
        widths = np.clip(np.round(np.abs(2 * np.array(levels) - 1), 15), _NARROWEST, 1 - 1e-15)
        ends = {each: np.asarray(self.predict_interval(X, level=each)) for each in set(widths)}
        pairs = zip(widths, levels, strict=True)
        return np.column_stack([ends[width][:, int(level > 0.5)] for width, level in pairs])

    def forecast(
        self, horizon: int = 12, X: Any = None, level: float = 0.9, quantiles: Any = None
    ) -> pd.DataFrame:
        """Forecast every fitted area in the periods that follow the fit.

        Parameters
        ----------
        horizon : int, default=12
            The number of periods.
        X : DataFrame or array of shape (n_rows, n_columns), optional
            The ids and covariates of those periods, if the model needs them. Other rows and
            columns are passed over.
        level : float, default=0.9
            The probability inside an interval.
        quantiles : list of float, optional
            Levels for `predict_quantiles`. Each adds a column, named like ``q0.1``.

        Returns
        -------
        DataFrame of shape (n_areas * horizon, 5 + n_quantiles)
            Area by area: ``unit``, ``period`` in the form of the fitted labels, and
            ``predicted``, ``lower`` and ``upper`` in the units of y.
        """
        check_is_fitted(self)
        horizon = check_count("horizon", horizon)
        check_level(level)
        levels = [] if quantiles is None else check_levels(quantiles, "quantiles")
        ids, rows = future_rows(self._layout, horizon, X, self._known_in_advance())
        lower, upper = np.asarray(self.predict_interval(rows, level=level)).T
        table = ids.assign(predicted=np.asarray(self.predict(rows)), lower=lower, upper=upper)
        if not levels:
            return table
        names = [f"q{each:.12g}" for each in levels]
        found = pd.DataFrame(self.predict_quantiles(rows, levels), table.index, names)
        return pd.concat([table, found], axis=1)

    @available_if(lambda self: hasattr(self, "sample_y"))
    def forecast_totals(
        self, horizon: int = 12, by: Any = None, X: Any = None, level: float = 0.9
    ) -> pd.DataFrame:
        """Forecast the sum of y over all fitted areas, or over groups of them.

        The intervals come from 1,000 joint paths, so they allow for areas that move together.

        Parameters
        ----------
        horizon : int, default=12
            The number of periods.
        by : Series or dict, optional
            The group of each area. By default there is one, called ``"all"``.
        X : DataFrame or array of shape (n_rows, n_columns), optional
            As for `forecast`.
        level : float, default=0.9
            The probability inside an interval.

        Returns
        -------
        DataFrame of shape (n_groups * horizon, 5)
            Group by group: ``group``, ``period``, ``predicted``, which is the sum of the areas'
            forecasts, ``lower`` and ``upper``.
        """
        check_is_fitted(self)
        horizon, probabilities = check_count("horizon", horizon), check_level(level)
        names, summing = read_groups(self._layout, by, horizon)
        ids, rows = future_rows(self._layout, horizon, X, self._known_in_advance())
        predicted = summing @ np.reshape(self.predict(rows), (-1, horizon))
        lower, upper = total_bounds(self.sample_y, rows, summing, probabilities)
        group, step = np.divmod(np.arange(predicted.size), horizon)
        table = pd.DataFrame({"group": names[group], "period": ids["period"].array[step]})
        return table.assign(predicted=predicted.ravel(), lower=lower, upper=upper)

    def _known_in_advance(self) -> list[str]:
        """Name the columns of X whose future values are read. The rest get a placeholder."""
        unknown = self._unknown_columns()
        return [name for name in self._layout.covariate_columns if name not in unknown]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Give the R² of the predictions, over the rows where y is not NaN.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            The rows to predict.
        y : array of shape (n_rows,)
            What happened, with NaN where it is unknown.
        sample_weight : array of shape (n_rows,), optional
            The weight of each row.

        Returns
        -------
        float
            The coefficient of determination.
        """
        rows = self._read(X, y)
        observed = ~np.isnan(rows.y)
        if not observed.any():
            raise ValueError("y is NaN in every row, so there is nothing to score.")
        # Unobserved rows stay where they can: a spatial lag needs the neighbours' covariates.
        is_read = ~np.isin(self._layout.feature_columns, self._unknown_columns())
        complete = ~np.isnan(rows.covariates[:, is_read]).any(axis=1)
        if not complete.all():
            X = _safe_indexing(X, np.flatnonzero(complete))
        predicted = np.asarray(self.predict(X))[observed[complete]]
        weights = None if sample_weight is None else np.asarray(sample_weight)[observed]
        return float(r2_score(rows.y[observed], predicted, sample_weight=weights))
