"""Every form of adjacency gives the matrix that can be read off this map.

1 - 2 - 10
    |
    3        20
"""

import io
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from libpysal.graph import Graph
from libpysal.weights import W
from scipy import sparse
from shapely import Point, box

from bstc_sklearn.panel import Layout, read_panel

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

AREAS = [1, 2, 3, 10, 20]
NEIGHBOURS = {20: [], 10: [2], 3: [2], 2: [10, 3, 1], 1: [2]}
MATRIX = np.array([[float(b in NEIGHBOURS[a]) for b in AREAS] for a in AREAS])
LABELLED = pd.DataFrame(MATRIX, index=AREAS, columns=AREAS)
EDGES = pd.DataFrame({"a": [2, 1, 2, 20], "b": [10, 2, 3, 20]})
SHAPES = gpd.GeoDataFrame(
    {"area": [10, 1, 3, 20, 2]},
    geometry=[
        box(2, 0, 3, 1),
        box(0, 0, 1, 1),
        box(1, 2, 2, 3),
        box(8, 8, 9, 9),
        box(1, 0, 2, 1) | box(1, 1, 2, 2),
    ],
)


def layout_of(adjacency, areas=AREAS, symmetric=True):
    X = pd.DataFrame({"area": areas, "year": 2005})
    layout, _ = read_panel(
        X, np.zeros(len(X)), unit="area", time="year", adjacency=adjacency, symmetric=symmetric
    )
    return Layout.from_state(layout.to_state())


def matrix_of(*arguments, **options):
    return layout_of(*arguments, **options).neighbours().toarray()


FORMS = {
    "dict": NEIGHBOURS,
    "dict from JSON": {str(area): others for area, others in NEIGHBOURS.items()},
    "dict of weights": {area: dict.fromkeys(others, 1) for area, others in NEIGHBOURS.items()},
    "Series of lists": pd.Series(NEIGHBOURS),
    "W": W(NEIGHBOURS, silence_warnings=True),
    "Graph": Graph.from_dicts(NEIGHBOURS),
    "Graph.adjacency": Graph.from_dicts(NEIGHBOURS).adjacency,
    "focal, neighbor, weight": Graph.from_dicts(NEIGHBOURS).adjacency.reset_index(),
    "edges": EDGES,
    "edges both ways": pd.concat([EDGES, EDGES.rename(columns={"a": "b", "b": "a"})]),
    "edges, one repeated in reverse": pd.concat([EDGES, EDGES, pd.DataFrame({"a": [2], "b": [1]})]),
    "edges with a saved index": EDGES.reset_index(names="Unnamed: 0"),
    "edges with lost zeros in one column": EDGES.assign(b=EDGES["b"].map("{:03}".format)),
    "edges with spaces in one column": pd.DataFrame({"a": list("122"), "b": [" 2", " 3", " 10"]})
    .T.assign(island="20")
    .T,
    "edges as floats": EDGES.astype(float),
    "edges as categories": EDGES.astype("category"),
    "edges in polars": pl.DataFrame(EDGES.to_dict("list")),
    "edges as an array": EDGES.to_numpy(),
    "edges as tuples": list(EDGES.itertuples(index=False)),
    "labelled": LABELLED.iloc[::-1, [2, 0, 1, 4, 3]],
    "labelled booleans": LABELLED.astype(bool),
    "labelled with text columns": LABELLED.rename(columns=str),
    "labelled in its first column": LABELLED.rename(columns=str).iloc[::-1].reset_index(),
    "labelled by its header alone": LABELLED.iloc[::-1, ::-1].reset_index(drop=True),
    "polygons by column": SHAPES,
    "polygons by upper-case column": SHAPES.rename(columns={"area": "AREA"}),
    "polygons by index": SHAPES.set_index("area"),
    "polygons as a GeoSeries": SHAPES.set_index("area").geometry,
    "polygons repeated by year": pd.concat([SHAPES, SHAPES]),
    "array": MATRIX,
    "array with a diagonal": MATRIX + np.eye(5),
    "nested lists": MATRIX.tolist(),
    "frame without labels": pd.DataFrame(MATRIX),
    "sparse array": sparse.coo_array(MATRIX),
    "sparse matrix": sparse.lil_matrix(MATRIX),
}


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_map(form, symmetric):
    warnings.filterwarnings("ignore", "In the map .* islands: 20")
    np.testing.assert_array_equal(matrix_of(FORMS[form], symmetric=symmetric), MATRIX)


def test_networkx_graph():
    networkx = pytest.importorskip("networkx")
    np.testing.assert_array_equal(matrix_of(networkx.Graph(NEIGHBOURS)), MATRIX)


def test_corners_touch_under_queen_contiguity():
    corners = gpd.GeoSeries([box(0, 0, 1, 1), box(1, 1, 2, 2)], index=["a", "b"])
    assert matrix_of(corners, ["a", "b"]).tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize("wrap", [np.array, pd.DataFrame, list])
def test_two_by_two_is_told_apart(wrap):
    assert matrix_of(wrap([[0, 1], [1, 0]]), [7, 8]).tolist() == [[0, 1], [1, 0]]
    chain = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    assert matrix_of(wrap([[7, 8], [8, 9]]), [7, 8, 9]).tolist() == chain
    assert matrix_of(wrap([["a", "b"], ["b", "c"]]), list("abc")).tolist() == chain


def test_weights_are_kept_or_reduced_to_their_pattern():
    standardised = LABELLED.div(LABELLED.sum(axis=1).clip(lower=1), axis=0)
    np.testing.assert_array_equal(matrix_of(standardised, symmetric=False), standardised)
    np.testing.assert_array_equal(matrix_of(standardised), MATRIX)


