"""The sampler without its clusters, as a base class for other estimators."""

from typing import Any

from ._bstc.inputs.design import build_problem
from ._bstc.inputs.settings import read_model, read_schedule
from ._bstc.regressor import CARRegressor
from ._bstc.results.posterior import Sampler
from .panel import read_panel

__all__ = ["OneClusterRegressor"]


class OneClusterRegressor(CARRegressor):
    """BSTC held at one cluster, with a persistence on (0, 1).

    A subclass adds a constructor with the arguments of `bstc_sklearn.BSTCRegressor`, except
    ``mixture``, ``persistence``, ``partition`` and ``init``. It may override ``_default_priors()``.
    Without ``family``, ``exposure`` and ``weights`` it is Gaussian, and ``fixed_effects`` may be
    left out too.
    """

    def _fit(self, X: Any, y: Any) -> dict[str, Any]:
        sampler = Sampler(self, read_schedule(self, self.sampler))
        layout, rows = read_panel(X, y, unit=self.unit, time=self.time, adjacency=self.adjacency)
        model = read_model(self, layout, has_clusters=False)
        design, problem = build_problem(layout, rows, model, sampler.determinant)
        return design.to_state() | sampler.run(problem, model.start).to_state()
