"""What the two BSTC estimators share: the arguments of the paper's model."""

from typing import Any

import numpy as np

from .._core.model.structures import Spec
from ..panel import Layout
from .partitioned import PartitionedEstimator
from .priors import Priors
from .regression import RegressionEstimator
from .settings import read_cohesion, read_columns, read_labels, read_prior, read_start


class BSTCEstimator(PartitionedEstimator, RegressionEstimator):
    """The paper's regression, with clusters."""

    mixture: str
    persistence: str
    partition: Any
    init: Any
    shared: Any
    cohesion: float

    def __init__(
        self,
        adjacency: Any = None,
        *,
        unit: Any = None,
        time: Any = None,
        mixture: str = "dp",
        persistence: str = "joint",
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
    ) -> None:
        self._keep_arguments(locals())

    def _read_model(self, layout: Layout, priors: Priors) -> tuple[Spec, np.ndarray | None]:
        is_fixed = self.partition is not None
        prior = read_prior(priors, self.mixture, self.persistence, -1.0, is_fixed)
        prior = prior._replace(cohesion=read_cohesion(self.cohesion))
        if is_fixed:
            return prior, read_labels(layout, self.partition, "partition")[0]
        return prior, read_start(layout, self.init)

    def _shared_terms(self, layout: Layout) -> np.ndarray:
        return read_columns(layout, self.shared, "shared")
