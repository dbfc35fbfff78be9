"""Ids, covariates and the response, from every kind of table."""

import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bstc_sklearn.panel import MAX_CELLS, Layout, match_areas, read_ids, read_panel, read_wide

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X = pd.DataFrame(
    {"x": [0.5, 1.5, 2.5, 3.5], "area": [10, 2, 2, 10], "year": [2005, 2006, 2005, 2006]}
)
Y = np.array([1.0, 2.0, np.nan, 4.0])
NAMES = {"unit": "area", "time": "year"}
POSITIONS = {"unit": 1, "time": -1}
NEITHER = {"unit": None, "time": None}


def read(X=X, y=Y, ids=NAMES):
    layout, rows = read_panel(X, y, **ids)
    return Layout.from_state(layout.to_state()), rows


TABLES = {
    "frame": (X, NAMES),
    "frame by position": (X, POSITIONS),
    "frame with numbered columns": (X.set_axis([7, 0, 1], axis=1), {"unit": 0, "time": 1}),
    "prefixed": (X.add_prefix("remainder__"), NAMES),
    "two-level index": (X.set_index(["area", "year"]), NEITHER),
    "unnamed index": (X.set_index(["area", "year"]).rename_axis([None, None]), NEITHER),
    "named levels": (X.set_index(["year", "area"]), NAMES),
    "one level named": (X.set_index(["year", "area"]), {"unit": None, "time": "year"}),
    "one id in the index": (X.set_index("area"), NAMES),
    "repeated index": (X.set_axis([0, 0, 1, 1]), NAMES),
    "nullable": (X.convert_dtypes(), NAMES),
    "objects": (X.astype(object), NAMES),
    "decimals": (X.assign(x=X["x"].map(Decimal)), NAMES),
    "mixed ids": (X.assign(area=[10, "2", 2.0, "10"]), NAMES),
    "polars": (pl.DataFrame(X.to_dict("list")), NAMES),
    "array": (X.to_numpy(), POSITIONS),
    "array of text": (X.astype(str).to_numpy().astype(str), POSITIONS),
    "lists": ([[x, f"a{area}", year] for x, area, year in X.itertuples(index=False)], POSITIONS),
    "records": (X.to_records(index=False), NAMES),
}


@pytest.mark.parametrize("kind", TABLES)
def test_every_kind_of_table_gives_the_same_rows(kind):
    table, ids = TABLES[kind]
    layout, fitted = read(table, ids=ids)
    for rows in (fitted, layout.read(table, Y), read_ids(table, **ids)):
        assert rows.unit.tolist() == [1, 0, 0, 1]
        assert rows.period.tolist() == [0, 1, 0, 1]
    assert fitted.covariates.tolist() == [[0.5], [1.5], [2.5], [3.5]]
    assert len(layout.features) == 1


