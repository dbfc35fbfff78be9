"""The scans' quadratic form against the model's density, and their place in a run."""

import pickle

import numpy as np
import pytest
from plain_model import PRIOR, draw_joint, grid_graph, precision

from bstc_sklearn import BSTCRegressor
from bstc_sklearn._bstc.core.model.problem import Problem
from bstc_sklearn._bstc.core.model.structures import expand
from bstc_sklearn._bstc.core.model.work import allocate_work
from bstc_sklearn._bstc.core.moves import scans
from bstc_sklearn._bstc.core.moves.forms import (
    allocate_forms,
    redraw_first_effects,
    restore_effects,
    set_products,
    sum_forms,
)
from bstc_sklearn._bstc.core.running import chain, diagnosis, sampling
from bstc_sklearn._bstc.core.running.diagnosis import find_ess_ratio
from bstc_sklearn._bstc.core.running.tuning import adapt_scans
from bstc_sklearn.datasets import make_areal_panel

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
PANEL = make_areal_panel((4, 5), n_periods=40, n_clusters=2, n_features=1, random_state=0)


def formed():
    """Return a small weighted panel with missing cells, a state, its forms, and its density."""
    rng, graph, shape = np.random.default_rng(0), grid_graph(2, 3, n_islands=1), (7, 9)
    W, X, weights = graph.toarray(), rng.normal(size=(7, 2, 9)), rng.gamma(2.0, size=shape)
    point, y = draw_joint(PRIOR, W, X, rng, weights)
    y[rng.random(shape) < 0.2] = np.nan
    normal = np.zeros(2), np.eye(2), np.zeros(1), np.zeros((2, 0))
    data, state = Problem(y, X, graph, PRIOR, *normal, weights=weights).data, expand(point, PRIOR)
    forms, work, (sigma2, tau2, rho) = allocate_forms(data), allocate_work(data), state.scalars[:3]
    assert sum_forms(data, 0.8, state, work, forms)

    def deviance(w):
        noise = y - np.einsum("ipt,ip->it", X, state.coef[state.labels[0]]) - w
        u = w - state.xi[state.labels[0], None] * np.column_stack([np.zeros(7), w[:, :-1]])
        return np.nansum(weights * noise**2) / sigma2 + (u * (precision(W, rho) @ u)).sum() / tau2

    return data, state, work, forms, deviance


def restore(state, forms):
    for label in range(7):
        set_products(state, label, forms)
    restore_effects(state, forms, 9)
    return state.w.copy()


@pytest.mark.parametrize("is_redrawn", [False, True])
def test_the_form_is_the_log_density_whatever_the_parameters(is_redrawn):
    (data, state, work, forms, deviance), rng = formed(), np.random.default_rng(1)
    areas, start = np.repeat(np.arange(7), np.diff(data.starts)), state.w.copy()
    np.testing.assert_allclose(restore(state, forms), start)
    for _ in range(3):
        if is_redrawn:
            redraw_first_effects(data, state, work, forms, rng)
        state.labels[0] = rng.integers(3, size=7)
        state.coef[:], state.xi[:] = rng.normal(size=(8, 2)), rng.uniform(-1, 1, 8)
        w, v = restore(state, forms), forms.vectors[state.labels[0]]
        own = np.einsum("ia,iab,ib->i", v, forms.own, v)
        tied = np.einsum("ea,eab,eb", v[data.neighbours], forms.ties, v[areas])
        assert own.sum() - tied == pytest.approx(deviance(w))
        products = forms.products[:, state.labels[0]].T
        np.testing.assert_allclose((forms.scores * products).sum(axis=1), -own / 2)
        np.testing.assert_allclose(products[:, :6], v)


def test_the_first_effects_are_drawn_from_their_conditionals():
    data, state, work, forms, deviance = formed()
    expected, noise = restore(state, forms), np.random.default_rng(1)
    for cell in np.ndindex(7, 2):
        step = np.zeros((7, 9))
        step[cell] = 1
        below, here, above = (deviance(expected + k * step) / 2 for k in (-1, 0, 1))
        sharpness, slope = above - 2 * here + below, (above - below) / 2
        expected[cell] += noise.standard_normal() / np.sqrt(sharpness) - slope / sharpness
    redraw_first_effects(data, state, work, forms, np.random.default_rng(1))
    np.testing.assert_allclose(restore(state, forms), expected)


