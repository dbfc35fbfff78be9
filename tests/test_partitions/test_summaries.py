import itertools
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats
from sklearn.metrics.cluster import contingency_matrix

from bstc_sklearn.partitions import (
    _draws,
    _similarity,
    entropy,
    estimate_partition,
    expected_loss,
    joint_entropy,
    label_certainty,
    rand_index,
    similarity_matrix,
)

samples = arrays(
    np.int64,
    st.tuples(st.integers(2, 6), st.integers(1, 9)),
    elements=st.integers(0, 3),
    fill=st.nothing(),
)
costs = st.tuples(st.floats(0.1, 5), st.floats(0.1, 5))


@pytest.fixture(scope="module")
def reference(shared):
    return json.loads((shared / "reference/partitions.json").read_text())


def everything(labels, draws):
    return np.concatenate(
        [
            [expected_loss(labels, draws, loss, (2, 1)) for loss in ("binder", "vi")],
            entropy(draws),
            joint_entropy(labels, draws),
            label_certainty(labels, draws),
            similarity_matrix(draws).ravel(),
        ]
    )


def test_similarity_and_binder_match_mcclust(reference):
    np.testing.assert_allclose(similarity_matrix(reference["draws"]), reference["similarity"])
    for name, labels in reference["candidates"].items():
        loss = expected_loss(labels, reference["draws"])
        assert loss == pytest.approx(reference["binder_loss"][name], abs=1e-10)


def test_vi_entropies_and_adjusted_rand_match_mcclust(reference):
    for pair in reference["pairs"]:
        first, second = (reference["candidates"][pair[key]] for key in ("first", "second"))
        bits = pytest.approx(pair["vi_bits"], abs=1e-10)
        assert expected_loss(first, [second], "vi") == bits
        separate = entropy([first]).mean + entropy([second]).mean
        assert 2 * joint_entropy(first, [second]).mean - separate == bits
        assert rand_index(first, second, adjusted=True) == pytest.approx(pair["adjusted_rand"])


@given(samples, costs)
def test_binder_is_the_sum_over_pairs(sample, cost):
    labels, *draws = sample
    total = sum(
        cost[0] * (draw[i] == draw[j] and labels[i] != labels[j])
        + cost[1] * (draw[i] != draw[j] and labels[i] == labels[j])
        for draw in draws
        for i, j in itertools.combinations(range(len(labels)), 2)
    )
    assert expected_loss(labels, draws, "binder", cost) == pytest.approx(total / len(draws))


@given(samples, costs)
def test_vi_and_entropies_follow_the_contingency_tables(sample, cost):
    labels, *draws = sample
    tables = [contingency_matrix(draw, labels) for draw in draws]
    drawn = np.array([stats.entropy(table.sum(axis=1), base=2) for table in tables])
    joint = np.array([stats.entropy(table.ravel(), base=2) for table in tables])
    estimated = stats.entropy(np.bincount(labels), base=2)
    loss = -cost[0] * drawn - cost[1] * estimated + sum(cost) * joint
    assert expected_loss(labels, draws, "vi", cost) == pytest.approx(loss.mean())
    for result, bits in [(entropy(draws, 0.8), drawn), (joint_entropy(labels, draws, 0.8), joint)]:
        assert result == pytest.approx((bits.mean(), *np.quantile(bits, [0.1, 0.9])))


def test_rand_index_counts_pairs():
    assert rand_index([0, 0, 1, 1], ["a", "a", "a", "b"]) == pytest.approx(3 / 6)


def test_certainty_of_a_wavering_area():
    draws = [[0, 0, 0, 0, 1, 1, 1]] * 7 + [[0, 0, 0, 1, 1, 1, 1]] * 3
    for label, certainty in [(0, 0.7), (1, 0.3), (2, 0.0)]:
        result = label_certainty([0, 0, 0, label, 1, 1, 1], draws)
        np.testing.assert_allclose(result, [1, 1, 1, certainty, 1, 1, 1])


def test_certainty_of_a_singleton_is_how_often_it_is_alone():
    draws = [[0, 0, 0, 1]] * 8 + [[0, 0, 0, 0]] * 2
    np.testing.assert_allclose(label_certainty([0, 0, 0, 1], draws), [1, 1, 1, 0.8])


