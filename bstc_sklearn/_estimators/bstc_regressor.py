"""BSTC as a scikit-learn regressor."""

from .bstc import BSTCEstimator
from .documentation import documented
from .exports import exported_from
from .sampled_regressor import SampledRegressor


@exported_from("bstc_sklearn")
@documented
class BSTCRegressor(SampledRegressor, BSTCEstimator):
    """Forecast a panel of areas by Bayesian spatio-temporal clustering.

    A regression with autoregressive CAR effects, in which areas fall into an unknown number of
    clusters, each with its own coefficients and persistence.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from bstc_sklearn import BSTCRegressor
    >>> from bstc_sklearn.datasets import load_us_unemployment
    >>> panel = load_us_unemployment()
    >>> model = BSTCRegressor(panel.adjacency, unit=panel.unit, time=panel.time, random_state=0)
    >>> model.fit(panel.data, panel.target).predict_interval(panel.data).shape
    (768, 2)
    """
