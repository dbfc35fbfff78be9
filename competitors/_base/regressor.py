"""What the frequentist estimators share: predictions from a plug-in Gaussian, and the summary."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from bstc_sklearn.base import PanelRegressor, check_level
from bstc_sklearn.panel import Layout, Rows

from .gaussian import Predictive
from .lag import MAX_LAG
from .scaling import MIN_VARIANCE, Scaling


class NormalRegressor(PanelRegressor):
    """A regressor that gives each row a normal distribution. A subclass implements `_moments`."""

    def _moments(self, rows: Rows, with_std: bool) -> tuple[np.ndarray, Any]:
        """Give the rows' means and, at least if asked, their SDs, in the units of y."""
        raise NotImplementedError

    def predict(
        self, X: Any, return_std: bool = False
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """Predict the response from the ids and covariates alone.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            Any areas, in any periods.
        return_std : bool, default=False
            Whether to give the standard deviations too.

        Returns
        -------
        mean : ndarray of shape (n_rows,)
            In the order of X and the units of y.
        std : ndarray of shape (n_rows,)
            Only with ``return_std``. Of the plug-in Gaussian, noise included.
        """
        mean, std = self._moments(self._read(X), return_std)
        return (mean, std) if return_std else mean

    def predict_interval(self, X: Any, level: float = 0.9) -> np.ndarray:
        """Give central intervals of the plug-in Gaussian, which takes the estimates as true.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            Any areas, in any periods.
        level : float, default=0.9
            The probability inside an interval.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            Lower and upper ends, in the units of y.
        """
        return self._predict_quantiles(X, check_level(level))

    def _predict_quantiles(self, X: Any, levels: list[float]) -> np.ndarray:
        mean, std = self.predict(X, return_std=True)
        return mean[:, None] + std[:, None] * stats.norm.ppf(levels)


class PlugInRegressor(NormalRegressor):
    """A regressor whose predictions are Gaussian once its estimates are taken as true.

    A subclass starts its state with `common_state` and implements `_predictive`.
    """

    def _predictive(self, rows: Rows) -> Predictive:
        """Give the distribution of the rows' standardised response. ``rows.y`` must not enter."""
        raise NotImplementedError

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self._scaling = Scaling(**state["scaling"])
        features = pd.Index(self._layout.features, dtype=object)
        self.intercept_ = float(state["estimates"][0])
        slopes, errors = state["estimates"][1:-1], state["errors"][1:-1]
        self.coef_ = pd.Series(slopes, features, name="coef", copy=True)
        self.standard_errors_ = pd.Series(errors, features, name="std_error", copy=True)
        self.sigma2_ = state["noise"] * self._scaling.y_scale**2

    def _moments(self, rows: Rows, with_std: bool) -> tuple[np.ndarray, Any]:
        predictive, scale = self._predictive(rows), self._scaling.y_scale
        std = scale * np.sqrt(predictive.variance()) if with_std else None
        return self._scaling.y_centre + scale * predictive.mean, std

    def log_predictive_density(
        self, X: Any, y: Any, return_error: bool = False
    ) -> float | tuple[float, float]:
        """Give the joint log density of some rows under the plug-in Gaussian.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            The rows to score, usually of a later period.
        y : array of shape (n_rows,)
            The observed response. Rows where it is NaN are integrated out.
        return_error : bool, default=False
            Whether to give the Monte Carlo error too, as the Bayesian models do. It is 0.

        Returns
        -------
        float, or (float, float)
            The natural log of the density, in the units of y.
        """
        rows = self._read(X, y)
        n_observed = np.count_nonzero(~np.isnan(rows.y))
        if not n_observed:
            raise ValueError("y is NaN in every row, so there is nothing to score.")
        value = self._predictive(rows).log_density(self._scaling.y(rows.y))
        value -= float(n_observed * np.log(self._scaling.y_scale))
        return (value, 0.0) if return_error else value

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Tabulate the estimates with their uncertainty, in the units of the data.

        Parameters
        ----------
        level : float, default=0.9
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            One row for each that the model estimates of ``intercept``, the covariates, ``rho``
            and ``sigma2``. The columns are ``estimate``, ``std_error``, ``statistic`` and
            ``p_value`` (the two-sided Wald test of zero), ``lower`` and ``upper``.
        """
        check_is_fitted(self)
        state, tails = self._state, check_level(level)
        reported, df = state["reported"], state["df_residual"]
        names = np.array(["intercept", *self._layout.features, "rho"])[reported].tolist()
        estimate = np.append(state["estimates"][reported], self.sigma2_)
        error = np.append(state["errors"][reported], self.sigma2_ * np.sqrt(2 / df))
        distribution = stats.norm() if state["asymptotic"] else stats.t(df)
        bounds = estimate[:, None] + error[:, None] * distribution.ppf(tails)
        bounds[-1] = self.sigma2_ * df / stats.chi2.isf(tails, df)
        columns = {
            "estimate": estimate,
            "std_error": error,
            "statistic": estimate / error,
            "p_value": 2 * distribution.sf(np.abs(estimate / error)),
            "lower": bounds[:, 0],
            "upper": bounds[:, 1],
        }
        return pd.DataFrame(columns, index=[*names, "sigma2"])


def common_state(
    layout: Layout,
    scaling: Scaling,
    estimate: np.ndarray,
    covariance: np.ndarray,
    *,
    noise: float,
    df_residual: float,
    has_intercept: bool = True,
    has_lag: bool = False,
    asymptotic: bool = False,
) -> dict[str, Any]:
    """Give the part of a fit that `PlugInRegressor` reads.

    `estimate` and `covariance` are of (intercept, slopes, lag), and `noise` is the variance of
    the noise, all for standardised data. The flags say which rows the summary has, and whether
    its tests are normal rather than Student's.
    """
    estimates, errors = scaling.to_original_units(estimate, covariance)
    return {
        "layout": layout.to_state(),
        "scaling": dict(vars(scaling)),
        "estimates": estimates,
        "errors": errors,
        "reported": np.array([has_intercept, *scaling.kept, has_lag]),
        "slopes": estimate[1:-1],
        "noise": float(max(noise, MIN_VARIANCE)),
        "df_residual": float(df_residual),
        "asymptotic": asymptotic,
    }


def observed_rows(rows: Rows) -> Rows:
    """Keep the rows that have a y."""
    keep = ~np.isnan(rows.y)
    return Rows(rows.unit[keep], rows.period[keep], rows.covariates[keep], rows.y[keep], rows.units)


def check_flag(name: str, value: Any) -> None:
    """Refuse a switch that is not a boolean, such as an id column given by position."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, but it is {value!r}.")


