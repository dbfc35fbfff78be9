"""Area ids and graphs as users bring them, through every estimator that they concern."""

import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from estimators import (
    ALL,
    AREAS,
    BAYESIAN,
    COORDINATES,
    EDGES,
    FITTED,
    LABELLED,
    LAGGED,
    MATRIX,
    NEIGHBOURS,
    REGRESSORS,
    STRICT_WARNINGS,
    WITH_GRAPH,
    X_ALL,
    Y_ALL,
    X,
    Y,
    assert_same,
    fit,
    outcome,
    reference,
    relabelled,
)
from libpysal.graph import Graph
from libpysal.weights import W
from scipy import sparse
from shapely import box

pytestmark = STRICT_WARNINGS
every_model = pytest.mark.parametrize("name", ALL)
with_graph = pytest.mark.parametrize("name", WITH_GRAPH)

SQUARES = gpd.GeoDataFrame(
    {"area": AREAS}, geometry=[box(x, y, x + 1, y + 1) for y, x in COORDINATES.to_numpy()]
)


@every_model
def test_rows_and_graph_in_any_order(name):
    shuffled, asked = X.sample(frac=1, random_state=1), X_ALL.sample(frac=1, random_state=2)
    model = fit(
        name,
        shuffled,
        Y[shuffled.index],
        adjacency=dict(reversed(NEIGHBOURS.items())),
        coordinates=COORDINATES[::-1],
    )
    assert_same(outcome(model, asked), reference(name)[asked.index])
    if name in REGRESSORS:
        assert_same(model.predict_interval(asked), fit(name).predict_interval(X_ALL)[asked.index])
    if hasattr(model, "labels_"):
        assert model.labels_.tolist() == model.unit_labels_[shuffled["area"]].tolist()


@every_model
@pytest.mark.parametrize(
    "dtype", [str, float, "uint8", pd.CategoricalDtype([99, *reversed(AREAS)])], ids=str
)
def test_ids_of_any_type(name, dtype):
    model = fit(name, X.astype({"area": dtype}))
    assert [int(area) for area in model.units_] == AREAS
    assert_same(outcome(model, X_ALL.astype({"area": dtype})), reference(name))
    assert_same(outcome(model, X_ALL), reference(name))


@every_model
@pytest.mark.parametrize(
    ("in_data", "elsewhere"),
    [(int, "{:05}".format), ("{:05}".format, int), ("zone {}".format, " ZONE {} ".format)],
    ids=["zeros lost in the data", "zeros lost in the graph", "case and spaces"],
)
def test_other_spellings_are_matched(name, in_data, elsewhere):
    model = fit(name, X.assign(area=X["area"].map(in_data)), **relabelled(elsewhere))
    assert list(model.units_) == [in_data(area) for area in AREAS]
    assert_same(outcome(model, X_ALL.assign(area=X_ALL["area"].map(elsewhere))), reference(name))


@with_graph
def test_a_spelling_that_fits_two_areas_of_the_graph_is_refused(name):
    graph = {**relabelled("{:02}".format)["adjacency"], "001": []}
    with pytest.raises(ValueError, match="Area 1 .* '01', '001'"):
        fit(name, adjacency=graph)


@every_model
def test_one_series_under_two_spellings_is_refused(name):
    spelled = X["area"].astype(str).where(X["year"] < 2004, X["area"].map("{:02}".format))
    with pytest.raises(ValueError, match="'0?1'.* '0?1'"):
        fit(name, X.assign(area=spelled))


@with_graph
@pytest.mark.parametrize(
    "adjacency",
    [
        EDGES,
        LABELLED,
        W(NEIGHBOURS),
        Graph.from_dicts(NEIGHBOURS),
        MATRIX,
        sparse.csr_array(MATRIX),
    ],
    ids=["edges", "labelled", "W", "Graph", "dense", "sparse"],
)
def test_every_form_of_graph_without_a_warning(name, adjacency):
    assert_same(outcome(fit(name, adjacency=adjacency)), reference(name))


@with_graph
def test_a_gal_file_in_utf16(name, tmp_path):
    records = [f"{area} {len(v)}\r\n{' '.join(map(str, v))}" for area, v in NEIGHBOURS.items()]
    (tmp_path / "grid.gal").write_bytes("\r\n".join(["12", *records]).encode("utf-16"))
    assert_same(outcome(fit(name, adjacency=tmp_path / "grid.gal")), reference(name))


