"""Least squares with a fixed effect for each area."""

from typing import Any

import numpy as np
import pandas as pd

from bstc_sklearn.base import exported_from
from bstc_sklearn.panel import Rows, read_panel

from .._base.gaussian import AreaEffectRows
from .._base.regressor import PlugInRegressor, check_design, common_state, observed_rows
from .._base.scaling import MIN_VARIANCE, Scaling, area_means
from .effects import WITHIN_REASON, count_effects, effects_to_predict, labelled_effects
from .pooled import pooled_predictive, pooled_state


@exported_from("competitors")
class IFERegressor(PlugInRegressor):
    """Linear regression with individual fixed effects, fitted by linearmodels.

    The model is ``y_it = effect_i + x_it'coef + noise``, with classical standard errors.
    Predictions include the effects; an unseen area gets their mean, with a warning. With no ids
    the model is `PooledRegressor`'s. Intervals and densities are a plug-in Gaussian: they take
    the estimates as true.

    Parameters
    ----------
    unit, time : str, int or None, default=None
        The id columns of X, by name or position, or its index levels. With neither, a two-level
        index is read as (unit, time).

    Attributes
    ----------
    coef_, standard_errors_ : Series of shape (n_covariates,)
        In the units of the data. A dropped covariate has 0 and NaN.
    effects_ : Series of shape (n_areas,)
        Each area's own intercept, in the units of y. The mean for an area with no observed y.
    intercept_ : float
        The mean of the effects. It is part of them, not to be added to them.
    sigma2_ : float
        The variance of the noise: the residual sum of squares over its degrees of freedom.
    """

    def __init__(self, unit: Any = None, time: Any = None) -> None:
        self.unit = unit
        self.time = time

    def _fit(self, X: Any, y: Any) -> dict[str, Any]:
        layout, rows = read_panel(X, y, unit=self.unit, time=self.time)
        observed = observed_rows(rows)
        if not layout.has_ids:
            scaling = Scaling.of(observed.covariates, observed.y)
            check_design(layout, scaling, len(observed.y), 1, "the intercept")
            unknown = np.full(len(layout.units), np.nan)
            return {**pooled_state(layout, observed, scaling), "effects": unknown}
        n_effects = count_effects(observed)
        scaling = Scaling.of(observed.covariates, observed.y, area=observed.unit)
        check_design(layout, scaling, len(observed.y), n_effects, "the area effects", WITHIN_REASON)
        design, response = scaling.x(observed.covariates), scaling.y(observed.y)
        slopes, covariance = _within(design, response, observed)
        residuals = response - design @ slopes
        effects = area_means(residuals, observed.unit, len(layout.units))
        df_residual = len(response) - n_effects - len(slopes)
        state = common_state(
            layout,
            scaling,
            np.concatenate([[np.nanmean(effects)], slopes, [0.0]]),
            np.pad(covariance, 1),
            noise=np.sum((residuals - effects[observed.unit]) ** 2) / df_residual,
            df_residual=df_residual,
            has_intercept=False,
        )
        return {**state, "effects": effects}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self.effects_ = labelled_effects(state, self.units_)

    def _predictive(self, rows: Rows) -> AreaEffectRows:
        state = self._state
        if not self._layout.has_ids:
            return pooled_predictive(state, self._scaling, rows)
        effects, variances = effects_to_predict(state["effects"], rows)
        mean = effects[rows.unit] + self._scaling.x(rows.covariates) @ state["slopes"]
        return AreaEffectRows(mean, state["noise"], rows.unit, variances)


def _within(design: np.ndarray, response: np.ndarray, ids: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Give the slopes and their covariance, for a design that is orthonormal within areas."""
    from linearmodels.panel import PanelOLS

    n_rows, n_slopes = design.shape
    floor = MIN_VARIANCE / n_rows * np.eye(n_slopes)
    if not n_slopes:
        return np.zeros(0), floor
    index = pd.MultiIndex.from_arrays([ids.unit, ids.period])
    model = PanelOLS(pd.Series(response, index), pd.DataFrame(design, index), entity_effects=True)
    # Its R² and F statistics, which are not used here, divide by zero after a perfect fit.
    with np.errstate(divide="ignore", invalid="ignore"):
        result = model.fit(cov_type="unadjusted", debiased=True)
    return result.params.to_numpy(), result.cov.to_numpy() + floor
