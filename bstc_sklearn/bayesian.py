"""The sampler without its clusters, as a base class for other estimators."""

import numpy as np

from ._core.model.structures import Spec
from ._estimators.priors import Priors
from ._estimators.sampled_regressor import SampledRegressor
from ._estimators.settings import read_prior
from .panel import Layout

__all__ = ["OneClusterRegressor"]


class OneClusterRegressor(SampledRegressor):
    """BSTC held at one cluster, with a persistence on (0, 1).

    A subclass adds a constructor with the arguments of `bstc_sklearn.BSTCRegressor`, except
    ``mixture``, ``persistence``, ``partition`` and ``init``. It may override ``_default_priors()``.
    Without ``family``, ``exposure`` and ``weights`` it is Gaussian.
    """

    def _read_model(self, layout: Layout, priors: Priors) -> tuple[Spec, np.ndarray]:
        prior = read_prior(priors, "dp", "shared", xi_low=0.0, is_fixed=True)
        return prior, np.zeros(len(layout.units), dtype=np.int64)
