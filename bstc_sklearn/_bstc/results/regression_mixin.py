"""The public methods of the paper's regression: its rates, residuals, WAIC and calibration."""

from collections.abc import Callable, Iterator
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from bstc_sklearn._base.checks import check_choice, check_level
from bstc_sklearn._clusters.result import AreaCoefficients
from bstc_sklearn.panel import Rows

from ..core.families.family import Count, Noise
from ..core.prediction.calibration import fitted_coverage, held_out_coverage
from ..core.prediction.predictor import Predictor, noise_of
from ..core.prediction.scenarios import Cells
from ..inputs.design import Design
from ..inputs.priors import Priors, default_priors
from ..inputs.settings import for_time_varying
from .fixed_varying import area_effects, path_draws, period_effects
from .posterior import Posterior

_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
_N_REPLICATES = 999
_RATIO_ITEMS = 5_000_000


class RegressionMixin:
    """Reads a regression of y on the covariates, with or without clusters, in any family."""

    _design: Design
    _posterior: Posterior
    _state: dict[str, Any]
    _read: Callable[..., Rows]
    units_: pd.Index
    periods_: pd.Index
    priors: Priors | None
    sampler: str
    # For a subclass whose constructor lacks them.
    family: str = "gaussian"
    exposure: Any = None
    weights: Any = None
    fixed_effects: Any = None
    varying: Any = ()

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
        set_params = super().set_params  # type: ignore[misc]
        set_params(**params)
        if nested:  # on a copy, since the caller may use their Priors elsewhere
            self.priors = Priors(**(self.priors or self._default_priors()).get_params())
            set_params(**nested)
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
        problem, family = self._posterior.problem, self._design.family
        seen = ~np.isnan(problem.y)
        y, sizes = problem.y[seen], problem.size[seen]
        left_out = family.log_constant(y, sizes) - np.log(self._design.scaling.y_scale)
        if problem.family == "gaussian":  # the sweeps count all but the weights
            left_out -= family.log_constant(y, 1.0)
        return self._posterior.run.means.waic() - float(2 * left_out.sum())

    def rates(
        self, X: Any = None, level: float = 0.9, threshold: float | None = None
    ) -> pd.DataFrame:
        """Give each cell's underlying rate, without the noise of its observation.

        That is the expected count per unit of exposure, which is a relative risk if the exposure
        is an expected count, and a probability under the binomial. For a continuous response it
        is the expected y.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns), optional
            Any rows that can be predicted. By default the cells that the fit observed.
        level : float, default=0.9
            The probability of the central intervals.
        threshold : float, optional
            A rate to compare with, such as 1 for relative risks.

        Returns
        -------
        DataFrame of shape (n_rows, 5 or 6)
            ``unit``, ``period``, the posterior mean ``rate``, its ``lower`` and ``upper`` ends,
            and with a threshold the probability ``exceedance`` that the rate is above it.
        """
        check_is_fitted(self)
        probabilities, limit = check_level(level), self._read_threshold(threshold)
        if X is None:
            cells, units = self._posterior.observed_cells(), self.units_
        else:
            rows = self._read(X)
            cells, units = self._design.cells(rows)[0], rows.units
        found = self._posterior.predictive().rates(cells, probabilities, limit)
        steps, step = np.unique(cells.period, return_inverse=True)
        periods = self._design.layout._axis.labels_as_given(steps)
        ids = {"unit": units[cells.area], "period": periods[step]}
        rate, lower, upper = self._design.scaling.restore_response(found[:, :3]).T
        table = pd.DataFrame(ids).assign(rate=rate, lower=lower, upper=upper)
        return table if threshold is None else table.assign(exceedance=found[:, 3])

    def coef_ratios(self, level: float = 0.9) -> pd.DataFrame:
        """Read the coefficients of a model of counts as rate ratios, or as odds ratios.

        Parameters
        ----------
        level : float, default=0.9
            The probability of the central intervals.

        Returns
        -------
        DataFrame of shape (n_areas * n_covariates, 3)
            By area and covariate, the factor by which one more unit of the covariate multiplies
            the rate or the odds: its posterior median ``rate_ratio``, or ``odds_ratio`` under the
            binomial, and the ends ``lower`` and ``upper``.
        """
        check_is_fitted(self)
        family, draws = self._design.family, self._posterior.run.draws
        if not isinstance(family, Count):
            raise ValueError(
                f"With family={self._design.family_name!r} the coefficients add to y and are no "
                "ratios. Read them in coef_."
            )
        probabilities, first = [0.5, *check_level(level)], int(self._design.scaling.has_intercept)
        step = max(_RATIO_ITEMS // (len(draws) * max(len(self._design.columns), 1)), 1)
        batches = (draws.coef_of(slice(at, at + step)) for at in range(0, len(self.units_), step))
        ends = [
            np.quantile(self._design.restore_coef(each), probabilities, axis=0) for each in batches
        ]
        ratios = np.exp(np.concatenate(ends, axis=1)[..., first:]).reshape(3, -1).T
        covariates = pd.Index(self._design.terms[first:], name="covariate")
        index = pd.MultiIndex.from_product([self.units_, covariates])
        return pd.DataFrame(ratios, index, [family.ratio_name, "lower", "upper"])

    def residuals(self, kind: str = "response") -> pd.DataFrame:
        """Give what the fit leaves of each observed cell, the random effect taken out too.

        Parameters
        ----------
        kind : {"response", "pearson"}, default="response"
            y less its fitted value, in y's units, or that over the SD of the cell's noise.

        Returns
        -------
        DataFrame of shape (n_areas, n_periods)
            NaN where y was unobserved.
        """
        check_is_fitted(self)
        check_choice("kind", kind, ("response", "pearson"))
        posterior, family = self._posterior, self._design.family
        cells, table = posterior.observed_cells(), posterior.problem.y.copy()
        fitted, scale = posterior.predictive().mean(cells), self._design.scaling.y_scale
        if kind == "pearson":
            eta = family.link(fitted / cells.sizes) if family.is_count else fitted
            noise = Noise(*(each.mean() for each in noise_of(self._posterior.run.draws)))
            scale = family.variance(cells.sizes, eta, noise) ** -0.5
        table[cells.area, cells.period] = (table[cells.area, cells.period] - fitted) * scale
        return pd.DataFrame(table, self.units_, self.periods_)

    def calibration(self, X: Any = None, y: Any = None, levels: Any = _LEVELS) -> pd.DataFrame:
        """Check how often central intervals hold the data, against data simulated from the fit.

        Without rows it checks the family's noise: each fitted cell is set against its distribution
        given a posterior draw, effects included. With later or held-out rows it checks the
        predictions. A count on an interval's edge is inside at random, so that a right model
        covers the level itself.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns), optional
            Rows that the fit did not observe.
        y : array of shape (n_rows,), optional
            What happened there. Rows with NaN are skipped.
        levels : list of float, default=(0.1, 0.2, ..., 0.9, 0.95, 0.99)
            The probabilities of the intervals.

        Returns
        -------
        DataFrame of shape (n_levels, 3)
            By level: the share ``coverage`` of cells inside their interval, and the ends ``lower``
            and ``upper`` between which that share lies for 90% of simulated data sets.
        """
        check_is_fitted(self)
        for level in np.ravel(levels).tolist() or [levels]:
            check_level(level)
        levels = np.ravel(levels).astype(float)
        if (X is None) != (y is None):
            raise ValueError("Give both X and y to check predictions, or neither to check the fit.")
        if X is None:
            problem, run = self._posterior.problem, self._posterior.run
            cells = self._posterior.observed_cells()
            predictor = Predictor(problem, run.draws, run.means)
            values = problem.y[cells.area, cells.period]
            found = fitted_coverage(self._design.family, predictor, cells, values, levels)
        else:
            cells, values = self._read_held_out(X, y, "calibration() with no arguments")
            samples = self._posterior.predictive().sample(cells, _N_REPLICATES, 0)
            found = held_out_coverage(samples, values, levels)
        return pd.DataFrame(found, pd.Index(levels, name="level"), ["coverage", "lower", "upper"])

    def _default_priors(self) -> Priors:
        earlier = getattr(self, "_posterior", None) if getattr(self, "warm_start", False) else None
        return for_time_varying(
            default_priors(self.family, earlier and earlier.problem), self.varying
        )

    def _set_estimates(self) -> None:
        """Set the fitted attributes that hold posterior means."""
        means, scaling, areas = self._posterior.run.means, self._design.scaling, self.units_
        coef, first = self._design.restore_coef(means.coef), int(scaling.has_intercept)
        terms = self._design.terms
        self.coef_ = pd.DataFrame(coef[:, first:], areas, terms[first:])
        self.intercept_ = pd.Series(coef[:, :first].sum(axis=1), areas, name="intercept")
        self.persistence_ = pd.Series(means.xi.copy(), areas, name="xi")
        self.random_effects_ = pd.DataFrame(scaling.y_scale * means.effects, areas, self.periods_)
        intercept, fixed_varying = self.intercept_, self._design.fixed_varying
        if fixed_varying and fixed_varying.has_areas:
            effects = area_effects(self._design, fixed_varying, means)
            self.area_effects_ = intercept = pd.Series(effects, areas, name="area_effect")
        if fixed_varying and fixed_varying.has_periods:
            effects = period_effects(self._design, fixed_varying, means)
            self.period_effects_ = pd.Series(effects, self.periods_, name="period_effect")
        self._coefficients = AreaCoefficients(terms, intercept, self.coef_, self.persistence_)

    def _path_draws(self) -> Iterator[tuple[int, str, np.ndarray]]:
        return path_draws(self._design, self._posterior.run.draws, self._state["labels"])

    def _read_threshold(self, threshold: Any) -> float:
        """Return the threshold on the sampler's scale, or NaN for none."""
        if threshold is None:
            return np.nan
        low = 0 if self._design.family.is_count else -np.inf
        high = 1 if self._design.family.has_trials else np.inf
        if not isinstance(threshold, Real) or not low < float(threshold) < high:
            raise ValueError(
                f"threshold must be a rate between {low} and {high}, not {threshold!r}."
            )
        return float(self._design.scaling.response(np.array(threshold, dtype=float)))

    def _read_held_out(self, X: Any, y: Any, instead: str) -> tuple[Cells, np.ndarray]:
        """Return the cells at which y is known, and y there on the sampler's scale."""
        rows = self._read(X, y)
        cells, values = self._design.cells(rows)
        observed = np.flatnonzero(~np.isnan(values))
        if not len(observed):
            raise ValueError("y is NaN in every row, so there is nothing to score.")
        cells, (n_areas, n_periods) = cells.take(observed), self._posterior.problem.y.shape
        inside = (cells.area < n_areas) & (cells.period >= 0) & (cells.period < n_periods)
        area, period = cells.area[inside], cells.period[inside]
        used = np.flatnonzero(~np.isnan(self._posterior.problem.y[area, period]))
        if len(used):
            raise ValueError(
                f"{len(used):,} of these rows were observed in the fit, the first being area "
                f"{self.units_[area[used[0]]]} in period {self.periods_[period[used[0]]]}. "
                f"This is for later or held-out rows; for the fit, see {instead}."
            )
        return cells, values[observed]
