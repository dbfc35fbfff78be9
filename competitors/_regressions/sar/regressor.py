"""The spatial lag model of a panel."""

from typing import Any

import numpy as np

from bstc_sklearn.base import exported_from
from bstc_sklearn.panel import Rows, read_panel

from ..._base.gaussian import SpatialLagRows
from ..._base.grid import Grid, covariates_to_predict
from ..._base.lag import SpatialLag, row_standardise
from ..._base.regressor import (
    PlugInRegressor,
    check_design,
    check_flag,
    check_graph,
    check_lag,
    common_state,
    observed_rows,
)
from ..._base.scaling import Scaling
from ..effects import WITHIN_REASON, count_effects, effects_to_predict, labelled_effects
from .fit import fit_sar


@exported_from("competitors")
class SARRegressor(PlugInRegressor):
    """Linear regression on the covariates and the neighbours' response, by maximum likelihood.

    The model is ``y_t = rho W y_t + effects + X_t coef + noise`` in each period, with W the
    row-standardised graph. Predictions are the reduced form, so they use the neighbours'
    covariates and never their response. Covariates of areas that X leaves out are taken from the
    nearest period that has them. Unobserved cells are integrated out of the likelihood.
    Intervals and densities are a plug-in Gaussian with the model's spatial covariance.

    Parameters
    ----------
    adjacency : graph, optional
        In any form that `bstc_sklearn.panel.read_panel` takes. Weights and directions are kept.
        Without it there is no lag.
    fixed_effects : bool, default=False
        Whether each area has its own intercept (IFE-SAR) or all share one (Pooled-SAR). With no
        ids they share one.
    unit, time : str, int or None, default=None
        The id columns of X, by name or position, or its index levels. With neither, a two-level
        index is read as (unit, time).

    Attributes
    ----------
    rho_, rho_se_ : float
        The spatial lag and its standard error. 0 and NaN if no lag could be fitted.
    coef_, standard_errors_ : Series of shape (n_covariates,)
        In the units of the data, before any feedback through the lag. The standard errors allow
        for the uncertainty of the lag. A dropped covariate has 0 and NaN.
    effects_ : Series of shape (n_areas,)
        Each area's intercept, in the units of y. All equal without fixed effects.
    intercept_ : float
        The mean of the effects. It is part of them, not to be added to them.
    sigma2_ : float
        The variance of the noise: the residual sum of squares over the observed rows.
    log_likelihood_ : float
        At the estimates, in the units of y.
    converged_ : bool
        False if the lag ran into its limit of ±0.999.
    """

    def __init__(
        self, adjacency: Any = None, fixed_effects: bool = False, unit: Any = None, time: Any = None
    ) -> None:
        self.adjacency = adjacency
        self.fixed_effects = fixed_effects
        self.unit = unit
        self.time = time

    def _fit(self, X: Any, y: Any) -> dict[str, Any]:
        check_flag("fixed_effects", self.fixed_effects)
        layout, rows = read_panel(
            X, y, unit=self.unit, time=self.time, adjacency=self.adjacency, symmetric=False
        )
        observed, weights = observed_rows(rows), row_standardise(layout.neighbours())
        fixed = bool(self.fixed_effects) and layout.has_ids
        n_rows, n_others = len(observed.y), (count_effects(observed) if fixed else 1)
        n_others += weights.nnz > 0
        scaling = Scaling.of(observed.covariates, observed.y, area=observed.unit if fixed else None)
        reason = WITHIN_REASON if fixed else ""
        check_design(layout, scaling, n_rows, n_others, "the intercepts and the lag", reason)
        check_graph(layout, weights.nnz)
        grid = Grid.from_rows(rows, scaling)
        fit = fit_sar(grid.observed_periods(), weights, fixed)
        state = common_state(
            layout,
            scaling,
            fit.estimate,
            fit.covariance,
            noise=fit.sigma2,
            df_residual=n_rows,
            has_intercept=not fixed,
            has_lag=bool(fit.covariance[-1, -1] != 0),
            asymptotic=True,
        )
        return {
            **state,
            "converged": check_lag(fit.estimate[-1]),
            "fixed_effects": fixed,
            "effects": fit.effects,
            "periods": grid.periods,
            "covariates": grid.covariates,
            "log_likelihood": float(fit.log_likelihood - n_rows * np.log(scaling.y_scale)),
        }

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self.rho_, self.rho_se_ = float(state["estimates"][-1]), float(state["errors"][-1])
        self.effects_ = labelled_effects(state, self.units_)
        self.converged_ = state["converged"]
        self.log_likelihood_ = state["log_likelihood"]

    def _predictive(self, rows: Rows) -> SpatialLagRows:
        state, given = self._state, Grid.from_rows(rows, self._scaling)
        if state["fixed_effects"]:
            effects, variances = effects_to_predict(state["effects"], rows)
        else:
            effects, variances = state["effects"][:1], np.zeros(len(rows.units))
        covariates, imputation_variance = covariates_to_predict(state, given)
        return SpatialLagRows(
            SpatialLag(row_standardise(self._layout.neighbours(rows.units)), self.rho_),
            effects + covariates @ state["slopes"],
            state["noise"] + imputation_variance,
            variances,
            np.searchsorted(given.periods, rows.period),
            rows.unit,
        )
