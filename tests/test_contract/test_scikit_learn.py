"""Every estimator keeps scikit-learn's contract."""

import importlib
import inspect
import warnings

import numpy as np
import pytest
from estimators import (
    ALL,
    EDGES,
    MODELS,
    REGRESSORS,
    STRICT_WARNINGS,
    X,
    Y,
    assert_same,
    estimator_class,
    fit,
    make,
    outcome,
    reference,
)
from sklearn.base import BaseEstimator, clone, is_clusterer, is_regressor
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.utils import estimator_html_repr, get_tags
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    check_estimator,
)

from evaluation import RollingOriginSplit

pytestmark = STRICT_WARNINGS
every_model = pytest.mark.parametrize("name", ALL)
every_regressor = pytest.mark.parametrize("name", REGRESSORS)

# By model, the checks that cannot apply and why.
EXPECTED_FAILURES = {}
NO_IDS = {"unit": None, "time": None, "adjacency": None, "coordinates": None, "n_segments": None}


def test_the_list_of_models_has_every_public_estimator():
    public = {
        value
        for package in map(importlib.import_module, ["bstc_sklearn", "competitors"])
        for value in map(package.__getattribute__, package.__all__)
        if inspect.isclass(value) and issubclass(value, BaseEstimator) and hasattr(value, "fit")
    }
    assert public == set(map(estimator_class, ALL))


@every_model
def test_estimator_checks(name):
    warnings.simplefilter("ignore")
    model, expected = make(name, **NO_IDS), EXPECTED_FAILURES.get(name, {})
    results = check_estimator(model, expected_failed_checks=expected, on_fail=None, on_skip=None)
    failed = {
        each["check_name"]: each["exception"] for each in results if each["status"] == "failed"
    }
    assert failed == {}
    assert {each["check_name"] for each in results if each["status"] == "xfail"} == set(expected)
    assert sum(each["status"] == "passed" for each in results) > 35
    check_dataframe_column_names_consistency(type(model).__name__, model)


@every_model
def test_tags(name):
    model = make(name)
    assert (is_regressor(model), is_clusterer(model)) == (name in REGRESSORS, name == "Clusterer")
    tags = get_tags(model)
    assert tags.target_tags.required
    assert not (tags.input_tags.sparse or tags.input_tags.allow_nan or tags.non_deterministic)


@every_model
def test_feature_names_follow_the_latest_fit(name):
    model = fit(name, unit=0, time=1)
    assert model.feature_names_in_.tolist() == ["area", "year", "x1", "x2"]
    assert model.feature_names_in_.dtype == object
    model.fit(X.to_numpy()[:, :3], Y)
    assert model.n_features_in_ == 3
    assert not hasattr(model, "feature_names_in_")


@every_model
def test_every_method_raises_not_fitted(name):
    model = make(name)
    methods = [
        (method_name, method)
        for method_name, method in inspect.getmembers(model, inspect.ismethod)
        if not method_name.startswith(("_", "fit", "get_", "set_"))
    ]
    assert "predict" in dict(methods)
    for _, method in methods:
        wanted = inspect.signature(method).parameters
        given = {"X": X, "y": Y, "name": "sigma2", "n_samples": 2, "levels": [0.5]}
        with pytest.raises(NotFittedError):
            method(**{key: value for key, value in given.items() if key in wanted})


@every_model
def test_the_html_display(name):
    unfitted, fitted = estimator_html_repr(make(name)), estimator_html_repr(fit(name))
    assert MODELS[name][1] in fitted
    assert "<span>Not fitted</span>" in unfitted
    assert "<span>Fitted</span>" in fitted


@every_model
def test_a_clone_is_unfitted_and_fits_alike(name):
    copy = clone(fit(name, adjacency=EDGES))
    assert not hasattr(copy, "units_")
    assert_same(outcome(copy.fit(X, Y)), reference(name))


@every_model
def test_a_failed_fit_keeps_the_last_good_one(name):
    model = fit(name)
    with pytest.raises(ValueError, match="text"):
        model.fit(X.assign(note="text"), Y)
    assert_same(outcome(model), reference(name))


def scores_by_hand(model, table=X):
    return [
        r2_score(
            Y[table["year"] == year],
            clone(model)
            .fit(table[table["year"] < year], Y[table["year"] < year])
            .predict(table[table["year"] == year]),
        )
        for year in (2005, 2006)
    ]


@every_regressor
def test_a_pipeline_in_cross_val_score(name):
    imputer = ColumnTransformer([("fill", SimpleImputer(), ["x1", "x2"])], remainder="passthrough")
    pipeline = Pipeline(
        [("prepare", imputer.set_output(transform="pandas")), ("model", make(name))]
    )
    table = X.assign(x2=X["x2"].mask(X.index % 11 == 0))
    scores = cross_val_score(pipeline, table, Y, cv=RollingOriginSplit("year"), error_score="raise")
    assert_same(scores, scores_by_hand(pipeline, table))


def assert_search_agrees(model, parameter, values):
    search = GridSearchCV(
        model, {parameter: values}, cv=RollingOriginSplit("year"), error_score="raise"
    )
    scores = search.fit(X, Y).cv_results_["mean_test_score"]
    by_hand = [scores_by_hand(clone(model).set_params(**{parameter: value})) for value in values]
    assert_same(scores, np.mean(by_hand, axis=1))
    assert_same(
        search.predict(X), clone(model).set_params(**search.best_params_).fit(X, Y).predict(X)
    )
    return scores


@pytest.mark.parametrize(
    ("name", "parameter", "values"),
    [
        ("Pooled-SAR", "fixed_effects", [False, True]),
        ("PS-ANOVA", "spatial_lag", [False, True]),
        ("BSTC", "mixture", ["dp", "mfm"]),
        ("BSTC", "priors__rho", [(6, 1), (1, 6)]),
        ("ST.CARar", "priors__rho", [(6, 1), (1, 6)]),
    ],
)
def test_grid_search(name, parameter, values):
    model = make(name)
    first, second = assert_search_agrees(model, parameter, values)
    assert first != second
    assert model.get_params(deep=False).get("priors") is None