@with_graph
def test_polygons_give_queen_contiguity(name):
    points = COORDINATES.to_numpy()
    queen = np.abs(points[:, None] - points).max(axis=2) == 1
    assert_same(outcome(fit(name, adjacency=SQUARES[::-1])), outcome(fit(name, adjacency=queen)))


@with_graph
def test_the_graph_matters(name):
    chain = [(area, area + 1) for area in AREAS[:-1]]
    assert not np.allclose(outcome(fit(name, adjacency=chain)), reference(name), rtol=1e-4)


@with_graph
def test_a_bare_matrix_states_the_order_it_assumes(name):
    with pytest.warns(UserWarning, match=r"sorted order \(1, 2, 3.*appear in X \(12, 11, 10"):
        model = fit(name, X[::-1], Y[::-1], adjacency=MATRIX)
    assert_same(outcome(model), reference(name))


@with_graph
def test_a_bare_matrix_of_the_wrong_size(name):
    with pytest.raises(ValueError, match="11 x 11 matrix .* 12 areas"):
        fit(name, adjacency=MATRIX[1:, 1:])


@with_graph
def test_row_standardising_changes_nothing(name):
    standardised = LABELLED.div(LABELLED.sum(axis=1), axis=0)
    assert_same(outcome(fit(name, adjacency=standardised)), reference(name))


@with_graph
def test_other_weights_count_for_a_lag_and_not_for_car(name):
    weighted = LABELLED * np.add.outer(AREAS, AREAS)
    found = outcome(fit(name, adjacency=weighted))
    if name in BAYESIAN:
        assert_same(found, reference(name))
    else:
        standardised = weighted.div(weighted.sum(axis=1), axis=0)
        assert_same(found, outcome(fit(name, adjacency=standardised)))
        assert not np.allclose(found, reference(name), rtol=1e-4)


ONE_WAY = {**NEIGHBOURS, 1: [2], 7: [3, 6]}


@pytest.mark.parametrize("name", BAYESIAN)
def test_car_takes_the_union_of_an_asymmetric_graph_and_warns_once(name):
    with pytest.warns(UserWarning, match="not symmetric.*union") as caught:
        found = outcome(fit(name, adjacency=ONE_WAY))
    assert sum("union" in str(each.message) for each in caught) == 1
    assert_same(found, reference(name))


@pytest.mark.parametrize("name", LAGGED)
def test_a_lag_keeps_the_directions_without_a_warning(name):
    assert not np.allclose(outcome(fit(name, adjacency=ONE_WAY)), reference(name), rtol=1e-4)


@with_graph
def test_self_loops_and_repeated_edges_are_ignored(name):
    reversed_edges = EDGES[:3].rename(columns={"a": "b", "b": "a"})
    edges = pd.concat([EDGES, EDGES[5:9], reversed_edges, EDGES.assign(b=EDGES["a"])])
    assert_same(outcome(fit(name, adjacency=edges)), reference(name))


@with_graph
@pytest.mark.parametrize("weight", [np.nan, -1.0])
def test_invalid_weights_are_refused(name, weight):
    matrix = LABELLED.copy()
    matrix.loc[2, 3] = weight
    with pytest.raises(ValueError, match=f"the first is {weight}, from 2 to 3"):
        fit(name, adjacency=matrix)


@with_graph
def test_islands_and_components_fit_and_are_named_once(name):
    edges = EDGES[~EDGES.isin([1, 12]).any(axis=1) & ~EDGES["a"].isin([2, 6, 10])]
    with pytest.warns(UserWarning, match="islands: 1, 2, 12") as caught:
        found = outcome(fit(name, adjacency=edges))
    assert sum("islands" in str(each.message) for each in caught) == 1
    listed = {area: [] for area in AREAS}
    for a, b in edges.to_numpy():
        listed[a].append(b)
        listed[b].append(a)
    assert_same(found, outcome(fit(name, adjacency=listed)))


@with_graph
def test_an_edge_table_that_matches_no_area_is_refused(name):
    with pytest.raises(ValueError, match=r"None of the areas of the data \(1, 2, 3.*\(101, "):
        fit(name, adjacency=EDGES + 100)


