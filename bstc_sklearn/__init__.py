"""Bayesian spatio-temporal clustering of areal panels."""

from ._estimators.bstc_clusterer import BSTCClusterer
from ._estimators.bstc_regressor import BSTCRegressor
from ._estimators.dynamic_regressor import DynamicBSTCRegressor
from ._estimators.panel_forecaster import PanelForecaster
from ._estimators.priors import Priors

__all__ = ["BSTCClusterer", "BSTCRegressor", "DynamicBSTCRegressor", "PanelForecaster", "Priors"]
__version__ = "0.1.0"
