import functools
import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bstc_sklearn.partitions import _salso, estimate_partition, expected_loss, rand_index

COSTS = [(1, 1), (0.5, 1), (1.5, 1), (3, 1), (1, 4)]


@functools.cache
def all_partitions(n_items):
    rows = [[0]]
    for _ in range(n_items - 1):
        rows = [[*row, label] for row in rows for label in range(max(row) + 2)]
    return np.array(rows)


def enumerated_losses(draws, loss):
    """For every partition, the parts of its expected loss that a and b multiply."""
    n_items = draws.shape[1]
    candidates = all_partitions(n_items)
    estimated = candidates[:, :, None] == candidates[:, None, :]
    drawn = draws[:, :, None] == draws[:, None, :]
    if loss == "binder":
        together = drawn.mean(axis=0)
        return (~estimated * together).sum((1, 2)) / 2, (estimated * (1 - together)).sum((1, 2)) / 2
    common = estimated.transpose(1, 0, 2).astype(float) @ drawn.transpose(1, 2, 0).astype(float)
    joint = np.log2(common).mean(axis=(0, 2))
    return np.log2(drawn.sum(2)).mean() - joint, np.log2(estimated.sum(2)).mean(axis=1) - joint


def noisy_draws(rng, n_draws, n_items, n_modes=1, n_clusters=3, noise=0.2):
    modes = rng.integers(n_clusters, size=(n_modes, n_items))
    draws = modes[rng.integers(n_modes, size=n_draws)]
    strays = rng.integers(n_clusters + 1, size=draws.shape)
    return np.where(rng.random(draws.shape) < noise, strays, draws), modes[0]


@pytest.mark.parametrize("loss", ["binder", "vi"])
@pytest.mark.parametrize(
    "seeds", [range(100), pytest.param(range(100, 300), marks=pytest.mark.slow)]
)
def test_salso_finds_the_optimum_of_enumeration(loss, seeds):
    missed = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        draws, _ = noisy_draws(
            rng,
            n_draws=rng.integers(2, 40),
            n_items=(9, 9, 8, 7, rng.integers(2, 7))[seed % 5],
            n_modes=rng.integers(1, 4),
            n_clusters=rng.integers(2, 5),
            noise=rng.choice([0.05, 0.3, 0.6, 1.0]),
        )
        separated, joined = enumerated_losses(draws, loss)
        for a, b in COSTS:
            labels = estimate_partition(draws, loss, (a, b), random_state=seed)
            least = (a * separated + b * joined).min()
            if expected_loss(labels, draws, loss, (a, b)) != pytest.approx(least, abs=1e-9):
                missed.append((seed, a, b))
    assert missed == []


@pytest.mark.parametrize("method", ["lau_green", "salso"])
def test_matches_mcclust(shared, method):
    reference = json.loads((shared / "reference/partitions.json").read_text())
    best = reference["minbinder_laugreen"]
    labels = estimate_partition(reference["draws"], method=method)
    assert rand_index(labels, best["partition"]) == 1
    assert expected_loss(labels, reference["draws"]) == pytest.approx(best["binder_loss"])


@pytest.mark.parametrize(
    ("method", "loss"), [("lau_green", "binder"), ("salso", "binder"), ("salso", "vi")]
)
@given(seed=st.integers(0, 999), cost=st.sampled_from(COSTS))
def test_no_single_move_improves_the_result(method, loss, seed, cost):
    draws, _ = noisy_draws(np.random.default_rng(seed), 15, 14, n_modes=2, noise=0.4)
    labels = estimate_partition(draws, loss, cost, method)
    moved = [
        expected_loss(np.where(np.arange(14) == item, label, labels), draws, loss, cost)
        for item in range(14)
        for label in range(labels.max() + 2)
    ]
    assert min(moved) == pytest.approx(expected_loss(labels, draws, loss, cost))


@pytest.mark.parametrize("method", ["lau_green", "salso"])
def test_costs_set_the_similarity_at_which_a_pair_joins(method):
    draws = [[0, 0]] * 3 + [[0, 1]] * 7
    assert estimate_partition(draws, cost=(7.1, 3), method=method).tolist() == [0, 0]
    assert estimate_partition(draws, cost=(6.9, 3), method=method).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("draw", "expected"),
    [([9, 4, 4, 2, 2, 7, 7, 7], [3, 1, 1, 2, 2, 0, 0, 0]), ([5], [0]), ([3, 3], [0, 0])],
)
@pytest.mark.parametrize("options", [{}, {"loss": "vi"}, {"method": "lau_green"}])
def test_one_draw_comes_back_with_the_largest_cluster_first(draw, expected, options):
    assert estimate_partition([draw], **options).tolist() == expected


def test_more_clusters_than_a_byte_holds():
    draw = np.arange(600) // 2
    np.testing.assert_array_equal(estimate_partition([draw, draw[::-1]], n_restarts=1), draw)


def test_seed_repeats_the_search():
    draws, _ = noisy_draws(np.random.default_rng(0), 10, 80, noise=1.0)
    first, again, other = (
        estimate_partition(draws, cost=(2, 1), random_state=seed, n_restarts=1)
        for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first, again)
    assert rand_index(first, other) < 1


def test_max_clusters_gives_the_best_partition_within_it():
    draws, _ = noisy_draws(np.random.default_rng(0), 30, 8, n_clusters=6)
    losses = sum(enumerated_losses(draws, "binder"))
    assert estimate_partition(draws).max() > 1
    labels = estimate_partition(draws, max_clusters=2)
    least = losses[all_partitions(8).max(axis=1) < 2].min()
    assert expected_loss(labels, draws) == pytest.approx(least)


@pytest.mark.parametrize("loss", ["binder", "vi"])
def test_large_map_needs_no_square_matrix(loss):
    draws, truth = noisy_draws(np.random.default_rng(0), 40, 30_000, n_clusters=7, noise=0.1)
    estimate_partition(draws[:, :5], loss)  # compiles
    tracemalloc.start()
    labels = estimate_partition(draws, loss)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rand_index(labels, truth) == 1
    assert peak < 30_000**2 / 20


def test_table_of_counts_is_bounded(monkeypatch):
    monkeypatch.setattr(_salso, "_MAX_TABLE_CELLS", 100)
    draws = [np.arange(10)] * 2
    with pytest.warns(UserWarning, match="limits the search to 5 clusters"):
        assert estimate_partition(draws).max() == 4
    with pytest.raises(ValueError, match="lower max_clusters"):
        estimate_partition(draws, max_clusters=6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "rand"}, "'binder' or 'vi'"),
        ({"method": "greedy"}, "'salso' or 'lau_green'"),
        ({"method": "lau_green", "loss": "vi"}, "only loss='binder'"),
        ({"method": "lau_green", "max_clusters": 2}, "max_clusters"),
        ({"n_restarts": 0}, "n_restarts"),
        *[({"cost": cost}, "two positive") for cost in [1, (1, 0), (np.nan, 1), "ab", None]],
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        estimate_partition([[0, 1]], **options)