@with_graph
@pytest.mark.parametrize(
    "adjacency",
    [
        LABELLED.drop(index=12, columns=12),
        SQUARES[:-1],
        Graph.from_sparse(sparse.csr_array(MATRIX)),
    ],
    ids=["labelled", "polygons", "numbered from 0"],
)
def test_an_area_that_a_complete_graph_lacks_is_named(name, adjacency):
    with pytest.raises(ValueError, match="lacks 1 area of the data: 12"):
        fit(name, adjacency=adjacency)


@with_graph
def test_an_area_without_rows_is_left_out_and_one_with_nan_is_a_link(name):
    kept, asked = X["area"] != 6, X_ALL[X_ALL["area"] != 6]
    left_out = fit(name, X[kept], Y[kept])
    smaller = fit(name, X[kept], Y[kept], adjacency=LABELLED.drop(index=6, columns=6))
    assert 6 not in left_out.units_
    assert_same(outcome(left_out, asked), outcome(smaller, asked))

    linked = fit(name, X, Y.where(kept))
    cut = LABELLED.copy()
    cut.loc[6] = cut[6] = 0.0
    unlinked = fit(name, X, Y.where(kept), adjacency=cut)
    assert 6 in linked.units_
    assert not np.allclose(outcome(linked, asked), outcome(unlinked, asked), rtol=1e-4)


def without_area_6(name, y=Y, **options):
    kept = X["area"] != 6
    return fit(name, X[kept], y[kept], **options)


@pytest.mark.parametrize("name", ["ST.CARar", "BSTC"])
def test_an_unseen_area_borrows_from_its_neighbours_with_wider_intervals(name):
    # A shock to the neighbours in one year can only be taken up by the random effects.
    shock = 6.0 * (X["area"].isin([1, 2, 3, 5, 7, 9, 10, 11]) & (X["year"] == 2004))
    model = without_area_6(name, Y + shock, n_warmup=100, n_draws=100)
    asked = pd.DataFrame({"area": [6, 99, 98, 7], "year": 2004, "x1": 0.0, "x2": 0.0})
    with pytest.warns(UserWarning, match=r"2 areas \(98, 99\)"):
        (in_graph, stranger, other_stranger, _), std = model.predict(asked, return_std=True)
    assert in_graph > stranger + 1
    assert stranger == pytest.approx(other_stranger)
    assert std[0] > std[3]
    assert std[1] > std[3]


@pytest.mark.parametrize("name", ["ST.CARar", "BSTC"])
def test_an_unseen_area_has_the_average_coefficients(name):
    model = fit(name, n_warmup=200, n_draws=200)
    asked = pd.DataFrame({"area": [98, 99], "year": 2004, "x1": [0.0, 1.0], "x2": 0.0})
    with pytest.warns(UserWarning, match="unseen"):
        slope = np.diff(model.predict(asked))[0]
    # A new area opens a cluster of its own, whose slope is 0 on average, with this probability.
    has_alpha = "alpha" in model.summary().index
    alpha = model.posterior_draws("alpha") if has_alpha else np.zeros(1)
    joins = np.mean(len(AREAS) / (len(AREAS) + alpha))
    average = np.mean(np.asarray(model.coef_["x1"]))
    assert joins * average - 0.02 <= slope <= average + 0.02


def test_ife_gives_an_unseen_area_the_mean_effect_and_warns():
    model, asked = without_area_6("IFE"), X[X["area"] == 6]
    warnings.filterwarnings("ignore", ".*spell their ids")
    with pytest.warns(UserWarning, match=r"\b6\b.*mean"):
        predicted = model.predict(asked)
    assert_same(predicted, model.effects_.mean() + asked[["x1", "x2"]] @ model.coef_)


@pytest.mark.parametrize("name", REGRESSORS)
def test_every_regressor_predicts_an_unseen_area_no_more_surely(name):
    warnings.filterwarnings("ignore", ".*(not seen|unseen)")
    later, y = X_ALL[~FITTED], Y_ALL[~FITTED]
    mean, std = without_area_6(name).predict(later, return_std=True)
    unseen = later["area"] == 6
    assert np.abs(mean - y)[unseen].mean() < 2 * Y.std()
    assert std[unseen].mean() >= std[~unseen].min() - 1e-9


def test_the_clusterer_assigns_an_unseen_series_to_a_fitted_cluster():
    model, unseen = without_area_6("Clusterer"), X["area"] == 6
    (label,) = set(model.predict(X[unseen], Y[unseen]))
    assert label in set(model.unit_labels_)
