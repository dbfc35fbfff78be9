"""Bayesian spatio-temporal clustering of areal panels."""

from ._clusterer import BSTCClusterer
from ._priors import Priors
from ._regressor import BSTCRegressor

__all__ = ["BSTCClusterer", "BSTCRegressor", "Priors"]
__version__ = "0.1.0"
