"""Pooled least squares."""

from typing import Any

import numpy as np

from bstc_sklearn.base import exported_from
from bstc_sklearn.panel import Layout, Rows, read_panel

from .._base.gaussian import AreaEffectRows
from .._base.regressor import PlugInRegressor, check_design, common_state, observed_rows
from .._base.scaling import MIN_VARIANCE, Scaling


@exported_from("competitors")
class PooledRegressor(PlugInRegressor):
    """One linear regression for all areas and periods, fitted by statsmodels.

    The model is ``y_it = intercept + x_it'coef + noise``, with classical standard errors.
    Intervals and densities are a plug-in Gaussian: they take the estimates as true.

    Parameters
    ----------
    unit, time : str, int or None, default=None
        The id columns of X, by name or position, or its index levels. With neither, a two-level
        index is read as (unit, time).

    Attributes
    ----------
    coef_, standard_errors_ : Series of shape (n_covariates,)
        In the units of the data. A dropped covariate has 0 and NaN.
    intercept_ : float
        In the units of y.
    sigma2_ : float
        The variance of the noise: the residual sum of squares over its degrees of freedom.
    """

    def __init__(self, unit: Any = None, time: Any = None) -> None:
        self.unit = unit
        self.time = time

    def _fit(self, X: Any, y: Any) -> dict[str, Any]:
        layout, rows = read_panel(X, y, unit=self.unit, time=self.time)
        observed = observed_rows(rows)
        scaling = Scaling.of(observed.covariates, observed.y)
        check_design(layout, scaling, len(observed.y), 1, "the intercept")
        return pooled_state(layout, observed, scaling)

    def _predictive(self, rows: Rows) -> AreaEffectRows:
        return pooled_predictive(self._state, self._scaling, rows)


def pooled_state(layout: Layout, observed: Rows, scaling: Scaling) -> dict[str, Any]:
    """Fit least squares with one intercept."""
    from statsmodels.regression.linear_model import OLS

    design = np.column_stack([np.ones(len(observed.y)), scaling.x(observed.covariates)])
    result = OLS(scaling.y(observed.y), design).fit()
    noise = max(result.scale, MIN_VARIANCE)
    state = common_state(
        layout,
        scaling,
        np.append(result.params, 0.0),
        np.pad(noise * result.normalized_cov_params, (0, 1)),
        noise=noise,
        df_residual=result.df_resid,
    )
    return {**state, "level": float(result.params[0])}


def pooled_predictive(state: dict[str, Any], scaling: Scaling, rows: Rows) -> AreaEffectRows:
    """Give the predictive distribution of rows under a fit from `pooled_state`."""
    mean = state["level"] + scaling.x(rows.covariates) @ state["slopes"]
    return AreaEffectRows(mean, state["noise"], rows.unit, np.zeros(len(rows.units)))