def check_design(
    layout: Layout, scaling: Scaling, n_rows: int, n_others: int, others: str, also: str = ""
) -> None:
    """Refuse a fit with no residual degrees of freedom, and warn of the covariates that it drops.

    `n_others` counts the parameters that are not slopes and `others` names them. `also` is the
    model's own reason for which it may drop a covariate.
    """
    if n_rows <= n_others + scaling.kept.sum():
        n_slopes = len(scaling.kept)
        raise ValueError(
            f"This model needs at least {n_others + n_slopes + 1:,} rows with an observed y, but "
            f"X has {n_rows:,} sample(s). That is one more than its parameters: {n_others:,} for "
            f"{others}, and {n_slopes:,} for the covariates."
        )
    dropped = [name for name, kept in zip(layout.features, scaling.kept, strict=True) if not kept]
    if dropped:
        warnings.warn(
            f"Dropped the covariate(s) {', '.join(map(repr, dropped))}: each is constant{also} or "
            "collinear with earlier columns, and gets a coefficient of 0.",
            stacklevel=4,
        )


def check_graph(layout: Layout, n_edges: int) -> None:
    """Warn when a spatial lag was asked for but there are no neighbours to give one."""
    if layout.has_ids and not n_edges:
        cause = "No two fitted areas are neighbours" if layout.has_graph else "adjacency is None"
        warnings.warn(f"{cause}, so the model is fitted with no spatial lag.", stacklevel=4)


def check_lag(rho: float) -> bool:
    """Tell whether the lag is inside the stable range, and warn if it ran into the edge."""
    inside = bool(abs(rho) < MAX_LAG - 5e-4)
    if not inside:
        warnings.warn(
            f"The spatial lag reached its limit at {rho:.3f}, so its standard error and the "
            "predictions are unreliable. A trend common to all areas can cause this: add it as a "
            "covariate.",
            ConvergenceWarning,
            stacklevel=4,
        )
    return inside


def name_areas(areas: pd.Index) -> str:
    """Count some areas and show the first few."""
    shown = ", ".join(map(repr, areas[:5].tolist()))
    return f"{len(areas):,} area(s) ({shown}{', ...' if len(areas) > 5 else ''})"
