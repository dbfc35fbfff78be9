import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from matplotlib.colors import to_hex
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from bstc_sklearn import BSTCClusterer, BSTCRegressor, plots
from bstc_sklearn._clusters.result import ClusterResult
from competitors import PooledRegressor, SARRegressor, STCARarRegressor

IDS = {"unit": "area", "time": "period"}


def hex_of(color):
    return to_hex(np.ravel(color) if not isinstance(color, str) else color).upper()


def labelled(ax, label):
    (artist,) = [each for each in [*ax.lines, *ax.collections] if each.get_label() == label]
    return artist


def band(ax, label):
    """The lower and upper edge of a filled band, by period."""
    corners = pd.DataFrame(labelled(ax, label).get_paths()[0].vertices)
    return corners.groupby(0)[1].agg(["min", "max"]).to_numpy()


def heights(lines):
    return np.array([path.vertices[:, 1] for path in lines.get_paths()])


def test_series_by_group_from_shuffled_rows(panel):
    rows = panel.frame.sample(frac=1, random_state=0)
    ax = plots.plot_series(rows, rows["y"], **IDS, groups=panel.labels[::-1])
    table = panel.frame.pivot(index="area", columns="period", values="y")
    for label, color in plots.cluster_colors(panel.labels).items():
        members = table[panel.labels == label]
        np.testing.assert_array_equal(heights(ax.collections[label]), members)
        np.testing.assert_allclose(ax.lines[label].get_xydata(), members.mean().reset_index())
        assert hex_of(ax.collections[label].get_color()) == ax.lines[label].get_color() == color


def test_gaps_break_a_line_and_lone_values_show():
    X = pd.DataFrame({"area": "a", "period": [2000, 2001, 2003]})
    lines, dots = plots.plot_series(X, [1.0, 2.0, 3.0], **IDS).collections
    np.testing.assert_array_equal(heights(lines), [[1, 2, np.nan, 3]])
    np.testing.assert_array_equal(dots.get_offsets(), [[2003, 3]])


@pytest.mark.parametrize(
    "periods",
    [
        pd.date_range("2020-01-01", periods=3, freq="QS"),
        pd.date_range("2020-01-01", periods=3, freq="QS", tz="Asia/Tokyo"),
        pd.period_range("2020Q1", periods=3, freq="Q"),
        ["2020Q1", "2020Q2", "2020Q3"],
    ],
)
def test_times_lie_on_a_calendar(periods):
    ax = plots.plot_series(pd.DataFrame({"area": 0, "period": periods}), [1, 2, 3], **IDS)
    expected = dates.date2num(np.array(["2020-01-01", "2020-04-01", "2020-07-01"], "datetime64"))
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), expected)


def test_random_effects_series_take_the_clusters_colours(model):
    ax = plots.plot_random_effects_series(model)
    for label, color in plots.cluster_colors(model.unit_labels_).items():
        members = model.random_effects_[model.unit_labels_ == label]
        np.testing.assert_array_equal(heights(ax.collections[label]), members)
        assert hex_of(ax.collections[label].get_color()) == color


def test_similarity_is_sorted_by_cluster(model, panel):
    ax = plots.plot_similarity(model, labels=panel.labels)
    areas = [int(tick.get_text()) for tick in ax.get_yticklabels()]
    assert sorted(areas) == list(range(24))
    assert panel.labels[areas].is_monotonic_increasing
    np.testing.assert_allclose(ax.images[0].get_array(), model.similarity().loc[areas, areas])
    strip = [(patch.get_width(), hex_of(patch.get_facecolor())) for patch in ax.patches[::2]]
    palette = plots.cluster_colors(panel.labels)
    assert strip == [((panel.labels == label).sum(), color) for label, color in palette.items()]


def test_similarity_of_a_huge_map_shows_a_sample():
    labels = pd.Series((np.arange(200_000) % 4 == 0).astype(int))
    model = SimpleNamespace(_clusters=ClusterResult(labels, np.tile(labels, (2, 1)), None))
    ax = plots.plot_similarity(model)
    is_small = np.arange(1000) >= 750
    np.testing.assert_array_equal(ax.images[0].get_array(), is_small[:, None] == is_small)
    assert "1,000 of 200,000" in ax.get_ylabel()


