"""Nothing depends on the choices that LAPACK or rounding are free to make."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scrambling import scrambled_eigh

from bstc_sklearn._numerics.diagnostics import diagnose
from bstc_sklearn.base import stable_eigh

RING = np.roll(np.eye(8), 1, axis=0) + np.roll(np.eye(8), -1, axis=0)


@pytest.mark.parametrize("matrix", [RING, block_diag(RING, RING, 0, 0), np.zeros((5, 5)), [[2.0]]])
def test_the_basis_does_not_depend_on_the_one_that_eigh_returns(matrix, monkeypatch):
    values, vectors = stable_eigh(matrix)
    np.testing.assert_allclose(vectors * values @ vectors.T, matrix, atol=1e-12)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(len(values)), atol=1e-12)
    monkeypatch.setattr(np.linalg, "eigh", scrambled_eigh)
    np.testing.assert_allclose(stable_eigh(matrix)[1], vectors, atol=1e-10)


def test_the_scrambled_basis_is_another_right_one():
    values, vectors = scrambled_eigh(RING)
    np.testing.assert_allclose(vectors * values @ vectors.T, RING, atol=1e-12)
    assert not np.allclose(np.abs(vectors), np.abs(stable_eigh(RING)[1]))


@pytest.mark.parametrize("n_draws", [8, 50, 1001])
def test_chains_that_are_stuck_apart_have_an_infinite_r_hat(n_draws):
    stuck = np.repeat([[[1.0], [2.0], [2.0], [4.0]]], n_draws, axis=2)
    assert diagnose(stuck)[1, 0] == np.inf
    stuck[0, :, 0] = [2, 1, 1, 2]
    assert 1.1 < diagnose(stuck)[1, 0] < 100
