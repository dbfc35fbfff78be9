"""The wide instructions against NumPy, and the moves that keep a simple law against that law."""

import itertools

import numba
import numpy as np
import pytest
from scipy import stats

from bstc_sklearn._numerics.dense import eliminate, relax_eliminated
from bstc_sklearn._numerics.simd import (
    add_combination,
    add_dots,
    add_scaled,
    aligned_zeros,
    clear,
    dot,
)
from bstc_sklearn._numerics.variates import accept, relax_gamma, switch_category

N, LIMIT = 20_000, 4.5  # independent replicates, and standard errors


def operate(rows, down, across, out):
    n, m = len(down), len(across)
    out[0, 0] = dot(across, rows[0])
    add_scaled(out[1], 0.5, across)
    add_combination(out[2, :m], -2.0, down, rows)
    add_dots(out[3], 3.0, rows[:n], across)
    clear(out[4, :m])


@pytest.mark.parametrize("run", [operate, numba.njit(operate)], ids=["plain", "compiled"])
def test_vector_operations_at_every_shape(run):
    rng = np.random.default_rng(0)
    for n, m in itertools.product(range(12), range(20)):
        rows, down, across = rng.normal(size=(n + 1, m + 2)), rng.normal(size=n), rng.normal(size=m)
        out = rng.normal(size=(5, 24))
        expected = out.copy()
        expected[0, 0] = across @ rows[0, :m]
        expected[1, :m] += 0.5 * across
        expected[2, :m] -= 2 * down @ rows[:n, :m]
        expected[3, :n] += 3 * rows[:n, :m] @ across
        expected[4, :m] = 0
        run(rows, down, across, out)
        np.testing.assert_allclose(out, expected, atol=1e-12)


@pytest.mark.parametrize("shape", [(0, 2, 2), (1,), (7, 3), (300, 8, 8)])
def test_aligned_zeros(shape):
    for array in [aligned_zeros(*shape) for _ in range(8)]:
        assert array.shape == shape
        assert array.flags.c_contiguous
        assert not array.any()
        assert array.size == 0 or array.ctypes.data % 64 == 0


def test_acceptance():
    rng = np.random.default_rng(0)
    share = np.mean([accept(np.log(0.3), rng) for _ in range(N)])
    assert abs(share - 0.3) < LIMIT * np.sqrt(0.21 / N)
    assert [accept(each, rng) for each in (0.0, np.nan, -np.inf)] == [True, False, False]


def test_switching_keeps_the_categories_in_balance():
    rng, chances = np.random.default_rng(0), np.array([0.5, 0.0, 0.05, 0.3, 0.15])
    weights = np.log(chances, out=np.full(5, -np.inf), where=chances > 0)
    flows = np.zeros((5, 5))
    for start in rng.choice(5, N, p=chances):
        flows[start, switch_category(np.append(weights, 9.0), 5, start, rng)] += 1
    assert (np.abs(flows - flows.T) <= LIMIT * np.sqrt(flows + flows.T)).all()
    # Only the likeliest ever stays, when the level falls above the second.
    assert np.trace(flows) == flows[0, 0] == pytest.approx(0.2 * N, abs=LIMIT * np.sqrt(0.16 * N))


@pytest.mark.parametrize("shape, correlation", [(2.0, 0.0), (10.0, -0.7), (1e6, -0.7)])
def test_relaxing_keeps_a_gamma(shape, correlation):
    rng = np.random.default_rng(0)
    old = rng.gamma(shape, size=N)
    new = np.array([relax_gamma(shape, each, 0.7, rng) for each in old])
    assert stats.kstest(new, stats.gamma(shape).cdf).pvalue > 1e-4
    found = np.corrcoef(np.cbrt(old), np.cbrt(new))[0, 1]
    assert found == pytest.approx(correlation, abs=LIMIT / np.sqrt(N))


@pytest.mark.parametrize("recoil", [0.0, 0.9])
def test_relaxing_keeps_a_normal(recoil):
    rng, n = np.random.default_rng(0), 5000
    precision, linear = np.array([[2.0, 1, -1], [1, 3, 0.5], [-1, 0.5, 4]]), np.array([1.0, -2, 3])
    system = np.block([[precision, linear[:, None]], [linear, 0.0]])
    eliminate(system, 3)
    mean, root = np.linalg.solve(precision, linear), np.linalg.cholesky(precision)
    old = rng.normal(size=(n, 3))
    values = old @ np.linalg.inv(root) + mean
    for each in values:
        relax_eliminated(system.copy(), 3, recoil, rng, each)
    both = np.hstack([old, (values - mean) @ root])
    expected = np.kron([[1, -recoil], [-recoil, 1]], np.eye(3))
    assert np.abs(both.mean(axis=0)).max() < LIMIT / np.sqrt(n)
    assert np.abs(both.T @ both / n - expected).max() < LIMIT * np.sqrt(2 / n)
