"""The numeric steps against dense algebra and libraries."""

import itertools

import arviz
import numba
import numpy as np
import pytest
from plain_model import (
    PRIOR,
    condition,
    draw_joint,
    effects_covariance,
    graph_of,
    grid_graph,
    precision,
)
from scipy import integrate, special, stats

from bstc_sklearn._bstc.core.model import determinant
from bstc_sklearn._bstc.core.model.innovations import Innovations
from bstc_sklearn._bstc.core.model.problem import Problem
from bstc_sklearn._bstc.core.model.structures import TAU2, expand
from bstc_sklearn._bstc.core.model.urn import log_mixture_coefficient
from bstc_sklearn._bstc.core.model.work import allocate_work
from bstc_sklearn._bstc.core.moves import effects
from bstc_sklearn._bstc.core.moves.block.evidence import log_window_likelihood
from bstc_sklearn._bstc.core.moves.block.window import (
    MAX_FREE,
    allocate_window,
    assign,
    open_window,
)
from bstc_sklearn._bstc.core.moves.effects import draw_effects
from bstc_sklearn._bstc.core.moves.mccausland import allocate_blocks, draw_effects_by_blocks
from bstc_sklearn._bstc.core.prediction.predictive import mixture_quantile
from bstc_sklearn._bstc.core.running.tuning import initial_tuning
from bstc_sklearn._bstc.core.sweeps.loop import prepare
from bstc_sklearn._bstc.core.sweeps.trace import allocate_trace
from bstc_sklearn._numerics import sparse
from bstc_sklearn._numerics.diagnostics import diagnose
from bstc_sklearn._numerics.variates import draw_truncated_normal


def example(graph, n_periods):
    rng, n_areas = np.random.default_rng(0), graph.shape[0]
    X = rng.normal(size=(n_areas, 2, n_periods))
    point, y = draw_joint(PRIOR._replace(alpha_rate=1.0), graph.toarray(), X, rng)
    y[rng.random(y.shape) < 0.2] = np.nan
    problem = Problem(y, X, graph, PRIOR, np.zeros(2), np.eye(2), np.empty(0), np.zeros((2, 0)))
    return problem, expand(point, PRIOR)


@pytest.mark.parametrize(
    "curvature, shift", [(0, 0), (0.3, 1), (50, 10), (1e4, 9990), (400, 480), (9, -30), (1e6, 2e6)]
)
def test_truncated_normal(curvature, shift):
    rng = np.random.default_rng(0)
    draws = [draw_truncated_normal(curvature, shift, -1.0, 1.0, rng) for _ in range(4000)]
    law = stats.uniform(-1, 2)
    if curvature:
        mean, sd = shift / curvature, curvature**-0.5
        law = stats.truncnorm((-1 - mean) / sd, (1 - mean) / sd, mean, sd)
    assert stats.kstest(draws, law.cdf).pvalue > 1e-4


@pytest.mark.parametrize("method", ["conjugate gradients", "blocks"])
def test_joint_draws_of_the_effects_have_the_dense_posterior(method):
    # More areas than one panel of the block recursion, and several components.
    problem, state = example(grid_graph(5, 12, n_islands=2), n_periods=3)
    data, blocks = problem.data, allocate_blocks(problem.graph, 2, 3)
    sigma2, tau2, rho = state.scalars[:3]
    innovations = tau2 * np.linalg.inv(precision(problem.graph.toarray(), rho))
    prior = effects_covariance(innovations, state.xi[state.labels[0]], 3)
    residual = (problem.y - np.einsum("ipt,ip->it", data.X, state.coef[state.labels[0]])).ravel()
    seen = np.flatnonzero(data.weight)
    mean, covariance = condition(prior, seen, residual[seen], sigma2)

    @numba.njit
    def by_blocks(data, prior, state, work, blocks, rng):
        draw_effects_by_blocks(data, prior, state, work, blocks, rng)

    @numba.njit
    def by_gradients(data, prior, state, work, blocks, rng):
        draw_effects(data, prior, state, work, rng)

    step, n = by_blocks if method == "blocks" else by_gradients, 4000
    rng, work, draws = np.random.default_rng(1), allocate_work(data), []
    for _ in range(n):
        step(data, PRIOR, state, work, blocks, rng)
        draws.append(state.w.flatten())
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    assert np.abs(white.mean(axis=1)).max() < 4.7 / np.sqrt(n)
    errors = (white @ white.T / n - np.eye(len(white))) / np.sqrt((1 + np.eye(len(white))) / n)
    assert np.abs(errors).max() < 5.7


