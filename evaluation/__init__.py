"""Rolling-origin comparison, studies and benchmarks."""

from evaluation._autocorrelation import spatial_autocorrelation
from evaluation._compare import compare_models
from evaluation._comparison import Comparison
from evaluation._scores import (
    coverage_scorer,
    log_predictive_scorer,
    neg_mae_scorer,
    neg_rmse_scorer,
    neg_waic_scorer,
)
from evaluation._split import RollingOriginSplit

__all__ = [
    "Comparison",
    "RollingOriginSplit",
    "compare_models",
    "coverage_scorer",
    "log_predictive_scorer",
    "neg_mae_scorer",
    "neg_rmse_scorer",
    "neg_waic_scorer",
    "spatial_autocorrelation",
]
