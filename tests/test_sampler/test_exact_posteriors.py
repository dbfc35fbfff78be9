"""Fits against posteriors that are known without MCMC."""

import itertools
import json

import arviz
import numpy as np
import pandas as pd
import pytest
from plain_model import count_cut_edges, effects_covariance, graph_of, precision
from scipy import integrate, special, stats
from support import ROOT, scanning

from bstc_sklearn import BSTCRegressor, Priors

TINY = ROOT / "tests/data/tiny"
# posterior.json is itself a plain Monte Carlo estimate.
REFERENCE_ERROR = 0.01

pytestmark = pytest.mark.filterwarnings("ignore:.*islands")


def standard_error(draws):
    draws = np.asarray(draws, dtype=float)
    return draws.std() / np.sqrt(float(arviz.ess(draws, method="mean"))) if draws.std() else 0.0


def assert_mean(draws, expected, reference_error=0.0):
    limit = 4 * np.hypot(standard_error(draws), reference_error)
    assert abs(np.mean(draws) - expected) <= limit + 1e-12


@pytest.fixture(scope="module", params=["collapsed", "scans", "paper"])
def tiny(request):
    panel, edges = pd.read_csv(TINY / "panel.csv"), pd.read_csv(TINY / "neighbours.csv")
    X, past = panel.drop(columns="y"), panel["period"] < 5
    model = BSTCRegressor(edges, unit="area", time="period", standardize=False, random_state=0)
    model.set_params(n_draws=10_000)
    if request.param == "paper":
        model.set_params(sampler="paper", thin=10)
    with scanning(request.param == "scans"):
        model.fit(X[past], panel["y"][past])
    return model, X[~past], panel["y"][~past], json.loads((TINY / "posterior.json").read_text())


def test_tiny_partition(tiny):
    model, _, _, exact = tiny
    for count, probability in enumerate(exact["n_clusters_probability"], start=1):
        error = REFERENCE_ERROR * np.sqrt(probability * (1 - probability))
        assert_mean(model.posterior_draws("n_clusters") == count, probability, error)
    labels, similarity = model.partition_draws_, model.similarity().to_numpy()
    for i, j in zip(*np.triu_indices(5, 1), strict=True):
        together = labels[..., i] == labels[..., j]
        assert similarity[i, j] == pytest.approx(together.mean())
        assert_mean(together, exact["similarity"][i][j], REFERENCE_ERROR / 2)


def test_tiny_means(tiny):
    model, _, _, exact = tiny
    for name in ("sigma2", "tau2", "rho"):
        draws = model.posterior_draws(name)
        assert_mean(draws, exact[f"mean_{name}"], REFERENCE_ERROR * draws.std())
    xi = model.posterior_draws("xi")
    np.testing.assert_allclose(model.persistence_, xi.mean(axis=(0, 1)))
    for area, expected in enumerate(exact["mean_xi"]):
        assert_mean(xi[..., area], expected, REFERENCE_ERROR * xi[..., area].std())


def test_tiny_forecast(tiny):
    model, X, y, exact = tiny
    mean, std = model.predict(X, return_std=True)
    error = std * np.hypot(model.diagnostics()["ess"].min() ** -0.5, REFERENCE_ERROR / 2)
    assert (np.abs(mean - exact["forecast_mean_period_5"]) < 4 * error).all()
    value, error = model.log_predictive_density(X, y, return_error=True, n_draws=1000)
    assert error < 0.05
    assert abs(value - exact["log_predictive_period_5"]) < 4 * np.hypot(error, REFERENCE_ERROR)


@pytest.mark.parametrize("sampler", ["collapsed", "paper"])
@pytest.mark.parametrize("mixture", ["dp", "mfm"])
def test_prior_of_the_cluster_count(sampler, mixture):
    # One observation says nothing about the partition.
    n, success = 9, 0.1
    X = pd.DataFrame({"area": range(n), "period": 1})
    model = BSTCRegressor(unit="area", time="period", mixture=mixture, sampler=sampler)
    model.set_params(n_draws=5000, standardize=False, random_state=0)
    counts = model.fit(X, [0.3] + [np.nan] * (n - 1)).posterior_draws("n_clusters")
    stirling, k = np.poly(-np.arange(n))[::-1], np.arange(1, 600)
    for t in range(1, n + 1):
        if mixture == "mfm":  # Bose-Einstein occupancy of k components
            given_k = special.comb(k, t) * special.comb(n - 1, t - 1) / special.comb(n + k - 1, n)
            expected = given_k @ stats.geom.pmf(k, success)
        else:
            expected = integrate.quad(
                lambda a, t=t: (
                    stirling[t] * a**t / special.poch(a, n) * stats.gamma.pdf(2 * a, 3) * 2
                ),
                0,
                50,
            )[0]
        assert_mean(counts == t, expected, np.sqrt(expected / counts.size))


