"""The estimate that a fit reports: the clusters of Binder's optimum that the draws support."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bstc_sklearn import BSTCClusterer
from bstc_sklearn.datasets import make_areal_panel
from bstc_sklearn.partitions import estimate_partition, label_certainty, rand_index
from bstc_sklearn.partitions._support import keep_supported


def supported(draws):
    draws = np.asarray(draws)
    return keep_supported(estimate_partition(draws), draws)


def test_doubtful_areas_join_their_likeliest_cluster_and_a_true_outlier_stays_alone():
    rng, truth = np.random.default_rng(0), np.repeat([0, 1, 2, 3], [100, 80, 60, 1])
    favourite = np.arange(30) % 3
    wavering = (favourite + rng.choice(3, (1000, 30), p=[0.44, 0.28, 0.28])) % 3
    draws = np.hstack([np.tile(truth, (1000, 1)), wavering])
    assert estimate_partition(draws).max() > 20
    labels = supported(draws)
    np.testing.assert_array_equal(labels, np.append(truth, favourite))
    certainty = label_certainty(labels, draws)
    assert (certainty[:241] == 1).all()
    np.testing.assert_allclose(certainty[241:], 0.44, atol=4 * np.sqrt(0.25 / 1000))


def test_a_border_that_wavers_as_one_is_no_cluster():
    sides = [[0] * 20 + [side] * 4 + [1] * 20 + [2] * 20 for side in (0, 0, 0, 1, 1, 2, 2)]
    # Stray areas raise the number of clusters in every draw, so the count alone would allow it.
    draws = np.array(sides)
    draws[np.arange(7), np.arange(7)] = 9
    assert estimate_partition(draws).max() == 3
    np.testing.assert_array_equal(supported(draws), sides[0])


def test_there_are_no_more_clusters_than_in_the_median_draw():
    # Each of three areas is alone in two draws of three, but never all at once.
    draws = [[0] * 9 + rest for rest in ([1, 2, 0], [1, 0, 2], [0, 1, 2])]
    assert estimate_partition(draws).max() == 3
    assert supported(draws).max() == 2


@given(
    arrays(np.int64, st.tuples(st.integers(1, 9), st.integers(1, 12)), elements=st.integers(0, 4))
)
def test_it_only_dissolves_clusters_whatever_the_draws_call_them(draws):
    optimum, labels = estimate_partition(draws), supported(draws)
    counts = sorted(len(set(draw)) for draw in draws)
    assert labels.max() < min(optimum.max() + 1, counts[len(draws) // 2])
    assert (np.diff(np.bincount(labels)) <= 0).all()
    renamed = (3 * draws + np.arange(len(draws))[:, None]) % 5
    np.testing.assert_array_equal(keep_supported(optimum, renamed), labels)
    assert rand_index(supported(draws[:1]), draws[0]) == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_large_grid_gets_a_readable_partition():
    panel = make_areal_panel((50, 50), n_periods=10, n_clusters=5, random_state=0)
    short = {"n_chains": 2, "n_warmup": 300, "n_draws": 200, "random_state": 0}
    model = BSTCClusterer(panel.adjacency, unit="area", time="period", **short)
    plain = model.fit(panel.data, panel.target).estimate_partition()
    assert 5 <= model.n_clusters_ <= 10 < plain.nunique()
    set_apart = plain.map(plain.value_counts()) < 20
    assert model.label_certainty()[set_apart].median() < 0.6