def fit(panel=PANEL, **arguments):
    short = {"n_chains": 2, "n_warmup": 50, "n_draws": 64, "random_state": 0}
    model = BSTCRegressor(panel.adjacency, unit="area", time="period", **short | arguments)
    return model.fit(panel.data, panel.target)


def test_a_long_panel_is_scanned_however_its_run_is_cut(monkeypatch):
    expected = fit().posterior_draws("coef")
    part = pickle.loads(pickle.dumps(fit(n_draws=37, warm_start=True)))
    part.set_params(n_draws=27).fit(PANEL.data, PANEL.target)
    np.testing.assert_allclose(part.posterior_draws("coef"), expected, 0, 1e-6)
    monkeypatch.setattr(chain, "_SLICE_SECONDS", 0.0)
    np.testing.assert_array_equal(fit(n_jobs=2).posterior_draws("coef"), expected)
    monkeypatch.setattr(scans, "_MIN_PERIODS", 100)
    assert not np.allclose(fit().posterior_draws("coef"), expected)


@pytest.mark.parametrize(
    "n_periods, lag, is_scanned", [(14, 10.0, True), (14, 2.0, False), (5, 10.0, False)]
)
def test_a_shorter_panel_is_scanned_once_its_clusters_lag(n_periods, lag, is_scanned, monkeypatch):
    panel = make_areal_panel((4, 5), n_periods=n_periods, n_features=1, random_state=0)
    monkeypatch.setattr(sampling, "find_ess_ratio", lambda *arguments: lag)
    auto = {"n_draws": "auto", "target_ess": 1000, "max_draws": 400}
    model = fit(panel, **auto)
    assert (model._posterior.run.tuning.scan_effort > 0) == is_scanned
    np.testing.assert_array_equal(fit(panel, n_jobs=2, **auto).coef_, model.coef_)


def test_the_effort_follows_the_lag_unless_the_clusters_are_tiny():
    model = fit()
    draws, diagnostics = (
        model._posterior.run.draws,
        np.full_like(model._posterior.run.diagnostics, 900.0),
    )
    diagnostics[0, [1, 4, -2, -1]] = 600, 200, np.nan, 100
    assert find_ess_ratio(draws, model._posterior.problem, diagnostics, 1) == 6
    assert find_ess_ratio(draws, model._posterior.problem, diagnostics, 1000) == pytest.approx(
        0.02 * 128_000 / 100
    )
    assert [adapt_scans(0.3, draws, lag) for lag in (1, 1.5, 3, 30)] == [0.2, 0.3, 0.6, 1.0]
    singletons = fit(partition=dict(zip(model.units_, range(20), strict=True)))._posterior.run.draws
    assert adapt_scans(0.3, singletons, 30) == 0


def test_only_the_middle_of_the_warm_up_is_heated(monkeypatch):
    seen = []

    def spy(data, prior, tuning, state, *others):
        before = state.scalars[:2].copy()
        scans.run_scans(data, prior, tuning, state, *others)
        seen.append(before / spy.variances)

    def heated(state, *others, plain=chain._heated):
        spy.variances = state.scalars[:2].copy()
        return plain(state, *others)

    monkeypatch.setattr(chain, "run_scans", spy)
    monkeypatch.setattr(chain, "_heated", heated)
    fit(n_chains=1, n_warmup=200)
    heat = np.array(seen)[:, 0]
    np.testing.assert_allclose(np.array(seen)[:, 1], heat)
    hot = np.flatnonzero(heat > 1)
    assert 0 < hot[0] < hot[-1] < len(heat) - 5
    assert heat[hot[0]] > 9
    assert (np.diff(heat[hot[0] : hot[-1] + 2]) < 0).all()


def test_cheap_first_draws_are_dropped_when_the_scans_leap(monkeypatch):
    monkeypatch.setattr(diagnosis, "WARN_ESS", 1e9)
    monkeypatch.setattr(sampling, "WARN_R_HAT", np.inf)
    for lag, n_kept in [(1.5, 600), (30.0, 400)]:
        monkeypatch.setattr(sampling, "find_ess_ratio", lambda *arguments, lag=lag: lag)
        model = fit(n_draws="auto", target_ess=900, target_r_hat=1.00001, max_draws=600)
        assert (model.n_sweeps_, model.partition_draws_.shape[1]) == (650, n_kept)
