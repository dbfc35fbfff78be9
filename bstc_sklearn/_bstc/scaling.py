"""Standardise rows, and take results back to the user's units."""

from dataclasses import dataclass, replace

import numpy as np

from bstc_sklearn.panel import Rows

from .core.families import FAMILIES
from .core.model.rough_levels import clip_outliers

# A spread this small relative to the mean is rounding error.
ROUNDING = 1e-13
# The scale of a constant y, as a share of its size. The prior's variances would swamp it otherwise.
CONSTANT_SCALE = 1e-8


@dataclass(frozen=True, eq=False)
class Scaling:
    """The sampler sees (value - centre) / scale. Centring needs an intercept or area effects."""

    y_centre: float
    y_scale: float
    x_centre: np.ndarray  # (covariates,)
    x_scale: np.ndarray
    has_intercept: bool
    size_place: int | None = None  # of the exposure or weights among the layout's features
    size_scale: float = 1.0

    @classmethod
    def of(cls, rows: Rows, standardize: bool, fit_intercept: bool) -> "Scaling":
        """Take the means and sample standard deviations of the observed rows."""
        values = np.column_stack([rows.y, rows.covariates])[~np.isnan(rows.y)]
        centre, scale = np.zeros(values.shape[1]), np.ones(values.shape[1])
        if standardize:
            size = np.abs(values).max(axis=0)
            size[size == 0] = 1.0
            values /= size  # squares of very large or small values would overflow
            spread = values.std(axis=0, ddof=min(1, len(values) - 1))
            is_constant = spread <= ROUNDING
            scale = np.where(is_constant, 1.0, spread) * size
            if fit_intercept:
                centre = values.mean(axis=0) * size
                if is_constant[0]:
                    scale[0] *= CONSTANT_SCALE
        return cls(float(centre[0]), float(scale[0]), centre[1:], scale[1:], bool(fit_intercept))

    @classmethod
    def for_family(
        cls, rows: Rows, sizes: np.ndarray, family: str, standardize: bool, fit_intercept: bool
    ) -> "Scaling":
        """Leave counts alone, keep outliers from setting the scale, and make weights relative."""
        seen = ~np.isnan(rows.y)
        if FAMILIES[family].is_count:
            return replace(cls.of(rows, standardize, fit_intercept), y_centre=0.0, y_scale=1.0)
        if family == "student_t":
            rows = replace(rows, y=clip_outliers(rows.y, has_areas=False, has_periods=False))
        size_scale = float(sizes[seen].mean()) if standardize else 1.0
        return replace(cls.of(rows, standardize, fit_intercept), size_scale=size_scale)

    def response(self, y: np.ndarray) -> np.ndarray:
        """Standardise y."""
        return (y - self.y_centre) / self.y_scale

    def restore_response(self, y: np.ndarray) -> np.ndarray:
        """Undo `response`."""
        return self.y_centre + self.y_scale * y

    def terms(self, covariates: np.ndarray) -> np.ndarray:
        """Standardise covariates (n, covariates) into terms (n, p), the intercept first."""
        ones = np.ones((len(covariates), int(self.has_intercept)))
        return np.hstack([ones, (covariates - self.x_centre) / self.x_scale])

    def restore_coef(self, coef: np.ndarray) -> np.ndarray:
        """Put coefficients (..., p) in the user's units."""
        slopes = coef[..., int(self.has_intercept) :] * (self.y_scale / self.x_scale)
        if not self.has_intercept:
            return slopes
        intercept = self.restore_response(coef[..., 0]) - slopes @ self.x_centre
        return np.concatenate([intercept[..., None], slopes], axis=-1)
