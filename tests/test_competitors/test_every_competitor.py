"""What holds for all the frequentist models."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GroupKFold, KFold, cross_val_predict

from competitors import IFERegressor, LastValueRegressor

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def has_effects(model):
    return isinstance(model, IFERegressor) or getattr(model, "fixed_effects", False)


@settings(max_examples=4)
@given(st.integers(0, 99), st.sampled_from([1e-9, -3.0, 1e9]), st.floats(-1e3, 1e3), st.booleans())
def test_row_order_and_units_do_not_matter(simulate, build, seed, scale, shift, gaps):
    panel, rng = simulate(effects=0.5, seed=seed), np.random.default_rng(seed)
    train = np.flatnonzero((panel.X.year < 2007) & (rng.uniform(size=160) > 0.1 * gaps))
    test, order = np.arange(140, 160), rng.permutation(train)
    X, y = panel.X.assign(a=panel.X.a * 1e6 + 1e8), scale * (panel.y + shift)
    plain = build(panel).fit(panel.X.iloc[train], panel.y[train])
    moved = build(panel).fit(X.iloc[order], y[order])
    mean, std = plain.predict(panel.X.iloc[test], return_std=True)
    moved_mean, moved_std = moved.predict(X.iloc[test[::-1]], return_std=True)
    assert_allclose(moved_mean[::-1] / scale - shift, mean, atol=1e-5)
    assert_allclose(moved_std[::-1] / abs(scale), std, rtol=1e-5)
    assert_allclose(moved.coef_ * [1e6, 1] / scale, plain.coef_, atol=1e-5)
    density = moved.log_predictive_density(X.iloc[test], y[test]) + 20 * np.log(abs(scale))
    expected = plain.log_predictive_density(panel.X.iloc[test], panel.y[test], return_error=True)
    assert (density, 0.0) == pytest.approx(expected, abs=1e-3)


def test_rows_of_later_periods_with_no_y_change_no_forecast(panel, build):
    train = panel.X.year < 2006
    short = build(panel).fit(panel.X[train], panel.y[train])
    padded = build(panel).fit(panel.X, panel.y.where(train))
    assert_allclose(padded.predict(panel.X[~train], True), short.predict(panel.X[~train], True))


def test_redundant_columns_are_dropped_by_name(panel, build):
    model = build(panel)
    if isinstance(model, LastValueRegressor):
        pytest.skip("uses no covariates")
    extra = {"flat": 0.1, "total": panel.X.a + 3 * panel.X.b, "zero": 0}
    if has_effects(model):
        extra["size"] = np.sqrt(panel.X.area)
    X = panel.X.assign(**extra)
    with pytest.warns(UserWarning, match=", ".join(map(repr, extra))) as caught:
        model.fit(X, panel.y)
    assert caught[0].filename == __file__
    plain = build(panel).fit(panel.X, panel.y)
    pd.testing.assert_frame_equal(model.summary(), plain.summary(), atol=1e-6)
    assert_allclose(model.predict(X), plain.predict(panel.X), atol=1e-6)
    assert (model.coef_[list(extra)] == 0).all()


@pytest.mark.parametrize("value", [0.0, 0.1, -1e9])
def test_a_constant_response_is_returned(panel, build, value):
    y = np.full(160, value)
    model = build(panel).fit(panel.X, y)
    X = panel.X.assign(year=panel.X.year + 8)
    assert_allclose(model.predict_interval(X), value, rtol=1e-4, atol=1e-4)
    assert np.isfinite(model.log_predictive_density(X, y))
    assert np.isfinite(model.summary()).all(axis=None)


@pytest.mark.filterwarnings("ignore:No two fitted areas")
@pytest.mark.parametrize(
    "query", ["year == 2000", "year < 2002", "area == 3", "area < 2", "a == a"]
)
@pytest.mark.parametrize("covariates", [["a"], []])
def test_a_minimal_panel_is_fitted_or_its_minimum_stated(panel, build, query, covariates):
    X, model = panel.X.query(query)[["area", "year", *covariates]], build(panel)
    if has_effects(model) and query == "year == 2000":
        with pytest.raises(ValueError, match="at least 2 periods"):
            model.fit(X, panel.y[X.index])
        return
    y, later = panel.y[X.index], X.assign(year=X.year + 8)
    lower, upper = model.fit(X, y).predict_interval(later).T
    assert (lower < upper).all() and np.isfinite(model.log_predictive_density(later, y))


@pytest.mark.filterwarnings("ignore:With no coordinates")
def test_too_few_rows_are_refused_with_the_minimum(panel, build):
    with pytest.raises(ValueError, match="at least [24] (rows|periods)"):
        build(panel).fit(panel.X[:1], panel.y[:1])


@pytest.mark.filterwarnings("ignore:.*has not seen")
@pytest.mark.parametrize("cv", [KFold(4, shuffle=True, random_state=0), GroupKFold(4)])
def test_held_out_cells_and_areas_are_predicted(panel, build, cv):
    model, groups = build(panel), panel.X.area if isinstance(cv, GroupKFold) else None
    predicted = cross_val_predict(model, panel.X, panel.y, cv=cv, groups=groups)
    limit = 3 if isinstance(model, LastValueRegressor) else 0.6
    assert np.mean((predicted - panel.y) ** 2) < limit * panel.y.var()


@pytest.mark.filterwarnings("ignore:.*has not seen")
def test_empty_rows_are_the_same_as_absent_ones(panel, build):
    empty = (panel.X.index % 11 == 0) | (panel.X.year == 2003)
    X = panel.X.assign(a=panel.X.a.mask(empty), b=panel.X.b.mask(empty))
    y = panel.y.mask(empty)
    padded, short = build(panel).fit(X, y), build(panel).fit(X[~empty], y[~empty])
    assert_allclose(padded.predict(panel.X, True), short.predict(panel.X, True))
    expected = short.log_predictive_density(X[~empty], y[~empty])
    assert padded.log_predictive_density(X, y) == pytest.approx(expected)


def test_a_pickle_predicts_the_same_and_names_no_private_module(panel, build):
    model = build(panel).fit(panel.X, panel.y)
    saved = pickle.dumps(model)
    assert b"competitors._" not in saved
    assert_array_equal(pickle.loads(saved).predict(panel.X, True), model.predict(panel.X, True))


@pytest.mark.parametrize("level", [0, 1, 90, "0.9", np.nan])
def test_a_level_outside_the_unit_interval_is_refused(panel, level):
    model = IFERegressor(**panel.ids).fit(panel.X, panel.y)
    with pytest.raises(ValueError, match="level must lie strictly between 0 and 1"):
        model.predict_interval(panel.X, level)
