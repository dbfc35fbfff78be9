"""What estimators with clusters share: reading the partition."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .. import partitions
from .._core.model.draws import evenly_spaced
from .._core.running.sampling import sample
from .._core.running.stretches import Run
from ..panel import Layout, Rows
from .area_table import AreaTableMixin
from .checks import check_level
from .sampled import SampledEstimator
from .settings import read_labels


def _thinned(labels: np.ndarray) -> np.ndarray:
    """Return as many draws (D, I) as a search for a point estimate needs."""
    wanted = min(max(2_000_000 // labels.shape[1], 100), 1000)
    return labels[evenly_spaced(len(labels), min(wanted, len(labels)))]


class PartitionedEstimator(AreaTableMixin, SampledEstimator):
    """A `SampledEstimator` whose areas fall into clusters."""

    def similarity(self) -> pd.DataFrame:
        """Give the posterior probability that each pair of areas shares a cluster.

        Returns
        -------
        DataFrame of shape (n_areas, n_areas)
            Labelled by area.
        """
        check_is_fitted(self)
        matrix = partitions.similarity_matrix(self._run.draws.labels[:, 0])
        return pd.DataFrame(matrix, self.units_, self.units_, copy=False)

    def estimate_partition(
        self, loss: str = "binder", cost: tuple[float, float] = (1.0, 1.0), method: str = "salso"
    ) -> pd.Series:
        """Estimate the partition under another loss, from the draws already made.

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
        draws = _thinned(self._run.draws.labels[:, 0])
        return self._by_area(partitions.estimate_partition(draws, loss, cost, method))

    def label_certainty(self) -> pd.Series:
        """Say how sure each area's label is, as `partitions.label_certainty` does.

        Returns
        -------
        Series of shape (n_areas,)
            Probabilities.
        """
        check_is_fitted(self)
        draws = _thinned(self._run.draws.labels[:, 0])
        certainty = partitions.label_certainty(self._state["labels"], draws)
        return pd.Series(certainty, self.units_, name="certainty")

    def cluster_draws(self, labels: Any = None) -> pd.DataFrame:
        """Sample the clusters' parameters afresh, with the partition held fixed.

        Parameters
        ----------
        labels : Series, dict or array of shape (n_areas,), optional
            The partition, by default ``unit_labels_``.

        Returns
        -------
        DataFrame of shape (n_draws, n_clusters * (n_terms + 1))
            In the user's units, with columns by cluster and parameter. Where xi is not clustered
            with the coefficients, ``xi`` is its mean over the cluster's areas.
        """
        codes, names = self._read_partition(labels)
        problem = replace(self._problem, prior=self._problem.prior._replace(fixed_partition=True))
        draws = sample(problem, self._schedule, codes, self._seed, self.n_jobs).draws
        columns = {}
        for code, name in enumerate(names):
            members = np.flatnonzero(codes == code)
            coef = self._scaling.restore_coef(draws.coef_of(members[:1])[:, 0])
            xi = draws.xi_of(members, problem.prior.persistence).mean(axis=1)
            columns[name] = pd.DataFrame(np.column_stack([coef, xi]), columns=[*self.terms_, "xi"])
        return pd.concat(columns, axis=1, names=["cluster", "parameter"])

    def cluster_summary(self, labels: Any = None, level: float = 0.9) -> pd.DataFrame:
        """Tabulate each cluster's size, coefficients and persistence, from `cluster_draws`.

        Parameters
        ----------
        labels : Series, dict or array of shape (n_areas,), optional
            The partition, by default ``unit_labels_``.
        level : float, default=0.9
            The probability of the central intervals, which take the partition as known.

        Returns
        -------
        DataFrame of shape (n_clusters, 1 + 3 * (n_terms + 1))
            ``size``, then for each parameter its mean and the interval's ends, as in ``xi``,
            ``xi_lower`` and ``xi_upper``. In the user's units.
        """
        probabilities = check_level(level)
        codes, names = self._read_partition(labels)
        draws = self.cluster_draws(labels).to_numpy()
        figures = np.column_stack([draws.mean(axis=0), *np.quantile(draws, probabilities, axis=0)])
        columns = [
            f"{term}{end}" for term in [*self.terms_, "xi"] for end in ("", "_lower", "_upper")
        ]
        table = pd.DataFrame(figures.reshape(len(names), -1), names.rename("cluster"), columns)
        table.insert(0, "size", np.bincount(codes), allow_duplicates=True)
        return table

    def _read_partition(self, labels: Any) -> tuple[np.ndarray, pd.Index]:
        check_is_fitted(self)
        return read_labels(self._layout, self.unit_labels_ if labels is None else labels, "labels")

    def _loss(self) -> dict[str, Any]:
        return {}

    @staticmethod
    def _areas_of_rows(layout: Layout, rows: Rows) -> np.ndarray:
        """Return the area of each row of X. A wide X has a run of cells in each row."""
        return rows.unit[:: len(layout.columns) if layout.is_wide else 1]

    def _conclude(self, run: Run, layout: Layout, rows: Rows) -> dict[str, Any]:
        found = {"row_areas": self._areas_of_rows(layout, rows).astype(np.int32)}
        for row, name in enumerate(["labels", "xi_labels"][: run.draws.labels.shape[1]]):
            draws = _thinned(run.draws.labels[:, row])
            found[name] = partitions.estimate_partition(draws, **self._loss())
        return found

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self.unit_labels_ = self._by_area(state["labels"])
        self.labels_ = self.unit_labels_.to_numpy()[state["row_areas"]]
        self.n_clusters_ = int(state["labels"].max()) + 1
        self.partition_draws_ = self._by_chain(self._run.draws.labels[:, 0])
        if "xi_labels" in state:
            self.persistence_labels_ = self._by_area(state["xi_labels"])

    def _by_area(self, labels: np.ndarray) -> pd.Series:
        return pd.Series(np.array(labels, dtype=np.int64), self.units_, name="cluster")
