"""CRPS against closed forms, and the comparison of count models."""

import warnings

import numpy as np
import pandas as pd
import pytest
from estimators import FITTED, X_ALL, Y_ALL, X, Y, fit, make
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

from competitors import CombinedRegressor, LastValueRegressor, PooledRegressor
from evaluation import RollingOriginSplit, compare_models, neg_crps_scorer
from evaluation._crps import N_SAMPLES, model_crps, sample_crps


class Intervals:
    def __init__(self, law, family=None):
        self.law, self.family = law, family

    def predict_interval(self, X, level):
        return np.tile(self.law.interval(level), (len(X), 1))


def normal_crps(y, mean, std):
    z = (y - mean) / std
    return std * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))


def ranked_score(mean, y):
    k = np.arange(400)[:, None]
    return np.sum((stats.poisson.cdf(k, mean) - (y <= k)) ** 2, axis=0)


def test_a_normal_is_scored_exactly():
    y = np.array([-1e4, -3, 0.9, 1, 2.5, 7, np.nan])
    assert_allclose(model_crps(Intervals(stats.norm(1, 2)), y, y)[0], normal_crps(y, 1, 2))


@pytest.mark.parametrize("law", [stats.t(4), stats.gamma(3), stats.uniform()])
def test_other_laws_are_scored_closely(law):
    y, (low, high) = law.ppf([0.01, 0.2, 0.5, 0.7, 0.97]), law.support()
    exact = [
        integrate.quad(lambda x: law.cdf(x) ** 2, low, each)[0]
        + integrate.quad(lambda x: law.sf(x) ** 2, each, high)[0]
        for each in y
    ]
    assert_allclose(model_crps(Intervals(law), y, y)[0], exact, rtol=0.04)


def test_a_point_forecast_scores_its_absolute_error():
    y = np.array([-1.0, 2, 5])
    assert_allclose(model_crps(Intervals(stats.uniform(2, 1e-300)), y, y)[0], [3, 0, 3])


def test_few_samples_give_no_bias():
    scores = sample_crps(np.random.default_rng(0).normal(size=(20_000, 3)), np.full(20_000, 0.5))
    assert scores.mean() == pytest.approx(normal_crps(0.5, 0, 1), abs=4 * stats.sem(scores))


@pytest.mark.parametrize("mean", [0.1, 2, 50])
def test_whole_number_intervals_give_the_ranked_probability_score(mean):
    y = np.array([0.0, 1, 3, 50])
    found = model_crps(Intervals(stats.poisson(mean), "poisson"), y, y)[0]
    # The quantiles give each probability to within 0.005.
    assert_allclose(found, ranked_score(mean, y), rtol=0.01, atol=0.02)


def test_the_scorer_and_the_comparison_agree_with_the_formula():
    later = X_ALL.year == 2007
    model, y = fit("IFE"), Y_ALL.mask(~FITTED & (X_ALL.area == 3))
    expected = np.nanmean(normal_crps(y[later], *model.predict(X_ALL[later], return_std=True)))
    assert neg_crps_scorer(model, X_ALL[later], y[later]) == pytest.approx(-expected)
    models = {"IFE": make("IFE"), "OLS": LinearRegression()}
    result = compare_models(models, X_ALL, y, cv=RollingOriginSplit("year", min_train=6))
    assert result.by_period["crps"][0] == pytest.approx(expected)
    assert_allclose(result.summary["crps"], [result.by_period["crps"][:2].mean(), np.nan])
    assert_allclose(result.summary["expected_coverage"], [0.9, np.nan])
    with pytest.raises(TypeError, match="sample_y or predict_interval"):
        neg_crps_scorer(LinearRegression().fit(X, Y), X, Y)


class Poisson(RegressorMixin, BaseEstimator):
    """Knows that the rate is 0.01."""

    def __init__(self, unit="area", time="year", family="poisson", exposure="people", weights=None):
        self.unit, self.time, self.family = unit, time, family
        self.exposure, self.weights = exposure, weights

    def fit(self, X, y):
        return self

    def predict(self, X):
        return 0.01 * X[self.exposure].to_numpy()

    def predict_interval(self, X, level):
        return np.column_stack(stats.poisson.interval(level, self.predict(X)))

    def sample_y(self, X, n_samples=1, random_state=0):
        return np.random.default_rng(random_state).poisson(self.predict(X), (n_samples, len(X))).T


@pytest.fixture
def counts():
    rng = np.random.default_rng(0)
    area, year = np.divmod(np.arange(500), 5)
    table = pd.DataFrame({"area": area, "year": year, "people": rng.uniform(20, 200, 500)})
    table.loc[3, "people"] = 0.0
    return table, rng.poisson(0.01 * table["people"]).astype(float)


@pytest.mark.filterwarnings("error")
def test_counts_are_scored_as_whole_numbers_against_the_last_rate(counts):
    table, y = counts
    result = compare_models({"counts": Poisson(), "last": LastValueRegressor()}, table, y)
    row, (people, cases) = result.summary.loc["counts"], np.reshape([table.people, y], (2, -1, 5))
    law, happened = stats.poisson(0.01 * people[:, 4]), cases[:, 4]
    # A draw's term varies by less than twice the law's SD, and the rows are independent.
    error = 2 * np.sqrt(law.var().mean() / (100 * N_SAMPLES))
    assert row["crps"] == pytest.approx(ranked_score(law.mean(), happened).mean(), abs=3 * error)
    lower, upper = law.interval(0.9)
    assert row["coverage"] == np.mean((lower <= happened) & (happened <= upper))
    inside = np.mean(law.cdf(upper) - law.cdf(lower - 1))
    assert row["expected_coverage"] == pytest.approx(inside, abs=0.003)
    assert f"of {row['expected_coverage']:.0%}" in repr(result)
    last = np.arange(100), np.where(people[:, 3] > 0, 3, 2)
    baseline = np.sqrt(np.mean((cases[last] / people[last] * people[:, 4] - happened) ** 2))
    assert row["relative_rmse"] == pytest.approx(row["rmse"] / baseline)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (PooledRegressor(), r"'people' is the exposure .*\['other'\] will take it as a covariate"),
        (KNeighborsRegressor(), r"'people' is the exposure .*\['other'\]"),
        (CombinedRegressor([("ols", LinearRegression())]), r"\['other__ols'\]"),
        (Poisson(weights="size"), r"'size' is the weights .*\['counts'\]"),
        (Poisson(exposure="size"), "different exposures.*allows for 'people'"),
    ],
)
def test_a_column_with_two_roles_is_pointed_out(counts, other, message):
    table, y = counts
    warnings.filterwarnings("ignore", "Column")
    with pytest.warns(UserWarning, match=message):
        compare_models(
            {"counts": Poisson(), "other": other}, table.assign(size=table.year + 1.0), y
        )
