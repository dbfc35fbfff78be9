"""The P-spline ANOVA model of space and time."""

import warnings
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from bstc_sklearn.base import exported_from
from bstc_sklearn.panel import Layout, Rows, read_panel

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
    name_areas,
    observed_rows,
)
from ..._base.scaling import Scaling
from .coordinates import impute_from_neighbours, is_labelled, look_up, read_coordinates
from .graph_layout import graph_coordinates
from .splines import AXES, Surface
from .surface_fit import Design, fit_surface
from .surface_forecast import FittedSurface

MAX_COLUMNS = 5_000


@exported_from("competitors")
class PSANOVARegressor(PlugInRegressor):
    """Linear covariates plus a smooth surface in two coordinates and time.

    The model is ``y_it = f(x_i, y_i, t) + x_it'coef + noise``, optionally with a spatial lag. The
    surface is a sum of main effects and interactions of cubic P-splines on nested bases, with a
    smoothing parameter for each term and direction chosen by REML. Outside the fitted periods it
    continues along the straight line that the time penalty prefers. Intervals and densities are
    a plug-in Gaussian: they take the variances and the lag as true, and allow for the
    uncertainty of the surface, of its continuation and of the coefficients.

    Parameters
    ----------
    coordinates : DataFrame, GeoDataFrame, dict or array of shape (n_areas, 2), optional
        Two columns of numbers by area, or shapes, whose centroids are used. By default the areas
        are laid out from their distances in ``adjacency``. With neither, the surface is a curve
        in time.
    adjacency : graph, optional
        In any form that `bstc_sklearn.panel.read_panel` takes. The lag row-standardises it.
    spatial_lag : bool, default=False
        Whether to add ``rho W y_t`` (PS-ANOVA-SAR). Predictions are then the reduced form, as in
        `SARRegressor`.
    unit, time : str, int or None, default=None
        The id columns of X, by name or position, or its index levels. With neither, a two-level
        index is read as (unit, time).
    n_segments : tuple of 3 int, optional
        Spline segments of the main effects of the two coordinates and time. Two-way terms have a
        half of them, and the three-way term a third in space and a half in time. The default is
        (18, 18, 6), or half of an axis's distinct values where that is fewer.

    Attributes
    ----------
    coef_, standard_errors_ : Series of shape (n_covariates,)
        In the units of the data, given the variances and the lag. A dropped covariate has 0 and
        NaN.
    intercept_ : float
        The level of the surface: its mean over the observed rows.
    trend_ : DataFrame of shape (n_areas, n_periods)
        The surface less that level, in the units of y.
    rho_, rho_se_ : float
        The spatial lag and its standard error; 0 and NaN without one.
    sigma2_ : float
        The variance of the noise.
    edf_ : float
        The effective degrees of freedom of the whole model.
    smooth_terms_ : DataFrame
        For each (term, direction) of a penalty, its ``edf`` and its ``variance`` in the squared
        units of y. The axes are called x, y and time.
    coordinates_ : DataFrame of shape (n_areas, 2)
        The locations used.
    converged_ : bool
        False if REML did not converge or the lag ran into its limit of ±0.999.
    """

    def __init__(
        self,
        coordinates: Any = None,
        adjacency: Any = None,
        spatial_lag: bool = False,
        unit: Any = None,
        time: Any = None,
        n_segments: tuple[int, int, int] | None = None,
    ) -> None:
        self.coordinates = coordinates
        self.adjacency = adjacency
        self.spatial_lag = spatial_lag
        self.unit = unit
        self.time = time
        self.n_segments = n_segments

    def _fit(self, X: Any, y: Any) -> dict[str, Any]:
        check_flag("spatial_lag", self.spatial_lag)
        layout, rows = read_panel(
            X, y, unit=self.unit, time=self.time, adjacency=self.adjacency, symmetric=False
        )
        observed, coordinates = observed_rows(rows), self._locate_fitted(layout)
        surface = self._make_bases(np.column_stack([coordinates[observed.unit], observed.period]))
        periods, position = np.unique(observed.period, return_inverse=True)
        design, linear = Design.of(surface, coordinates, periods, observed.unit, position)

        weights = row_standardise(layout.neighbours())
        has_lag = bool(self.spatial_lag) and weights.nnz > 0
        scaling = Scaling.of(observed.covariates, observed.y, absorbed=linear)
        others, reason = "the linear trend and any lag", ", linear in the coordinates and time"
        check_design(layout, scaling, len(observed.y), linear.shape[1] + has_lag, others, reason)
        if self.spatial_lag:
            check_graph(layout, weights.nnz)
        grid = Grid.from_rows(rows, scaling)
        fit = fit_surface(design, grid.observed_periods(), weights if has_lag else None)
        if not fit.converged:
            warnings.warn(
                "REML did not converge, so the smoothing may be off. Try fewer n_segments.",
                ConvergenceWarning,
                stacklevel=3,
            )
        state = common_state(
            layout,
            scaling,
            fit.estimate,
            fit.covariance,
            noise=fit.sigma2,
            df_residual=max(len(observed.y) - fit.total_edf, 1.0),
            has_lag=fit.has_lag,
        )
        kept = slice(None if fit.has_lag else 0)  # only a lag needs other areas' covariates
        return {
            **state,
            "converged": check_lag(fit.estimate[-1]) and fit.converged,
            "surface": {name: getattr(surface, name) for name in Surface.__dataclass_fields__},
            "coordinates": coordinates,
            "coordinates_are_labelled": is_labelled(self.coordinates),
            "columns": design.columns,
            "coef": fit.coef,
            "root": fit.root,
            "smoothing": fit.smoothing,
            "level": float(fit.estimate[0]),
            "edf": fit.edf,
            "total_edf": fit.total_edf,
            "periods": grid.periods[kept].copy(),
            "covariates": grid.covariates[kept].copy(),
        }

    def _locate_fitted(self, layout: Layout) -> np.ndarray:
        if self.coordinates is not None:
            if not layout.has_ids:
                raise ValueError(
                    "coordinates are matched to the data by area, but X has no area labels. Name "
                    "the ids with unit= and time=, or index X by (unit, time)."
                )
            return read_coordinates(self.coordinates, layout, layout.units)
        graph = layout.neighbours()
        if graph.nnz:
            return graph_coordinates(graph)
        if layout.has_ids and len(layout.units) > 1:
            warnings.warn(
                "With no coordinates and no neighbours in adjacency, the surface varies only in "
                "time. Give either to let it vary in space.",
                stacklevel=4,
            )
        return np.zeros((len(layout.units), 2))

    def _make_bases(self, points: np.ndarray) -> Surface:
        segments = self.n_segments
        if segments is not None and not (
            np.shape(segments) == (3,) and all(isinstance(n, Integral) and n > 0 for n in segments)
        ):
            raise ValueError(f"n_segments must be None or 3 positive integers, not {segments!r}.")
        surface = Surface.spanning(points, segments)
        if surface.n_columns > MAX_COLUMNS:
            raise ValueError(
                f"n_segments={segments!r} makes {surface.n_columns:,} spline coefficients, and "
                f"the limit is {MAX_COLUMNS:,}. Use fewer segments."
            )
        return surface

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        surface = Surface(**state["surface"])
        estimates = (state[key] for key in ("columns", "coef", "root", "smoothing", "noise"))
        self._surface = FittedSurface(surface, *estimates)
        self.rho_, self.rho_se_ = float(state["estimates"][-1]), float(state["errors"][-1])
        self.converged_ = state["converged"]
        self.edf_ = state["total_edf"]
        self.coordinates_ = pd.DataFrame(state["coordinates"], self.units_, AXES[:2], copy=True)
        names = [
            (":".join(AXES[axis] for axis in term), AXES[direction])
            for term, direction in surface.penalty_keys
        ]
        self.smooth_terms_ = pd.DataFrame(
            {"edf": state["edf"], "variance": self.sigma2_ / state["smoothing"]},
            pd.MultiIndex.from_tuples(names, names=["term", "direction"]),
        )
        space = surface.space(state["coordinates"])
        trend = self._surface.values(space, np.arange(len(self.periods_))) - state["level"]
        self.trend_ = pd.DataFrame(self._scaling.y_scale * trend.T, self.units_, self.periods_)

    def _predictive(self, rows: Rows) -> SpatialLagRows:
        state, given = self._state, Grid.from_rows(rows, self._scaling)
        covariates, imputation_variance = covariates_to_predict(state, given)
        space, unexplained = self._surface.space(self._locate_all(rows.units), len(self.units_))
        return SpatialLagRows(
            SpatialLag(row_standardise(self._layout.neighbours(rows.units)), self.rho_),
            self._surface.values(space, given.periods) + covariates @ state["slopes"],
            state["noise"] + imputation_variance,
            unexplained,
            np.searchsorted(given.periods, rows.period),
            rows.unit,
            self._surface.loadings(space, given.periods, covariates),
        )

    def _locate_all(self, units: pd.Index) -> np.ndarray:
        """Give the coordinates of the fitted areas and then the unseen, NaN where unknown."""
        fitted = self._state["coordinates"]
        unseen = units[len(fitted) :]
        if not len(unseen) or not np.ptp(fitted, axis=0).any():
            return np.vstack([fitted, np.tile(fitted[0], (len(unseen), 1))])
        found = np.full((len(unseen), 2), np.nan)
        if self._state["coordinates_are_labelled"] and is_labelled(self.coordinates):
            found = look_up(self.coordinates, self._layout, unseen)
        points = impute_from_neighbours(np.vstack([fitted, found]), self._layout, units)
        if np.isnan(points).any():
            warnings.warn(
                f"X has {name_areas(units[np.isnan(points[:, 0])])} that the fit has not seen, "
                "with no coordinates and no neighbours. These unseen areas get the mean surface, "
                "and wider intervals.",
                stacklevel=4,
            )
        return points
