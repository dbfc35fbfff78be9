"""The paper's regression of y on the covariates, with or without clusters."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._core.families import FAMILIES
from .._core.model.problem import Problem
from .._core.model.structures import Spec
from ..panel import Layout, Rows
from .checks import check_choice
from .design import Scaling, sizes_to_grid, term_names, to_grid
from .fitted_cells import FittedCells
from .priors import Priors, coef_prior, positive_pair
from .response import read_size_place, split_sizes
from .sampled import Posed

_CHANGED = (
    "warm_start adds draws to the same fit, but the {} changed. Set warm_start=False to fit afresh."
)


class RegressionEstimator(FittedCells):
    """A subclass adds a constructor and `_read_model`."""

    priors: Priors | None
    standardize: bool
    fit_intercept: bool
    # For a subclass whose constructor lacks them.
    family: str = "gaussian"
    exposure: Any = None
    weights: Any = None

    def set_params(self, **params: Any) -> Self:
        """Set parameters. ``priors__rho`` and the like work when ``priors`` is None too.

        Parameters
        ----------
        **params : dict
            The new values.

        Returns
        -------
        self
            The estimator.
        """
        nested = {name: params.pop(name) for name in list(params) if name.startswith("priors__")}
        super().set_params(**params)
        if nested:  # on a copy, since the caller may use their Priors elsewhere
            self.priors = Priors(**(self.priors or self._default_priors()).get_params())
            super().set_params(**nested)
        return self

    def waic(self) -> float:
        """Give the paper's WAIC: grouped by area and conditional on the random effects.

        It measures fit more than forecasting. Lower is better.

        Returns
        -------
        float
            On the deviance scale, for y in its own units.
        """
        check_is_fitted(self)
        seen = ~np.isnan(self._problem.y)
        y, sizes = self._problem.y[seen], self._problem.size[seen]
        left_out = self._family.log_constant(y, sizes) - np.log(self._scaling.y_scale)
        if self._problem.family == "gaussian":  # the sweeps count all but the weights
            left_out -= self._family.log_constant(y, 1.0)
        return self._run.means.waic() - float(2 * left_out.sum())

    def _default_priors(self) -> Priors:
        return Priors()

    def _read_model(self, layout: Layout, priors: Priors) -> tuple[Spec, np.ndarray | None]:
        """Return the prior, and the labels that chains start from or None for random ones."""
        raise NotImplementedError

    def _shared_terms(self, layout: Layout) -> np.ndarray:
        """Mark the covariates whose coefficient is the same in every cluster."""
        return np.zeros(len(layout.features), dtype=bool)

    def _pose(self, layout: Layout, rows: Rows) -> Posed:
        for name in ("standardize", "fit_intercept"):
            check_choice(name, getattr(self, name), (True, False))
        priors = self._default_priors() if self.priors is None else self.priors
        prior, start = self._read_model(layout, priors)
        place = read_size_place(layout, self.family, self.exposure, self.weights)
        rows, sizes = split_sizes(layout, rows, self.family, place)
        family, seen = FAMILIES[self.family], ~np.isnan(rows.y)
        if not seen.any():
            raise ValueError("Every row with a y has an exposure or weight of zero.")
        scaling = Scaling.for_family(rows, sizes, self.family, self.standardize, self.fit_intercept)
        scaling = replace(scaling, size_place=place)
        y, X = to_grid(layout, rows, scaling)
        is_shared = np.delete(self._shared_terms(layout), [] if place is None else [place])
        is_shared = np.append(np.zeros(int(scaling.has_intercept), bool), is_shared)
        terms = term_names(layout, scaling.has_intercept, place)
        mean, own_root, shared_root = coef_prior(priors, terms, is_shared)
        if family.is_count:
            prior = prior._replace(fixed_sigma2=1.0)
            if self.standardize and self.fit_intercept:
                mean[0] += family.guess(rows.y[seen].sum(), sizes[seen].sum())
        graph = layout.neighbours()
        determinant = self._determinant(graph, layout.n_periods)
        problem = Problem(y, X, graph, prior, mean, own_root, determinant, shared_root)
        grid = None if place is None else sizes_to_grid(layout, rows, sizes / scaling.size_scale)
        problem = self._with_family(problem, priors, grid)
        return Posed(scaling, problem, start, {})

    def _with_family(self, problem: Problem, priors: Priors, sizes: np.ndarray | None) -> Problem:
        family = FAMILIES[self.family]
        problem = replace(
            problem,
            family=self.family,
            weights=None if family.is_count else sizes,
            exposure=sizes if family.is_count else None,
        )
        if name := family.shape_name:
            problem = replace(problem, shape_name=name, shape_prior=positive_pair(priors, name))
        if self._is_continuing():
            old = self._problem
            if (old.family, old.shape_prior) != (problem.family, problem.shape_prior):
                raise ValueError(_CHANGED.format("model"))
            if family.is_count and not np.array_equal(old.size, problem.size):
                raise ValueError(_CHANGED.format("data"))
        return problem

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        means, n_constants = self._run.means, int(self._scaling.has_intercept)
        coef = self._scaling.restore_coef(means.coef)
        self.terms_ = term_names(self._layout, bool(n_constants), self._scaling.size_place)
        self.coef_ = pd.DataFrame(coef[:, n_constants:], self.units_, self.terms_[n_constants:])
        self.intercept_ = pd.Series(
            coef[:, :n_constants].sum(axis=1), self.units_, name="intercept"
        )
        self.persistence_ = pd.Series(means.xi.copy(), self.units_, name="xi")
        effects = self._scaling.y_scale * means.effects
        self.random_effects_ = pd.DataFrame(effects, self.units_, self.periods_)
