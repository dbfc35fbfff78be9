"""Standardise rows, lay them on the grid of areas and periods, and take results back."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.families import FAMILIES
from .._core.model.problem import fill_covariates
from .._core.numerics.memory import check_memory
from .._core.prediction.scenarios import Cells
from ..panel import Layout, Rows

# A sweep's time grows with the cube of the terms.
MAX_TERMS = 250
# The grid, and what filling its gaps takes.
_GRID_COPIES = 5
# A spread this small beside the mean is rounding error.
_ROUNDING = 1e-13
# Times the distance from the median that holds nine values in ten. For normal data it is 4 SDs.
_OUTLYING = 2.5


@dataclass(frozen=True, eq=False)
class Scaling:
    """The sampler sees (value - centre) / scale. Without an intercept nothing is centred."""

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
            is_constant = spread <= _ROUNDING
            scale = np.where(is_constant, 1.0, spread) * size
            if fit_intercept:
                centre = values.mean(axis=0) * size
                if is_constant[0]:  # or the prior's variances would swamp a constant y
                    scale[0] *= 1e-8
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
            middle = np.median(rows.y[seen])
            if reach := _OUTLYING * np.quantile(np.abs(rows.y[seen] - middle), 0.9):
                rows = replace(rows, y=np.clip(rows.y, middle - reach, middle + reach))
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


def term_names(layout: Layout, has_intercept: bool, size_place: int | None = None) -> list[str]:
    """Name the terms. A covariate called "intercept" keeps its name, and ours gives way."""
    name = "intercept"
    while name in layout.features:
        name += "_"
    covariates = [each for place, each in enumerate(layout.features) if place != size_place]
    return [name] * has_intercept + covariates


def to_grid(layout: Layout, rows: Rows, scaling: Scaling) -> tuple[np.ndarray, np.ndarray]:
    """Return y (I, T), with NaN where unobserved, and X (I, p, T)."""
    shape = len(layout.units), layout.n_periods
    n_terms = rows.covariates.shape[1] + scaling.has_intercept
    if n_terms > MAX_TERMS:
        raise ValueError(f"{n_terms:,} terms pass the limit of {MAX_TERMS}. Use fewer covariates.")
    check_memory(
        8 * shape[0] * shape[1] * (_GRID_COPIES * n_terms + 1),
        f"A grid of {shape[0]:,} areas, {shape[1]:,} periods and {n_terms:,} terms",
        "Check the time labels for a stray value, or use fewer covariates.",
    )
    y, X = np.full(shape, np.nan), np.full((shape[0], n_terms, shape[1]), np.nan)
    seen = ~np.isnan(rows.y)
    area, period = rows.unit[seen], rows.period[seen]
    y[area, period] = scaling.response(rows.y[seen])
    X[area, :, period] = scaling.terms(rows.covariates[seen])
    return y, fill_covariates(X)


def sizes_to_grid(layout: Layout, rows: Rows, sizes: np.ndarray) -> np.ndarray:
    """Return the exposures or weights (I, T), with 1 where y is unobserved."""
    grid, seen = np.ones((len(layout.units), layout.n_periods)), ~np.isnan(rows.y)
    grid[rows.unit[seen], rows.period[seen]] = sizes[seen]
    return grid


def to_cells(
    layout: Layout, rows: Rows, scaling: Scaling, sizes: np.ndarray | None = None
) -> Cells:
    """Return rows to predict, with the fitted neighbours of their unseen areas."""
    n_fitted = len(layout.units)
    links = layout.neighbours(rows.units)[n_fitted:, :n_fitted]
    sizes = None if sizes is None else sizes / scaling.size_scale
    return Cells(rows.unit, rows.period, scaling.terms(rows.covariates), links, sizes)
