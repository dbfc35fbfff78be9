"""Base classes and checks for authors of estimators of areal panels."""

from ._core.families import FAMILIES
from ._core.numerics.eigen import stable_eigh
from ._core.numerics.memory import check_memory
from ._core.numerics.sparse import lu_log_det, sparse_lu
from ._estimators.checks import check_count, check_level, check_levels, read_season
from ._estimators.exports import exported_from
from ._estimators.panel_estimator import STATE_FORMAT, PanelEstimator
from ._estimators.panel_regressor import PanelRegressor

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
