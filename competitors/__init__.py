"""The models that BSTC is compared with."""

from ._ife import IFERegressor
from ._last_value import LastValueRegressor
from ._pooled import PooledRegressor
from ._ps_anova import PSANOVARegressor
from ._sar import SARRegressor

__all__ = [
    "IFERegressor",
    "LastValueRegressor",
    "PSANOVARegressor",
    "PooledRegressor",
    "SARRegressor",
]
