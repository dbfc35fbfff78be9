"""Standardise the covariates and the response, and return estimates to the data's units."""

from dataclasses import dataclass

import numpy as np

COLLINEAR = 1e-6  # a column is collinear if its residual has less than this share of its norm
CONSTANT = 1e-13  # a column is constant if centring leaves less than this share of its norm
MIN_VARIANCE = 1e-24  # of the standardised noise, so that a perfect fit has a finite density


def independent_columns(columns: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Mark each column whose residual on the earlier marked ones exceeds ``COLLINEAR * size``."""
    remainder = np.asarray(np.linalg.qr(columns, mode="r"))
    keep = np.zeros(columns.shape[1], dtype=bool)
    for column, size in enumerate(sizes):
        length = np.linalg.norm(remainder[:, column])
        if length > COLLINEAR * size:
            keep[column] = True
            direction = remainder[:, column] / length
            remainder -= np.outer(direction, direction @ remainder)
    return keep


def area_means(values: np.ndarray, area: np.ndarray, n_areas: int) -> np.ndarray:
    """Average the rows of `values` by area. An area with no rows gets NaN."""
    totals = np.zeros((n_areas, *values.shape[1:]))
    np.add.at(totals, area, values)
    counts = np.bincount(area, minlength=n_areas)
    return (totals.T / np.where(counts > 0, counts, np.nan)).T


@dataclass(frozen=True)
class Scaling:
    """The maps ``(x - centre) @ transform`` and ``(y - y_centre) / y_scale``.

    `transform` is (covariates, kept covariates), with a row of zeros for each dropped one.
    """

    centre: np.ndarray
    transform: np.ndarray
    y_centre: float
    y_scale: float

    @classmethod
    def of(
        cls,
        covariates: np.ndarray,
        y: np.ndarray,
        *,
        area: np.ndarray | None = None,
        absorbed: np.ndarray | None = None,
    ) -> "Scaling":
        """Make the covariates orthonormal, dropping those that the rest of the model spans.

        The rest is an intercept, with an effect for each `area` or the `absorbed` columns.
        """
        centre = covariates.mean(axis=0)
        free = covariates - centre
        sizes = np.linalg.norm(free, axis=0)
        sizes[sizes <= CONSTANT * np.linalg.norm(covariates, axis=0)] = np.inf
        free /= sizes
        if area is not None:
            free -= area_means(free, area, area.max() + 1)[area]
        if absorbed is not None:
            basis = np.linalg.qr(absorbed)[0]
            free -= basis @ (basis.T @ free)
        keep = independent_columns(free, np.ones(len(sizes)))
        triangle = np.linalg.qr(free[:, keep], mode="r")
        transform = np.zeros((len(keep), keep.sum()))
        transform[keep] = np.sqrt(len(y)) * np.linalg.inv(triangle) / sizes[keep, None]
        if np.ptp(y) == 0:
            return cls(centre, transform, float(y[0]), abs(float(y[0])) or 1.0)
        return cls(centre, transform, float(y.mean()), float(y.std()))

    @property
    def kept(self) -> np.ndarray:
        """Which covariates are in the model."""
        return np.asarray(self.transform.any(axis=1))

    def x(self, covariates: np.ndarray) -> np.ndarray:
        """Standardise covariates, (rows, covariates) to (rows, kept)."""
        return (covariates - self.centre) @ self.transform

    def y(self, y: np.ndarray) -> np.ndarray:
        """Standardise the response."""
        return (y - self.y_centre) / self.y_scale

    def to_original_units(
        self, estimate: np.ndarray, covariance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Turn (intercept, kept slopes, lag) into (intercept, all slopes, lag) in the data's units.

        Returns the estimates and their standard errors. What is not in the model gets 0 and NaN.
        """
        jacobian = np.zeros((len(self.centre) + 2, len(estimate)))
        jacobian[1:-1, 1:-1] = self.y_scale * self.transform
        jacobian[0] = -self.centre @ jacobian[1:-1]
        jacobian[0, [0, -1]] = self.y_scale, -self.y_centre
        jacobian[-1, -1] = 1.0
        values = jacobian @ estimate
        values[0] += self.y_centre
        errors = np.sqrt(np.maximum(np.einsum("ij,jk,ik->i", jacobian, covariance, jacobian), 0.0))
        errors[1:][np.append(~self.kept, covariance[-1, -1] == 0)] = np.nan
        return values, errors
