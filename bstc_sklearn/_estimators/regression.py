"""The paper's regression of y on the covariates, with or without clusters."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._core.model.problem import Problem
from .._core.model.structures import Spec
from ..panel import Layout, Rows
from .checks import check_choice
from .design import Scaling, term_names, to_grid
from .priors import Priors, coef_prior
from .sampled import Posed, SampledEstimator


class RegressionEstimator(SampledEstimator):
    """A subclass adds a constructor and `_read_model`."""

    priors: Priors | None
    standardize: bool
    fit_intercept: bool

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
        n_observed = np.count_nonzero(~np.isnan(self._problem.y))
        return self._run.means.waic() + float(2 * n_observed * np.log(self._scaling.y_scale))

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
        scaling = Scaling.of(rows, self.standardize, self.fit_intercept)
        y, X = to_grid(layout, rows, scaling)
        is_shared = np.append(
            np.zeros(int(scaling.has_intercept), bool), self._shared_terms(layout)
        )
        terms = term_names(layout, scaling.has_intercept)
        mean, own_root, shared_root = coef_prior(priors, terms, is_shared)
        graph = layout.neighbours()
        determinant = self._determinant(graph, layout.n_periods)
        problem = Problem(y, X, graph, prior, mean, own_root, determinant, shared_root)
        return Posed(scaling, problem, start, {})

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        means, n_constants = self._run.means, int(self._scaling.has_intercept)
        coef = self._scaling.restore_coef(means.coef)
        self.terms_ = term_names(self._layout, self._scaling.has_intercept)
        self.coef_ = pd.DataFrame(coef[:, n_constants:], self.units_, self._layout.features)
        self.intercept_ = pd.Series(
            coef[:, :n_constants].sum(axis=1), self.units_, name="intercept"
        )
        self.persistence_ = pd.Series(means.xi.copy(), self.units_, name="xi")
        effects = self._scaling.y_scale * means.effects
        self.random_effects_ = pd.DataFrame(effects, self.units_, self.periods_)
