"""Near spellings, categories, codes for missing values and odd periods, through every estimator."""

import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from estimators import (
    ALL,
    EDGES,
    FITTED,
    NEIGHBOURS,
    REGRESSORS,
    STRICT_WARNINGS,
    WITH_GRAPH,
    X_ALL,
    X,
    Y,
    assert_same,
    fit,
    outcome,
    reference,
    relabelled,
)

from bstc_sklearn.panel import Layout, match_areas, read_panel, read_target, read_wide

pytestmark = STRICT_WARNINGS
every_model = pytest.mark.parametrize("name", ALL)
with_graph = pytest.mark.parametrize("name", WITH_GRAPH)
IDS = {"unit": "area", "time": "year"}
NAMED = "Sant'Élia {}".format


def named(table, spell=NAMED):
    return table.assign(area=table["area"].map(spell))


@every_model
def test_accents_punctuation_and_padding_may_differ(name):
    model = fit(name, named(X), **relabelled("SANT’ELIA-{}\0".format))
    assert_same(outcome(model, named(X_ALL, "Sant Elia {}.".format)), reference(name))


@with_graph
@pytest.mark.parametrize("form", ["edges", "dict"])
def test_one_stray_spelling_keeps_its_edge(name, form):
    options = relabelled(NAMED)
    if form == "edges":
        options["adjacency"] = EDGES.map(NAMED)
        options["adjacency"].loc[0, "b"] += "."
    else:
        options["adjacency"][NAMED(1)][0] += "."
    with pytest.warns(UserWarning, match=r"Élia 2\.\", which the data lack.* read as .*Élia 2\""):
        assert_same(outcome(fit(name, named(X), **options), named(X_ALL)), reference(name))


def test_areas_that_differ_by_an_accent_can_be_distinct():
    table = pd.DataFrame({"area": ["Macon", "Mâcon", "Lyon"], "year": 2000})
    edges = [("Lyon", "Mâcon"), ("Mâcon", "Macon")]
    layout, _ = read_panel(table, [1, 2, 3], **IDS, adjacency=edges)
    assert layout.neighbours(table["area"]).toarray().tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    layout, _ = read_panel(table[1:], [2, 3], **IDS, adjacency=edges)
    assert layout.read(table).unit.tolist() == [2, 1, 0]
    with pytest.raises(ValueError, match="'Mácon' in X could be any of"):
        read_panel(table, [1, 2, 3], **IDS)[0].read(table[:1].assign(area="Mácon"))
    with pytest.warns(UserWarning, match="'Macon', 'Mâcon' .* never share a period"):
        read_panel(table.assign(year=[1, 2, 2]), [1, 2, 3], **IDS)


@every_model
def test_ids_in_neither_the_fit_nor_the_graph_are_named(name):
    warnings.filterwarnings("ignore", ".*unseen")
    model, asked = fit(name), named(X, "US-{}".format)
    with pytest.warns(UserWarning, match=r"12 areas \('US-1', .* as in the fit \(1, 2, 3"):
        model.predict(*([asked] if name in REGRESSORS else [asked, Y]))


KIND = (X_ALL["area"] + X_ALL["year"] ** 2) % 3
INDICATORS = X_ALL.assign(**{"kind[2]": KIND == 1, "kind[3]": KIND == 2})


@every_model
@pytest.mark.parametrize("levels", [[1, 2, 3], ["low", "mid", "high"]], ids=["codes", "text"])
def test_a_categorical_covariate_is_encoded_alike_in_fit_and_forecast(name, levels):
    values = np.array(levels)[KIND]
    y = Y + 5 * (KIND[FITTED] == 1)
    unused = type(levels[0])(0)
    model = fit(name, X_ALL.assign(kind=pd.Categorical(values, [unused, *levels]))[FITTED], y)
    expected = outcome(fit(name, INDICATORS[FITTED], y), INDICATORS)
    for later in (values, pd.Categorical(values, levels[::-1])):
        assert_same(outcome(model, X_ALL.assign(kind=later)), expected)


def test_categories_from_polars_and_new_levels():
    columns = {"area": [1, 2, 3], "year": [1, 1, 1], "kind": ["b", "c", "a"]}
    for dtype, features in [(pl.Categorical, "bc"), (pl.Enum(list("cba")), "ba")]:
        table = pl.DataFrame(columns, schema_overrides={"kind": dtype})
        layout, _ = read_panel(table, [1, 2, 3], **IDS)
        assert layout.features == [f"kind[{level}]" for level in features]
    with pytest.warns(UserWarning, match="'kind' of X has 'z'.* first of its levels"):
        rows = layout.read(pd.DataFrame(columns | {"kind": ["z", "B ", "c"]}))
    assert rows.covariates.tolist() == [[0, 0], [1, 0], [0, 0]]
    many = pd.DataFrame({"kind": pd.Categorical(range(300))})
    with pytest.raises(ValueError, match="'kind' of X is categorical with 300 levels"):
        read_panel(many, np.zeros(300), unit=None, time=None)


