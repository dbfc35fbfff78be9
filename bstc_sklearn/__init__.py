"""Bayesian spatio-temporal clustering of areal panels."""

from . import _former_names  # noqa: F401
from ._bstc.clusterer import BSTCClusterer
from ._bstc.dynamic.regressor import DynamicBSTCRegressor
from ._bstc.inputs.priors import Priors
from ._bstc.regressor import BSTCRegressor
from ._forecaster.regressor import PanelForecaster

__all__ = ["BSTCClusterer", "BSTCRegressor", "DynamicBSTCRegressor", "PanelForecaster", "Priors"]
__version__ = "0.4.0"
