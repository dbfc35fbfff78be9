"""What every estimator on the sampler shares: fitting, and reading the posterior."""

import warnings
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._core.model.determinant import tabulate_log_determinant
from .._core.model.problem import Problem
from .._core.model.structures import SHARED
from .._core.numerics.memory import check_memory
from .._core.running.diagnosis import diagnose_forecasts, scalar_draws
from .._core.running.sampling import Schedule, sample
from .._core.running.stretches import Run
from .._extras import import_extra
from ..panel import Layout, Rows, read_panel
from .checks import check_choice, read_seed
from .convergence import falls_short, fit_message, has_converged, tabulate
from .design import Scaling
from .panel_estimator import PanelEstimator
from .saving import Fit, from_format_1, load_fit, save_fit
from .settings import read_schedule


class Posed(NamedTuple):
    """A model and its data, ready to be sampled."""

    scaling: Scaling
    problem: Problem
    start: np.ndarray | None  # the labels that chains start from, or None for random ones
    kept: dict[str, Any]  # what else goes into the fitted state


class SampledEstimator(PanelEstimator):
    """A subclass adds a constructor and `_pose`, and sets ``terms_`` in `_restore`."""

    adjacency: Any
    unit: Any
    time: Any
    sampler: str
    terms_: list[str]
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
            If any quantity in `diagnostics` misses ``target_ess`` or ``target_r_hat``, or has an
            R-hat above 1.05 or an ESS below 100. Only the last two make ``converged_`` false.
        """
        super().fit(X, y)
        if falls_short(self._run, self._schedule):
            message = fit_message(self._run, self._problem, self._schedule, self.diagnostics())
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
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
        shared = {}
        prior, draws = self._problem.prior, self._run.draws
        if prior.persistence == SHARED and prior.has_xi:
            shared["xi"] = draws.xi
        has_one_cluster = prior.fixed_partition and draws.counts[0, 0] == 1
        for term in np.flatnonzero(self._problem.is_shared | has_one_cluster):
            shared[self.terms_[term]] = draws.coef[draws.offsets[:, 0], term]
        rows = [*values, *(f"{name}[{self.units_[0]}]" for name in shared)]
        table = np.array([*values.values(), *shared.values()], dtype=float)
        quantiles = dict(
            zip(["5%", "50%", "95%"], np.quantile(table, [0.05, 0.5, 0.95], axis=1), strict=True)
        )
        result = pd.DataFrame({"mean": table.mean(axis=1), "sd": table.std(axis=1), **quantiles})
        result[["ess", "r_hat"]] = checks[~checks.index.duplicated()].loc[rows].to_numpy()
        return result.set_axis(pd.Index([*values, *shared], name="parameter"))

    def diagnostics(self) -> pd.DataFrame:
        """Give the convergence diagnostics of everything that `fit` watches.

        Returns
        -------
        DataFrame
            ``ess`` and ``r_hat`` of the shared parameters, then of each area's coefficients and
            persistence, in rows named like ``xi[Ohio]``.
        """
        check_is_fitted(self)
        return tabulate(self._run, self._problem, self.terms_, list(self.units_))

    def forecast_diagnostics(self) -> pd.DataFrame:
        """Give the convergence diagnostics of the forecasts, which often settle before clusters do.

        Returns
        -------
        DataFrame of shape (n_areas, 2)
            ``ess`` and ``r_hat`` of each area's mean one period ahead, with its terms held at
            their last fitted values.
        """
        check_is_fitted(self)
        found = diagnose_forecasts(self._run.draws, self._problem, len(self._run.chains))
        return pd.DataFrame(found.T, self.units_, ["ess", "r_hat"])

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
        if name not in scalars:
            self._check_expansion(name, 3 if original_units else 1)
        if name in scalars:
            is_scaled = original_units and name in ("sigma2", "tau2")
            values = scalars[name] * (self._scaling.y_scale**2 if is_scaled else 1)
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
            Its ``posterior`` holds the scalars, ``coef`` (area, feature) and, if the model has
            it, ``xi`` (area).
        """
        check_is_fitted(self)
        arviz = import_extra("arviz", "arviz")
        dims = {"xi": ["area"]} if self._problem.prior.has_xi else {}
        dims["coef"] = ["area", "feature"]
        posterior = {name: self.posterior_draws(name) for name in [*self._scalars(), *dims]}
        labels = {"coords": {"area": self.units_.to_numpy(), "feature": self.terms_}, "dims": dims}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=posterior, **labels)
        return arviz.from_dict({"posterior": posterior}, **labels)

    def _pose(self, layout: Layout, rows: Rows) -> Posed:
        """Turn the data and the arguments into what the sampler takes."""
        raise NotImplementedError

    def _read_schedule(self) -> Schedule:
        return read_schedule(self, self.sampler)

    def _read_training(self, X: Any, y: Any) -> tuple[Layout, Rows]:
        return read_panel(X, y, unit=self.unit, time=self.time, adjacency=self.adjacency)

    def _conclude(self, run: Run, layout: Layout, rows: Rows) -> dict[str, Any]:
        """Return what a subclass adds to the state."""
        return {}

    def _fit(self, X: Any, y: Any) -> dict[str, Any]:
        schedule, seed = self._read_schedule(), read_seed(self.random_state)
        check_choice("warm_start", self.warm_start, (True, False))
        layout, rows = self._read_training(X, y)
        (scaling, problem, start, kept), earlier = self._pose(layout, rows), None
        if self._is_continuing():
            self._check_continuation(problem, schedule, start)
            earlier = self._run
        run = sample(problem, schedule, start, seed, self.n_jobs, self._shows_bar(), earlier)
        saved = save_fit(Fit(scaling, problem, schedule, seed, run))
        return {"layout": layout.to_state(), **saved, **kept, **self._conclude(run, layout, rows)}

    def _shows_bar(self) -> bool | None:
        """Return None if that is to depend on the run's length and on where it runs."""
        if self.verbose is not False and not self.verbose:
            return None
        return bool(self.verbose) and self.verbose != -1

    def _check_expansion(self, name: str, n_copies: int) -> None:
        n_draws, n_areas = len(self._run.draws), len(self.units_)
        width = n_copies * len(self.terms_) if name == "coef" else 1
        check_memory(
            8 * n_draws * n_areas * (width + 1),  # with the positions that they are read from
            f"The {n_draws:,} draws of {name} for each of {n_areas:,} areas",
            "The fitted attributes hold their means.",
        )

    def _is_continuing(self) -> bool:
        return self.warm_start and self.__sklearn_is_fitted__()

    def _determinant(self, graph: sparse.csr_array, n_periods: int) -> np.ndarray:
        if self._is_continuing():  # `_check_continuation` refuses another graph
            return self._problem.determinant
        return tabulate_log_determinant(graph, n_periods)

    def _check_continuation(
        self, problem: Problem, schedule: Schedule, start: np.ndarray | None
    ) -> None:
        old, was = self._problem, self._schedule

        def is_same(name: str) -> bool:
            before, now = getattr(old, name), getattr(problem, name)
            if before is None or now is None:
                return before is now
            return before.shape == now.shape and np.allclose(before, now, 0, 1e-9, equal_nan=True)

        held = self._run.draws.labels[0, 0]
        same = {
            "data": all(map(is_same, ["y", "X", "loading", "weights"])),
            "graph": old.graph.shape == problem.graph.shape
            and not (old.graph != problem.graph).nnz,
            "model": old.prior == problem.prior
            and all(map(is_same, ["coef_mean", "coef_root", "shared_root"])),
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

    @classmethod
    def _migrate(cls, state: dict[str, Any], found_format: int) -> dict[str, Any]:
        state = super()._migrate(state, found_format)
        return from_format_1(state) if found_format == 1 else state

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        fit = load_fit(state, self._layout.neighbours())
        self._scaling, self._problem, self._schedule, self._seed, self._run = fit
        self.n_sweeps_ = int(self._run.chains[0]["sweep"])
        self.converged_ = has_converged(self._run)

    def _scalars(self) -> dict[str, np.ndarray]:
        return scalar_draws(self._run.draws, self._problem)

    def _by_chain(self, values: np.ndarray) -> np.ndarray:
        n_chains = len(self._run.chains)
        return values.reshape(n_chains, len(values) // n_chains, *values.shape[1:])
