"""The table of determinants on large maps, against spectra that are known in closed form."""

import numpy as np
import pytest
from scipy import sparse, special

from bstc_sklearn._bstc.core.model import determinant
from bstc_sklearn._numerics import shifted
from bstc_sklearn._numerics.sparse import Factoriser, laplacian


def path(n):
    graph = sparse.diags_array([np.ones(n - 1)] * 2, offsets=[1, -1])
    return graph, 4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2


def grid(n):
    graph, values = path(n)
    return sparse.kronsum(graph, graph), np.add.outer(values, values).ravel()


def star(n):
    spokes = sparse.coo_array((np.ones(n - 1), (np.zeros(n - 1, int), np.arange(1, n))), (n, n))
    return spokes + spokes.T, np.r_[0, np.ones(n - 2), n]


def clique(n):
    return sparse.coo_array(1 - np.eye(n)), np.r_[0, np.full(n - 1, n)]


def islands(n):
    return sparse.coo_array((n, n)), np.zeros(n)


MAPS = {
    "grid": [grid(40)],
    "path": [path(5000)],
    "star": [star(900)],
    "pairs": [path(2)] * 400,
    "islands": [islands(700)],
    "one edge": [islands(700), path(2)],
    "mixed": [grid(20), path(500), star(50), clique(30), islands(9)],
}


def build(name):
    graphs, values = zip(*MAPS[name], strict=True)
    return sparse.csr_array(sparse.block_diag(graphs)), np.concatenate(values)


@pytest.mark.parametrize("n_periods", [3, 500])
@pytest.mark.parametrize("name", MAPS)
def test_the_table_is_within_its_tolerance(name, n_periods, factoriser):
    graph, values = build(name)
    table = determinant.tabulate_log_determinant(graph, n_periods)
    allowed = determinant.TOLERANCE * max(1, np.sqrt(len(values) * n_periods) / 40)
    for logit in np.linspace(determinant.LOW, determinant.HIGH, 61):
        exact = np.log(special.expit(logit) * values + special.expit(-logit)).sum()
        error = determinant.interpolate_log_determinant(table, logit) - exact
        assert n_periods / 2 * abs(error) < allowed


@pytest.mark.parametrize("tolerance, most", [(10, 14), (1e-2, 20), (1e-5, 28)])
def test_a_few_factorisations_meet_the_bound(tolerance, most, monkeypatch):
    (graph, values), calls = build("grid"), []
    monkeypatch.setattr(shifted, "Factoriser", lambda: lambda m: calls.append(1) or Factoriser()(m))
    shifts = np.exp(np.linspace(-12, 18, 200))
    found = shifted.shifted_log_determinants(laplacian(graph), 1599, shifts, tolerance)
    np.testing.assert_allclose(found, np.log1p(np.outer(shifts, values)).sum(axis=1), 0, tolerance)
    assert len(calls) <= most