def test_densities_and_their_intervals(model):
    rng = np.random.default_rng(0)
    draws = pd.DataFrame({(0, "x1"): rng.normal(-3, 1, 5000), (4, "x1"): rng.normal(5, 2, 5000)})
    ax = plots.plot_coefficient_density(model, "x1", draws=draws, level=0.8)
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["0", "4"]
    for row, (label, mean, sd) in enumerate([(0, -3, 1), (4, 5, 2)]):
        low, median, high = draws[label, "x1"].quantile([0.1, 0.5, 0.9])
        np.testing.assert_allclose(ax.lines[2 * row].get_xydata(), [[low, -row], [high, -row]])
        np.testing.assert_allclose(ax.lines[2 * row + 1].get_xydata(), [[median, -row]])
        x, y = ax.collections[row].get_paths()[0].vertices.T
        assert np.average(x, weights=y + row) == pytest.approx(mean, abs=4 * sd / np.sqrt(5000))
        assert hex_of(ax.collections[row].get_facecolor()) == plots.cluster_colors(range(5))[label]


def test_fan_shows_the_models_predictions(model, panel):
    area = model.unit_labels_.eq(1).idxmax()
    rows = panel.data.sample(frac=1, random_state=0)
    ax = plots.plot_forecast(model, rows, panel.target[rows.index], area=area)
    own = panel.data[panel.data["area"] == area]
    line = labelled(ax, "Prediction")
    np.testing.assert_allclose(line.get_xydata(), np.c_[own["period"], model.predict(own)])
    assert line.get_color() == plots.cluster_colors(model.unit_labels_)[1]
    for level in (50, 90):
        expected = model.predict_interval(own, level=level / 100)
        np.testing.assert_allclose(band(ax, f"{level}% interval"), expected)
    observed = labelled(ax, "Observed").get_xydata()
    np.testing.assert_array_equal(observed[observed[:, 0].argsort(), 1], panel.target[own.index])
    assert labelled(ax, "Last fitted period").get_xdata() == [6, 6]


def test_fan_of_one_period_is_a_bar(model, panel):
    row = panel.data.query("area == 0 and period == 7")
    ax = plots.plot_forecast(model, row, area=0, levels=0.9, legend=False)
    np.testing.assert_allclose(heights(ax.collections[1]), model.predict_interval(row))
    assert ax.get_legend() is None


def test_fan_of_a_spatial_lag_in_a_pipeline_uses_all_rows(panel):
    cube = FunctionTransformer(lambda X: X.assign(x1=X["x1"] ** 3))
    pipeline = make_pipeline(cube, SARRegressor(panel.adjacency, **IDS))
    pipeline.fit(panel.data, panel.target)
    ax = plots.plot_forecast(pipeline, panel.data, area=5)
    expected = pipeline.predict(panel.data)[panel.data["area"] == 5]
    np.testing.assert_allclose(labelled(ax, "Prediction").get_ydata(), expected)


def test_traces_show_every_chain(model):
    axes = plots.plot_traces(model)
    summary = model.summary()
    for ax, name in zip(axes, summary.index, strict=True):
        chains = [line.get_ydata() for line in ax.lines]
        np.testing.assert_array_equal(chains, model.posterior_draws(name))
        assert f"R-hat {summary.loc[name, 'r_hat']:.3f}" in ax.get_title(loc="right")


def test_one_cluster_model_traces_its_coefficients(fit):
    model = fit(STCARarRegressor)
    slope, persistence = plots.plot_traces(model, ["x2", "xi"])
    for ax, name in [(slope, "x2"), (persistence, "xi")]:
        mean = np.mean([line.get_ydata() for line in ax.lines])
        assert mean == pytest.approx(model.summary().loc[name, "mean"])
    assert len(heights(plots.plot_random_effects_series(model).collections[0])) == 24


def test_cluster_count_is_the_share_of_draws(model):
    ax = plots.plot_cluster_count(model)
    counts = pd.DataFrame(model.partition_draws_.reshape(-1, 24)).nunique(axis=1)
    drawn = {round(bar.get_center()[0]): bar.get_height() for bar in ax.patches}
    assert drawn == pytest.approx(counts.value_counts(normalize=True).to_dict())
    assert ax.lines[0].get_xdata() == [model.n_clusters_]