def test_a_stored_zero_is_no_edge_and_the_matrix_is_untouched():
    matrix = sparse.csr_array(MATRIX + np.eye(5, k=4))
    matrix.data[1] = 0
    np.testing.assert_array_equal(matrix_of(matrix), MATRIX)
    assert matrix.nnz == 7


@pytest.mark.parametrize("as_table", [False, True])
def test_nearest_neighbours_keep_their_direction_or_are_joined(as_table):
    nearest = {1: [2], 2: [1], 3: [2], 10: [3], 20: [10]}
    directed = np.array([[float(b in nearest[a]) for b in AREAS] for a in AREAS])
    adjacency = [(area, other) for area, (other,) in nearest.items()] if as_table else nearest
    np.testing.assert_array_equal(matrix_of(adjacency, symmetric=False), directed)
    with pytest.warns(UserWarning, match="3 one-way edges, such as from 3 to 2.*union"):
        np.testing.assert_array_equal(matrix_of(adjacency), np.maximum(directed, directed.T))


def test_areas_left_out_of_a_fit_keep_their_edges_for_later():
    layout = layout_of(NEIGHBOURS, [1, 3])
    assert layout.neighbours().nnz == 0
    with pytest.warns(UserWarning, match=r"1 area \('99'\) .* adjacency lacks"):
        rows = layout.read(pd.DataFrame({"area": ["99", "02", "3"], "year": 2005}))
    assert rows.unit.tolist() == [3, 2, 1]
    expected = [[0, 0, 1, 0], [0, 0, 1, 0], [1, 1, 0, 0], [0, 0, 0, 0]]
    assert layout.neighbours(rows.units).toarray().tolist() == expected


def test_spellings_that_the_graph_tells_apart_stay_apart():
    graph = {"a": ["A"], "A": ["a", "b"], "b": ["A"]}
    edges = [("a", "A"), ("A", "b")]
    for adjacency in (graph, edges):
        assert matrix_of(adjacency, ["A", "a", "b"]).tolist() == [[0, 1, 1], [1, 0, 0], [1, 0, 0]]
    rows = layout_of(graph, ["A", "b"]).read(pd.DataFrame({"area": ["a", "B"], "year": 2005}))
    assert rows.unit.tolist() == [2, 1]


ROW_NUMBERS = {0: [1], 1: [0, 2], 2: [1]}


@pytest.mark.parametrize(
    ("adjacency", "areas", "cause"),
    [
        (W(ROW_NUMBERS), [1, 2, 3], "lacks 1 area of the data: 3.*row numbers"),
        (Graph.from_dicts(ROW_NUMBERS), list("abc"), "row numbers"),
        (SHAPES[["geometry"]], AREAS, "row numbers.*set_index"),
        (SHAPES.set_geometry([Point(0, 0), *SHAPES.geometry[1:]]), AREAS, "has none for 10"),
        (SHAPES.set_geometry([None, *SHAPES.geometry[1:]]), AREAS, "has none for 10"),
        ({"01": [], "001": []}, [1], "1 in the data could be any of '01', '001'"),
        ({"a": []}, ["A", "a "], "'A' and 'a ' in the data both match 'a'"),
        ([("a", "b"), ("A", "c"), ("b", "c")], list("abc"), "spellings 'a', 'A'"),
        ([("01", "001"), ("2", "3"), ("3", "4")], [1, 2, 3, 4], "'01', '001'"),
        (EDGES, ["x", "y"], "None of the areas"),
        (EDGES[:0], AREAS, "which is empty"),
        (EDGES.assign(b=[10, None, 3, 20]), AREAS, "missing in column 'b' of adjacency"),
        (EDGES.assign(length=1.5), AREAS, "'a', 'b', 'length'. Select the two"),
        (EDGES.assign(weight=[1, np.inf, 1, 1]), AREAS, "inf, from 1 to 2"),
        (LABELLED.add_prefix("X"), AREAS, "not labelled by the same areas"),
        (LABELLED.rename(index={3: 2}, columns={3: 2}), AREAS, "2 appears more than once"),
        (LABELLED.astype("Float64").replace(0, pd.NA), AREAS, "Use 0 for areas"),
        (MATRIX[:4], AREAS, "4 x 5 matrix .* 5 areas"),
        (MATRIX[0], AREAS, r"shape \(5,\)"),
        ({1: "2", 2: "1"}, [1, 2], "a list of neighbours"),
        ("neighbours.csv", AREAS, "read_csv"),
    ],
)
def test_a_graph_that_cannot_be_matched_is_refused(adjacency, areas, cause):
    with pytest.raises(ValueError, match=cause):
        layout_of(adjacency, areas)


def test_an_edge_that_became_the_header_gets_a_warning():
    with pytest.warns(UserWarning, match="'01', '02'.*header=None"):
        layout_of(pd.read_csv(io.StringIO("01,02\n02,03\n03,04\n04,01\n")), [1, 2, 3, 4])


def test_something_that_is_no_graph_is_refused():
    with pytest.raises(TypeError, match="libpysal Graph or W.*got int"):
        layout_of(5)


@pytest.mark.parametrize(
    ("adjacency", "areas", "doubt"),
    [
        (W(ROW_NUMBERS), [1, 2], "row numbers"),
        (SHAPES[["geometry"]], [2, 4], "row numbers"),
        (pd.DataFrame(MATRIX), [2, 4], "row numbers"),
        ([(0, 1), (1, 2), (2, 0)], [1, 2, 3], "islands: 3.*numbered from 0"),
    ],
)
def test_ids_that_may_be_row_numbers_get_a_warning(adjacency, areas, doubt):
    with pytest.warns(UserWarning, match=doubt) as caught:
        layout_of(adjacency, areas)
    assert [each.filename for each in caught] == [__file__]
