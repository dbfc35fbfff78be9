"""Maps are checked by reading the pixels inside each area."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import colormaps, pyplot
from matplotlib.colors import to_hex

from bstc_sklearn import plots
from bstc_sklearn.datasets import load_us_unemployment, make_areal_panel
from bstc_sklearn.partitions import label_certainty


def pixels_in(ax, geometry, radius=0):
    """The rendered colours around a point inside each area, as (n_areas, n_pixels, 3)."""
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3] / 255
    points = ax.transData.transform(geometry.representative_point().get_coordinates().to_numpy())
    return np.array(
        [
            image[y - radius : y + radius + 1, x - radius : x + radius + 1].reshape(-1, 3)
            for x, y in points.astype(int)
        ]
    )


def colors_in(ax, geometry):
    return [to_hex(pixels[0]).upper() for pixels in pixels_in(ax, geometry)]


def is_hatched(ax, geometry):
    return np.ptp(pixels_in(ax, geometry, radius=6), axis=1).max(axis=1) > 0


def assert_shows(ax, geometry, values):
    """Read each area's value back through the colour bar, as a reader would."""
    (bar,) = ax.child_axes
    drawn = pixels_in(ax, geometry)[:, 0]
    mesh = bar.collections[-1]
    np.testing.assert_allclose(drawn, mesh.to_rgba(np.asarray(values))[:, :3], atol=1 / 255)
    np.testing.assert_allclose(bar.get_ylim(), [min(values), max(values)])


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_choropleth_matches_by_label_and_changes_nothing(panel):
    values = pd.Series(np.arange(1.0, 25), name="jobless_rate").sample(frac=1, random_state=0)
    geometry = panel.geometry.sample(frac=1, random_state=1).rename(index="{:03d}".format)
    before = values.copy(), geometry.copy()
    ax = plots.plot_choropleth(values, geometry.reset_index().set_index("area"))
    assert_shows(ax, panel.geometry, values.sort_index())
    assert ax.child_axes[0].get_ylabel() == "Jobless rate"
    assert values.equals(before[0])
    assert geometry.equals(before[1])


def test_both_signs_put_white_at_zero(panel):
    ax = plots.plot_choropleth(np.r_[-1.0, 0.0, 4.0, np.ones(21)], panel.geometry.geometry)
    expected = colormaps["RdBu_r"]([0.375, 0.5, 1.0])[:, :3]
    np.testing.assert_allclose(pixels_in(ax, panel.geometry)[:3, 0], expected, atol=1 / 255)


def test_limits_and_missing_values(panel):
    ax = plots.plot_choropleth({0: 5.0, 1: np.nan}, panel.geometry, cmap="gray", limits=(0, 20))
    assert colors_in(ax, panel.geometry[:2]) == ["#404040", "#BBBBBB"]
    assert legend_of(ax) == ["No data"]
    assert ax.dataLim.width == 2  # other areas are left out


def test_rounding_errors_of_a_constant_do_not_show(panel):
    ax = plots.plot_choropleth(0.3 + 1e-16 * np.arange(24), panel.geometry)
    assert np.ptp(pixels_in(ax, panel.geometry)) > 0
    assert np.ptp(pixels_in(ax, panel.geometry), axis=0).max() <= 2 / 255


def test_holes_islands_collections_and_points():
    box, point = shapely.box, shapely.Point
    shapes = {
        "enclave": box(2, 2, 3, 3),
        "ring": shapely.Polygon(box(0, 0, 6, 6).exterior, [box(1, 1, 5, 5).exterior]),
        "islands": shapely.MultiPolygon([box(7, 0, 8, 1), box(9, 0, 10, 1)]),
        "mixed": shapely.GeometryCollection([shapely.MultiPolygon([box(7, 2, 8, 3)]), point(7, 4)]),
        "town": point(9, 5),
    }
    labels = pd.Series(range(5), list(shapes))
    ax = plots.plot_cluster_map(labels, geopandas.GeoSeries(shapes))
    probes = [(2.5, 2.5), (0.5, 3), (7.5, 0.5), (9.5, 0.5), (7.5, 2.5), (9, 5), (4, 4), (8.5, 0.5)]
    palette = plots.cluster_colors(labels)
    expected = [palette[label] for label in (0, 1, 2, 2, 3, 4)] + ["#FFFFFF"] * 2
    assert colors_in(ax, geopandas.GeoSeries(shapely.points(probes))) == expected


def test_degrees_are_stretched_by_latitude():
    geometry = geopandas.GeoSeries([shapely.box(10, 59, 14, 61)], crs="EPSG:4326")
    assert plots.plot_choropleth([1.0], geometry).get_aspect() == pytest.approx(2)


def test_cluster_map_colours_and_legend(model, panel):
    ax = plots.plot_cluster_map(model, panel.geometry[::-1], min_certainty=0)
    palette = plots.cluster_colors(model.unit_labels_)
    assert len(palette) > 1
    assert colors_in(ax, panel.geometry) == model.unit_labels_.map(palette).tolist()
    swatches = ax.get_legend().get_patches()
    assert [to_hex(patch.get_facecolor()).upper() for patch in swatches] == list(palette.values())
    assert legend_of(ax)[0] == f"0 ({(model.unit_labels_ == 0).sum()} areas)"