def test_arrow_tables_and_dtypes():
    arrow = pytest.importorskip("pyarrow")
    dated = X.assign(
        year=pd.to_datetime(X["year"].astype(str), format="%Y").dt.date, area=list("baab")
    )
    table = arrow.Table.from_pandas(dated)
    for each in (table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        _, rows = read(each)
        assert (rows.unit.tolist(), rows.period.tolist()) == ([1, 0, 0, 1], [0, 1, 0, 1])


def test_polars_dates_keep_their_zone():
    months = pd.date_range("2021-01-01", periods=4, freq="MS", tz="Asia/Tokyo")
    local = pl.Series(months.tz_localize(None).to_numpy().astype("M8[us]"))
    table = pl.DataFrame({"area": ["a"] * 4, "year": local.dt.replace_time_zone("Asia/Tokyo")})
    assert list(read(table)[0].periods) == list(months)


@pytest.mark.parametrize(
    "y",
    [
        [1, 2, None, 4],
        pd.Series([1, 2, None, 4], dtype="Int8"),
        pd.array([1, 2, None, 4], dtype="Float32"),
        pd.Series([1, 2, pd.NA, 4], dtype=object),
        pl.Series([1, 2, None, 4]),
        np.ma.masked_equal([1, 2, -999, 4], -999),
    ],
)
def test_every_kind_of_missing_response_is_nan(y):
    np.testing.assert_array_equal(read(y=y)[1].y, Y)


def test_rows_share_no_memory_with_the_caller():
    array, y = X.to_numpy(), pd.Series(Y)
    _, rows = read(array, y, POSITIONS)
    assert not np.shares_memory(rows.covariates, array)
    assert not np.shares_memory(rows.y, y.to_numpy())


@given(st.lists(st.integers(-50, 5000), min_size=1, unique=True), st.sampled_from(["{}", "{:06}"]))
def test_numbers_sort_as_numbers_however_written(numbers, pattern):
    ids = read_ids(pd.DataFrame({"area": map(pattern.format, numbers)}), unit="area", time=None)
    assert [int(label) for label in ids.units] == sorted(numbers)
    assert [int(label) for label in ids.units[ids.unit]] == numbers


def test_text_sorts_naturally():
    expected = ["2", "2A", "2B", "10", "a9", "A10", "b"]
    assert (
        list(read_ids(pd.DataFrame({"a": expected[::-1]}), unit="a", time=None).units) == expected
    )


@pytest.mark.parametrize(
    ("table", "y", "ids", "cause"),
    [
        (X[:0], Y[:0], NAMES, "no rows"),
        (X, Y[:3], NAMES, "4 rows in X and 3 in y"),
        (X, "x", NAMES, "not a name"),
        (X, Y * np.inf, NAMES, "y holds infinity"),
        (X, Y * np.nan, NAMES, "NaN in every row"),
        (X, pd.Series(["1,5"] * 4), NAMES, "y holds text.*decimal=','"),
        (X, Y, {"unit": "area", "time": "area"}, "must differ"),
        (X, Y, {"unit": 3, "time": 2}, "unit=3 is not a position among the 3 columns"),
        (X, Y, {"unit": "area", "time": None}, "name the column of periods"),
        (X, Y, {"unit": None, "time": "year"}, "name the column of areas"),
        (X, Y, {**NEITHER, "adjacency": {}}, "X has no area labels"),
        (X.set_index(["year", "area"]), Y, NEITHER, r"cannot be read as \(unit, time\)"),
        (X.set_index(["area", "year", "x"]), Y, NEITHER, r"cannot be read as \(unit, time\)"),
        (X[["x", "x", "area", "year"]], Y, NAMES, "more than one column named 'x'"),
        (X.assign(x=pd.Timestamp("2005")), Y, NAMES, "Column 'x' of X holds datetime64"),
        (X.assign(x=list("abab")), Y, NAMES, "Column 'x' of X holds text"),
        (X.assign(x=[1, 2, "..", 4]), Y, NAMES, r"such as '\.\.'"),
        (X.assign(area=["a", "B", "b ", "a"]), Y, NAMES, "'B', 'b ' .* never share a period"),
        (X.assign(area=["a", "", "b", "a"]), Y, NAMES, "missing in column 'area', at position 1"),
        (X.assign(area=np.float32(36061000100)), Y, NAMES, "too large for float32"),
    ],
)
def test_bad_tables_are_refused_with_the_cause(table, y, ids, cause):
    with pytest.raises(ValueError, match=cause):
        read(table, y, ids)


def test_a_response_in_another_order_than_the_rows_gets_a_warning():
    with pytest.warns(UserWarning, match=r"y.loc\[X.index\]"):
        _, rows = read(X[::-1], pd.Series(Y))
    np.testing.assert_array_equal(rows.y, Y)


def test_later_rows_may_spell_areas_differently():
    layout, _ = read()
    with pytest.warns(UserWarning, match=r"2 areas \('7', '30'\).*as in the fit \(2, 10\)"):
        rows = layout.read(X.assign(area=["010", " 2", "7", "30"]))
    assert rows.unit.tolist() == [1, 0, 2, 3]
    assert list(rows.units) == [2, 10, "7", "30"]


def test_later_rows_need_the_same_columns_and_levels():
    numbered = X.set_axis([7, 0, 1], axis=1)
    with pytest.raises(ValueError, match="same columns in the same order"):
        read(numbered, ids={"unit": 0, "time": 1})[0].read(numbered[[0, 7, 1]])
    indexed = X.set_index(["area", "year"])
    layout, _ = read(indexed, ids=NEITHER)
    assert layout.read(indexed.swaplevel()).unit.tolist() == [1, 0, 0, 1]
    with pytest.raises(ValueError, match="index level 'area'"):
        layout.read(X[["x"]])


def test_without_ids_every_row_is_a_new_area():
    layout, rows = read(ids=NEITHER)
    assert (layout.has_ids, layout.n_periods, rows.unit.tolist()) == (False, 1, [0, 1, 2, 3])
    assert layout.read(X[:2]).unit.tolist() == [4, 5]


WIDE = pd.DataFrame([[1, 2, 3], [4, np.nan, 6]], index=["b", "a"])


@pytest.mark.parametrize(
    ("columns", "steps"),
    [
        ([2006, 2005, 2008], [1, 0, 3]),
        (["rate_2006", "rate_2005", "rate_2008"], [1, 0, 3]),
        (pd.MultiIndex.from_product([["rate"], ["2006Q1", "2005Q4", "2006Q3"]]), [1, 0, 3]),
        (["first", "second", "last"], [0, 1, 2]),
    ],
)
def test_wide_columns_are_placed_in_time(columns, steps):
    layout, rows = read_wide(WIDE.set_axis(columns, axis=1), adjacency={"a": ["b"], "b": ["a"]})
    assert rows.period.tolist() == steps * 2
    assert rows.unit.tolist() == [1, 1, 1, 0, 0, 0]
    np.testing.assert_array_equal(rows.y, [1, 2, 3, 4, np.nan, 6])
    assert (layout.features, layout.neighbours().nnz) == ([], 2)


def test_wide_rows_without_labels_are_never_taken_for_fitted_areas():
    layout, _ = read_wide(WIDE.set_axis(pd.Index([0, 1], name="area")))
    layout = Layout.from_state(layout.to_state())
    with pytest.warns(UserWarning, match=r"1 area \(5\)"):
        assert layout.read(WIDE.set_axis([1, 5])).unit.tolist() == [1, 1, 1, 2, 2, 2]
    assert layout.read(WIDE.reset_index(drop=True)).unit.tolist() == [2, 2, 2, 3, 3, 3]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (WIDE.set_axis(["a", "a"]), "duplicate labels; the first is 'a'"),
        (WIDE.set_axis(["fips", "2005", "2006"], axis=1), "the areas are its index"),
        (WIDE.set_axis(["2005", "2005 ", "2006"], axis=1), "name the same one"),
        (WIDE.replace(6, np.inf), "Column '2' of X holds infinity"),
        (WIDE * np.nan, "NaN in every cell"),
        (X.set_index(["area", "year"]), "A long table needs y"),
    ],
)
def test_bad_wide_tables_are_refused(table, cause):
    with pytest.raises(ValueError, match=cause):
        read_wide(table)


