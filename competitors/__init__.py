"""The models that BSTC is compared with."""

from ._boosted.regressor import BoostedLagsRegressor
from ._combined.regressor import CombinedRegressor
from ._ets.regressor import ETSRegressor
from ._ife import IFERegressor
from ._last_value import LastValueRegressor
from ._pooled import PooledRegressor
from ._ps_anova.regressor import PSANOVARegressor
from ._sar.regressor import SARRegressor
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
