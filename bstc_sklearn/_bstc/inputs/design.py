"""From labelled rows to the sampler's arrays: a fit's `Problem`, and the `Cells` to predict."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bstc_sklearn._base.response import split_sizes
from bstc_sklearn._numerics.memory import check_memory
from bstc_sklearn.panel import Layout, Rows, warn_of_absent_zeros

from ..core.families import FAMILIES
from ..core.families.family import Family
from ..core.model.fixed_varying import FixedVarying, cosine_sds
from ..core.model.problem import Problem, fill_covariates
from ..core.prediction.scenarios import Cells
from ..saving import load, load_fixed_varying, save
from ..scaling import Scaling
from .fixed_varying import request_fixed_varying, scale_within, warn_if_nothing_differs
from .fixed_varying_priors import add_fixed_varying
from .level_bands import warn_of_level_bands
from .priors import coef_prior, positive_pair
from .settings import Model, intercept_name

# A sweep's time grows with the cube of the terms.
MAX_TERMS = 250
# The grid, and what filling its gaps takes.
_GRID_COPIES = 5


@dataclass(frozen=True, eq=False)
class Design:
    """How a fit reads rows: their ids, the names of their terms, and the scales of those and y."""

    layout: Layout
    scaling: Scaling
    terms: list[str]
    family_name: str = "gaussian"
    fixed_varying: FixedVarying | None = None

    @classmethod
    def from_state(cls, state: dict[str, Any], layout: Layout) -> "Design":
        """Undo `to_state`, for a regression on the covariates."""
        scaling, family = load(Scaling, state["scaling"]), state["problem"]["family"]
        return cls(layout, scaling, _term_names(layout, scaling), family, load_fixed_varying(state))

    def to_state(self) -> dict[str, Any]:
        """Return plain arrays and built-ins."""
        return {"layout": self.layout.to_state(), "scaling": save(self.scaling)}

    @property
    def family(self) -> Family:
        """The distribution of the response."""
        return FAMILIES[self.family_name]

    @property
    def columns(self) -> list[str]:
        """The names of the sampler's columns: the terms, then those that `FixedVarying` adds."""
        if (fixed_varying := self.fixed_varying) is None:
            return self.terms
        walks = fixed_varying.walk_of[fixed_varying.n_named :].tolist()
        return self.terms + [
            f"{fixed_varying.walk_names[walk]}, cosine {place - walks.index(walk) + 1}"
            if walk >= 0
            else "mean period effect"
            for place, walk in enumerate(walks)
        ]

    def restore_coef(self, coef: np.ndarray) -> np.ndarray:
        """Return the terms' coefficients in the user's units, from those of all the columns."""
        return self.scaling.restore_coef(coef[..., : len(self.terms)])

    def unit_of(self, scalar: str) -> float:
        """Return the factor that puts a scalar parameter in the user's units."""
        y_scale, covariates = self.scaling.y_scale, self.terms[int(self.scaling.has_intercept) :]
        units = {"sigma2": y_scale**2, "tau2": y_scale**2, "period_step_sd": y_scale}
        scales = dict(zip(covariates, self.scaling.x_scale, strict=False))
        scales[intercept_name(self.layout)] = 1.0
        units |= {f"step_sd[{name}]": y_scale / scale for name, scale in scales.items()}
        return units.get(scalar, 1)

    def cells(self, rows: Rows) -> tuple[Cells, np.ndarray]:
        """Check later rows against the family. Return them, and their y on the sampler's scale."""
        rows, sizes = _split_sizes(self.layout, rows, self.scaling.size_place, self.family_name)
        terms, sizes = self.scaling.terms(rows.covariates), sizes / self.scaling.size_scale
        if self.fixed_varying:
            terms = self.fixed_varying.complete(terms, rows.period, self.layout.n_periods)
        cells = Cells(rows.unit, rows.period, terms, self.links(rows), sizes)
        return cells, self.scaling.response(rows.y)

    def links(self, rows: Rows) -> Any:
        """Return the fitted neighbours of the rows' unseen areas, (unseen, I)."""
        n_fitted = len(self.layout.units)
        return self.layout.neighbours(rows.units)[n_fitted:, :n_fitted]


