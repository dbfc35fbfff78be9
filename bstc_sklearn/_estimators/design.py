"""From labelled rows to the sampler's arrays: a fit's `Problem`, and the `Cells` to predict."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.families import FAMILIES
from .._core.families.family import Family
from .._core.model.problem import Problem, fill_covariates
from .._core.numerics.memory import check_memory
from .._core.prediction.scenarios import Cells
from ..panel import Layout, Rows
from .priors import coef_prior, positive_pair
from .response import read_size_place, split_sizes
from .saving import load, save
from .scaling import Scaling
from .settings import Model

# A sweep's time grows with the cube of the terms.
MAX_TERMS = 250
# The grid, and what filling its gaps takes.
_GRID_COPIES = 5


@dataclass(frozen=True, eq=False)
class Design:
    """How a fit sees rows: their ids, the names of their terms, and the scale of both."""

    layout: Layout
    scaling: Scaling
    terms: list[str]
    family_name: str = "gaussian"

    @classmethod
    def from_state(cls, state: dict[str, Any], layout: Layout) -> "Design":
        """Undo `to_state`, for a regression on the covariates."""
        scaling = load(Scaling, state["scaling"])
        return cls(layout, scaling, _term_names(layout, scaling), state["problem"]["family"])

    def to_state(self) -> dict[str, Any]:
        """Return plain arrays and built-ins."""
        return {"layout": self.layout.to_state(), "scaling": save(self.scaling)}

    @property
    def family(self) -> Family:
        """The distribution of the response."""
        return FAMILIES[self.family_name]

    def cells(self, rows: Rows) -> tuple[Cells, np.ndarray]:
        """Check later rows against the family. Return them, and their y on the sampler's scale."""
        rows, sizes = split_sizes(self.layout, rows, self.family_name, self.scaling.size_place)
        terms, sizes = self.scaling.terms(rows.covariates), sizes / self.scaling.size_scale
        cells = Cells(rows.unit, rows.period, terms, self.links(rows), sizes)
        return cells, self.scaling.response(rows.y)

    def links(self, rows: Rows) -> Any:
        """Return the fitted neighbours of the rows' unseen areas, (unseen, I)."""
        n_fitted = len(self.layout.units)
        return self.layout.neighbours(rows.units)[n_fitted:, :n_fitted]


def pose(layout: Layout, rows: Rows, model: Model, determinant: Any) -> tuple[Design, Problem]:
    """Standardise the rows, lay them on the grid, and join them with the model's priors.

    ``determinant(graph, n_periods)`` gives the table of the field's log determinant.
    """
    place = read_size_place(layout, model.family, model.exposure, model.weights)
    rows, sizes = split_sizes(layout, rows, model.family, place)
    family, seen, prior = FAMILIES[model.family], ~np.isnan(rows.y), model.prior
    if not seen.any():
        raise ValueError("Every row with a y has an exposure or weight of zero.")
    scaling = Scaling.for_family(rows, sizes, model.family, model.standardize, model.fit_intercept)
    scaling = replace(scaling, size_place=place)
    design = Design(layout, scaling, _term_names(layout, scaling), model.family)
    y, X = _to_grid(layout, rows, scaling)

    is_shared = np.delete(model.is_shared, [] if place is None else [place])
    is_shared = np.append(np.zeros(int(scaling.has_intercept), bool), is_shared)
    mean, own_root, shared_root = coef_prior(model.priors, design.terms, is_shared)
    if family.is_count:
        prior = prior._replace(fixed_sigma2=1.0)
        if model.standardize and model.fit_intercept:
            mean[0] += family.guess(rows.y[seen].sum(), sizes[seen].sum())

    graph = layout.neighbours()
    table = determinant(graph, layout.n_periods)
    problem = Problem(y, X, graph, prior, mean, own_root, table, shared_root, family=model.family)
    if place is not None:
        grid = _sizes_to_grid(layout, rows, sizes / scaling.size_scale)
        problem = (
            replace(problem, exposure=grid) if family.is_count else replace(problem, weights=grid)
        )
    if name := family.shape_name:
        problem = replace(problem, shape_name=name, shape_prior=positive_pair(model.priors, name))
    return design, problem


def _term_names(layout: Layout, scaling: Scaling) -> list[str]:
    """Name the terms. A covariate called "intercept" keeps its name, and ours gives way."""
    name = "intercept"
    while name in layout.features:
        name += "_"
    covariates = [each for at, each in enumerate(layout.features) if at != scaling.size_place]
    return [name, *covariates] if scaling.has_intercept else covariates


def _to_grid(layout: Layout, rows: Rows, scaling: Scaling) -> tuple[np.ndarray, np.ndarray]:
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


def _sizes_to_grid(layout: Layout, rows: Rows, sizes: np.ndarray) -> np.ndarray:
    """Return the exposures or weights (I, T), with 1 where y is unobserved."""
    grid, seen = np.ones((len(layout.units), layout.n_periods)), ~np.isnan(rows.y)
    grid[rows.unit[seen], rows.period[seen]] = sizes[seen]
    return grid
