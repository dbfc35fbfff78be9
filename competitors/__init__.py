"""The models that BSTC is compared with."""

from ._forecasters.boosted.regressor import BoostedLagsRegressor
from ._forecasters.combined.regressor import CombinedRegressor
from ._forecasters.ets.regressor import ETSRegressor
from ._forecasters.last_value import LastValueRegressor
from ._regressions.ife import IFERegressor
from ._regressions.pooled import PooledRegressor
from ._regressions.ps_anova.regressor import PSANOVARegressor
from ._regressions.sar.regressor import SARRegressor
from ._st_carar import STCARarRegressor

__all__ = [
    "BoostedLagsRegressor",
    "CombinedRegressor",
    "ETSRegressor",
    "IFERegressor",
    "LastValueRegressor",
    "PSANOVARegressor",
    "PooledRegressor",
    "SARRegressor",
    "STCARarRegressor",
]
