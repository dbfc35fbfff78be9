"""The summaries and plots of clusters need a `ClusterResult`, and no chains."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bstc_sklearn import DynamicBSTCRegressor, plots
from bstc_sklearn._clusters.mixin import ClusterResultMixin
from bstc_sklearn._clusters.result import AreaCoefficients, ClusterResult, as_labels
from bstc_sklearn.base import PanelEstimator
from bstc_sklearn.panel import read_panel

LABELS = np.repeat([0, 1], [16, 8])
SLOPES = np.array([2.0, -1.0])
NORMAL = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)


class Known(ClusterResultMixin, PanelEstimator):
    """Two known clusters. The first area is in the other one in a quarter of the partitions."""

    def _fit(self, X, y):
        layout, rows = read_panel(X, y, unit="area", time="period")
        return {"layout": layout.to_state(), "row_areas": rows.unit}

    def _restore(self, state):
        super()._restore(state)
        partitions = np.tile(LABELS, (8, 1))
        partitions[:2, 0] = 1
        slopes = pd.DataFrame({"x1": SLOPES[LABELS]}, self.units_)
        coefficients = AreaCoefficients(["x1"], pd.Series(5.0, self.units_), slopes)
        clusters = ClusterResult(as_labels(LABELS, self.units_), partitions, coefficients)
        self._set_clusters(clusters, state["row_areas"])

    def _cluster_draws(self, codes, names, is_given):
        return [pd.DataFrame({"x1": slope + NORMAL}) for slope in SLOPES]

    def _path_draws(self):
        for cluster, slope in enumerate(SLOPES):
            yield cluster, "x1", slope * np.arange(len(self.periods_)) + NORMAL[:, None]


@pytest.fixture
def known(panel):
    return Known().fit(panel.data, panel.target)


def test_the_tables(known):
    assert known.n_clusters_ == 2 and len(known.labels_) == 24 * 8
    assert known.label_certainty().tolist() == [0.75] + [1.0] * 23
    assert known.similarity().iloc[0, [1, -1]].tolist() == [0.75, 0.25]
    assert known.estimate_partition().tolist() == LABELS.tolist()
    first = known.area_table().iloc[0].to_dict()
    assert first == {"cluster": 0, "certainty": 0.75, "intercept": 5.0, "x1": 2.0}
    half = stats.norm.ppf(0.9)
    expected = np.column_stack([[16, 8], SLOPES, SLOPES - half, SLOPES + half])
    np.testing.assert_allclose(known.cluster_summary(level=0.8), expected, atol=2e-3)
    last = known.coef_paths(0.8).iloc[-1]
    assert last[["cluster", "term", "period"]].tolist() == [1, "x1", 8]
    assert last[["mean", "upper"]].tolist() == pytest.approx([-7, -7 + half], abs=2e-3)


def test_changing_a_table_leaves_the_model_alone(known):
    certainty = known.label_certainty()
    certainty[:] = 0
    assert known.area_table()["certainty"].min() == 0.75


def test_the_plots(known, panel):
    painted = plots.plot_cluster_map(known, panel.geometry).collections
    assert [len(each.get_paths()) for each in painted] == [24, 1]  # one area is hatched
    assert set(plots.plot_similarity(known).images[0].get_array().ravel()) == {0, 0.25, 0.75, 1}
    (bar,) = plots.plot_cluster_count(known).patches
    assert (bar.get_center()[0], bar.get_height()) == pytest.approx((2, 1))
    ((_, densities),) = plots.plot_coefficients(known, panel.geometry)
    medians = [line.get_xdata()[0] for line in densities.lines if line.get_marker() == "o"]
    assert medians == pytest.approx(SLOPES)
    (paths,) = plots.plot_coefficient_paths(known)
    assert [line.get_ydata()[-1] for line in paths.lines] == pytest.approx(7 * SLOPES)


def test_a_model_without_persistence_has_its_coefficients_plotted(fit, panel):
    model = fit(DynamicBSTCRegressor)
    assert not hasattr(model, "coef_paths")
    assert plots.plot_coefficients(model, panel.geometry, model.terms_[:2]).shape == (2, 2)
    with pytest.raises(ValueError, match="must be one of 'drift'.*got 'xi'"):
        plots.plot_coefficient_map(model, panel.geometry, "xi")
