"""Base classes and checks for authors of estimators of areal panels."""

from ._base.checks import check_count, check_level, check_levels, read_season
from ._base.estimator import STATE_FORMAT, PanelEstimator
from ._base.regressor import PanelRegressor
from ._bstc.core.families import FAMILIES
from ._exports import exported_from
from ._numerics.eigen import stable_eigh
from ._numerics.memory import check_memory
from ._numerics.sparse import lu_log_det, sparse_lu

COUNT_FAMILIES = tuple(name for name, family in FAMILIES.items() if family.is_count)

__all__ = [
    "COUNT_FAMILIES",
    "STATE_FORMAT",
    "PanelEstimator",
    "PanelRegressor",
    "check_count",
    "check_level",
    "check_levels",
    "check_memory",
    "exported_from",
    "lu_log_det",
    "sparse_lu",
    "read_season",
    "stable_eigh",
]
