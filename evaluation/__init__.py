"""Rolling-origin comparison, studies and benchmarks."""

import sys

from ._comparing.compare import compare_models
from ._comparing.comparison import Comparison
from ._scores import (
    coverage_scorer,
    log_predictive_scorer,
    neg_crps_scorer,
    neg_mae_scorer,
    neg_rmse_scorer,
    neg_waic_scorer,
)
from ._split import RollingOriginSplit
from ._studies.autocorrelation import spatial_autocorrelation
from ._studies.sensitivity import VariantComparison, compare_variants, loss_sensitivity
from ._studies.simulation import Simulation, simulation_study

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

# Pickles of releases up to 0.3 look for the scorers and VariantComparison in these modules.
for _former in ("_scores", "_sensitivity"):
    sys.modules.setdefault(f"{__name__}.{_former}", sys.modules[__name__])