def test_the_paths_are_those_of_the_table(fit, panel):
    model = fit(fixed_effects="both", varying=["intercept", "x1"], partition=panel.labels)
    table, axes = model.coef_paths(0.5), plots.plot_coefficient_paths(model, level=0.5)
    assert [ax.get_title() for ax in axes] == ["Intercept", "Coefficient of x1"]
    for ax, term in zip(axes, ["intercept", "x1"], strict=True):
        for cluster, color in plots.cluster_colors(model.unit_labels_).items():
            path = table[(table["term"] == term) & (table["cluster"] == cluster)]
            line, (x, y) = ax.lines[cluster], ax.collections[cluster].get_paths()[0].vertices.T
            np.testing.assert_allclose(line.get_xydata(), path[["period", "mean"]])
            edges = pd.Series(y).groupby(x).agg(["min", "max"])
            np.testing.assert_allclose(edges, path[["lower", "upper"]])
            assert hex_of(line.get_color()) == color
    with pytest.raises(ValueError, match="terms must be one of 'intercept', 'x1'"):
        plots.plot_coefficient_paths(model, "x2")
    assert plots.plot_coefficients(model, panel.geometry).shape == (3, 2)
    assert len(plots.plot_traces(model)) == (model.summary()["sd"] > 0).sum()


def test_every_plot_draws_on_the_axes_given(fit, model, panel):
    clusterer = make_pipeline(fit(BSTCClusterer, persistence="separate", mixture="mfm"))
    draws = clusterer[-1].cluster_draws()
    calls = {
        "plot_coefficient_paths": ((fit(varying="x1"),), {}),
        "plot_calibration": ((clusterer,), {}),
        "plot_choropleth": ((panel.persistence, panel.geometry), {}),
        "plot_cluster_count": ((clusterer,), {}),
        "plot_cluster_map": ((clusterer, panel.geometry), {}),
        "plot_coefficient_density": ((clusterer, "xi"), {}),
        "plot_coefficient_map": ((clusterer, panel.geometry, "xi"), {}),
        "plot_coefficients": ((clusterer, panel.geometry, "x1"), {"draws": draws}),
        "plot_exceedance_map": ((clusterer, panel.geometry, 0.0), {}),
        "plot_forecast": ((model, panel.data), {"area": 0}),
        "plot_graph": ((clusterer, panel.geometry), {}),
        "plot_random_effects_map": ((clusterer, panel.geometry), {}),
        "plot_random_effects_series": ((clusterer,), {}),
        "plot_series": ((panel.data, panel.target), IDS),
        "plot_similarity": ((clusterer,), {}),
        "plot_traces": ((clusterer, "n_xi_clusters"), {}),
    }
    assert {*calls, "cluster_colors", "escape_text"} == set(plots.__all__)
    for name, (arguments, options) in calls.items():
        figure, given = pyplot.subplots(ncols=2 if name == "plot_coefficients" else 1)
        returned = getattr(plots, name)(*arguments, ax=given, **options)
        assert np.ravel(returned).tolist() == np.ravel(given).tolist()
        assert all(ax.has_data() for ax in np.ravel(given))
        assert pyplot.get_fignums() == [figure.number]
        pyplot.close(figure)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, p: plots.plot_forecast(m, p.data, area=99), "area must be one of 0, 1.*99"),
        (lambda m, p: plots.plot_forecast(m, p.data, area=0, levels=90), "between 0 and 1"),
        (lambda m, p: plots.plot_traces(m, "coef"), "must be one of 'sigma2'"),
        (lambda m, p: plots.plot_traces(m, ["rho", "tau2"], ax=[None]), "2 by 1 Axes"),
        (lambda m, p: plots.plot_coefficient_density(m, "x9"), "'intercept', 'x1', 'x2', 'xi'"),
        (lambda m, p: plots.plot_coefficients(m, p.geometry, []), "must be one of"),
        (lambda m, p: plots.plot_similarity(m, labels={0: 1}), "labels lacks 23 areas"),
        (lambda m, p: plots.plot_series(p.data, p.target), "unit= and time="),
    ],
)
def test_bad_input_opens_no_figure(model, panel, call, message):
    with pytest.raises(ValueError, match=message):
        call(model, panel)
    assert pyplot.get_fignums() == []


def test_unfitted_and_unsuitable_models(panel):
    with pytest.raises(NotFittedError):
        plots.plot_cluster_map(BSTCRegressor(), panel.geometry)
    with pytest.raises(TypeError, match="with clusters.*PooledRegressor"):
        plots.plot_similarity(PooledRegressor(**IDS).fit(panel.data, panel.target))


def test_missing_extra_is_named(model, monkeypatch):
    for module in [name for name in sys.modules if name.startswith("matplotlib")]:
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"bstc-sklearn\[plots\]"):
        plots.plot_cluster_count(model)
    monkeypatch.undo()
