"""Pooled, IFE and the last value against closed forms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from competitors import IFERegressor, LastValueRegressor, PooledRegressor


@pytest.mark.parametrize(
    ("cls", "formula"), [(PooledRegressor, "y ~ a + b"), (IFERegressor, "y ~ 0 + C(area) + a + b")]
)
def test_an_unbalanced_fit_is_least_squares_on_its_rows(panel, cls, formula):
    y = panel.y.mask(np.random.default_rng(0).uniform(size=160) < 0.3)
    model = cls(**panel.ids).fit(panel.X, y)
    twin = smf.ols(formula, panel.X.assign(y=y)).fit()
    expected = [twin.params, twin.bse, twin.tvalues, twin.pvalues, twin.conf_int(0.2)]
    assert_allclose(model.summary(0.8).loc[["a", "b"]], pd.concat(expected, axis=1).loc[["a", "b"]])
    law = stats.norm(twin.predict(panel.X), np.sqrt(twin.scale))
    assert_allclose(model.predict_interval(panel.X, 0.5).T, law.interval(0.5))
    assert model.log_predictive_density(panel.X, y) == pytest.approx(np.nansum(law.logpdf(y)))


def test_ife_gives_an_unseen_area_one_unknown_effect(panel):
    train = panel.X.area != 3
    model = IFERegressor(**panel.ids).fit(panel.X[train], panel.y[train])
    X, y = panel.X[~train], panel.y[~train]
    mean = model.effects_.mean() + X[["a", "b"]] @ model.coef_
    law = stats.multivariate_normal(mean, model.sigma2_ * np.eye(8) + model.effects_.var())
    with pytest.warns(UserWarning, match=r"\(3\).*mean effect"):
        assert_allclose(model.predict(X, return_std=True), [mean, np.sqrt(law.cov.diagonal())])
        assert model.log_predictive_density(X, y) == pytest.approx(law.logpdf(y))


def test_ife_without_ids_is_pooled(panel):
    X = panel.X[["a", "b"]].to_numpy()
    ife, pooled = IFERegressor().fit(X, panel.y), PooledRegressor().fit(X, panel.y)
    assert_array_equal(ife.predict(X, return_std=True), pooled.predict(X, return_std=True))


@pytest.fixture
def last_value():
    X = pd.DataFrame({"area": list("AAABBB"), "year": [1, 2, 4, 2, 3, 4]})
    return LastValueRegressor("area", "year").fit(X, [0.1, 1.1, 3.1, 7.3, 5.3, np.nan])


def test_last_value_copies_the_latest_other_value_exactly(last_value):
    X = pd.DataFrame({"area": list("AABAAAB"), "year": [5, 7, 5, 4, 3, 1, 0]})
    mean, std = last_value.predict(X, return_std=True)
    assert_array_equal(mean, [3.1, 3.1, 5.3, 1.1, 1.1, 1.1, 7.3])
    assert last_value.sigma2_ == pytest.approx((1 + 4 / 2 + 4) / 3)
    assert_allclose(std**2 / last_value.sigma2_, [1, 3, 2, 2, 1, 1, 2])
    assert last_value.last_values_.to_dict() == {"A": 3.1, "B": 5.3}


def test_last_value_scores_several_steps_as_a_random_walk(last_value):
    X = pd.DataFrame({"area": list("ABACC"), "year": [7, 5, 5, 5, 6]})
    y = [2.0, 4.0, 3.0, 1.0, 2.0]
    steps = np.diag([3.0, 2, 1, 1, 2])
    steps[0, 2] = steps[2, 0] = steps[3, 4] = steps[4, 3] = 1
    covariance = last_value.sigma2_ * steps
    covariance[3:, 3:] += np.var([0.1, 1.1, 3.1, 7.3, 5.3], ddof=1)
    expected = stats.multivariate_normal([3.1, 5.3, 3.1, 3.1, 3.1], covariance).logpdf(y)
    assert last_value.log_predictive_density(X, y) == pytest.approx(expected)
