"""Rolling-origin comparison, studies and benchmarks."""

from evaluation._autocorrelation import spatial_autocorrelation
from evaluation._compare import compare_models
from evaluation._comparison import Comparison
from evaluation._scores import (
    coverage_scorer,
    log_predictive_scorer,
    neg_crps_scorer,
    neg_mae_scorer,
    neg_rmse_scorer,
    neg_waic_scorer,
)
from evaluation._sensitivity import VariantComparison, compare_variants, loss_sensitivity
from evaluation._simulation import Simulation, simulation_study
from evaluation._split import RollingOriginSplit

__all__ = [
    "Comparison",
    "RollingOriginSplit",
    "Simulation",
    "VariantComparison",
    "compare_models",
    "compare_variants",
    "coverage_scorer",
    "log_predictive_scorer",
    "loss_sensitivity",
    "neg_crps_scorer",
    "neg_mae_scorer",
    "neg_rmse_scorer",
    "neg_waic_scorer",
    "simulation_study",
    "spatial_autocorrelation",
]
