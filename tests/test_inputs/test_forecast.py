"""`forecast` builds the rows that a user would have passed to `predict`."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from estimators import FITTED, REGRESSORS, STRICT_WARNINGS, X_ALL, X, Y, fit
from sklearn.exceptions import NotFittedError

from bstc_sklearn.panel import read_panel
from competitors import LastValueRegressor, PooledRegressor

pytestmark = STRICT_WARNINGS
LATER = X_ALL[~FITTED]
IDS = ["area", "year"]


class FirstCovariateOnly(LastValueRegressor):
    def _known_in_advance(self):
        return self._layout.covariate_columns[:1]


@pytest.mark.parametrize("name", REGRESSORS)
def test_a_forecast_is_the_prediction_of_the_next_rows(name):
    model = fit(name)
    found = model.forecast(2, X_ALL.sample(frac=1, random_state=0).assign(note="x"), level=0.8)
    assert list(found) == ["unit", "period", "predicted", "lower", "upper"]
    np.testing.assert_array_equal(found[["unit", "period"]], LATER[IDS])
    np.testing.assert_allclose(found["predicted"], model.predict(LATER))
    np.testing.assert_allclose(found[["lower", "upper"]], model.predict_interval(LATER, level=0.8))


@pytest.mark.parametrize("name", REGRESSORS)
def test_without_covariates_no_table_is_needed_even_after_saving(name):
    months = X[IDS].assign(year=X["year"].map(lambda year: f"2005-{year - 1995:02}"))
    found = pickle.loads(pickle.dumps(fit(name, months))).forecast(3)
    assert found["period"].tolist() == ["2005-12", "2006-01", "2006-02"] * 12
    assert (found["lower"] < found["upper"]).all()


SHAPES = {
    "index": (lambda table: table.set_index(IDS), {"unit": None, "time": None}),
    "index, time first": (lambda table: table.set_index(IDS[::-1]), {}),
    "unnamed index": (
        lambda table: table.set_index(IDS).rename_axis([None, None]),
        {"unit": None, "time": None},
    ),
    "one level": (lambda table: table.set_index("year"), {}),
    "array": (lambda table: table.to_numpy(), {"unit": 0, "time": 1}),
    "ids last": (lambda table: table.to_numpy()[:, ::-1], {"unit": -1, "time": -2}),
    "numbered columns": (
        lambda table: table.set_axis([5, 6, 7, 8], axis=1),
        {"unit": 5, "time": 6},
    ),
    "polars": (lambda table: pl.DataFrame(table.to_dict("list")), {}),
    "prefixed": (lambda table: table.add_prefix("remainder__"), {}),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_ids_anywhere(shape):
    convert, options = SHAPES[shape]
    found = fit("IFE", convert(X), **options).forecast(2, convert(LATER[::-1]))
    pd.testing.assert_frame_equal(found, fit("IFE").forecast(2, LATER))


def test_only_the_columns_known_in_advance_are_needed():
    expected = Y[X["year"] == 2006].repeat(2).tolist()
    model = FirstCovariateOnly("area", "year").fit(X.assign(x2=pd.Categorical(X["x2"] > 0)), Y)
    assert model.forecast(2, LATER.drop(columns="x2"))["predicted"].tolist() == expected
    assert model.forecast(2, LATER.assign(x2=np.nan))["predicted"].tolist() == expected
    model = FirstCovariateOnly(0, 1).fit(X.to_numpy(), Y)
    assert model.forecast(2, LATER.to_numpy()[:, :3])["predicted"].tolist() == expected


def test_one_series_and_one_period():
    rows = X["area"] == 1
    model = PooledRegressor(time="year").fit(X.loc[rows, ["year"]], Y[rows])
    assert model.forecast(2)["period"].tolist() == [2007, 2008]
    model = PooledRegressor("area", "year").fit(X[IDS][::6].assign(year="2005Q4"), Y[::6])
    assert model.forecast(2)["period"][:2].tolist() == ["2006Q1", "2006Q2"]
    with pytest.raises(ValueError, match="single date"):
        model.fit(X[IDS][::6].assign(year="2005-01-01"), Y[::6]).forecast(2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((2,), "Pass X with the ids and 'x1', 'x2' .* 2007, 2008"),
        ((2, LATER.drop(columns="x2")), "lacks 1 column: 'x2'"),
        ((2, LATER.drop(columns="area")), "lacks the ids in column 'area'"),
        ((4, LATER), "the periods 2009, 2010"),
        ((2, LATER.query("area != 5")), "the areas 5"),
        ((2, LATER[1:]), "1 row .* area 1 in 2007"),
        ((2, pd.concat([LATER, LATER[:1]])), "1 duplicate row"),
        ((2, LATER.assign(x1=np.nan)), "'x1' of X holds NaN"),
        ((2, LATER.to_numpy()[:, :3]), "3 columns"),
        ((0, LATER), "horizon must be"),
        ((10**9, LATER), "limit"),
        ((2, LATER, 90), "level must"),
    ],
)
def test_what_is_missing_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        fit("Pooled").forecast(*arguments)


def test_a_forecast_needs_a_fit_with_periods():
    with pytest.raises(NotFittedError):
        PooledRegressor().forecast()
    with pytest.raises(ValueError, match="time="):
        PooledRegressor().fit(X[["x1"]], Y).forecast()


def test_unknown_columns_may_hold_nan():
    table = X.assign(kind=pd.Categorical(np.array(list("abc"))[X["year"] % 3]))
    layout, _ = read_panel(table, Y, unit="area", time="year")
    assert layout.features == ["x1", "x2", "kind[b]", "kind[c]"]
    assert layout.feature_columns == ["x1", "x2", "kind", "kind"]
    blank = table.assign(x2=np.nan, kind=None)
    covariates = layout.read(blank, unknown=["x2", "kind"]).covariates
    np.testing.assert_array_equal(covariates[:, 0], X["x1"])
    assert np.isnan(covariates[:, 1:]).all()
    with pytest.raises(ValueError, match="'kind' of X holds NaN"):
        layout.read(blank, unknown=["x2"])