def build_problem(
    layout: Layout, rows: Rows, model: Model, determinant: Any
) -> tuple[Design, Problem]:
    """Standardise the rows, lay them on the grid, and join them with the model's priors.

    ``determinant(graph, n_periods)`` gives the table of the field's log determinant.
    """
    place = model.size_place
    rows, sizes = _split_sizes(layout, rows, place, model.family)
    family, seen, prior = FAMILIES[model.family], ~np.isnan(rows.y), model.prior
    if not seen.any():
        raise ValueError("Every row with a y has an exposure or weight of zero.")
    is_centred = model.fit_intercept or model.has_area_effects
    scaling = Scaling.for_family(rows, sizes, model.family, model.standardize, is_centred)
    has_intercept = model.fit_intercept and not model.has_area_effects
    scaling = replace(scaling, size_place=place, has_intercept=bool(has_intercept))
    y, X = _to_grid(layout, rows, scaling)
    is_absorbed = np.zeros(rows.covariates.shape[1], dtype=bool)
    if model.has_area_effects or model.has_period_effects:
        scaling, is_absorbed = scale_within(y, X, scaling, model)
    design = Design(layout, scaling, _term_names(layout, scaling), model.family)

    is_shared = np.delete(model.is_shared, [] if place is None else [place])
    is_shared = np.append(np.zeros(int(scaling.has_intercept), bool), is_shared)
    mean, own_root, shared_root = coef_prior(model.priors, design.terms, is_shared)
    if family.is_count:
        warn_of_absent_zeros(layout, rows)
        prior = prior._replace(fixed_sigma2=1.0)
        if model.standardize and has_intercept:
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
    if not model.has_area_effects:
        warn_of_level_bands(problem)
    names = _term_names(layout, replace(scaling, has_intercept=True))
    request = request_fixed_varying(layout, model, scaling, names, is_absorbed)
    if request.has_areas or request.has_periods or request.walks:
        _check_size(layout, X.shape[1] + len(request.walks) * len(cosine_sds(layout.n_periods)))
        problem = add_fixed_varying(problem, request)
        warn_if_nothing_differs(problem)
    return replace(design, fixed_varying=problem.fixed_varying), problem


def _split_sizes(layout: Layout, rows: Rows, place: int | None, name: str) -> tuple[Rows, Any]:
    family = FAMILIES[name]
    return split_sizes(layout, rows, place, name if family.is_count else None, family.has_trials)


def _term_names(layout: Layout, scaling: Scaling) -> list[str]:
    covariates = [each for at, each in enumerate(layout.features) if at != scaling.size_place]
    return [intercept_name(layout), *covariates] if scaling.has_intercept else covariates


def _check_size(layout: Layout, n_terms: int) -> None:
    n_areas, n_periods = len(layout.units), layout.n_periods
    if n_terms > MAX_TERMS:
        raise ValueError(f"{n_terms:,} terms pass the limit of {MAX_TERMS}. Use fewer covariates.")
    check_memory(
        8 * n_areas * n_periods * (_GRID_COPIES * n_terms + 1),
        f"A grid of {n_areas:,} areas, {n_periods:,} periods and {n_terms:,} terms",
        "Check the time labels for a stray value, or use fewer covariates.",
    )


def _to_grid(layout: Layout, rows: Rows, scaling: Scaling) -> tuple[np.ndarray, np.ndarray]:
    """Return y (I, T), with NaN where unobserved, and X (I, p, T)."""
    shape = len(layout.units), layout.n_periods
    n_terms = rows.covariates.shape[1] + scaling.has_intercept
    _check_size(layout, n_terms)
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
