"""The public methods of every estimator that holds a `Posterior`."""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from bstc_sklearn._base.checks import check_choice
from bstc_sklearn._clusters.result import AreaCoefficients, ClusterResult, as_labels
from bstc_sklearn._numerics.memory import check_memory
from bstc_sklearn._optional import import_extra

from ..core.model.structures import SHARED
from ..core.running.diagnosis import diagnose_forecasts
from ..inputs.design import Design
from ..saving import migrate
from .clusters import parameter_draws, warn_if_short
from .convergence import falls_short, fit_message, has_converged, tabulate
from .posterior import Posterior


class PosteriorMixin:
    """Reads the draws and their diagnostics, once ``_restore`` has called `_set_posterior`."""

    _coefficients: AreaCoefficients
    n_jobs: int | None
    verbose: int
    adjacency: Any
    unit: Any
    time: Any
    units_: pd.Index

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
        super().fit(X, y)  # type: ignore[misc]
        run, schedule = self._posterior.run, self._posterior.schedule
        if falls_short(run, schedule):
            message = fit_message(run, self._posterior.problem, schedule, self.diagnostics())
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
        values, checks = self._posterior.scalars(), self.diagnostics()
        shared = {}
        prior, draws = self._posterior.problem.prior, self._posterior.run.draws
        if prior.persistence == SHARED and prior.has_xi:
            shared["xi"] = draws.xi
        has_one_cluster = prior.fixed_partition and draws.counts[0, 0] == 1
        is_shared = self._posterior.problem.is_shared[: len(self.terms_)]
        for term in np.flatnonzero(is_shared | has_one_cluster):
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
        """Give the convergence diagnostics of every quantity that `fit` monitors.

        Returns
        -------
        DataFrame
            ``ess`` and ``r_hat`` of the shared parameters, then of each area's coefficients and
            persistence, in rows named like ``xi[Ohio]``.
        """
        check_is_fitted(self)
        posterior = self._posterior
        return tabulate(posterior.run, posterior.problem, self._design.columns, list(self.units_))

    def forecast_diagnostics(self) -> pd.DataFrame:
        """Give the convergence diagnostics of the forecasts, which often settle before clusters do.

        Returns
        -------
        DataFrame of shape (n_areas, 2)
            ``ess`` and ``r_hat`` of each area's mean one period ahead, with its terms held at
            their last fitted values.
        """
        check_is_fitted(self)
        run = self._posterior.run
        found = diagnose_forecasts(run.draws, self._posterior.problem, len(run.chains))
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
        draws, scalars = self._posterior.run.draws, self._posterior.scalars()
        check_choice("name", name, [*scalars, "xi", "coef"])
        if name not in scalars:
            self._check_expansion(name, 3 if original_units else 1)
        if name in scalars:
            values = scalars[name] * (self._design.unit_of(name) if original_units else 1)
        elif name == "xi":
            values = draws.xi_of(slice(None), self._posterior.problem.prior.persistence)
        else:
            values = draws.coef_of(slice(None))[..., : len(self.terms_)]
            values = self._design.restore_coef(values) if original_units else values
        return self._posterior.by_chain(values)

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
        dims = {"xi": ["area"]} if self._posterior.problem.prior.has_xi else {}
        dims["coef"] = ["area", "feature"]
        names = [*self._posterior.scalars(), *dims]
        posterior = {name: self.posterior_draws(name) for name in names}
        labels = {"coords": {"area": self.units_.to_numpy(), "feature": self.terms_}, "dims": dims}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=posterior, **labels)
        return arviz.from_dict({"posterior": posterior}, **labels)

    def _set_posterior(self, design: Design, state: dict[str, Any]) -> None:
        """Keep a fit's design, and load its posterior."""
        posterior = Posterior.from_state(state, design.layout.neighbours())
        self._design, self._posterior, self.terms_ = design, posterior, design.terms
        self.n_sweeps_ = int(posterior.run.chains[0]["sweep"])
        self.converged_ = has_converged(posterior.run)

    def _read_clusters(self, state: dict[str, Any]) -> ClusterResult:
        """Set the attributes of the sampled partitions, and give the clusters."""
        partitions = self._posterior.run.draws.labels[:, 0]
        self.partition_draws_ = self._posterior.by_chain(partitions)
        if "xi_labels" in state:
            self.persistence_labels_ = as_labels(state["xi_labels"], self.units_)
        labels = as_labels(state["labels"], self.units_)
        return ClusterResult(labels, partitions, self._coefficients)

    def _cluster_draws(self, codes: np.ndarray, names: pd.Index, is_given: bool) -> list[Any]:
        posterior, design = self._posterior, self._design
        if is_given or design.fixed_varying is None:
            posterior = posterior.given_partition(codes, self.n_jobs, self.verbose)
            warn_if_short(posterior, design, names[codes])
        clusters = (np.flatnonzero(codes == code) for code in range(len(names)))
        return [parameter_draws(posterior, design, members) for members in clusters]

    @classmethod
    def _migrate(cls, state: dict[str, Any], found_format: int) -> dict[str, Any]:
        return migrate(super()._migrate(state, found_format), found_format)  # type: ignore[misc]

    def _check_expansion(self, name: str, n_copies: int) -> None:
        n_draws, n_areas = len(self._posterior.run.draws), len(self.units_)
        width = n_copies * len(self._design.columns) if name == "coef" else 1
        check_memory(
            8 * n_draws * n_areas * (width + 1),  # with the positions that they are read from
            f"The {n_draws:,} draws of {name} for each of {n_areas:,} areas",
            "The fitted attributes hold their means.",
        )
