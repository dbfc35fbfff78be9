"""What every regressor shares."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import _safe_indexing
from sklearn.utils.validation import check_is_fitted

from ..panel._future import future_rows
from .checks import check_count, check_level
from .panel_estimator import PanelEstimator


class PanelRegressor(RegressorMixin, PanelEstimator):
    """A `PanelEstimator` that predicts the response.

    A subclass adds ``predict`` and ``predict_interval``. If it can forecast without some
    covariates, it overrides ``_known_in_advance``.
    """

    def forecast(self, horizon: int = 12, X: Any = None, level: float = 0.9) -> pd.DataFrame:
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

        Returns
        -------
        DataFrame of shape (n_areas * horizon, 5)
            Area by area: ``unit``, ``period`` in the form of the fitted labels, and
            ``predicted``, ``lower`` and ``upper`` in the units of y.
        """
        check_is_fitted(self)
        horizon = check_count("horizon", horizon)
        check_level(level)
        ids, rows = future_rows(self._layout, horizon, X, self._known_in_advance())
        lower, upper = np.asarray(self.predict_interval(rows, level=level)).T
        return ids.assign(predicted=np.asarray(self.predict(rows)), lower=lower, upper=upper)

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
