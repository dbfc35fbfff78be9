"""Base classes and checks for authors of estimators of areal panels."""

from ._core.numerics.sparse import lu_log_det, sparse_lu
from ._estimators.checks import check_count, check_level, check_levels, read_season
from ._estimators.exports import exported_from
from ._estimators.panel_estimator import STATE_FORMAT, PanelEstimator
from ._estimators.panel_regressor import PanelRegressor

__all__ = [
    "STATE_FORMAT",
    "PanelEstimator",
    "PanelRegressor",
    "check_count",
    "check_level",
    "check_levels",
    "exported_from",
    "lu_log_det",
    "sparse_lu",
    "read_season",
]
