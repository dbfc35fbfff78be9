import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, cross_validate

from evaluation import RollingOriginSplit


def panel(years, areas="ABC"):
    return pd.MultiIndex.from_product([list(areas), years], names=["area", "year"]).to_frame(False)


def years_of(cv, X, y=None):
    years = X["year"].to_numpy()
    return [(sorted(set(years[train])), sorted(set(years[test]))) for train, test in cv.split(X, y)]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({}, [([1, 2, 3, 4], [5]), ([1, 2, 3, 4, 5], [6])]),
        ({"min_train": 3, "horizon": 2}, [([1, 2, 3], [5]), ([1, 2, 3, 4], [6])]),
        ({"max_train": 2}, [([3, 4], [5]), ([4, 5], [6])]),
        ({"min_train": 1, "max_splits": 1}, [([1, 2, 3, 4, 5], [6])]),
        ({"min_train": 5, "max_splits": 9}, [([1, 2, 3, 4, 5], [6])]),
    ],
)
def test_folds(arguments, expected):
    cv, X = RollingOriginSplit("year", **arguments), panel(range(1, 7))
    assert years_of(cv, X) == expected
    assert cv.get_n_splits(X) == len(expected)


def test_a_missing_period_is_a_step():
    X = panel([1, 2, 3, 5, 6])
    two_ahead = RollingOriginSplit("year", min_train=2, horizon=2)
    assert years_of(two_ahead, X) == [([1, 2, 3], [5]), ([1, 2, 3], [6])]
    narrow = RollingOriginSplit("year", min_train=2, max_train=1)
    assert years_of(narrow, X) == [([2], [3]), ([5], [6])]


def test_a_period_with_no_observed_y_is_not_tested():
    X = panel(range(1, 7))
    y = pd.Series(1.0, X.index, dtype="Float64").mask(X["year"] == 6)
    cv = RollingOriginSplit("year")
    assert years_of(cv, X, y) == [([1, 2, 3, 4], [5])]
    assert cv.get_n_splits(X, y) == 1


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2005-10-31", periods=6, freq="ME", tz="Europe/Rome"),
        pd.period_range("2005Q3", periods=6, freq="Q"),
        [f"{year}Q{quarter}" for year in (2005, 2006) for quarter in (1, 2, 3, 4)][2:],
        [str(number) for number in range(8, 14)],
    ],
    ids=["dates", "periods", "quarters", "digits"],
)
def test_time_is_ordered_as_time(times):
    expected = RollingOriginSplit("year").split(panel(range(6)))
    np.testing.assert_equal(list(RollingOriginSplit("year").split(panel(times))), list(expected))


def test_every_container_gives_the_same_folds():
    X = panel(range(6), areas=[1, 2]).assign(x=0.5)
    expected = list(RollingOriginSplit("year").split(X))
    indexed = X.set_index(["area", "year"])
    for time, table in [
        (None, indexed),
        ("year", indexed),
        (1, X.to_numpy()),
        ("year", pl.from_pandas(X)),
    ]:
        np.testing.assert_equal(list(RollingOriginSplit(time).split(table)), expected)


@given(st.integers(0, 2**32 - 1), st.integers(1, 3))
def test_shuffled_unbalanced_panels_keep_periods_whole(seed, horizon):
    X = panel(range(9), "ABCDE").sample(frac=0.85, random_state=seed)
    years = X["year"].to_numpy()
    for train, test in RollingOriginSplit("year", 2, horizon).split(X):
        (tested,) = set(years[test])
        assert len(test) == (years == tested).sum()
        assert set(train) == set(np.flatnonzero(years <= tested - horizon))


def test_works_in_scikit_learn():
    X = panel(range(7), areas=[1, 2, 3])
    y, cv = 2.0 * X["year"], RollingOriginSplit("year")
    scores = cross_validate(Ridge(1e-9), X, y, cv=cv, scoring="neg_mean_absolute_error")
    np.testing.assert_allclose(scores["test_score"], [0, 0, 0], atol=1e-6)
    search = GridSearchCV(Ridge(), {"alpha": [100, 0.01]}, cv=cv, scoring="neg_mean_absolute_error")
    assert search.fit(X, y).best_params_ == {"alpha": 0.01}


@pytest.mark.parametrize("name", ["min_train", "horizon", "max_train", "max_splits"])
@pytest.mark.parametrize("value", [0, 1.5, True, "2"])
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        RollingOriginSplit("year", **{name: value})


@pytest.mark.parametrize(
    ("time", "X", "message"),
    [
        ("year", panel(range(4)), "need 5 periods, and the data have 4"),
        (None, panel(range(6)), "time="),
        ("date", panel(range(6)), "date"),
        ("year", panel([1, 2, 3, 4, np.nan]), "year"),
        ("year", None, "X is required"),
    ],
)
def test_bad_data_are_explained(time, X, message):
    with pytest.raises(ValueError, match=message):
        RollingOriginSplit(time).get_n_splits(X)
