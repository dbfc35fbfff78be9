import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bstc_sklearn.datasets import make_areal_panel
from evaluation import spatial_autocorrelation


@pytest.fixture(scope="module")
def panel():
    return make_areal_panel((4, 4), 3, 2, random_state=0)


def measure(panel, X=None, y=None, **arguments):
    X, y = panel.data if X is None else X, panel.target if y is None else y
    arguments = {"adjacency": panel.adjacency, "unit": "area", "time": "period", **arguments}
    return spatial_autocorrelation(X, y, **arguments)


@pytest.mark.parametrize(("weights", "key"), [("row", "row_standardised"), ("binary", "binary")])
def test_matches_spdep_on_italy(shared, italy, weights, key):
    reference = json.loads((shared / "reference/autocorrelation.json").read_text())
    expected = pd.DataFrame(reference[key], index=reference["years"])
    X, y, edges = italy
    table = spatial_autocorrelation(
        X, y, adjacency=edges, unit="prov", time="year", weights=weights
    )
    assert list(table.index) == reference["years"]
    for name, statistic, null in [("moran", "moran_i", -1 / 102), ("geary", "geary_c", 1)]:
        z = (expected[statistic] - null) / np.sqrt(expected[f"{name}_variance_randomisation"])
        np.testing.assert_allclose(table[statistic], expected[statistic], rtol=1e-9)
        np.testing.assert_allclose(table[f"{name}_z"], z, rtol=1e-8)


def test_a_chequerboard_is_perfectly_negative(panel):
    area = panel.data["area"]
    table = measure(panel, y=(area // 4 + area) % 2)
    np.testing.assert_allclose(table[["moran_i", "geary_c"]], [[-1, 2 * 15 / 16]] * 3)
    assert (table[["moran_p", "geary_p"]] < 1e-4).all(axis=None)


def test_residuals_are_those_of_each_periods_regression(panel):
    frame = panel.frame.assign(residual=0.0)
    for _, rows in frame.groupby("period"):
        line = np.polyfit(rows["x1"], rows["y"], 1)
        frame.loc[rows.index, "residual"] = rows["y"] - np.polyval(line, rows["x1"])
    table = measure(panel, frame[["area", "period", "x1"]], residuals=True)
    pd.testing.assert_frame_equal(table, measure(panel, y=frame["residual"]))


def test_missing_areas_leave_the_period_and_islands_stay(panel):
    X = panel.data
    y = panel.target.mask(X["area"].isin([1, 4]) & (X["period"] == 1))  # cuts area 0 off
    first = y[X["period"] == 1].set_axis(range(16)).dropna()
    z, edges = first - first.mean(), panel.adjacency[panel.adjacency.isin(first.index).all(axis=1)]
    products = z[edges["a"]].to_numpy() * z[edges["b"]].to_numpy()
    table = measure(panel, y=y, weights="binary")
    assert table["n_areas"].tolist() == [14, 16, 16]
    assert table.loc[1, "moran_i"] == pytest.approx(products.mean() / (z**2).mean())


def test_a_constant_period_is_nan(panel):
    table = measure(panel, y=panel.target.mask(panel.data["period"] == 2, 0.1))
    assert table["moran_i"].isna().tolist() == [False, True, False]


@given(st.integers(0, 2**32 - 1), st.sampled_from([1e-9, -3.0, 1e9]))
def test_row_order_and_scale_do_not_matter(panel, seed, scale):
    X = panel.data.sample(frac=1, random_state=seed)
    pd.testing.assert_frame_equal(measure(panel, X, scale * panel.target[X.index]), measure(panel))


@pytest.mark.parametrize("arguments", [{"weights": "queen"}, {"adjacency": None}])
def test_bad_arguments_are_named(panel, arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        measure(panel, **arguments)
