"""The public methods of every estimator whose areas fall into clusters."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from bstc_sklearn import partitions
from bstc_sklearn._base.checks import check_level, read_labels
from bstc_sklearn._clusters.area_table import area_table
from bstc_sklearn._numerics.thinning import evenly_spaced
from bstc_sklearn.panel import Layout, Rows
from bstc_sklearn.partitions._support import keep_supported

from ..core.model.structures import JOINT
from ..inputs.design import Design
from .convergence import clusters_message, falls_short, tabulate
from .posterior import Posterior


def _thinned(labels: np.ndarray) -> np.ndarray:
    """Return as many draws (D, I) as a search for a point estimate needs."""
    wanted = min(max(2_000_000 // labels.shape[1], 100), 1000)
    return labels[evenly_spaced(len(labels), min(wanted, len(labels)))]


def areas_of_rows(layout: Layout, rows: Rows) -> np.ndarray:
    """Return the area of each row of X. A wide X has a run of cells in each row."""
    return rows.unit[:: len(layout.columns) if layout.is_wide else 1]


def estimate_labels(
    posterior: Posterior, row_areas: np.ndarray, loss: str = "binder", cost: Any = (1.0, 1.0)
) -> dict[str, np.ndarray]:
    """Return a fit's labels, as they are saved. Another loss or cost gets its plain optimum."""
    found, labels = {"row_areas": row_areas.astype(np.int32)}, posterior.run.draws.labels
    for row, name in enumerate(["labels", "xi_labels"][: labels.shape[1]]):
        draws = _thinned(labels[:, row])
        found[name] = partitions.estimate_partition(draws, loss, cost)
        if loss == "binder" and np.ptp(cost) == 0:
            found[name] = keep_supported(found[name], draws)
    return found


