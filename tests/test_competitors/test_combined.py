"""A combination is the average of what its members give by themselves."""

import pickle

import numpy as np
import pandas as pd
import pytest
from estimators import FITTED, X_ALL, X, Y, make
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from competitors import CombinedRegressor, IFERegressor, LastValueRegressor
from evaluation import RollingOriginSplit, compare_models

LATER, COVARIATES = X_ALL[~FITTED], ["x1", "x2"]


def pair(**options):
    return CombinedRegressor([("ife", make("IFE")), ("last", LastValueRegressor())], **options)


def test_each_member_gets_its_own_form_of_the_data():
    y, members = Y.mask(X.index % 7 == 0), [*pair().estimators, ("ols", LinearRegression())]
    model = pickle.loads(pickle.dumps(CombinedRegressor(members, [1, 3, 4]).fit(X, y)))
    ife, last = make("IFE").fit(X, y), make("LastValue").fit(X, y)
    ols = LinearRegression().fit(X.loc[y.notna(), COVARIATES], y.dropna())
    mean = (ife.predict(LATER) + 3 * last.predict(LATER) + 4 * ols.predict(LATER[COVARIATES])) / 8
    reach = (np.diff(ife.predict_interval(LATER)) + 3 * np.diff(last.predict_interval(LATER))) / 8
    expected = mean[:, None] + reach * [0, -1, 1]
    assert_allclose(model.forecast(2, LATER)[["predicted", "lower", "upper"]], expected)
    assert members[1][1].unit is None and model.named_estimators_["last"].unit == "area"


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_bayesian_member_is_saved_whole():
    model = CombinedRegressor([("bayes", make("ST.CARar")), ("last", make("LastValue"))]).fit(X, Y)
    alone = [make(name).fit(X, Y).predict_interval(LATER) for name in ("ST.CARar", "LastValue")]
    loaded = pickle.loads(pickle.dumps(model.set_params(bayes=LinearRegression())))
    assert_allclose(loaded.predict_interval(LATER), np.mean(alone, axis=0))
    assert not loaded.converged_


def test_a_pipeline_may_take_text_and_nan():
    table = X_ALL.assign(
        x1=X_ALL.x1.mask(X_ALL.index % 5 == 0), kind=np.where(X_ALL.x2 > 0, "a", "b")
    )
    prepare = make_column_transformer(
        (SimpleImputer(), ["x1"]),
        (OneHotEncoder(drop="first", sparse_output=False), ["kind"]),
        remainder="passthrough",
    ).set_output(transform="pandas")
    pipeline = make_pipeline(prepare, make("IFE"))
    model = CombinedRegressor([("piped", pipeline)]).fit(table[FITTED], Y)
    expected = pipeline.fit(table[FITTED], Y).predict(table[~FITTED])
    assert_allclose(model.forecast(2, table)["predicted"], expected)


def test_a_forecast_needs_only_what_some_member_needs():
    blind = CombinedRegressor([("ets", make("ETS")), ("last", make("LastValue"))]).fit(X, Y)
    assert len(blind.forecast(3)) == 36
    with pytest.raises(ValueError, match="'x1', 'x2'"):
        pair().fit(X, Y).forecast(3)


def test_rolling_weights_are_inverse_mean_squared_errors():
    scores = compare_models(dict(pair().estimators), X, Y).by_period
    squares = (scores["rmse"] ** 2).groupby(scores["model"]).mean()
    summary = pair(weights="rolling").fit(X, Y).summary()
    assert_allclose(summary["rolling_rmse"] ** 2, squares)
    assert_allclose(summary["weight"], (1 / squares) / (1 / squares).sum())
    with pytest.warns(UserWarning, match="at least 5 periods"):
        short = pair(weights="rolling").fit(X[X.year < 2005], Y[X.year < 2005])
    assert short.weights_.tolist() == [0.5, 0.5]


def test_a_comparison_gives_it_ids_and_scores_its_distribution():
    members = [("a", IFERegressor()), ("b", IFERegressor())]
    models = {"both": CombinedRegressor(members), "one": make("IFE")}
    summary = compare_models(models, X, Y, cv=RollingOriginSplit("year")).summary
    scores = summary[["rmse", "crps", "coverage"]]
    pd.testing.assert_series_equal(scores.loc["both"], scores.loc["one"], check_names=False)


def test_members_are_parameters():
    model = clone(pair()).set_params(last__season=2, ife=LinearRegression())
    assert model.get_params()["last__season"] == 2
    assert isinstance(model.estimators[0][1], LinearRegression)
    assert not hasattr(CombinedRegressor(model.estimators[:1]), "predict_interval")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimators": []}, "list of"),
        ({"estimators": [IFERegressor()]}, "list of"),
        ({"estimators": [("a", IFERegressor()), ("a", IFERegressor())]}, "distinct"),
        ({"estimators": [("weights", IFERegressor())]}, "distinct"),
        ({"estimators": [("a", IFERegressor)]}, "'a' must be an instance"),
        ({"weights": "best"}, "weights must"),
        ({"weights": [1, -1]}, "weights must"),
        ({"weights": [1]}, "weights must"),
        ({"n_splits": 0}, "n_splits must"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pair().set_params(**options).fit(X, Y)
