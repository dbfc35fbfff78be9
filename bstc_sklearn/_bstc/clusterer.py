"""BSTC as a scikit-learn clusterer."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import ClusterMixin

from bstc_sklearn import partitions
from bstc_sklearn._base.estimator import PanelEstimator
from bstc_sklearn._clusters.mixin import ClusterResultMixin
from bstc_sklearn._exports import exported_from
from bstc_sklearn.panel import Layout, Rows, read_panel, read_wide

from .core.prediction.membership import assign_series
from .docstrings import documented
from .inputs.design import Design, build_problem
from .inputs.priors import Priors
from .inputs.settings import read_model, read_schedule
from .results.clusters import estimate_labels
from .results.posterior import Sampler
from .results.posterior_mixin import PosteriorMixin
from .results.regression_mixin import RegressionMixin


@exported_from("bstc_sklearn")
@documented
class BSTCClusterer(
    ClusterMixin, ClusterResultMixin, RegressionMixin, PosteriorMixin, PanelEstimator
):
    """Group areas whose series behave alike, by Bayesian spatio-temporal clustering.

    With ids, X is long and y is required, as for `BSTCRegressor`. Without them, X is a wide table
    of areas by periods, matched to the graph by its index, and y is ignored.

    Parameters
    ----------
    {parameters}
    loss : {"binder", "vi"}, default="binder"
        The loss whose posterior mean the labels minimise. With Binder's loss and equal costs,
        clusters that the draws do not support are then dissolved.
    cost : (float, float), default=(1.0, 1.0)
        Its costs of wrongly separating areas and of wrongly joining them.

    Attributes
    ----------
    {attributes}
    """

    loss: str
    cost: tuple[float, float]

    def __init__(
        self,
        adjacency: Any = None,
        *,
        unit: Any = None,
        time: Any = None,
        mixture: str = "dp",
        persistence: str = "joint",
        loss: str = "binder",
        cost: tuple[float, float] = (1.0, 1.0),
        partition: Any = None,
        priors: Priors | None = None,
        standardize: bool = True,
        fit_intercept: bool = True,
        sampler: str = "collapsed",
        n_chains: int = 4,
        n_warmup: int | str = "auto",
        n_draws: int | str = "auto",
        thin: int = 1,
        target_ess: float = 400,
        target_r_hat: float = 1.01,
        max_draws: int | None = None,
        init: Any = None,
        warm_start: bool = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
        shared: Any = (),
        cohesion: float = 0.0,
        family: str = "gaussian",
        exposure: Any = None,
        weights: Any = None,
        fixed_effects: str | bool | None = None,
        varying: Any = (),
    ) -> None:
        self._keep_arguments(locals())

    def fit_predict(self, X: Any, y: Any = None) -> np.ndarray:
        """Fit the model and return ``labels_``.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            Long with ids, or wide without.
        y : array of shape (n_rows,), optional
            The response, if X is long.

        Returns
        -------
        ndarray of shape (n_rows,)
            The cluster of each row.
        """
        return self.fit(X, y).labels_

    def predict(self, X: Any, y: Any = None) -> np.ndarray:
        """Give fitted areas their label, and assign new ones to the most probable cluster.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            In the form that was fitted.
        y : array of shape (n_rows,), optional
            The response, which a long X needs if it holds new areas.

        Returns
        -------
        ndarray of shape (n_rows,)
            The cluster of each row.
        """
        rows = self._read(X, y)
        cells, values = self._design.cells(rows)
        labels, n_fitted = self.unit_labels_.to_numpy(), len(self.units_)
        unseen = np.flatnonzero(rows.unit >= n_fitted)
        if len(unseen):
            if y is None and not self._layout.is_wide:
                raise ValueError(
                    f"The fit has not seen area {rows.units[n_fitted]!r}, so its cluster depends "
                    "on its series. Call predict(X, y)."
                )
            cells, series = cells.take(unseen), values[unseen]
            problem, run = self._posterior.problem, self._posterior.run
            new = assign_series(problem, run.draws, run.means, labels, cells, series)
            if self._layout.is_wide and rows.units[n_fitted:].dtype.kind == "i":
                new = self._recognise(series.reshape(len(new), -1), new)
            labels = np.concatenate([labels, new])
        return labels[_row_areas(self._layout, rows)]

    def _recognise(self, series: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Give a fitted area's label to its very series, which alone names a row of an array."""
        fitted = pd.DataFrame(self._posterior.problem.y[:, -series.shape[1] :])
        codes = pd.concat([fitted, pd.DataFrame(series)]).pipe(pd.util.hash_pandas_object, False)
        known = dict(zip(codes.iloc[: len(fitted)], self.unit_labels_, strict=True))
        return np.array(
            [known.get(*pair) for pair in zip(codes.iloc[len(fitted) :], labels, strict=True)]
        )

    def _is_long(self, X: Any) -> bool:
        has_two_levels = getattr(getattr(X, "index", None), "nlevels", 1) == 2
        return self.unit is not None or self.time is not None or has_two_levels

    def _fit(self, X: Any, y: Any) -> dict[str, Any]:
        sampler = Sampler(self, read_schedule(self, self.sampler))
        partitions.expected_loss([0], [[0]], self.loss, self.cost)  # a bad loss must not cost a run
        if self._is_long(X):
            layout, rows = read_panel(
                X, y, unit=self.unit, time=self.time, adjacency=self.adjacency
            )
        else:
            layout, rows = read_wide(X, adjacency=self.adjacency)
        model = read_model(self, layout)
        design, problem = build_problem(layout, rows, model, sampler.determinant)
        posterior = sampler.run(problem, model.start)
        labels = estimate_labels(posterior, _row_areas(layout, rows), self.loss, self.cost)
        return design.to_state() | posterior.to_state() | labels

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self._set_posterior(Design.from_state(state, self._layout), state)
        self._set_estimates()
        self._set_clusters(self._read_clusters(state), state["row_areas"])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self._is_long(None)
        tags.input_tags.allow_nan = not self._is_long(None)
        return tags


def _row_areas(layout: Layout, rows: Rows) -> np.ndarray:
    """Return the area of each row of X. A wide X has a run of cells in each row."""
    return rows.unit[:: len(layout.columns) if layout.is_wide else 1]
