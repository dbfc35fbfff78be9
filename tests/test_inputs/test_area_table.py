"""Clusters and coefficients, joined to a map as the fit matched it."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from estimators import (
    ALL,
    AREAS,
    COORDINATES,
    STRICT_WARNINGS,
    X,
    estimator_class,
    fit,
    relabelled,
)
from shapely import box

from bstc_sklearn import BSTCRegressor

pytestmark = STRICT_WARNINGS
area_table = BSTCRegressor.area_table
NORTH, EAST = COORDINATES.to_numpy().T
SQUARES = gpd.GeoDataFrame(geometry=box(EAST, NORTH, EAST + 1, NORTH + 1), crs=3857)
COLUMNS = ["cluster", "certainty", "intercept", "x1", "x2", "xi"]
CLUSTERING = [name for name in ALL if hasattr(estimator_class(name), "label_certainty")]


@pytest.fixture(scope="module")
def model():
    return fit("BSTC")


@pytest.mark.parametrize("name", CLUSTERING)
def test_the_table_holds_the_estimates(name):
    model = fit(name)
    parts = [model.unit_labels_, model.label_certainty(), model.intercept_, model.coef_]
    table = area_table(model)
    xi = {} if name == "Dynamic" else {"xi": model.persistence_}
    np.testing.assert_array_equal(table, np.column_stack([*parts, *xi.values()]))
    assert list(table) == [*COLUMNS[:3], *model.coef_, *xi]
    assert table.index.equals(model.units_)


@pytest.mark.parametrize("name", CLUSTERING)
@pytest.mark.parametrize(
    ("in_data", "in_map"), [(int, "{:05}".format), ("Forlì {}".format, "FORLI {}".format)]
)
def test_a_map_is_matched_across_spellings(name, in_data, in_map):
    model = fit(name, X.assign(area=X["area"].map(in_data)), **relabelled(in_data))
    shapes = SQUARES.assign(GEOID=list(map(in_map, AREAS)))[::-1]
    joined, expected = area_table(model, shapes), area_table(model)
    assert isinstance(joined, gpd.GeoDataFrame)
    assert joined.crs == shapes.crs
    pd.testing.assert_frame_equal(joined[list(shapes)], shapes)
    np.testing.assert_array_equal(joined[list(expected)], expected[::-1])
    assert "cluster" not in shapes


def test_other_areas_repeated_rows_and_clashing_names(model):
    merged = SQUARES.assign(area=AREAS).merge(X, on="area")
    shapes = pd.concat([merged, merged[:1].assign(area=99)])
    joined = area_table(model, shapes)
    assert joined["cluster"].tolist() == [*model.unit_labels_[merged["area"]], pd.NA]
    assert joined["x1_map"].tolist() == shapes["x1"].tolist()
    assert joined["x1"].tolist()[:-1] == model.coef_["x1"][merged["area"]].tolist()
    clashing = fit("BSTC", X.rename(columns={"x1": "cluster"}))
    assert area_table(clashing)["cluster_coef"].tolist() == model.coef_["x1"].tolist()


def test_areas_that_the_map_lacks_are_named(model):
    shapes = SQUARES.set_axis(pd.Index(AREAS, name="area")).geometry
    with pytest.warns(UserWarning, match="lacks 1 area: 12"):
        assert list(area_table(model, shapes[:-1])) == ["geometry", *COLUMNS]
    with pytest.raises(ValueError, match="row number"):
        area_table(model, SQUARES)
    with pytest.raises(TypeError, match="GeoDataFrame"):
        area_table(model, "map.shp")
