import warnings

import pytest
from matplotlib import pyplot
from sklearn.exceptions import ConvergenceWarning

from bstc_sklearn import BSTCRegressor
from bstc_sklearn.datasets import make_areal_panel


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def panel():
    """Noisy enough that some labels are in doubt."""
    return make_areal_panel((4, 6), 8, 3, n_features=2, sigma2=4.0, random_state=1)


@pytest.fixture(scope="module")
def fit(panel):
    """Fit an estimator briefly to the first 6 of the panel's 8 periods."""

    def fit(estimator=BSTCRegressor, X=panel.data, **options):
        model = estimator(panel.adjacency, unit="area", time="period", random_state=0, **options)
        model.set_params(n_chains=2, n_warmup=30, n_draws=40)
        is_early = panel.data["period"] <= 6
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            return model.fit(X[is_early], panel.target[is_early])

    return fit


@pytest.fixture(scope="module")
def model(fit):
    return fit()
