"""What every regressor shares."""

from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import _safe_indexing

from .panel_estimator import PanelEstimator


class PanelRegressor(RegressorMixin, PanelEstimator):
    """A `PanelEstimator` that predicts the response. A subclass adds ``predict``."""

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
        complete = ~np.isnan(rows.covariates).any(axis=1)
        if not complete.all():
            X = _safe_indexing(X, np.flatnonzero(complete))
        predicted = np.asarray(self.predict(X))[observed[complete]]
        weights = None if sample_weight is None else np.asarray(sample_weight)[observed]
        return float(r2_score(rows.y[observed], predicted, sample_weight=weights))