@pytest.mark.parametrize("is_own", [True, False])
def test_doubtful_areas_are_hatched(model, panel, is_own):
    labels = model.unit_labels_ if is_own else panel.labels
    certainty = label_certainty(labels, model.partition_draws_)
    threshold = (certainty.min() + certainty.max()) / 2
    other = None if is_own else labels[::-1]
    ax = plots.plot_cluster_map(model, panel.geometry, labels=other, min_certainty=threshold)
    assert 0 < (certainty < threshold).sum() < 24
    np.testing.assert_array_equal(is_hatched(ax, panel.geometry), certainty < threshold)
    assert legend_of(ax)[-1].endswith("% sure")


def test_labels_alone_may_be_names(panel):
    names = panel.labels.map({0: "west", 1: "east", 2: "north"}).astype("category")
    ax = plots.plot_cluster_map(names, panel.geometry)
    assert [entry.split()[0] for entry in legend_of(ax)] == ["east", "north", "west"]
    assert colors_in(ax, panel.geometry) == names.map(plots.cluster_colors(names)).tolist()


@pytest.mark.parametrize(
    ("side", "n_clusters", "n_numbers", "last_entry"),
    [(6, 1, 0, "0 (36 areas)"), (8, 30, 64, "29 ("), (14, 35, 30, "5 more (")],
)
def test_few_and_many_clusters(side, n_clusters, n_numbers, last_entry):
    panel = make_areal_panel((side, side), 1, n_clusters, random_state=0)
    ax = plots.plot_cluster_map(panel.labels, panel.geometry)
    assert legend_of(ax)[-1].startswith(last_entry)
    assert len(ax.texts) == n_numbers
    for text in ax.texts:
        x, y = text.get_position()
        assert text.get_text() == str(panel.labels[int(side - y) * side + int(x)])


@pytest.mark.parametrize("shape", [(3, 12), (12, 3), None])
@pytest.mark.parametrize("plot", [plots.plot_choropleth, plots.plot_cluster_map])
def test_keys_stay_inside_the_figure(plot, shape):
    geometry = (make_areal_panel(shape) if shape else load_us_unemployment()).geometry
    figure = plot(
        pd.Series(np.arange(len(geometry)) % 5, geometry.index, name="x"), geometry
    ).figure
    figure.canvas.draw()
    drawn = figure.get_tightbbox()
    assert (drawn.min >= 0).all()
    assert (drawn.max <= figure.get_size_inches()).all()


def test_random_effects_map(model, panel):
    effects = model.random_effects_
    ax = plots.plot_random_effects_map(model, panel.geometry)
    assert_shows(ax, panel.geometry, effects.mean(axis=1))
    ax = plots.plot_random_effects_map(model, panel.geometry, period=2)
    assert_shows(ax, panel.geometry, effects[2])
    with pytest.raises(ValueError, match="period must be one of 1, 2"):
        plots.plot_random_effects_map(model, panel.geometry, period=7)


def test_a_date_may_be_named_by_a_string(fit, panel):
    months = pd.date_range("2020-01-01", periods=8, freq="MS")
    model = fit(X=panel.data.assign(period=months[panel.data["period"] - 1]))
    ax = plots.plot_random_effects_map(model, panel.geometry, period="2020-03")
    assert_shows(ax, panel.geometry, model.random_effects_.iloc[:, 2])
    with pytest.raises(ValueError, match="period must be one of"):
        plots.plot_random_effects_map(model, panel.geometry, period="2020")


def test_coefficients_have_a_row_each(model, panel):
    axes = plots.plot_coefficients(model, panel.geometry, draws=model.cluster_draws())
    means = [model.intercept_, model.coef_["x1"], model.coef_["x2"], model.persistence_]
    assert axes.shape == (4, 2)
    for (left, right), values in zip(axes, means, strict=True):
        assert_shows(left, panel.geometry, values)
        assert len(right.collections) == model.n_clusters_
    assert axes[1, 0].get_title() == "Coefficient of x1"


@given(st.sets(st.integers(0, 29), min_size=1))
def test_a_cluster_keeps_its_colour_whichever_others_there_are(labels):
    full = plots.cluster_colors(range(30))
    assert len(set(full.values())) == 30
    assert plots.cluster_colors(list(labels)) == {label: full[label] for label in labels}


def test_large_codes_get_the_first_colours():
    assert list(plots.cluster_colors([205, 101]).values()) == ["#0072B2", "#E69F00"]


@pytest.mark.parametrize(
    ("plot", "values", "options", "message"),
    [
        (plots.plot_choropleth, {99: 1.0}, {}, "geometry lacks 1 area: 99"),
        (plots.plot_choropleth, [1.0, 2.0], {}, "each of the 24 rows"),
        (plots.plot_choropleth, pd.Series([1, 2], [0, 0]), {}, "Choose a period"),
        (plots.plot_choropleth, {0: "high"}, {}, "must be numbers"),
        (plots.plot_choropleth, {0: np.inf}, {}, "finite"),
        (plots.plot_choropleth, {0: 1.0}, {"limits": (2, 1)}, "limits"),
        (plots.plot_cluster_map, {0: 1, 1: None}, {}, "no label for the area 1"),
        (plots.plot_cluster_map, {0: 1}, {"min_certainty": 80}, "min_certainty"),
    ],
)
def test_bad_input_opens_no_figure(panel, plot, values, options, message):
    with pytest.raises(ValueError, match=message):
        plot(values, panel.geometry, **options)
    assert pyplot.get_fignums() == []


def test_bad_geometry(panel):
    with pytest.raises(TypeError, match="GeoDataFrame"):
        plots.plot_choropleth(panel.persistence, panel.adjacency)
    geometry = panel.geometry.copy()
    geometry.loc[3, "geometry"] = None
    with pytest.raises(ValueError, match="empty shape for the area 3"):
        plots.plot_choropleth(panel.persistence, geometry)