class PartitionMixin:
    """Reads the sampled partitions. The estimator's ``_restore`` calls `_set_labels`."""

    _design: Design
    _posterior: Posterior
    _state: dict[str, Any]
    units_: pd.Index
    n_jobs: int | None
    verbose: int

    def similarity(self) -> pd.DataFrame:
        """Give the posterior probability that each pair of areas shares a cluster.

        Returns
        -------
        DataFrame of shape (n_areas, n_areas)
            Labelled by area.
        """
        check_is_fitted(self)
        matrix = partitions.similarity_matrix(self._posterior.run.draws.labels[:, 0])
        return pd.DataFrame(matrix, self.units_, self.units_, copy=False)

    def estimate_partition(
        self, loss: str = "binder", cost: tuple[float, float] = (1.0, 1.0), method: str = "salso"
    ) -> pd.Series:
        """Find the partition with the least expected loss, from the draws already made.

        With no arguments this is the plain optimum of Binder's loss, which on a large map sets many
        doubtful areas apart. ``unit_labels_`` keeps only those of its clusters that the draws
        support.

        Parameters
        ----------
        loss : {"binder", "vi"}, default="binder"
            Binder's loss, or the generalised variation of information.
        cost : (float, float), default=(1.0, 1.0)
            The costs of wrongly separating areas and of wrongly joining them.
        method : {"salso", "lau_green"}, default="salso"
            The search. Lau and Green's is for Binder's loss.

        Returns
        -------
        Series of shape (n_areas,)
            Labels by area. The largest cluster is 0.
        """
        check_is_fitted(self)
        draws = _thinned(self._posterior.run.draws.labels[:, 0])
        return self._by_area(partitions.estimate_partition(draws, loss, cost, method))

    def label_certainty(self) -> pd.Series:
        """Say how sure each area's label is, as `partitions.label_certainty` does.

        Returns
        -------
        Series of shape (n_areas,)
            Probabilities.
        """
        check_is_fitted(self)
        draws = _thinned(self._posterior.run.draws.labels[:, 0])
        certainty = partitions.label_certainty(self._state["labels"], draws)
        return pd.Series(certainty, self.units_, name="certainty")

    def area_table(self, geometry: Any = None) -> pd.DataFrame:
        """Tabulate each area's cluster and coefficients, or put them on a map.

        Parameters
        ----------
        geometry : GeoDataFrame or GeoSeries, optional
            A map, or any other table by area. Its ids are matched as in the fit.

        Returns
        -------
        DataFrame or GeoDataFrame
            ``cluster``, ``certainty``, and in the units of the data the posterior means of
            ``intercept``, each covariate's coefficient and any persistence ``xi``. It is indexed
            by area, or is a copy of ``geometry`` with missing values for areas outside the fit.
            Where names clash, a column of the map gains ``_map``, and a covariate ``_coef``.
        """
        return area_table(self, geometry)

    def cluster_draws(self, labels: Any = None) -> pd.DataFrame:
        """Sample the clusters' parameters afresh, with the partition held fixed.

        Under ``fixed_effects`` or ``varying`` it is held only if ``labels`` are given. Otherwise a
        cluster has, in each of the fit's draws, the parameters that most of its areas have.

        Parameters
        ----------
        labels : Series, dict or array of shape (n_areas,), optional
            The partition, by default ``unit_labels_``.

        Returns
        -------
        DataFrame of shape (n_draws, n_clusters * (n_terms + 1))
            In the user's units, with columns by cluster and parameter. Where xi is not clustered
            with the coefficients, ``xi`` is its mean over the cluster's areas. A model without
            persistence has no ``xi``.

        Warns
        -----
        ConvergenceWarning
            If these chains fall short, by the same limits and targets as in `fit`.
        """
        return self._sample_clusters(*self._read_partition(labels), is_given=labels is not None)

    def cluster_summary(self, labels: Any = None, level: float = 0.9) -> pd.DataFrame:
        """Tabulate each cluster's size, coefficients and persistence, from `cluster_draws`.

        Parameters
        ----------
        labels : Series, dict or array of shape (n_areas,), optional
            The partition, by default ``unit_labels_``.
        level : float, default=0.9
            The probability of the central intervals, which take a held partition as known.

        Returns
        -------
        DataFrame of shape (n_clusters, 1 + 3 * (n_terms + 1))
            ``size``, then for each parameter its mean and the interval's ends, as in ``xi``,
            ``xi_lower`` and ``xi_upper``. In the user's units.

        Warns
        -----
        ConvergenceWarning
            As `cluster_draws` does.
        """
        probabilities = check_level(level)
        codes, names = self._read_partition(labels)
        draws = self._sample_clusters(codes, names, is_given=labels is not None).to_numpy()
        figures = np.column_stack([draws.mean(axis=0), *np.quantile(draws, probabilities, axis=0)])
        ends = "", "_lower", "_upper"
        columns = [f"{name}{end}" for name in self._cluster_parameters() for end in ends]
        table = pd.DataFrame(figures.reshape(len(names), -1), names.rename("cluster"), columns)
        table.insert(0, "size", np.bincount(codes), allow_duplicates=True)
        return table

    def _cluster_parameters(self) -> list[str]:
        terms = self._design.terms
        return [*terms, "xi"] if self._posterior.problem.prior.has_xi else terms

    def _sample_clusters(self, codes: np.ndarray, names: pd.Index, is_given: bool) -> pd.DataFrame:
        prior, draws = self._posterior.problem.prior, self._posterior.run.draws
        is_held = is_given or self._design.fixed_varying is None
        if is_held:
            held = self._posterior.given_partition(codes, self.n_jobs, self.verbose)
            if falls_short(held.run, held.schedule):
                areas = [f"cluster {name}" for name in names[codes]]
                table = tabulate(held.run, held.problem, self._design.columns, areas)
                message = clusters_message(held.run, held.schedule, table)
                warnings.warn(message, ConvergenceWarning, stacklevel=3)
            draws = held.run.draws
        columns = {}
        for code, name in enumerate(names):
            members = np.flatnonzero(codes == code)
            rows = draws.typical_rows(members[:1] if is_held else members)
            values = self._design.restore_coef(draws.coef[rows])
            if prior.has_xi and prior.persistence == JOINT:
                values = np.column_stack([values, draws.xi[rows]])
            elif prior.has_xi:
                pieces = np.array_split(members, 1 + len(members) * len(draws) // 1_000_000)
                total = sum(draws.xi_of(areas, prior.persistence).sum(axis=1) for areas in pieces)
                values = np.column_stack([values, total / len(members)])
            columns[name] = pd.DataFrame(values, columns=self._cluster_parameters())
        return pd.concat(columns, axis=1, names=["cluster", "parameter"])

    def _read_partition(self, labels: Any) -> tuple[np.ndarray, pd.Index]:
        check_is_fitted(self)
        labels = self.unit_labels_ if labels is None else labels
        return read_labels(self._design.layout, labels, "labels")

    def _set_labels(self, state: dict[str, Any]) -> None:
        self.unit_labels_ = self._by_area(state["labels"])
        self.labels_ = self.unit_labels_.to_numpy()[state["row_areas"]]
        self.n_clusters_ = int(state["labels"].max()) + 1
        self.partition_draws_ = self._posterior.by_chain(self._posterior.run.draws.labels[:, 0])
        if "xi_labels" in state:
            self.persistence_labels_ = self._by_area(state["xi_labels"])

    def _by_area(self, labels: np.ndarray) -> pd.Series:
        return pd.Series(np.array(labels, dtype=np.int64), self.units_, name="cluster")
