"""The graph over the map, and names that matplotlib would not draw as they are."""

import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib import cbook, pyplot
from matplotlib.collections import LineCollection
from matplotlib.text import Text

from bstc_sklearn import BSTCRegressor, plots
from competitors import PooledRegressor, SARRegressor


def edges_on(ax, shapes):
    (lines,) = [each for each in ax.collections if isinstance(each, LineCollection)]
    ends = shapely.points(np.reshape(lines.get_segments(), (-1, 2)))
    areas = shapes.index[shapes.sindex.query(ends, "within")[1]]
    return {tuple(sorted(pair)) for pair in areas.to_numpy().reshape(-1, 2).tolist()}


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_graph_is_drawn_between_the_right_areas(panel):
    expected, shapes = set(panel.adjacency.itertuples(index=False)), panel.geometry
    model = SARRegressor(panel.adjacency, unit="area", time="period").fit(panel.data, panel.target)
    assert edges_on(plots.plot_graph(model, shapes[::-1]), shapes) == expected
    assert edges_on(plots.plot_graph(panel.adjacency, shapes[::-1]), shapes) == expected
    renamed = shapes.rename("A{}".format).reset_index(names="GEOID")[::-1]
    ax = plots.plot_graph(panel.adjacency.map("a{}".format), renamed)
    assert edges_on(ax, shapes) == expected
    ax = plots.plot_graph(pd.concat([renamed, renamed]), unit="GEOID")
    assert legend_of(ax) == [f"{len(expected) + 2 * 3 * 5} edges"]  # and the corners
    assert {text.get_text() for text in ax.texts} == set(renamed["GEOID"])


def test_islands_are_marked_and_mistakes_named(panel):
    with pytest.warns(UserWarning, match="islands: 0"):
        ax = plots.plot_graph(panel.adjacency.query("a > 0"), panel.geometry, annotate=False)
    assert legend_of(ax) == ["36 edges", "1 island"]
    assert not ax.texts
    with pytest.raises(TypeError, match="geometry must be"):
        plots.plot_graph(panel.adjacency)
    with pytest.raises(ValueError, match="unit='code'"):
        plots.plot_graph(panel.geometry, unit="code")
    model = PooledRegressor("area", "period").fit(panel.data, panel.target)
    with pytest.raises(ValueError, match="no graph"):
        plots.plot_graph(model, panel.geometry)


@pytest.mark.filterwarnings("error::UserWarning")
def test_values_from_the_map_itself_follow_its_rows(panel):
    shapes = panel.geometry[::-1].reset_index().assign(value=np.arange(24.0))
    for values in (shapes["value"], shapes["value"].to_numpy()):
        first = plots.plot_choropleth(values, shapes).collections[0].get_paths()[0]
        assert shapely.Polygon(first.vertices).equals(shapes.geometry[0])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_names_stay_text_in_every_plot(panel):
    odd = r"_<b>$\no^{}$".format
    names = {name: odd(name) for name in panel.data}
    X = panel.data.assign(area=panel.data["area"].map(odd)).rename(columns=names)
    y, shapes = panel.target.rename(odd("y")), panel.geometry.rename(odd)
    ids = {"unit": odd("area"), "time": odd("period")}
    chains = {"n_chains": 1, "n_warmup": 10, "n_draws": 20, "random_state": 0}
    one_cluster = pd.Series(0, shapes.index)
    model = BSTCRegressor(panel.adjacency.map(odd), **ids, **chains, partition=one_cluster).fit(
        X, y
    )
    groups = pd.Series([odd("a"), odd("b")] * 12, shapes.index, name=odd("group"))
    drawings = {
        "area": lambda: plots.plot_graph(model, shapes),
        "rows": lambda: plots.plot_similarity(model, labels=groups),
        "labels": lambda: plots.plot_cluster_map(groups, shapes, annotate=True),
        "values": lambda: plots.plot_choropleth(model.coef_[odd("x1")], shapes),
        "series": lambda: plots.plot_series(X, y, **ids, groups=groups),
        "period": lambda: plots.plot_random_effects_map(model, shapes, period=2),
        "coefficient": lambda: plots.plot_coefficients(model, shapes, odd("x1")),
        "trace": lambda: plots.plot_traces(model, model.summary().index[-3:]),
    }
    for name, draw in drawings.items():
        figure = np.ravel(draw())[0].figure
        figure.draw_without_rendering()
        texts = [text.get_text() for text in figure.findobj(Text)]
        assert not any(map(cbook.is_math_text, texts)), name
        assert name == "trace" or any(r"\$" in text for text in texts), name
        pyplot.close(figure)
    first = legend_of(plots.plot_cluster_map(groups, shapes))[0]
    assert first.replace(r"\$", "$") == f"{odd('a')} (12 areas)"
