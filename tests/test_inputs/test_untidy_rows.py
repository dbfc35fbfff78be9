"""Stray and blank rows, ids that look alike, short dates over a wide table, and absent zeros."""

import io

import numpy as np
import pandas as pd
import pytest
from estimators import ALL, REGRESSORS, STRICT_WARNINGS, X_ALL, X, Y, fit, outcome, reference
from numpy.testing import assert_allclose

from bstc_sklearn.panel import Layout, read_panel, read_wide, warn_of_absent_zeros
from competitors import LastValueRegressor

pytestmark = STRICT_WARNINGS
IDS = {"unit": "area", "time": "year"}


def long(periods, areas="AB"):
    return pd.MultiIndex.from_product([list(areas), periods], names=["area", "year"]).to_frame(
        False
    )


@pytest.mark.parametrize("name", ALL)
def test_empty_rows_under_a_table_are_passed_over(name):
    text = X.assign(y=Y).to_csv(index=False) + ",,,,\n,,,,\n"
    table = pd.read_csv(io.StringIO(text))
    assert_allclose(outcome(fit(name, table[X.columns], table["y"])), reference(name), atol=1e-6)


def test_a_row_with_a_y_and_nothing_else_is_not_empty():
    table = X.reindex(range(-1, 6))
    with pytest.raises(ValueError, match="label is missing"):
        read_panel(table, np.ones(7), **IDS)


def test_empty_rows_among_the_covariates_of_a_forecast():
    model = fit("Pooled")
    pd.testing.assert_frame_equal(
        model.forecast(2, X_ALL.reindex(range(-2, 98))), model.forecast(2, X_ALL)
    )


@pytest.mark.parametrize("name", REGRESSORS)
def test_a_stray_saturday_changes_nothing_else(name):
    rng, days = np.random.default_rng(0), pd.bdate_range("2024-01-01", periods=35)
    table = long(days, range(1, 13))
    table["x1"] = rng.normal(size=len(table))
    y = table["x1"] + rng.normal(size=len(table))
    stray = pd.DataFrame({"area": [3], "year": pd.Timestamp("2024-01-20"), "x1": 9.0})
    untidy = pd.concat([stray, table], ignore_index=True)
    with pytest.warns(UserWarning, match="1 stray row.*2024-01-20.*Saturday.*leaves out 1"):
        model = fit(name, untidy, np.append(50.0, y))
    expected = fit(name, table, y).predict(table)
    with pytest.warns(UserWarning, match="never observed.*nearest period"):
        predicted, bounds = model.predict(untidy), model.predict_interval(untidy)
    assert_allclose(predicted[1:], expected)
    assert predicted[0] == pytest.approx(expected[(table.area == 3) & (table.year == "2024-01-19")])
    assert np.isfinite(bounds).all()


@pytest.mark.parametrize(
    ("periods", "moved_by", "season"),
    [
        (pd.date_range("2020-01-06", periods=100, freq="W-MON"), "1D", 52),
        (pd.date_range("2020-01-01", periods=100, freq="MS"), "-2D", 12),
        (pd.date_range("2020-01-01", periods=100, freq="h"), "10min", 24),
    ],
)
@pytest.mark.parametrize("position", [0, 11, 99])
def test_a_label_that_is_a_little_off_keeps_its_place(periods, moved_by, season, position):
    table = long(periods)
    table.loc[position, "year"] += pd.Timedelta(moved_by)
    with pytest.warns(UserWarning, match="moves 1 to the nearest period"):
        layout, rows = read_panel(table, np.ones(200), **IDS)
    assert rows.period.tolist() == [*range(100)] * 2
    assert layout.periods.tolist() == periods.tolist() and layout.season == season


def test_a_stray_after_the_last_working_day_does_not_move_the_origin():
    days = pd.bdate_range("2024-01-01", periods=40)
    table = long(days.append(pd.DatetimeIndex(["2023-12-31", "2024-02-25"])))
    with pytest.warns(UserWarning, match="leaves out 4"):
        model = LastValueRegressor(**IDS).fit(table, np.arange(84))
    assert model.periods_.tolist() == days.tolist()
    assert model.forecast(1).iloc[0, 1:3].tolist() == [pd.Timestamp("2024-02-26"), 39]


@pytest.mark.parametrize(
    "other", ["Ce\u0301ret", " C\u00e9ret", "C\u00e9ret\xa0", "\ufeffC\u00e9ret"]
)
def test_labels_that_look_alike_are_one_area(other):
    table = long(range(4), ["C\u00e9ret", "Prades"])
    table.loc[0, "area"] = other
    layout, rows = read_panel(table, np.ones(8), **IDS, adjacency=[(other, "Prades")])
    assert layout.units.tolist() == ["C\u00e9ret", "Prades"] and layout.neighbours().nnz == 2
    assert rows.unit.tolist() == layout.read(table).unit.tolist() == [0] * 4 + [1] * 4


def test_an_older_fit_keeps_two_areas_that_look_alike():
    state = read_panel(long(range(2)), np.ones(4), **IDS)[0].to_state()
    layout = Layout.from_state(state | {"units": np.array(["A", "A "])})
    assert layout.read(long([2], ["A ", "A"])).unit.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("names", "first"),
    [
        (["Dec-21", "Sep-21", "Jun-21", "Mar-21"], "2021-03-01"),
        (["Mar '22", "December '21", "Sept '21", "Jun '21"], "2021-06-01"),
        (["22-Feb", "22-Jan", "21-Dec", "21-Nov"], "2021-11-01"),
        (["Q1 22", "Q4 21", "Q3 21", "Q2 21"], "2021-04-01"),
        (["1Q22", "4Q21", "3Q21", "2Q21"], "2021-04-01"),
        (["02/22", "01/22", "12/21", "11/21"], "2021-11-01"),
        (["Jan 2", "Jan 1", "Dec 31", "Dec 30"], 0),
        (["Feb", "Jan", "Dec", "Nov"], 0),
    ],
)
def test_short_dates_over_a_wide_table_are_placed_in_time(names, first):
    layout, rows = read_wide(pd.DataFrame(np.ones((2, 4)), columns=names))
    assert rows.period[:4].tolist() == [3, 2, 1, 0]
    assert layout.periods[0] == (pd.Timestamp(first) if first else 0)


@pytest.mark.parametrize(
    "names", [["Jan", "Mar", "Feb", "Apr"], ["t3 value", "t2 value", "t1 value", "t0 value"]]
)
def test_names_that_run_against_time_are_refused(names):
    with pytest.raises(ValueError, match=names[0]):
        read_wide(pd.DataFrame(np.ones((2, 4)), columns=names))


def test_counts_without_their_zero_rows_are_named():
    table = long(range(12), range(12))
    y = np.random.default_rng(0).poisson(0.4, len(table))
    with pytest.warns(UserWarning, match=f"no zero, and {np.sum(y == 0)} of the 144"):
        warn_of_absent_zeros(*read_panel(table[y > 0], y[y > 0], **IDS))
    warn_of_absent_zeros(*read_panel(table, np.where(y > 0, y, np.nan), **IDS))
    warn_of_absent_zeros(*read_panel(table[::2], y[::2], **IDS))
    warn_of_absent_zeros(*read_panel(table[y > 0], y[y > 0] + 20, **IDS))
