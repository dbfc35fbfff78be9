"""A fitted surface, evaluated with its uncertainty at any places and periods."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import solve_triangular

from ..._base.gaussian import check_shocks
from .splines import Surface


@dataclass(frozen=True)
class FittedSurface:
    """The posterior of a surface and the covariates' slopes, given the variances.

    Attributes
    ----------
    surface : Surface
    columns : ndarray of shape (n_columns,)
        The surface's columns that are in the model.
    coef : ndarray of shape (n_columns + n_covariates,)
    root : ndarray of shape (len(coef), len(coef))
        The lower Cholesky factor of their precision times `sigma2`.
    smoothing : ndarray of shape (n_penalties,)
    sigma2 : float
    """

    surface: Surface
    columns: np.ndarray
    coef: np.ndarray
    root: np.ndarray
    smoothing: np.ndarray
    sigma2: float

    def space(self, coordinates: np.ndarray, n_fitted: int) -> tuple[np.ndarray, np.ndarray]:
        """Give the spatial factors, and the variance of the surface that they leave out.

        An area with NaN coordinates gets the mean factors of the first `n_fitted`, and the
        variance between those in the last period.
        """
        unplaced = np.isnan(coordinates[:, 0])
        space = self.surface.space(np.nan_to_num(coordinates))
        space[unplaced] = space[:n_fitted].mean(axis=0)
        return space, unplaced * self.values(space[:n_fitted], self.surface.span()[1:]).var()

    def values(self, space: np.ndarray, periods: np.ndarray) -> np.ndarray:
        """Evaluate the surface, (periods, areas), from the areas' spatial factors."""
        terms = self.surface.time(periods)[:, self.columns] * self.coef[: len(self.columns)]
        weights = np.zeros((space.shape[1], len(periods)))
        np.add.at(weights, self.surface.space_index[self.columns], terms.T)
        return (space @ weights).T

    def loadings(
        self, space: np.ndarray, periods: np.ndarray, covariates: np.ndarray
    ) -> Callable[[int, bool], np.ndarray]:
        """Give a square root of the covariance of the signal, as `SpatialLagRows` takes it.

        Its columns are the errors of the coefficients, then the shocks to the surface's slope
        outside the fitted periods. `covariates` is (periods, areas, n_covariates).
        """
        index, time = self.surface.space_index[self.columns], self.surface.time(periods)
        slope_variances = self.surface.slope_variances(self.smoothing)
        slope_shocks = (space * np.sqrt(slope_variances))[:, slope_variances > 0]
        time_variance = self.surface.extrapolation_covariance(periods, periods)
        outside = periods[time_variance > 0]

        @cache
        def joint_root() -> np.ndarray:
            check_shocks(len(outside) * slope_shocks.shape[1])
            covariance = self.surface.extrapolation_covariance(outside[:, None], outside[None])
            variances, vectors = np.linalg.eigh(covariance)
            root = np.zeros((len(periods), len(outside)))
            root[time_variance > 0] = vectors * np.sqrt(np.maximum(variances, 0.0))
            return root

        def at(period: int, jointly: bool) -> np.ndarray:
            design = np.hstack([space[:, index] * time[period, self.columns], covariates[period]])
            errors = solve_triangular(self.root, design.T, lower=True, check_finite=False).T
            time_root = joint_root()[period] if jointly else np.sqrt(time_variance[[period]])
            shocks = np.kron(time_root, slope_shocks)
            return np.sqrt(self.sigma2) * np.hstack([errors, shocks])

        return at