def test_a_layout_saved_by_the_first_release_reads_as_it_did():
    table = named(X).assign(kind=KIND)
    graph = relabelled(NAMED)["adjacency"]
    state = read_panel(table, Y, **IDS, adjacency=graph)[0].to_state()
    del state["levels"], state["matches_near"], state["axis"]["form"]
    later = named(table[:1].assign(area=1, kind=pd.Categorical([2])), "Sant Elia {}".format)
    with pytest.warns(UserWarning, match="unseen"):
        rows = Layout.from_state(state).read(later)
    assert (rows.unit[0], rows.covariates[0, -1]) == (len(NEIGHBOURS), 2)


@every_model
def test_a_code_for_a_missing_value_is_shown(name):
    warnings.filterwarnings("ignore", category=RuntimeWarning)
    with pytest.warns(UserWarning, match=r"y holds -666666666 in 1 place.*=\[-666666666\]"):
        fit(name, X, Y.mask(X.index == 3, -666666666))
    with pytest.warns(UserWarning, match=r"Column 'x1' of X holds -999 .*na_values"):
        fit(name, X.assign(x1=X["x1"].mask(X.index == 3, -999)))


def test_only_codes_far_from_the_rest_are_doubted():
    for values in ([999, 850, 1200], [-99, -120, 40], [-999, -999, -999], [1, 2, 5000]):
        read_target(X[:3], values)
    for values in ([-999, 5e4, 6e4], [99999, 3, 4], np.float32([-999.9, -3, 4])):
        with pytest.warns(UserWarning, match="code for a missing value"):
            read_target(X[:3], values)


@every_model
def test_a_symbol_for_a_missing_value_is_shown(name):
    with pytest.raises(ValueError, match=r"y holds text, such as ':'.*na_values=\[':'\]"):
        fit(name, X, Y.astype(str).mask(X.index == 3, ":"))
    with pytest.raises(ValueError, match=r"Column 'x1' .*na_values=\['\(NA\)'\]"):
        fit(name, X.assign(x1=X["x1"].astype(str).mask(X.index == 3, "(NA)")))


@pytest.mark.parametrize(
    ("values", "advice"),
    [
        (["..", "..", ".."], r"na_values=\['\.\.'\]"),
        (["4.1", "(D)", "n.d."], r"na_values=\['\(D\)', 'n\.d\.'\]"),
        ([":", "1,5", "2"], r"decimal=','.*na_values=\[':'\]"),
        (["4.1", "4.2 p", ": c"], r"Strip the marks from '4.2 p'.*na_values=\[': c'\]"),
        (["4.1", "4.2", "4.3"], "Convert it with pd.to_numeric"),
    ],
)
def test_the_advice_fits_the_text(values, advice):
    with pytest.raises(ValueError, match=advice):
        read_target(X[:3], pd.Series(values))


def misread(table, separator):
    return pd.read_csv(io.StringIO(table.to_csv(sep=separator, index=False)))


@every_model
@pytest.mark.parametrize(("separator", "shown"), [(";", "';'"), ("\t", r"'\\t'")])
def test_the_wrong_separator_is_named(name, separator, shown):
    with pytest.raises(ValueError, match=f"sep={shown}"):
        fit(name, misread(X, separator))
    if name in WITH_GRAPH:
        with pytest.raises(ValueError, match=f"sep={shown}"):
            fit(name, adjacency=misread(EDGES, separator))


def test_the_wrong_separator_in_other_tables():
    with pytest.raises(ValueError, match="sep=';'"):
        match_areas(misread(X[::6], ";"), X["area"].unique(), "coordinates")
    with pytest.raises(ValueError, match="sep=';'"):
        read_wide(misread(pd.DataFrame({2001: [1], 2002: [2]}), ";"))


SPELLINGS = {
    "five-year estimates": [f"{year}-{year + 4}" for year in range(2011, 2019)],
    "US weeks": [f"2014-W{week}" for week in range(50, 54)] + [f"2015-W0{n}" for n in range(1, 5)],
}


@every_model
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spans_of_years_and_epidemiological_weeks(name, spelling):
    table = X_ALL.assign(year=np.array(SPELLINGS[spelling])[X_ALL["year"] - 2001])
    assert_same(outcome(fit(name, table[FITTED]), table), reference(name))
    with pytest.raises(ValueError, match="2020W99"):
        fit(name, table[FITTED].replace({"year": {SPELLINGS[spelling][5]: "2020W99"}}))


def wide(columns):
    return pd.DataFrame(np.eye(2, len(columns)), ["a", "b"], columns)


@pytest.mark.parametrize(
    "columns",
    [
        ["1/22/20", "1/23/20", "1/25/20"],
        ["X1.9.20", "X1.10.20", "X1.12.20"],
        ["31.12.19", "01.01.20", "03.01.20"],
        ["Nov-19", "Dec-19", "Feb-20"],
        ["2015-2019", "2016-2020", "2018-2022"],
        ["week 1", "week 2", "week 4"],
    ],
)
def test_dates_as_headers_keep_their_gaps_and_admit_no_other_column(columns):
    assert read_wide(wide(columns[::-1]))[1].period[:3].tolist() == [3, 1, 0]
    for strays in (["Population"], ["Lat", "Long_", "FIPS", "pop10"]):
        with pytest.raises(ValueError, match=strays[0]):
            fit("Clusterer", wide([*strays, *columns]), None, unit=None, time=None)


def test_an_invalid_date_as_a_header_is_shown():
    with pytest.raises(ValueError, match="'2/30/20' in the column names"):
        read_wide(wide(["1/22/20", "1/23/20", "2/30/20"]))