def test_a_failed_factorisation_is_an_error():
    problem, state = example(grid_graph(2, 3), n_periods=3)
    data, rng = problem.data, np.random.default_rng(0)
    state.scalars[TAU2] = -1e-3
    run, blocks = prepare("paper", data, PRIOR, n_clusters=1)
    work, trace = allocate_work(data), allocate_trace(data, PRIOR, 1)
    with pytest.raises(FloatingPointError, match="not positive definite"):
        run(
            data,
            PRIOR,
            initial_tuning(6),
            state,
            work,
            blocks,
            trace,
            np.zeros(3),
            rng,
            (0, 0, 1, 1),
        )


def test_an_unconverged_joint_draw_is_reported_and_changes_nothing(monkeypatch):
    problem, state = example(grid_graph(2, 3), n_periods=3)
    w, u = state.w.copy(), state.u.copy()
    arguments = problem.data, PRIOR, state, allocate_work(problem.data), np.random.default_rng(0)
    with monkeypatch.context() as patch:
        patch.setattr(effects, "MAX_ITERATIONS", 2)
        assert not draw_effects(*arguments)
    np.testing.assert_allclose([state.w, state.u], [w, u], rtol=0, atol=1e-14)
    assert draw_effects(*arguments)
    assert (state.w != w).all()