@pytest.mark.parametrize("sampler", ["collapsed", "paper"])
def test_a_general_prior_on_the_coefficients_gives_the_conjugate_posterior(sampler):
    rng, n = np.random.default_rng(0), 12
    X, y = rng.normal(size=(n, 2)), rng.normal(size=n)
    mean, covariance = np.array([1.0, -2.0, 0.5]), np.array([[2, 1, 0], [1, 1, 0.2], [0, 0.2, 0.3]])
    # So sharp that noise and effect together have variance 2.
    priors = Priors(mean, covariance, sigma2=(1e7, 1e7), tau2=(1e7, 1e7), rho=(20, 1e7))
    model = BSTCRegressor(partition=np.zeros(n), priors=priors, standardize=False, sampler=sampler)
    draws = (
        model.set_params(n_draws=4000, random_state=0).fit(X, y).posterior_draws("coef")[:, :, 0]
    )
    design, inverse = np.column_stack([np.ones(n), X]), np.linalg.inv(covariance)
    posterior = np.linalg.inv(inverse + design.T @ design / 2)
    centre = posterior @ (inverse @ mean + design.T @ y / 2)
    for term in range(3):
        assert_mean(draws[..., term], centre[term])
        assert_mean((draws[..., term] - centre[term]) ** 2, posterior[term, term])
    np.testing.assert_allclose(model.coef_.iloc[0], draws.mean(axis=(0, 1))[1:])


def enumerate_posterior(W, x, y, cohesion, level_sd=0.0):
    """Return every partition and its probability, for sigma2 = tau2 = rho = 1/2 and alpha = 2.

    With a ``level_sd`` each area has a level in place of its cluster's intercept.
    """
    n_areas, n_periods = y.shape
    every = itertools.product(range(n_areas), repeat=n_areas)
    partitions = [s for s in every if list(dict.fromkeys(s)) == list(range(max(s) + 1))]
    innovations, design = 0.5 * np.linalg.inv(precision(W, 0.5)), (not level_sd) + np.outer(x, x)
    levels = level_sd**2 * np.kron(np.eye(n_areas), np.ones((n_periods, n_periods)))
    nodes, node_weights = np.polynomial.legendre.leggauss(6)
    weights = []
    for labels in map(np.array, partitions):
        cells, sizes, evidence = np.repeat(labels, n_periods), np.bincount(labels), 0.0
        rest = design * np.equal.outer(cells, cells) + levels + 0.5 * np.eye(y.size)
        for point in map(list, itertools.product(range(len(nodes)), repeat=len(sizes))):
            covariance = rest + effects_covariance(innovations, nodes[point][labels], n_periods)
            misfit = np.linalg.slogdet(covariance)[1] + y.flat @ np.linalg.solve(covariance, y.flat)
            evidence += np.prod(node_weights[point] / 2) * np.exp(-misfit / 2)
        urn = np.prod(2 * special.gamma(sizes))
        weights.append(evidence * urn * np.exp(-cohesion * count_cut_edges(W, labels)))
    return partitions, np.array(weights) / sum(weights)


@pytest.mark.parametrize("sampler", ["collapsed", "paper"])
def test_cohesion_gives_the_enumerated_posterior(sampler):
    rng, graph = np.random.default_rng(0), graph_of(4, [(0, 1), (1, 2), (0, 2), (2, 3)])
    x = rng.normal(size=(4, 3))
    y = rng.normal(size=(4, 3)) + x * [[1], [-1], [1], [0]]
    X = pd.DataFrame({"area": np.repeat(range(4), 3), "period": np.tile(range(3), 4), "x": x.flat})
    priors = Priors(sigma2=(2e7, 1e7), tau2=(2e7, 1e7), rho=(1e4, 1e4), alpha=(2e7, 1e7))
    model = BSTCRegressor(graph, unit="area", time="period", priors=priors, standardize=False)
    model.set_params(cohesion=0.8, sampler=sampler, n_draws=5000, thin=4, random_state=0)
    draws = model.fit(X, y.ravel()).partition_draws_
    partitions, exact = enumerate_posterior(graph.toarray(), x, y, 0.8)
    for labels, probability in zip(partitions, exact, strict=True):
        found = (draws == labels).all(axis=-1)
        assert_mean(found, probability, np.sqrt(probability / found.size) / 2)
    # The check can tell the two priors apart.
    assert abs(exact - enumerate_posterior(graph.toarray(), x, y, 0.0)[1]).max() > 0.1


def test_area_effects_give_the_enumerated_posterior():
    rng, graph = np.random.default_rng(0), graph_of(4, [(0, 1), (1, 2), (0, 2), (2, 3)])
    x = rng.normal(size=(4, 4)) + [[0], [3], [-2], [5]]
    y = rng.normal(size=(4, 4)) + x * [[1], [-1], [1], [0]] + [[10], [-20], [0], [30]]
    X = pd.DataFrame({"area": np.repeat(range(4), 4), "period": np.tile(range(4), 4), "x": x.flat})
    priors = Priors(sigma2=(2e7, 1e7), tau2=(2e7, 1e7), rho=(1e4, 1e4), alpha=(2e7, 1e7))
    model = BSTCRegressor(graph, unit="area", time="period", priors=priors, standardize=False)
    model.set_params(fixed_effects="area", n_draws=3000, random_state=0)
    draws = model.fit(X, y.ravel()).partition_draws_
    # The levels' prior is so wide that a flat one serves, whatever the covariate's origin.
    partitions, exact = enumerate_posterior(graph.toarray(), x, y, 0.0, level_sd=1e4)
    for labels, probability in zip(partitions, exact, strict=True):
        found = (draws == labels).all(axis=-1)
        assert_mean(found, probability, np.sqrt(probability / found.size) / 2)
    assert abs(exact - enumerate_posterior(graph.toarray(), x, y, 0.0)[1]).max() > 0.1
