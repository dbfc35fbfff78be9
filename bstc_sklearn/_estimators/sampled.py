"""What every estimator on the sampler shares: fitting, and reading the posterior."""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._core.model.determinant import tabulate_log_determinant
from .._core.model.problem import Problem
from .._core.model.structures import SHARED, Spec
from .._core.numerics.diagnostics import MIN_DRAWS
from .._core.running.sampling import Schedule, sample
from .._core.running.stretches import Run, scalar_draws
from .._extras import import_extra
from ..panel import Layout, Rows, read_panel
from .checks import check_choice, read_seed
from .design import Scaling, term_names, to_grid
from .panel_estimator import PanelEstimator
from .priors import Priors, coef_prior
from .saving import Fit, load_fit, save_fit
from .settings import read_schedule

WARN_R_HAT, WARN_ESS = 1.05, 100
MAX_EXPANDED_VALUES = 500_000_000


class SampledEstimator(PanelEstimator):
    """A subclass adds a constructor and `_read_model`."""

    adjacency: Any
    unit: Any
    time: Any
    priors: Priors | None
    standardize: bool
    fit_intercept: bool
    warm_start: bool
    n_jobs: int | None
    random_state: Any
    verbose: int

    def _keep_arguments(self, arguments: dict[str, Any]) -> None:
        """Store a constructor's ``locals()``, unchanged as scikit-learn asks."""
        self.__dict__.update({name: value for name, value in arguments.items() if name != "self"})

    def fit(self, X: Any, y: Any = None) -> Self:
        """Sample the posterior. After an error or Ctrl-C the estimator is as it was.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            One row an area and period, holding the ids and the covariates.
        y : array of shape (n_rows,)
            The response, with NaN where it is unobserved.

        Returns
        -------
        self
            The fitted estimator.

        Warns
        -----
        ConvergenceWarning
            If any quantity in `diagnostics` has an R-hat above 1.05 or an ESS below 100.
        """
        super().fit(X, y)
        if not self.converged_:
            warnings.warn(self._convergence_message(), ConvergenceWarning, stacklevel=2)
        return self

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

    def summary(self) -> pd.DataFrame:
        """Summarise the parameters that all areas share, on the scale that the sampler saw.

        Returns
        -------
        DataFrame
            By parameter: ``mean``, ``sd``, the quantiles ``5%``, ``50%`` and ``95%``, the bulk
            ``ess`` and the rank-normalised split ``r_hat``. The last two are NaN for a constant.
        """
        check_is_fitted(self)
        values, checks = self._scalars(), self.diagnostics()
        first_area = slice(0, 1)
        shared = {}
        if self._problem.prior.persistence == SHARED:
            shared["xi"] = self._run.draws.xi
        if self._problem.prior.fixed_partition and self._run.draws.counts[0, 0] == 1:
            shared |= zip(self.terms_, self._run.draws.coef_of(first_area)[:, 0].T, strict=True)
        rows = [*values, *(f"{name}[{self.units_[0]}]" for name in shared)]
        draws = np.array([*values.values(), *shared.values()], dtype=float)
        quantiles = dict(
            zip(["5%", "50%", "95%"], np.quantile(draws, [0.05, 0.5, 0.95], axis=1), strict=True)
        )
        table = pd.DataFrame({"mean": draws.mean(axis=1), "sd": draws.std(axis=1), **quantiles})
        table[["ess", "r_hat"]] = checks[~checks.index.duplicated()].loc[rows].to_numpy()
        return table.set_axis(pd.Index([*values, *shared], name="parameter"))

    def diagnostics(self) -> pd.DataFrame:
        """Give the convergence diagnostics of everything that `fit` watches.

        Returns
        -------
        DataFrame
            ``ess`` and ``r_hat`` of the shared parameters, then of each area's coefficients and
            persistence, in rows named like ``xi[Ohio]``.
        """
        check_is_fitted(self)
        by_area = [f"{term}[{unit}]" for unit in self.units_ for term in [*self.terms_, "xi"]]
        index = pd.Index([*self._scalars(), *by_area], name="parameter")
        return pd.DataFrame(self._run.diagnostics.T.copy(), index, ["ess", "r_hat"])

    def posterior_draws(self, name: str, original_units: bool = False) -> np.ndarray:
        """Give the draws of one parameter.

        Parameters
        ----------
        name : str
            ``"coef"``, ``"xi"``, or a scalar such as ``"sigma2"``, ``"rho"`` or ``"n_clusters"``.
        original_units : bool, default=False
            Whether to undo the standardising of coefficients and variances.

        Returns
        -------
        ndarray
            Of shape (n_chains, n_draws) for a scalar, (n_chains, n_draws, n_areas) for ``"xi"``
            and (n_chains, n_draws, n_areas, n_terms) for ``"coef"``.
        """
        check_is_fitted(self)
        draws, scalars = self._run.draws, self._scalars()
        check_choice("name", name, [*scalars, "xi", "coef"])
        size = len(draws) * len(self.units_) * (len(self.terms_) if name == "coef" else 1)
        if name in scalars:
            is_scaled = original_units and name in ("sigma2", "tau2")
            values = scalars[name] * (self._scaling.y_scale**2 if is_scaled else 1)
        elif size > MAX_EXPANDED_VALUES:
            raise ValueError(
                f"The draws of {name} by area hold {size:,} values, above the limit of "
                f"{MAX_EXPANDED_VALUES:,}. Their means are in coef_ and persistence_."
            )
        elif name == "xi":
            values = draws.xi_of(slice(None), self._problem.prior.persistence)
        else:
            values = draws.coef_of(slice(None))
            values = self._scaling.restore_coef(values) if original_units else values
        return self._by_chain(values)

    def to_arviz(self) -> Any:
        """Export the draws, on the scale that the sampler saw. Needs the ``arviz`` extra.

        Returns
        -------
        InferenceData, or DataTree from ArviZ 1.0
            Its ``posterior`` holds the scalars, ``xi`` (area) and ``coef`` (area, feature).
        """
        check_is_fitted(self)
        arviz = import_extra("arviz", "arviz")
        posterior = {name: self.posterior_draws(name) for name in [*self._scalars(), "xi", "coef"]}
        labels = {
            "coords": {"area": self.units_.to_numpy(), "feature": self.terms_},
            "dims": {"xi": ["area"], "coef": ["area", "feature"]},
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=posterior, **labels)
        return arviz.from_dict({"posterior": posterior}, **labels)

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

    def _read_training(self, X: Any, y: Any) -> tuple[Layout, Rows]:
        return read_panel(X, y, unit=self.unit, time=self.time, adjacency=self.adjacency)

    def _conclude(self, run: Run, layout: Layout, rows: Rows) -> dict[str, Any]:
        """Return what a subclass adds to the state."""
        return {}

    def _fit(self, X: Any, y: Any) -> dict[str, Any]:
        schedule, seed = read_schedule(self), read_seed(self.random_state)
        for name in ("standardize", "fit_intercept", "warm_start"):
            check_choice(name, getattr(self, name), (True, False))
        layout, rows = self._read_training(X, y)
        priors = self._default_priors() if self.priors is None else self.priors
        prior, start = self._read_model(layout, priors)
        scaling = Scaling.of(rows, self.standardize, self.fit_intercept)
        grids = to_grid(layout, rows, scaling)
        mean, root = coef_prior(priors, term_names(layout, scaling.has_intercept))
        graph, earlier = layout.neighbours(), None
        if self.warm_start and self.__sklearn_is_fitted__():
            problem = Problem(*grids, graph, prior, mean, root, self._problem.determinant)
            self._check_continuation(problem, schedule, start)
            earlier = self._run
        else:
            determinant = tabulate_log_determinant(graph, layout.n_periods)
            problem = Problem(*grids, graph, prior, mean, root, determinant)
        run = sample(problem, schedule, start, seed, self.n_jobs, bool(self.verbose), earlier)
        saved = save_fit(Fit(scaling, problem, schedule, seed, run))
        return {"layout": layout.to_state(), **saved, **self._conclude(run, layout, rows)}

    def _check_continuation(
        self, problem: Problem, schedule: Schedule, start: np.ndarray | None
    ) -> None:
        old, was = self._problem, self._schedule

        def is_same(name: str) -> bool:
            before, now = getattr(old, name), getattr(problem, name)
            return before.shape == now.shape and np.allclose(before, now, 0, 1e-9, equal_nan=True)

        held = self._run.draws.labels[0, 0]
        same = {
            "data": is_same("y") and is_same("X"),
            "graph": old.graph.shape == problem.graph.shape
            and not (old.graph != problem.graph).nnz,
            "model": old.prior == problem.prior and is_same("coef_mean") and is_same("coef_root"),
            "partition": not problem.prior.fixed_partition
            or np.array_equal(pd.factorize(start)[0], held),
            "n_chains": was.n_chains == schedule.n_chains,
            "thin": was.thin == schedule.thin,
        }
        changed = [name for name, is_kept in same.items() if not is_kept]
        if changed:
            raise ValueError(
                f"warm_start adds draws to the same fit, but the {changed[0]} changed. "
                "Set warm_start=False to fit afresh."
            )

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        fit = load_fit(state, self._layout.neighbours())
        self._scaling, self._problem, self._schedule, self._seed, self._run = fit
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
        self.n_sweeps_ = int(self._run.chains[0]["sweep"])
        ess, r_hat = self._run.diagnostics
        is_long_enough = len(self._run.draws) >= MIN_DRAWS * len(self._run.chains)
        self.converged_ = is_long_enough and not ((ess < WARN_ESS) | (r_hat > WARN_R_HAT)).any()

    def _scalars(self) -> dict[str, np.ndarray]:
        return scalar_draws(self._run.draws, self._problem.prior)

    def _by_chain(self, values: np.ndarray) -> np.ndarray:
        n_chains = len(self._run.chains)
        return values.reshape(n_chains, len(values) // n_chains, *values.shape[1:])

    def _convergence_message(self) -> str:
        table, faults = self.diagnostics(), []
        ess, r_hat = table["ess"], table["r_hat"]
        if r_hat.max() > WARN_R_HAT:
            faults.append(f"R-hat of {r_hat.idxmax()} is {r_hat.max():.3f} (above {WARN_R_HAT})")
        if ess.min() < WARN_ESS:
            faults.append(f"ESS of {ess.idxmin()} is {ess.min():.0f} (below {WARN_ESS})")
        is_auto = self._schedule.n_draws is None
        cause = " and ".join(faults) or "they are too short to judge"
        remedy = "Raise max_draws" if is_auto else 'Raise n_draws or use n_draws="auto"'
        return (
            f"The chains have not converged: {cause}. {remedy}; with warm_start=True the draws so "
            "far are kept. diagnostics() lists every quantity."
        )
