"""The public methods of every estimator whose areas fall into clusters."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from bstc_sklearn._base.checks import check_level, read_labels
from bstc_sklearn.panel import Layout
from bstc_sklearn.partitions import estimate_partition, similarity_matrix

from .result import ClusterResult, as_labels, thinned
from .tables import area_table, cluster_table, path_table


class ClusterResultMixin:
    """Reports a `ClusterResult`, which the estimator's ``_restore`` hands to `_set_clusters`.

    The estimator adds ``_cluster_draws(codes, names, is_given)``, which returns a table of draws
    by parameter for each cluster of the partition ``codes`` (I,). If it adds ``_path_draws()``,
    which yields what `path_table` takes, it gains `coef_paths`.
    """

    _layout: Layout
    _cluster_draws: Callable[[np.ndarray, pd.Index, bool], list[pd.DataFrame]]
    _path_draws: Callable[[], Any]

    def similarity(self) -> pd.DataFrame:
        """Give the posterior probability that each pair of areas shares a cluster.

        Returns
        -------
        DataFrame of shape (n_areas, n_areas)
            Labelled by area.
        """
        check_is_fitted(self)
        matrix = similarity_matrix(self._clusters.partitions)
        return pd.DataFrame(matrix, self._layout.units, self._layout.units, copy=False)

    def estimate_partition(
        self, loss: str = "binder", cost: tuple[float, float] = (1.0, 1.0), method: str = "salso"
    ) -> pd.Series:
        """Find the partition with the least expected loss, from the draws already made.

        With no arguments this is the plain optimum of Binder's loss, which on a large map sets many
        uncertain areas apart. ``unit_labels_`` keeps only the clusters that the draws support.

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
        labels = estimate_partition(thinned(self._clusters.partitions), loss, cost, method)
        return as_labels(labels, self._layout.units)

    def label_certainty(self) -> pd.Series:
        """Say how sure each area's label is, as `partitions.label_certainty` does.

        Returns
        -------
        Series of shape (n_areas,)
            Probabilities.
        """
        check_is_fitted(self)
        return self._clusters.certainty.copy()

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
        check_is_fitted(self)
        return area_table(self._clusters, geometry)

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
        codes, names = self._read_partition(labels)
        draws = self._cluster_draws(codes, names, labels is not None)
        return pd.concat(draws, axis=1, keys=list(names), names=["cluster", "parameter"])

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
        draws = self._cluster_draws(codes, names, labels is not None)
        return cluster_table(draws, names, np.bincount(codes), probabilities)

    @available_if(lambda self: hasattr(self, "_path_draws"))
    def coef_paths(self, level: float = 0.9) -> pd.DataFrame:
        """Give each cluster's path in time of the time-varying coefficients, named by ``varying``.

        In each draw a cluster of ``unit_labels_`` has the path that most of its areas have, so the
        intervals include the uncertainty of the partition. With ``area_effects_`` the intercept's
        path has a mean of zero. With ``period_effects_`` it is measured from the average area's.

        Parameters
        ----------
        level : float, default=0.9
            The probability of the central interval in each period.

        Returns
        -------
        DataFrame of shape (n_clusters * n_varying * n_periods, 6)
            ``cluster``, ``term``, ``period``, and in the user's units the posterior ``mean`` and
            the interval's ends ``lower`` and ``upper``.
        """
        check_is_fitted(self)
        return path_table(self._path_draws(), self._layout.periods, check_level(level))

    def _read_partition(self, labels: Any) -> tuple[np.ndarray, pd.Index]:
        check_is_fitted(self)
        labels = self._clusters.labels if labels is None else labels
        return read_labels(self._layout, labels, "labels")

    def _set_clusters(self, clusters: ClusterResult, row_areas: np.ndarray) -> None:
        self._clusters, self.unit_labels_ = clusters, clusters.labels
        self.labels_ = clusters.labels.to_numpy()[row_areas]
        self.n_clusters_ = int(clusters.labels.max()) + 1
