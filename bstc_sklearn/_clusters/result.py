"""What a clusterer found, whatever way it found it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bstc_sklearn._numerics.thinning import evenly_spaced
from bstc_sklearn.partitions import label_certainty


@dataclass(frozen=True, eq=False)
class AreaCoefficients:
    """Each area's estimated coefficients, in the user's units."""

    terms: list[str]  # the intercept's name if there is one, and then the covariates'
    intercept: pd.Series  # or the area's fixed effect, which takes its place
    slopes: pd.DataFrame
    persistence: pd.Series | None = None

    def by_name(self) -> dict[str, pd.Series]:
        """Give each term's estimates, and then those of any persistence as ``xi``."""
        found = {name: self.slopes.get(name, self.intercept) for name in self.terms}
        return found if self.persistence is None else found | {"xi": self.persistence}


@dataclass(frozen=True, eq=False)
class ClusterResult:
    """The labels of I areas, how certain they are, and the areas' coefficients.

    ``partitions`` (D, I) are equally plausible labellings, such as posterior draws or the fits to
    resampled data. Each numbers its clusters from zero, without gaps.
    """

    labels: pd.Series  # by area; the largest cluster is 0
    partitions: np.ndarray
    coefficients: AreaCoefficients

    @cached_property
    def certainty(self) -> pd.Series:
        """The probability of each area's label."""
        found = label_certainty(self.labels.to_numpy(), thinned(self.partitions))
        return pd.Series(found, self.labels.index, name="certainty")

    @property
    def cluster_counts(self) -> np.ndarray:
        """The number of clusters in each of the partitions, (D,)."""
        return self.partitions.max(axis=1).astype(np.int64) + 1


def thinned(partitions: np.ndarray) -> np.ndarray:
    """Keep as many partitions (D, I) as a search for a point estimate needs."""
    wanted = min(max(2_000_000 // partitions.shape[1], 100), 1000)
    return partitions[evenly_spaced(len(partitions), min(wanted, len(partitions)))]


def as_labels(labels: np.ndarray, areas: pd.Index) -> pd.Series:
    """Index a copy of labels (I,) by area."""
    return pd.Series(np.array(labels, dtype=np.int64), areas, name="cluster")
