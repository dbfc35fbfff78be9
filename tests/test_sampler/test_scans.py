"""The scans' quadratic form against the model's density, and their place in a run."""

import pickle

import numpy as np
import pytest
from plain_model import PRIOR, draw_joint, grid_graph, precision

from bstc_sklearn import BSTCRegressor
from bstc_sklearn._core.model.problem import Problem
from bstc_sklearn._core.model.structures import expand
from bstc_sklearn._core.model.work import allocate_work
from bstc_sklearn._core.moves import scans
from bstc_sklearn._core.running import chain
from bstc_sklearn.datasets import make_areal_panel

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
PANEL = make_areal_panel((4, 5), n_periods=40, n_clusters=2, n_features=1, random_state=0)


def test_the_form_is_the_log_density_whatever_the_parameters():
    rng, graph, shape = np.random.default_rng(0), grid_graph(2, 3, n_islands=1), (7, 9)
    W, X, weights = graph.toarray(), rng.normal(size=(7, 2, 9)), rng.gamma(2.0, size=shape)
    point, y = draw_joint(PRIOR, W, X, rng, weights)
    y[rng.random(shape) < 0.2] = np.nan
    normal = np.zeros(2), np.eye(2), np.zeros(1), np.zeros((2, 0))
    data, state = Problem(y, X, graph, PRIOR, *normal, weights=weights).data, expand(point, PRIOR)
    forms, (sigma2, tau2, rho) = scans.plan_scans(data).forms, state.scalars[:3]
    assert scans.sum_forms(data, 0.8, state, allocate_work(data), forms)
    areas = np.repeat(np.arange(7), np.diff(data.starts))
    for attempt in range(3):
        if attempt:
            state.labels[0] = rng.integers(3, size=7)
            state.coef[:], state.xi[:] = rng.normal(size=(8, 2)), rng.uniform(-1, 1, 8)
        for label in range(7):
            scans.lay_out(state, label, forms.vectors[label])
        scans.restore_effects(state, forms)
        assert np.allclose(state.w, point["w"]) == (attempt == 0)
        v = forms.vectors[state.labels[0], :6]
        found = np.einsum("ia,iab,ib", v, forms.own, v)
        found -= np.einsum("ea,eab,eb", v[data.neighbours], forms.ties, v[areas])
        noise = y - np.einsum("ipt,ip->it", X, state.coef[state.labels[0]]) - state.w
        expected = np.nansum(weights * noise**2) / sigma2
        expected += (state.u * (precision(W, rho) @ state.u)).sum() / tau2
        assert found == pytest.approx(expected)


def fit(**arguments):
    short = {"n_chains": 2, "n_warmup": 50, "n_draws": 64, "random_state": 0}
    model = BSTCRegressor(PANEL.adjacency, unit="area", time="period", **short | arguments)
    return model.fit(PANEL.data, PANEL.target)


def test_a_long_panel_is_scanned_however_its_run_is_cut(monkeypatch):
    expected = fit().posterior_draws("coef")
    part = pickle.loads(pickle.dumps(fit(n_draws=37, warm_start=True)))
    part.set_params(n_draws=27).fit(PANEL.data, PANEL.target)
    np.testing.assert_allclose(part.posterior_draws("coef"), expected, 0, 1e-6)
    monkeypatch.setattr(chain, "_SLICE_SECONDS", 0.0)
    np.testing.assert_array_equal(fit(n_jobs=2).posterior_draws("coef"), expected)
    monkeypatch.setattr(scans, "_MIN_PERIODS", 100)
    assert not np.allclose(fit().posterior_draws("coef"), expected)
