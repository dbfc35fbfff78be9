"""Point estimates and summaries of a sample of partitions, from any sampler.

``draws`` is always an integer array with one column for each area. Labels mean nothing across
draws: only which areas share one counts.
"""

from ._estimate import estimate_partition
from ._losses import expected_loss
from ._similarity import similarity_matrix
from ._summaries import Interval, entropy, joint_entropy, label_certainty, rand_index

__all__ = [
    "Interval",
    "entropy",
    "estimate_partition",
    "expected_loss",
    "joint_entropy",
    "label_certainty",
    "rand_index",
    "similarity_matrix",
]
