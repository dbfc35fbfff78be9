"""Maps as users bring them: inexact, repaired, in parts, merged, and with ids anywhere."""

import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from estimators import (
    AREAS,
    COORDINATES,
    STRICT_WARNINGS,
    WITH_GRAPH,
    X,
    assert_same,
    fit,
    outcome,
)
from hypothesis import given
from hypothesis import strategies as st
from shapely import box

from bstc_sklearn.datasets import load_us_unemployment
from bstc_sklearn.panel import match_areas, read_panel

pytestmark = STRICT_WARNINGS

NORTH, EAST = COORDINATES.to_numpy().T
QUEEN = np.maximum(np.abs(NORTH[:, None] - NORTH), np.abs(EAST[:, None] - EAST)) == 1
SQUARES = gpd.GeoDataFrame({"area": AREAS}, geometry=box(EAST, NORTH, EAST + 1, NORTH + 1))
SPIKE = shapely.Polygon([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0), (-1, -1), (0, 0)])


def graph_of(adjacency, areas=AREAS):
    table = pd.DataFrame({"area": areas})
    layout, rows = read_panel(
        table, np.zeros(len(table)), unit="area", time=None, adjacency=adjacency
    )
    return layout.neighbours().toarray()[np.ix_(rows.unit, rows.unit)]


def lettered(*shapes):
    return gpd.GeoSeries(shapes, list("ABCDE"[: len(shapes)]))


def with_first(shape):
    return SQUARES.set_geometry([shape, *SQUARES.geometry[1:]])


def in_parts(cut=0.5):
    halves = box(EAST, NORTH, EAST + cut, NORTH + 1), box(EAST + cut, NORTH, EAST + 1, NORTH + 1)
    return pd.concat([SQUARES.set_geometry(half).assign(part=n) for n, half in enumerate(halves)])


SAME_MAP = {
    "hairline gaps": SQUARES.set_geometry(SQUARES.buffer(-1e-4, join_style="mitre")),
    "overlaps": SQUARES.set_geometry(SQUARES.buffer(0.01)),
    "invalid": with_first(SPIKE),
    "repaired": with_first(shapely.make_valid(SPIKE)),
    "overlapping parts": with_first(shapely.MultiPolygon([box(0, 0, 0.9, 1), box(0.4, 0, 1, 1)])),
    "parts in rows": in_parts(0.3),
    "an empty part": pd.concat([SQUARES, with_first(shapely.Polygon()), with_first(None)]),
    "an empty area outside the data": pd.concat([SQUARES, with_first(None)[:1].assign(area=99)]),
    "with heights": SQUARES.set_geometry(SQUARES.force_3d(5)),
    "merged with the panel": SQUARES.merge(X, on="area"),
    "merged and indexed": SQUARES.merge(X, on="area").set_index(["year", "area"]),
    "ids under another name": SQUARES[::-1].rename(columns={"area": "GEOID"}),
    "ids beside a column of surfaces": SQUARES[::-1]
    .set_index("area")
    .rename_axis("id")
    .assign(area=0.5),
}


@pytest.mark.parametrize("form", SAME_MAP)
def test_every_form_gives_the_same_graph_and_shapes(form):
    np.testing.assert_array_equal(graph_of(SAME_MAP[form]), QUEEN)
    shapes = match_areas(SAME_MAP[form], pd.Index(AREAS, name="area"), "geometry").geometry
    assert shapes.index.tolist() == AREAS
    np.testing.assert_allclose(shapes.bounds, SQUARES.bounds, atol=0.011)
    np.testing.assert_allclose(shapes.centroid.x, EAST + 0.5)


@pytest.mark.parametrize("name", [*WITH_GRAPH, "PS-ANOVA"])
def test_every_model_takes_them_as_graph_and_coordinates(name):
    centres = COORDINATES[["east", "north"]] + 0.5
    expected = outcome(fit(name, adjacency=QUEEN, coordinates=centres))
    for form in ("hairline gaps", "repaired", "parts in rows", "merged with the panel"):
        shapes = SAME_MAP[form]
        found = outcome(fit(name, adjacency=shapes, coordinates=shapes))
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", WITH_GRAPH)
def test_islands_and_a_map_without_edges_are_named_once(name):
    warnings.filterwarnings("ignore", ".*no spatial lag")
    with pytest.warns(UserWarning, match="are islands: 1. Check") as caught:
        found = outcome(fit(name, adjacency=with_first(box(-5, -5, -4, -4))))
    assert sum("islands" in str(each.message) for each in caught) == 1
    assert_same(found, outcome(fit(name, adjacency=QUEEN * np.outer(*[np.arange(12) > 0] * 2))))
    with pytest.warns(UserWarning, match="no edges"):
        fit(name, adjacency=SQUARES.set_geometry(SQUARES.buffer(-0.2)))


def test_a_border_needs_no_shared_vertex():
    assert graph_of(lettered(box(0, 0, 2, 1), box(1, 1, 3, 2)), ["A", "B"])[0, 1] == 1


def test_an_exact_map_keeps_its_near_corners_and_straits_apart():
    cut = 1.0001  # B and C share a border of 0.0001, which parts A from D
    corner = box(0, 0, 1, 1), box(1, 0, 2, 1), box(0, 1, cut, 2), box(cut, 1, 2, 2)
    assert graph_of(lettered(*corner), list("ABCD"))[[0, 1], [3, 2]].tolist() == [0, 1]
    banks = box(0, 0, 1, 1), box(0, 1, 1, 2), box(1.004, 0, 2, 1), box(1.004, 1, 2, 2)
    assert graph_of(lettered(*banks), list("ABCD")).sum() == 4