def test_equally_close_clusters_share_the_credit():
    np.testing.assert_allclose(label_certainty([0, 0, 0, 0], [[0, 0, 1, 1]]), 0.5)
    np.testing.assert_allclose(label_certainty([0, 1, 2], [[0, 0, 0]]), 1 / 3)


@given(samples, st.integers(0, 99))
def test_names_of_the_labels_do_not_matter(sample, seed):
    rng = np.random.default_rng(seed)
    names = np.array([-(2**63), -1, 2**63 - 2, 2**63 - 1])
    renamed = np.array([rng.permutation(names)[row] for row in sample])
    np.testing.assert_allclose(everything(renamed[0], renamed), everything(sample[0], sample))


@given(samples, st.integers(0, 99))
def test_certainty_follows_the_order_of_the_areas(sample, seed):
    order = np.random.default_rng(seed).permutation(sample.shape[1])
    np.testing.assert_allclose(
        label_certainty(sample[0, order], sample[:, order]),
        label_certainty(sample[0], sample)[order],
    )


@pytest.mark.parametrize(
    "convert",
    [
        *[lambda x, dtype=dtype: x.astype(dtype) for dtype in ("u1", "i2", "u8", "f4")],
        np.asfortranarray,
        np.ndarray.tolist,
        lambda x: x.reshape(2, 5, -1),
        lambda x: pd.DataFrame(x).astype("Int64"),
    ],
)
def test_forms_of_the_draws(convert):
    draws = np.random.default_rng(0).integers(3, size=(10, 7))
    draws.flags.writeable = False
    np.testing.assert_allclose(everything(draws[0], convert(draws)), everything(draws[0], draws))
    np.testing.assert_array_equal(estimate_partition(convert(draws)), estimate_partition(draws))


def test_working_in_blocks_changes_nothing(monkeypatch):
    draws = np.random.default_rng(0).integers([[2], [3], [5000], [40], [2]], size=(5, 300))
    whole = everything(draws[3], draws)
    monkeypatch.setattr(_draws, "_BLOCK_VALUES", 600)
    monkeypatch.setattr(_similarity, "_COMPARISONS_PER_CALL", 10_000)
    np.testing.assert_allclose(everything(draws[3], draws), whole)
    together = (draws[:, :, None] == draws[:, None, :]).mean(axis=0)
    np.testing.assert_array_equal(similarity_matrix(draws), together)


def test_labelled_inputs_are_matched_by_label():
    labels = pd.Series({"a": 0, "b": 0, "c": 1})
    shuffled = labels[["c", "a", "b"]]
    assert rand_index(labels, shuffled) == 1
    assert expected_loss(shuffled, labels.to_frame().T) == 0
    with pytest.raises(ValueError, match="'c'.*'d'"):
        rand_index(labels, labels.rename({"c": "d"}))


@pytest.mark.parametrize(
    "function", [similarity_matrix, lambda draws: estimate_partition(draws, method="lau_green")]
)
def test_huge_similarity_matrix_is_refused(function):
    with pytest.raises(ValueError, match="200,000 areas.*limit is 20,000"):
        function(np.broadcast_to(np.uint8(0), (10**6, 200_000)))


@pytest.mark.parametrize(
    ("labels", "draws", "message"),
    [
        ([0, 1], [0, 1], r"single partition as \[labels\]"),
        ([0, 1], np.zeros((0, 2), dtype=int), "not be empty"),
        ([0, 1], [[0, 1], [0]], "one label for each area"),
        ([0, 1], [[0, np.nan]], "missing"),
        ([0, 1], [[0, 0.5]], "integer labels"),
        ([0, 1], [[0, np.inf]], "integer labels"),
        ([0, 1], [["a", "b"]], "integer labels"),
        ([0, 1, 1], [[0, 1]], "3 areas, but draws has 2"),
        ([0, None], [[0, 1]], "missing value at position 1"),
        ([[0, 1]], [[0, 1]], r"\(n_areas,\)"),
    ],
)
@pytest.mark.parametrize("function", [expected_loss, joint_entropy, label_certainty])
def test_bad_input(function, labels, draws, message):
    with pytest.raises(ValueError, match=message):
        function(labels, draws)


def test_bad_level():
    with pytest.raises(ValueError, match="level"):
        entropy([[0, 1]], level=95)
