"""Joint Gaussian predictive distributions of some rows, for standardised data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from bstc_sklearn.base import lu_log_det

from .lag import SpatialLag
from .scaling import area_means

LOG_2PI = float(np.log(2 * np.pi))
MAX_SHARED_SHOCKS = 10_000


class Predictive(Protocol):
    """A joint normal distribution of n rows."""

    @property
    def mean(self) -> np.ndarray:
        """The means, (n,)."""

    def variance(self) -> np.ndarray:
        """Give the variances, (n,)."""

    def log_density(self, y: np.ndarray) -> float:
        """Give the joint log density of the entries of `y` that are not NaN."""


@dataclass(frozen=True)
class AreaEffectRows:
    """Independent noise, plus an effect of variance `effect[area]` that an area's rows share."""

    mean: np.ndarray
    noise: float
    area: np.ndarray
    effect: np.ndarray

    def variance(self) -> np.ndarray:
        """Give the variances."""
        return self.noise + self.effect[self.area]

    def log_density(self, y: np.ndarray) -> float:
        """Give the joint log density, split into each area's mean error and the rest."""
        observed = ~np.isnan(y)
        errors, row_areas = (y - self.mean)[observed], self.area[observed]
        areas, area, counts = np.unique(row_areas, return_inverse=True, return_counts=True)
        means = area_means(errors, area, len(areas))
        between = self.noise + counts * self.effect[areas]
        return -0.5 * float(
            len(errors) * LOG_2PI
            + (len(errors) - len(areas)) * np.log(self.noise)
            + np.sum((errors - means[area]) ** 2) / self.noise
            + np.sum(np.log(between) + counts * means**2 / between)
        )


@dataclass(frozen=True)
class RandomWalkRows:
    """Errors that follow one random walk for each value of `walk`, with marginal `variances`."""

    mean: np.ndarray
    walk: np.ndarray
    variances: np.ndarray

    def variance(self) -> np.ndarray:
        """Give the variances."""
        return self.variances

    def log_density(self, y: np.ndarray) -> float:
        """Give the joint log density, as that of each walk's independent increments."""
        order = np.lexsort((self.variances, self.walk))
        order = order[~np.isnan(y[order])]
        cumulative = np.stack([y - self.mean, self.variances])[:, order]
        continues = np.diff(self.walk[order], prepend=-1) == 0
        steps, variances = cumulative - continues * np.roll(cumulative, 1, axis=1)
        # An increment's variance is a difference of two cumulative ones, and can round to zero.
        variances = np.maximum(variances, np.spacing(cumulative[1]))
        return -0.5 * float(np.sum(LOG_2PI + np.log(variances) + steps**2 / variances))


@dataclass(frozen=True)
class SpatialLagRows:
    """Cells of ``A y_t = signal_t + noise_t + area effects + loadings(t) @ shocks``.

    The area effects and the standard normal shocks are the same in every period.

    Attributes
    ----------
    lag : SpatialLag
    signal, noise : ndarray of shape (periods, areas)
        Means and variances of each equation.
    effect : ndarray of shape (areas,)
        Variances of the area effects.
    period, area : ndarray of shape (n,)
        The cell of each row.
    loadings : callable, optional
        Gives (areas, shocks) for a period's position. With its second argument False, only the
        covariance within that period must be right, which may take fewer columns.
    """

    lag: SpatialLag
    signal: np.ndarray
    noise: np.ndarray
    effect: np.ndarray
    period: np.ndarray
    area: np.ndarray
    loadings: Callable[[int, bool], np.ndarray] | None = None

    @property
    def mean(self) -> np.ndarray:
        """The reduced form, which uses no value of y."""
        return self.lag.solve(self.signal.T)[self.area, self.period]

    def variance(self) -> np.ndarray:
        """Give the variances."""
        areas, position = np.unique(self.area, return_inverse=True)
        variances = self.lag.reduced_form_variance((self.noise + self.effect).T, areas)
        if self.loadings is not None:
            for period in range(len(self.signal)):
                reduced = self.lag.solve(self.loadings(period, False))[areas]
                variances[:, period] += np.einsum("ij,ij->i", reduced, reduced)
        return variances[position, self.period]

    def log_density(self, y: np.ndarray) -> float:
        """Give the joint log density, with all other cells and the shocks integrated out."""
        errors = np.full(self.signal.shape, np.nan)
        errors[self.period, self.area] = y - self.mean
        deviance = np.count_nonzero(~np.isnan(y)) * LOG_2PI
        gram = np.zeros((1, 1))
        for period in np.flatnonzero(~np.isnan(errors).all(axis=1)).tolist():
            missing, precision = np.isnan(errors[period]), 1 / self.noise[period]
            innovations = self.lag.matrix @ np.nan_to_num(errors[period])
            columns = np.column_stack([*self._shared_loadings(period), innovations])
            deviance -= 2 * self.lag.log_det + np.log(precision).sum()
            if missing.any():
                projector, factor = self.lag.marginalise(missing, precision)
                columns -= self.lag.matrix[:, missing] @ factor.solve(projector @ columns)
                deviance += lu_log_det(factor)
            columns *= np.sqrt(precision)[:, None]
            gram = gram + columns.T @ columns
        inner = gram[:-1, :-1]
        np.fill_diagonal(inner, inner.diagonal() * (1 + 1e-13) + 1)
        if inner.size:
            root = cholesky(inner, lower=True)
            explained = solve_triangular(root, gram[:-1, -1], lower=True)
            deviance += 2 * np.log(root.diagonal()).sum() - explained @ explained
        return -0.5 * float(deviance + gram[-1, -1])

    def _shared_loadings(self, period: int) -> list[np.ndarray]:
        uncertain = np.flatnonzero(self.effect)
        check_shocks(len(uncertain))
        effects = np.zeros((len(self.effect), len(uncertain)))
        effects[uncertain, np.arange(len(uncertain))] = np.sqrt(self.effect[uncertain])
        return [effects] if self.loadings is None else [effects, self.loadings(period, True)]


def check_shocks(count: int) -> None:
    """Refuse a joint density whose dense part would not fit in memory."""
    if count > MAX_SHARED_SHOCKS:
        raise ValueError(
            f"The joint density of these rows has {count:,} shared terms, and the limit is "
            f"{MAX_SHARED_SHOCKS:,}. Score fewer periods or fewer unseen areas at a time."
        )
