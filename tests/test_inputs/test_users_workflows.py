"""Pipelines, other splitters, oversized requests and Ctrl-C, through every estimator."""

import _thread
import faulthandler
import inspect
import pickle
import signal
import sys
import threading
import warnings

import numpy as np
import pytest
from estimators import (
    ALL,
    BAYESIAN,
    EDGES,
    FITTED,
    MATRIX,
    REGRESSORS,
    STRICT_WARNINGS,
    WITH_GRAPH,
    X_ALL,
    X,
    Y,
    assert_same,
    fit,
    make,
    outcome,
    reference,
)
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import GroupKFold, KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bstc_sklearn.panel import MAX_PERIODS
from bstc_sklearn.partitions import similarity_matrix
from evaluation import RollingOriginSplit

pytestmark = STRICT_WARNINGS
every_model = pytest.mark.parametrize("name", ALL)


def scaling(columns, **options):
    return ColumnTransformer([("scale", StandardScaler(), columns)], **options)


@every_model
@pytest.mark.parametrize(
    ("transformer", "ids"),
    [
        (StandardScaler(), {}),
        (StandardScaler(), {"unit": 0, "time": 1}),
        (StandardScaler().set_output(transform="pandas"), {}),
        (scaling(["x1", "x2"]).set_output(transform="pandas"), {}),
        (scaling(["x1", "x2"], remainder="passthrough"), {}),
        (scaling(["year"], remainder="passthrough").set_output(transform="pandas"), {}),
    ],
    ids=["array", "positions", "rescaled", "dropped", "no set_output", "time rescaled"],
)
def test_a_transformer_that_spoils_the_ids_gets_the_remedy(name, transformer, ids):
    with pytest.raises(ValueError, match="ColumnTransformer.*passthrough.*set_output"):
        make_pipeline(transformer, make(name, **ids)).fit(X, Y)


@every_model
@pytest.mark.parametrize("prefixes", [True, False])
def test_the_remedy_works(name, prefixes):
    covariates = ["x1", "x2"]
    step = scaling(covariates, remainder="passthrough", verbose_feature_names_out=prefixes)
    pipeline = make_pipeline(step.set_output(transform="pandas"), make(name)).fit(X, Y)
    by_hand = X_ALL.copy()
    by_hand[covariates] = (X_ALL[covariates] - X[covariates].mean()) / X[covariates].std(ddof=0)
    assert_same(pipeline.predict(X_ALL), fit(name, by_hand[FITTED]).predict(by_hand))


@pytest.mark.parametrize("name", REGRESSORS)
@pytest.mark.parametrize("by_area", [False, True])
def test_kfold_and_groupkfold(name, by_area):
    warnings.filterwarnings("ignore", ".*(not seen|unseen)")
    cv = GroupKFold(3) if by_area else KFold(3, shuffle=True, random_state=0)
    splits = list(cv.split(X, Y, X["area"] if by_area else None))
    predicted = cross_val_predict(make(name, adjacency=EDGES), X, Y, cv=splits)
    train, test = splits[0]
    assert_same(predicted[test], fit(name, X.iloc[train], Y.iloc[train]).predict(X.iloc[test]))
    assert np.abs(predicted - Y).mean() < 2 * Y.std()


@pytest.mark.parametrize("name", WITH_GRAPH)
def test_a_bare_matrix_that_no_longer_fits_asks_for_labels(name):
    train, _ = next(GroupKFold(3).split(X, Y, X["area"]))
    with pytest.raises(ValueError, match="12 x 12 matrix .* 8 areas. Give it labels"):
        fit(name, X.iloc[train], Y.iloc[train], adjacency=MATRIX)


FAR_APART = X.assign(year=X["year"].replace(2006, 10**9))
TOO_LONG = f"steps, and the limit is {MAX_PERIODS:,}"


@every_model
def test_a_billion_steps_are_refused(name):
    with pytest.raises(ValueError, match=TOO_LONG):
        fit(name, FAR_APART)
    with pytest.raises(ValueError, match=TOO_LONG):
        fit(name).predict(FAR_APART)


def test_the_splitter_refuses_a_billion_steps():
    with pytest.raises(ValueError, match=TOO_LONG):
        RollingOriginSplit("year").get_n_splits(FAR_APART)


def test_a_similarity_matrix_of_200_000_areas_is_refused():
    with pytest.raises(ValueError, match="200,000.*limit|limit.*200,000"):
        similarity_matrix(np.zeros((2, 200_000), dtype=np.uint8))


@pytest.mark.parametrize("name", BAYESIAN)
def test_more_draws_than_memory_can_hold_are_refused(name):
    with pytest.raises(ValueError, match="limit"):
        fit(name, n_draws=10**11)


def refit(model, interrupt_at=None):
    """Fit to other data, list the library's functions as they are entered, and interrupt one."""
    entered, n_features = {}, getattr(model, "n_features_in_", None)

    def watch(frame, event, _):
        if event != "call" or frame.f_code.co_flags & inspect.CO_GENERATOR:
            return
        if frame.f_globals.get("__name__", "").startswith(("bstc_sklearn", "competitors")):
            if getattr(model, "n_features_in_", None) != n_features:
                is_whole = "x2" not in str(model.coef_.keys()) and "x1" in str(model.coef_.keys())
                assert is_whole, "a fit must appear whole, not bit by bit"
                return
            entered[frame.f_code] = None
            if frame.f_code is interrupt_at:
                raise KeyboardInterrupt

    sys.setprofile(watch)
    try:
        model.fit(X.drop(columns="x2"), -Y)
    finally:
        sys.setprofile(None)
    return list(entered)


@every_model
@pytest.mark.parametrize("was_fitted", [False, True])
def test_ctrl_c_at_any_point_leaves_the_estimator_as_it_was(name, was_fitted):
    model = fit(name) if was_fitted else make(name)
    attributes, saved = set(vars(model)), pickle.dumps(model)
    fit(name, X.drop(columns="x2"), -Y)  # so that nothing is loaded while functions are listed
    functions = refit(pickle.loads(saved))
    for place in np.linspace(0, len(functions) - 1, 5, dtype=int):
        with pytest.raises(KeyboardInterrupt):
            refit(model, interrupt_at=functions[place])
        assert set(vars(model)) == attributes
        assert pickle.dumps(model) == saved
    if was_fitted:
        assert_same(outcome(model), reference(name))


@pytest.mark.parametrize("name", BAYESIAN)
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_ends_a_fit_that_would_run_for_days(name, n_jobs):
    model = fit(name, n_jobs=n_jobs).set_params(n_warmup=2 * 10**9)
    before = set(threading.enumerate())
    key_press = threading.Timer(0.3, _thread.interrupt_main)
    # A process started in the background inherits an order to ignore Ctrl-C.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    # Only a guard against hanging: a fit that ignored Ctrl-C would never come back.
    faulthandler.dump_traceback_later(300, exit=True, file=sys.__stderr__)
    try:
        with pytest.raises(KeyboardInterrupt):
            key_press.start()
            model.fit(X, -Y)
        for thread in set(threading.enumerate()) - before:
            thread.join()
    finally:
        key_press.cancel()
        signal.signal(signal.SIGINT, handler)
        faulthandler.cancel_dump_traceback_later()
    assert_same(outcome(model), reference(name))