@pytest.mark.parametrize(
    "values",
    [
        {"010": 7, "2": 5, "3": 6},
        {10: (7, 0), 2: (5, 0)},
        pd.Series([7, 5, 7], index=[10.0, 2.0, 10.0]),
        pd.DataFrame({"area": [10, 2, 10], "value": [7, 5, 7]}),
        pl.DataFrame({"area": [10, 2], "value": [7, 5]}),
        [5, 7],
    ],
)
def test_values_by_area_are_matched_by_label(values):
    aligned = pd.DataFrame(read()[0].align(values, "partition"))
    assert aligned.iloc[:, 0].to_dict() == {2: 5, 10: 7}
    assert list(aligned.index) == [2, 10]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({2: 5}, "partition lacks 1 area: 10"),
        (pd.Series([5, 7]), "indexed by row number"),
        (pd.Series([5, 7, 8], index=[2, 10, 10]), "rows that differ for area 10"),
        ([5, 6, 7], r"shape \(3,\) and no labels, but there are 2 areas"),
    ],
)
def test_values_that_do_not_cover_the_areas_are_refused(values, cause):
    with pytest.raises(ValueError, match=cause):
        match_areas(values, [2, 10], "partition")


def test_values_under_row_numbers_get_a_warning():
    with pytest.warns(UserWarning, match="row numbers"):
        match_areas(pd.Series([5, 6, 7]), [1, 2], "partition")


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_is_linear_in_the_areas():
    def peak(n_areas):
        areas = np.arange(n_areas)
        table = pd.DataFrame({"area": np.repeat(areas, 5), "year": np.tile(range(5), n_areas)})
        ids = {**NAMES, "adjacency": np.column_stack([areas[:-1], areas[1:]])}
        return peak_bytes(lambda: read(table, np.ones(len(table)), ids)[0].neighbours())

    assert peak(50_000) < 13 * peak(5_000)


def test_too_many_cells_are_refused_before_they_are_allocated():
    table = pd.DataFrame({"area": range(1000), "year": [0, 1] * 499 + [2, 99_999]})

    def refused():
        with pytest.raises(ValueError, match=f"100,000,000 cells, and the limit is {MAX_CELLS:,}"):
            read(table, np.ones(1000))

    assert peak_bytes(refused) < 1e6
