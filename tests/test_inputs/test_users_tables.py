"""Time, missing values and columns as users bring them, through every estimator."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from estimators import (
    ALL,
    BAYESIAN,
    COORDINATES,
    EDGES,
    FITTED,
    FREQUENTIST,
    LABELLED,
    LAGGED,
    MATRIX,
    NEIGHBOURS,
    OWN_PAST_ONLY,
    REGRESSORS,
    STRICT_WARNINGS,
    X_ALL,
    X,
    Y,
    assert_same,
    fit,
    outcome,
    reference,
)
from scipy import sparse
from sklearn.metrics import r2_score

import evaluation
from evaluation import RollingOriginSplit

pytestmark = STRICT_WARNINGS
every_model = pytest.mark.parametrize("name", ALL)
every_regressor = pytest.mark.parametrize("name", REGRESSORS)

MONTHS = pd.date_range("2005-09-01", periods=8, freq="MS")
TIMES = {
    "text that sorts wrongly": [str(number) for number in range(7, 15)],
    "month starts": MONTHS,
    "month ends": pd.date_range("2005-09-30", periods=8, freq="ME"),
    "days across daylight saving": pd.date_range("2021-03-25", periods=8, tz="Europe/Rome"),
    "periods": pd.period_range("2005Q3", periods=8, freq="Q"),
    "2005-03": MONTHS.strftime("%Y-%m"),
    "2005Q1": pd.period_range("2005Q3", periods=8, freq="Q").astype(str),
    "200512": MONTHS.year * 100 + MONTHS.month,
    "day first": pd.date_range("2005-03-29", periods=8).strftime("%d/%m/%Y"),
}
AMBIGUOUS = {
    "day or the month": [f"03/{number:02}/2005" for number in range(4, 12)],
    "a year and a week": [*range(200549, 200553), *range(200601, 200605)],
}


def with_times(labels):
    return X_ALL.assign(year=pd.Index(labels)[X_ALL["year"] - 2001])


def folds(table, y=None, **options):
    splits = RollingOriginSplit("year", **options).split(table, y)
    return [(train.tolist(), test.tolist()) for train, test in splits]


def refused_by(name, table, y=Y):
    return folds(table) if name == "splitter" else fit(name, table, y)


@every_model
@pytest.mark.parametrize("spelling", TIMES)
def test_time_in_any_spelling(name, spelling):
    warnings.filterwarnings("ignore", ".*fewer than two cycles")
    table = with_times(TIMES[spelling])
    assert_same(outcome(fit(name, table[FITTED]), table), reference(name))


@pytest.mark.parametrize("spelling", TIMES)
def test_the_splitter_takes_any_spelling_in_any_order(spelling):
    shuffled = with_times(TIMES[spelling]).sample(frac=1, random_state=0)
    year = X_ALL["year"][shuffled.index].to_numpy()
    assert folds(shuffled) == [
        (np.flatnonzero(year < tested).tolist(), np.flatnonzero(year == tested).tolist())
        for tested in range(2005, 2009)
    ]


@pytest.mark.parametrize("name", [*ALL, "splitter"])
@pytest.mark.parametrize("cause", AMBIGUOUS)
def test_ambiguous_time_is_refused(name, cause):
    with pytest.raises(ValueError, match=f"column 'year'.* ambiguous.*{cause}"):
        refused_by(name, with_times(AMBIGUOUS[cause])[FITTED])


# These read the covariates beside a missing y.
READ_ALL = ["Forecaster", "Boosted", "Combined"]


@every_model
def test_a_missing_period_is_a_gap(name):
    kept, asked = X["year"] != 2004, X_ALL[X_ALL["year"] != 2004]
    model = fit(name, X[kept], Y[kept])
    assert list(model.periods_) == list(range(2001, 2007))
    table = X.assign(x1=X["x1"].where(kept), x2=X["x2"].where(kept)) if name in READ_ALL else X
    assert_same(outcome(model, asked), outcome(fit(name, table, Y.where(kept)), asked))
    if name in [*BAYESIAN, "PS-ANOVA", "PS-ANOVA-SAR", "LastValue"]:
        closed = asked.assign(year=asked["year"] - (asked["year"] > 2004))
        closed_up = outcome(fit(name, closed.loc[X.index[kept]], Y[kept]), closed)
        assert not np.allclose(outcome(model, asked), closed_up, rtol=1e-4)


def test_the_splitter_counts_a_missing_period_as_a_step():
    table = X[X["year"] != 2004]
    year = table["year"].to_numpy()
    found = [
        (year[train].max(), *set(year[test]))
        for train, test in folds(table, min_train=2, horizon=2)
    ]
    assert found == [(2003, 2005), (2003, 2006)]


OBSERVED = pd.Series(np.arange(len(X)) % 7 != 3, X.index)


@every_model
def test_an_absent_row_and_an_empty_row_are_the_same_unobserved_cell(name):
    empty = X.assign(x1=X["x1"].where(OBSERVED), x2=X["x2"].where(OBSERVED, np.inf))
    expected = outcome(fit(name, X[OBSERVED], Y[OBSERVED]))
    assert_same(outcome(fit(name, empty, Y.where(OBSERVED))), expected)
    if name not in [*LAGGED, *READ_ALL]:  # a lag can use the covariates of such a cell too
        assert_same(outcome(fit(name, X, Y.where(OBSERVED))), expected)


@pytest.mark.parametrize("name", [name for name in REGRESSORS if name not in OWN_PAST_ONLY])
def test_unobserved_cells_are_predicted_better_than_by_the_mean(name):
    predicted = fit(name, X, Y.where(OBSERVED)).predict(X)
    assert r2_score(Y[~OBSERVED], predicted[~OBSERVED]) > 0


@every_regressor
def test_scores_skip_unobserved_rows(name):
    model, y = fit(name), Y.where(OBSERVED)
    predicted = model.predict(X)[OBSERVED]
    assert model.score(X, y) == pytest.approx(r2_score(Y[OBSERVED], predicted))
    errors = Y[OBSERVED] - predicted
    assert evaluation.neg_mae_scorer(model, X, y) == pytest.approx(-errors.abs().mean())
    assert evaluation.neg_rmse_scorer(model, X, y) == pytest.approx(-np.sqrt((errors**2).mean()))
    empty = X.assign(x1=X["x1"].where(OBSERVED))
    assert model.score(empty, y) == pytest.approx(model.score(X[OBSERVED], Y[OBSERVED]))


@every_model
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_covariate_that_is_not_finite_is_refused(name, value):
    table, message = X.assign(x2=X["x2"].where(OBSERVED, value)), "Column 'x2' .* imputer"
    with pytest.raises(ValueError, match=message):
        fit(name, table)
    with pytest.raises(ValueError, match=message):
        fit(name).predict(table)


@pytest.mark.parametrize(
    ("name", "column"),
    [*((name, column) for name in ALL for column in ("area", "year")), ("splitter", "year")],
)
def test_a_missing_label_is_refused(name, column):
    with pytest.raises(ValueError, match=f"missing in column '{column}', at position 3"):
        refused_by(name, X.assign(**{column: X[column].where(OBSERVED)}))


@every_model
def test_two_rows_for_one_cell_are_refused(name):
    rows = [*range(len(X)), 8, 20, 30]
    with pytest.raises(ValueError, match="3 duplicate rows .* area 2 in period 2003"):
        fit(name, X.iloc[rows], Y.iloc[rows])


@every_model
@pytest.mark.parametrize(("text", "remedy"), [("north", "OneHotEncoder"), ("1,5", "decimal=','")])
def test_a_text_covariate_is_refused(name, text, remedy):
    with pytest.raises(ValueError, match=f"Column 'note' .* '{text}'.*{remedy}"):
        fit(name, X.assign(note=text))


def with_idle_columns(table):
    return table.assign(constant=3.0, twice=2 * table["x1"] - table["x2"])


@pytest.mark.parametrize("name", BAYESIAN)
def test_bayesian_models_fit_constant_and_collinear_columns(name):
    table = with_idle_columns(X).assign(fixed=X["area"] % 3)
    model = fit(name, table)
    assert np.isfinite(outcome(model, table)).all()
    assert name == "Clusterer" or model.score(table, Y) > 0.5


@pytest.mark.parametrize("name", [name for name in FREQUENTIST if name != "LastValue"])
def test_others_drop_constant_and_collinear_columns(name):
    with pytest.warns(UserWarning, match="'constant', 'twice'"):
        model = fit(name, with_idle_columns(X))
    assert_same(outcome(model, with_idle_columns(X_ALL)), reference(name))


@pytest.mark.parametrize("name", ["IFE", "IFE-SAR"])
def test_fixed_effects_drop_a_time_invariant_column(name):
    table = X_ALL.assign(fixed=X_ALL["area"] % 3)
    with pytest.warns(UserWarning, match="'fixed'"):
        model = fit(name, table[FITTED])
    assert_same(outcome(model, table), reference(name))


@every_model
@pytest.mark.parametrize("scale", [1e9, 1e-9])
def test_a_huge_or_tiny_response(name, scale):
    model = fit(name, X, Y * scale)
    assert_same(outcome(model, scale=scale), reference(name))
    if name in REGRESSORS:
        later = X_ALL[~FITTED]
        assert_same(model.predict_interval(later) / scale, fit(name).predict_interval(later))


@every_model
@pytest.mark.parametrize("value", [0.0, 0.1, 1e9])
def test_a_constant_response(name, value):
    model = fit(name, X, Y * 0 + value)
    found = outcome(model)
    assert np.isfinite(found).all()
    if name != "Clusterer":
        lower, upper = model.predict_interval(X_ALL[~FITTED]).T
        assert ((lower <= value) & (value <= upper)).all()
        assert np.abs(found[:, 0] - value).max() <= (upper - lower).min() / 2 + 1e-8 * value


@every_model
@pytest.mark.parametrize("query", ["year == 2003", "area == 5", "year == 2003 and area == 5"])
def test_the_smallest_panels_fit_or_state_the_minimum(name, query):
    warnings.filterwarnings("ignore", ".*no spatial lag|Dropped|.*never changed within an area")
    table = X.query(query)
    try:
        model = fit(name, table, Y[table.index])
    except ValueError as error:
        assert "at least" in str(error)
    else:
        assert np.isfinite(outcome(model, X_ALL[X_ALL["area"].isin(table["area"])])).all()


@every_model
def test_no_covariates(name):
    ids = ["area", "year"]
    found = outcome(fit(name, X[ids]), X_ALL[ids])
    assert np.isfinite(found).all()
    indexed = X_ALL[ids].set_index(ids)
    assert_same(outcome(fit(name, indexed[FITTED], unit=None, time=None), indexed), found)


@every_model
def test_other_columns_at_predict_are_treated_as_in_scikit_learn(name):
    model = fit(name)
    with pytest.raises(ValueError, match="must be in the same order"):
        model.predict(X[["area", "year", "x2", "x1"]])
    with pytest.raises(ValueError, match="yet now missing:\n- x2"):
        model.predict(X.drop(columns="x2"))
    with pytest.warns(UserWarning, match="does not have valid feature names"):
        assert_same(outcome(model, X_ALL.to_numpy()), reference(name))


def read_only(values):
    array = values.to_numpy(copy=True)
    array.flags.writeable = False
    return array


CONTAINERS = {
    "nullable": (lambda table: table.convert_dtypes(), lambda y: y.astype("Float64"), {}),
    "polars": (lambda table: pl.DataFrame(table.to_dict("list")), lambda y: pl.Series(list(y)), {}),
    "float32": (lambda table: table.astype("float32"), lambda y: y.astype("float32"), {}),
    "read-only": (read_only, read_only, {"unit": 0, "time": 1}),
    "index": (lambda table: table.set_index(["area", "year"]), list, {"unit": None, "time": None}),
}


@every_model
@pytest.mark.parametrize("container", CONTAINERS)
def test_any_container(name, container):
    table, column, options = CONTAINERS[container]
    model = fit(name, table(X), column(Y), **options)
    assert_same(outcome(model, table(X_ALL)), reference(name))


@pytest.mark.parametrize("container", CONTAINERS)
def test_the_splitter_takes_any_container(container):
    table, column, options = CONTAINERS[container]
    splits = RollingOriginSplit(options.get("time", "year")).split(table(X), column(Y))
    assert [(train.tolist(), test.tolist()) for train, test in splits] == folds(X)


@every_model
@pytest.mark.parametrize(
    "adjacency",
    [EDGES, NEIGHBOURS, LABELLED * 2, sparse.coo_array(MATRIX + np.eye(12))],
    ids=["edges", "dict", "labelled", "sparse"],
)
def test_the_callers_objects_are_never_changed(name, adjacency):
    given = copy.deepcopy((X.astype({"area": str}), Y.where(OBSERVED), adjacency, COORDINATES))
    before = copy.deepcopy(given)
    table, y, graph, coordinates = given
    outcome(fit(name, table, y, adjacency=graph, coordinates=coordinates), table)
    for now, then in zip(given, before, strict=True):
        if hasattr(now, "equals"):
            assert now.equals(then)
        else:
            assert pickle.dumps(now) == pickle.dumps(then)


def test_a_wide_table_is_clustered_like_the_long_one():
    kept = OBSERVED & (X["year"] != 2004)
    long = fit("Clusterer", X.loc[kept, ["area", "year"]], Y[kept])
    table = X.assign(y=Y)[kept].pivot(index="area", columns="year", values="y")
    table = table.rename(index="{:03}".format, columns=str).iloc[::-1, ::-1]
    wide = fit("Clusterer", table, None, unit=None, time=None)
    assert_same(wide.random_effects_.to_numpy(), long.random_effects_.to_numpy())
    assert wide.labels_.tolist() == wide.predict(table).tolist() == long.unit_labels_[::-1].tolist()