def test_window_likelihood_is_the_dense_marginal():
    graph = graph_of(8, [(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (4, 5), (5, 6)])
    problem, state = example(graph, n_periods=4)
    data, window, rng = problem.data, allocate_window(problem.data), np.random.default_rng(0)
    window.chosen[:6], window.code_of[:] = [0, 1, 2, 4, 5, 7], MAX_FREE + np.arange(8)
    assert open_window(data, PRIOR, state, window, 6)
    areas, outside = window.areas[:6], [3, 6]
    sigma2, tau2, rho = state.scalars[:3]
    Q = precision(graph.toarray(), rho)
    spread = np.linalg.inv(Q[np.ix_(areas, areas)])
    drift = -spread @ Q[np.ix_(areas, outside)] @ state.u[outside]

    def dense(codes, xi):
        mean = drift.copy()
        for t in range(1, 4):
            mean[:, t] += xi * mean[:, t - 1]
        mean += np.einsum("ipt,p,i->it", data.X[areas], state.coef[0], codes == MAX_FREE)
        share = np.equal.outer(codes, codes) & (codes < MAX_FREE)
        covariance = np.einsum("ipt,jps,ij->itjs", data.X[areas], data.X[areas], share)
        covariance = covariance.reshape(24, 24) + sigma2 * np.eye(24)
        covariance += effects_covariance(tau2 * spread, xi, 4)
        seen = np.flatnonzero(data.weight[areas])
        residual = (data.y[areas] - mean).ravel()[seen]
        return stats.multivariate_normal(cov=covariance[np.ix_(seen, seen)]).logpdf(residual)

    gaps = []
    for _ in range(12):
        codes, xi = rng.choice([0, 2, 3, MAX_FREE], 6), rng.uniform(-1, 1, 6)
        for member in range(6):
            assign(window, member, codes[member], xi[member])
        gaps.append(log_window_likelihood(data, state, window) - dense(codes, xi))
    assert np.ptp(gaps) < 1e-9


@pytest.mark.parametrize("limit", [1000, 0], ids=["eigenvalues", "factorisations"])
def test_log_determinant(limit, monkeypatch, factoriser):
    monkeypatch.setattr(determinant, "MAX_AREAS_FOR_EIGENVALUES", limit)
    graph = grid_graph(12, 15, n_islands=3)
    table = determinant.tabulate_log_determinant(graph, n_periods=20)
    eigenvalues = np.append(np.linalg.eigvalsh(precision(graph.toarray(), 1.0))[4:], np.zeros(4))
    for logit in np.linspace(-25, 25, 101):
        exact = np.log(special.expit(logit) * eigenvalues + special.expit(-logit)).sum()
        error = determinant.interpolate_log_determinant(table, logit) - exact
        assert 10 * abs(error) < determinant.TOLERANCE


def test_factoriser_follows_a_change_of_pattern(factoriser):
    factorise = sparse.Factoriser()
    for graph in (graph_of(12, []), grid_graph(3, 4), grid_graph(3, 4), grid_graph(2, 6)):
        Q = precision(graph.toarray(), 0.7)
        factor = factorise(sparse.car_precision(graph, 0.7))
        assert factor.log_determinant == pytest.approx(np.linalg.slogdet(Q)[1])
        np.testing.assert_allclose(factor.solve(Q), np.eye(12), atol=1e-12)


@pytest.mark.parametrize("is_small", [True, False])
def test_innovations_have_the_inverse_of_q_as_covariance(is_small, factoriser):
    graph, n = grid_graph(3, 4, n_islands=1), 20_000
    innovations, expected = Innovations(graph), np.linalg.inv(precision(graph.toarray(), 0.8))
    innovations._is_small = is_small
    draws = innovations.draw(np.full(n // 2, 0.8), 2, np.random.default_rng(0)).reshape(n, -1)
    errors = np.sqrt((np.outer(expected.diagonal(), expected.diagonal()) + expected**2) / n)
    assert (np.abs(draws.T @ draws / n - expected) < 4.5 * errors).all()
    tolerance = 1e-9 if is_small else 4 * np.sqrt(2 / 1000)
    variance = innovations.variance(np.array([0.8]))[0]
    np.testing.assert_allclose(variance, expected.diagonal(), rtol=tolerance)


@pytest.mark.parametrize("n_areas, success", [(1, 0.1), (7, 0.1), (60, 0.001), (60, 0.9)])
def test_finite_mixture_probabilities_of_the_cluster_count_sum_to_one(n_areas, success):
    # Lah numbers count the partitions of n into t, weighted by the factorials of their sizes.
    total = 0.0
    for t in range(1, n_areas + 1):
        lah = special.comb(n_areas - 1, t - 1) * special.factorial(n_areas) / special.factorial(t)
        total += lah * np.exp(log_mixture_coefficient(n_areas, t, success))
    assert total == pytest.approx(1.0, abs=1e-9)


def test_diagnostics_agree_with_arviz():
    noise = np.random.default_rng(0).normal(size=(5, 4, 501))
    slow = np.array(list(itertools.accumulate(noise[1].T, lambda a, b: 0.9 * a + b))).T
    chain = np.arange(4)[:, None]
    cases = np.array([noise[0], slow, slow.round() > 2, noise[3] + chain, noise[4] * (1 + chain)])
    ess, r_hat = diagnose(cases)
    np.testing.assert_allclose(ess, [float(arviz.ess(case)) for case in cases], rtol=0.01)
    np.testing.assert_allclose(r_hat, [float(arviz.rhat(case)) for case in cases], rtol=1e-4)


def test_diagnostics_skip_a_constant_and_flag_chains_stuck_apart():
    stuck = np.repeat([[2.0], [2.0], [3.0], [2.0]], 50, axis=1)
    ess, r_hat = diagnose(np.array([np.ones((4, 50)), stuck]))
    assert np.isnan([ess[0], r_hat[0]]).all()
    assert ess[1] < 10 and r_hat[1] > 10


@pytest.mark.parametrize("probability", [0.001, 0.3, 0.5, 0.95])
def test_mixture_quantile(probability):
    centres, scales = np.array([[-4.0], [0.0], [9.0]]), np.array([[0.3], [3.0], [0.5]])
    quantile = mixture_quantile(centres, scales, probability)[0]
    mass = integrate.quad(
        lambda x: stats.norm.pdf(x, centres, scales).mean(), -40, quantile, limit=200
    )
    assert mass[0] == pytest.approx(probability, rel=1e-6)