def test_an_inexact_map_closes_slivers_and_names_other_narrow_gaps():
    shapes = box(0, 0, 1, 1), box(1.004, 0, 2, 1), box(2.03, 0, 3, 1), box(2.9, 0, 4, 1)
    with pytest.warns(UserWarning, match="1 pair .* nearly touch .*'B' and 'C'"):
        found = graph_of(lettered(*shapes), list("ABCD"))
    assert np.diag(found, 1).tolist() == [1, 0, 1]


@pytest.fixture(scope="module")
def us():
    return load_us_unemployment()


CHANGES = {
    **{f"simplified by {m} m": lambda s, m=m: s.simplify(m) for m in (500, 2000, 5000, 20000)},
    "simplified in degrees": lambda shapes: shapes.to_crs(4326).simplify(0.1),
    "rounded": lambda shapes: shapes.to_crs(4326).transform(lambda points: points.round(2)),
    "projected": lambda shapes: shapes.to_crs(3857),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_us_map_keeps_its_edges_or_names_them(us, change):
    states = us.geometry.index
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = graph_of(CHANGES[change](us.geometry.geometry), states)
    expected = np.array([us.geometry.intersects(shape) for shape in us.geometry.geometry])
    assert np.triu(expected, 1).sum() == 107
    assert not (found > expected).any()
    lost = np.argwhere(np.triu(found < expected, 1))
    assert len(lost) <= (3 if "simplified" in change else 0)
    for a, b in lost:
        assert f"'{states[a]}' and '{states[b]}'" in str(caught[0].message)


@given(seed=st.integers(0, 999), jitter=st.floats(0, 3e-4), scale=st.integers(-6, 6))
def test_jittering_each_shape_alone_changes_no_graph(seed, jitter, scale):
    corners = SQUARES.get_coordinates().to_numpy().reshape(12, 5, 2)[:, :4]
    noise = np.random.default_rng(seed).uniform(-jitter, jitter, corners.shape)
    shapes = shapely.polygons((corners + noise + 100) * 10.0**scale)
    np.testing.assert_array_equal(graph_of(SQUARES.set_geometry(shapes)), QUEEN)


@given(cut=st.floats(1e-4, 1 - 1e-4), order=st.permutations(range(24)), dissolve=st.booleans())
def test_splitting_shapes_changes_no_graph(cut, order, dissolve):
    parts = in_parts(cut).iloc[order]
    if dissolve:
        parts = gpd.GeoSeries(parts.groupby("area").geometry.agg(list).map(shapely.MultiPolygon))
    np.testing.assert_array_equal(graph_of(parts), QUEEN)


NAMES = ["Forlì", "L'Aquila", "Łódź", "St. Louis", "Île-de-France", "Bari"]
NAMES += ["Côte d’Or", "Tromsø", "1-12", "11-2", "がた", "かた"]
OTHERWISE = ["Forli'", "L’AQUILA", "Lodz", "St Louis", "Ile de\xa0France", "\ufeffＢａｒｉ.\0"]
OTHERWISE += ["cote-d'or", "Tromso\u200b", "1.12", "11/2", "か\u3099た", "かた "]


@given(respelt=st.lists(st.booleans(), min_size=12, max_size=12), in_data=st.booleans())
def test_respelling_ids_changes_no_graph(respelt, in_data):
    mixed = [pair[choice] for *pair, choice in zip(NAMES, OTHERWISE, respelt, strict=True)]
    ours, theirs = (mixed, NAMES) if in_data else (NAMES, mixed)
    edges = [(theirs[a], theirs[b]) for a, b in np.argwhere(np.triu(QUEEN))]
    for adjacency in (SQUARES.assign(area=theirs), edges, pd.DataFrame(QUEEN, theirs, ours)):
        np.testing.assert_array_equal(graph_of(adjacency, ours), QUEEN)


@pytest.mark.parametrize("name", WITH_GRAPH)
def test_an_id_column_beats_row_numbers_with_a_warning(name):
    shapes = SQUARES.assign(code=range(12)).drop(columns="area").sample(frac=1, random_state=0)
    table, centres = X.assign(area=X["area"] - 1), COORDINATES.reset_index(drop=True)
    with pytest.warns(UserWarning, match="taken from 'code', though its row numbers match"):
        model = fit(name, table, adjacency=shapes.reset_index(drop=True), coordinates=centres)
    expected = fit(name, table, adjacency=QUEEN, coordinates=centres)
    assert_same(outcome(model, table), outcome(expected, table))


def test_id_columns_that_are_in_doubt_are_named():
    shapes = SQUARES.rename(columns={"area": "OBJECTID"})
    with pytest.warns(UserWarning, match="'OBJECTID', which only counts its rows"):
        graph_of(shapes)
    with pytest.raises(ValueError, match="'OBJECTID', 'code', which disagree.*name its ids 'area'"):
        graph_of(shapes.assign(code=AREAS[::-1]))
    with pytest.raises(ValueError, match="lacks 1 area of the data: 12"):
        graph_of(shapes[:-1].set_axis(list("abcdefghijk")))


def test_the_callers_shapes_are_not_touched():
    shapes = with_first(SPIKE)
    graph_of(shapes)
    assert shapes.geometry[0] is SPIKE
    assert not shapely.is_prepared(shapes.geometry.to_numpy()).any()
