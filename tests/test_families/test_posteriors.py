"""Fits against posteriors and predictions that are known by other means."""

import json
from functools import cache

import arviz
import numpy as np
import pandas as pd
import pytest
from plain_families import COUNTS, FAMILIES, SHAPES, arguments, law
from plain_model import effects_covariance, precision
from scipy import special, stats
from support import EFFORT, ROOT, scanning

from bstc_sklearn import BSTCRegressor, Priors
from bstc_sklearn._bstc.core.families import FAMILIES as IMPLEMENTED
from bstc_sklearn._bstc.core.families.family import Noise
from bstc_sklearn._bstc.core.families.gibbs_block import FamilyBlock
from bstc_sklearn._bstc.core.prediction.particles import log_integral
from competitors import STCARarRegressor


def assert_mean(draws, expected, reference_size):
    draws = np.asarray(draws, dtype=float)
    error = draws.std() * np.sqrt(1 / float(arviz.ess(draws, method="mean")) + 1 / reference_size)
    assert abs(draws.mean() - expected) < 4 * error


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("n_draws", [1500, pytest.param(10_000 * EFFORT, marks=pytest.mark.slow)])
@pytest.mark.parametrize("has_scans", [False, True])
def test_the_tiny_panels(family, n_draws, has_scans, monkeypatch):
    folder = ROOT / f"tests/data/tiny_{family}"
    X, edges = pd.read_csv(folder / "panel.csv"), pd.read_csv(folder / "neighbours.csv")
    exact, y = json.loads((folder / "posterior.json").read_text()), X.pop("y")
    model = BSTCRegressor(edges, unit="area", time="period", family=family, exposure="exposure")
    # Scans run only in place of the moves for few events.
    monkeypatch.setattr(FamilyBlock, "is_sparse", not has_scans)
    with scanning(has_scans):
        model.set_params(priors=Priors(), standardize=False, n_draws=n_draws, random_state=0)
        model.fit(X, y)
    size, labels = exact["importance_ess"], model.partition_draws_
    for count, probability in enumerate(exact["n_clusters_1_to_4"], start=1):
        assert_mean(model.posterior_draws("n_clusters") == count, probability, size)
    for i, j in zip(*np.triu_indices(4, 1), strict=True):
        assert_mean(labels[..., i] == labels[..., j], exact["similarity"][i][j], size)
    for name in ("tau2", "rho"):
        assert_mean(model.posterior_draws(name), exact[f"mean_{name}"], size)
    rates = model.rates(X, level=0.68)
    # The 2,000 draws that keep their effects are worth at least half as many independent ones.
    error = X["exposure"] * (rates["upper"] - rates["lower"]) / 2 / np.sqrt(1000)
    assert (np.abs(model.predict(X) - exact["expected_count_by_row"]) < 4 * error).all()


W, XI, RHO, TAU2, SIGMA2 = np.array([[0.0, 1, 0], [1, 0, 1], [0, 1, 0]]), 0.6, 0.75, 0.2, 0.8


@cache
def known_case(family):
    """Fit two of three periods with the variances held, and weigh draws of eta from the prior."""
    rng, sharp, shape = np.random.default_rng(0), 1e7, SHAPES.get(family, 1.0)
    area, period = np.divmod(np.arange(9), 3)
    X = pd.DataFrame({"area": area, "period": period, "x": rng.normal(size=9)})
    X["n"] = rng.integers(1, 6, 9)
    design = np.column_stack([np.ones(9), X["x"]])
    covariance = effects_covariance(TAU2 * np.linalg.inv(precision(W, RHO)), np.full(3, XI), 3)
    eta = rng.multivariate_normal(np.zeros(9), covariance + 0.25 * design @ design.T, 300_000)
    y = law(family, X["n"], eta[0], SIGMA2).rvs(random_state=rng).astype(float)
    given = law(family, X["n"].to_numpy(), eta, SIGMA2)
    logs = given.logpmf(y) if family in COUNTS else given.logpdf(y)
    fitted = (period < 2) & (np.arange(9) != 4)
    priors = Priors(coef_cov=0.25, xi=(XI * sharp, (1 - XI) * sharp), rho=(3 * sharp, sharp))
    priors.set_params(sigma2=(sharp, SIGMA2 * sharp), tau2=(sharp, TAU2 * sharp))
    model = STCARarRegressor(pd.DataFrame(W), unit="area", time="period", **arguments(family))
    model.set_params(priors=priors, standardize=False, n_chains=2, n_draws=2000, random_state=0)
    # A walk could not find a prior so sharp as the others.
    priors.set_params(degrees_of_freedom=(2e3, 1e3), dispersion=(2e3, 2e3 / shape))
    model.fit(X[fitted], y[fitted])
    weights = special.softmax(logs[:, fitted].sum(axis=1))
    assert 1 / (weights @ weights) > 2000
    return model, X, y, fitted, eta, logs, weights


pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
# Of a mean over the fit's draws and over the weighted ones, in posterior SDs.
ERROR = np.sqrt(1 / 1000 + 1 / 2000)


@pytest.mark.parametrize("family", FAMILIES)
def test_predictions_of_fitted_missing_and_later_cells(family):
    model, X, _, _, eta, _, weights = known_case(family)
    rng = np.random.default_rng(1)
    eta = eta[rng.choice(len(eta), 20_000, p=weights)]
    given = law(family, X["n"].to_numpy(), eta, SIGMA2)
    means = given.mean()
    mean, sd = means.mean(axis=0), np.sqrt(means.var(axis=0) + given.var().mean(axis=0))
    found, found_sd = model.predict(X, return_std=True)
    assert (np.abs(found - mean) < 4 * ERROR * means.std(axis=0)).all()
    np.testing.assert_allclose(found_sd, sd, rtol=4 * ERROR)
    samples = model.sample_y(X, 4000)
    assert (np.abs(samples.mean(axis=1) - mean) < 4 * ERROR * sd).all()
    for end, p in zip(model.predict_interval(X, 0.8).T, (0.1, 0.9), strict=True):
        slack = 4 * ERROR * np.sqrt(p * (1 - p))
        assert (given.cdf(end).mean(axis=0) > p - slack).all()
        assert (given.cdf(end - (family in COUNTS)).mean(axis=0) < p + slack).all()
        assert (
            np.abs((samples <= end[:, None]).mean(axis=1) - given.cdf(end).mean(axis=0)).max()
            < slack
        )
    rates = means / X["n"].to_numpy() if family in COUNTS else means
    table = model.rates(X, level=0.8, threshold=0.6)
    assert (np.abs(table["rate"] - rates.mean(axis=0)) < 4 * ERROR * rates.std(axis=0)).all()
    assert np.abs(table["exceedance"] - (rates > 0.6).mean(axis=0)).max() < 2 * ERROR
    for end, p in (("lower", 0.1), ("upper", 0.9)):
        assert np.abs((rates < table[end].to_numpy()).mean(axis=0) - p).max() < 1.2 * ERROR


@pytest.mark.parametrize("family", FAMILIES)
def test_the_density_and_waic(family):
    model, X, y, fitted, _, logs, weights = known_case(family)
    new = np.exp(logs[:, ~fitted].sum(axis=1))
    own_error = np.linalg.norm(weights * (new / (weights @ new) - 1))
    value, error = model.log_predictive_density(X[~fitted], y[~fitted], True, n_draws=150)
    assert abs(value - np.log(weights @ new)) < 4 * np.hypot(error, own_error) < 0.3
    by_area = (logs * fitted).reshape(-1, 3, 3).sum(axis=2)
    waic = -2 * (2 * weights @ by_area - np.log(weights @ np.exp(by_area))).sum()
    sds = np.sqrt(weights @ (by_area - weights @ by_area) ** 2)
    assert abs(model.waic() - waic) < 4 * ERROR * 4 * np.linalg.norm(sds)


@pytest.mark.slow
@pytest.mark.parametrize(
    "family, name", [("poisson", "respiratory_counts"), ("binomial", "sales_binomial")]
)
def test_st_carar_agrees_with_carbayesst(shared, family, name):
    folder = shared / f"data/glasgow_{name}"
    meta, X = json.loads((folder / "meta.json").read_text()), pd.read_csv(folder / "panel.csv")
    reference = json.loads((shared / f"reference/st_carar_{family}.json").read_text())["uncentred"]
    X = X.assign(
        **{each: (X[each] - X[each].mean()) / X[each].std() for each in meta["covariates"]}
    )
    y, priors = X.pop(meta["target"]), Priors(coef_cov=1e5, tau2=(1, 0.01), rho=(1, 1))
    model = STCARarRegressor(pd.read_csv(folder / "neighbours.csv"), unit="IZ", time="year")
    model.set_params(family=family, exposure=meta["exposure"], priors=priors, standardize=False)
    summary = model.set_params(n_draws=2500, random_state=0).fit(X, y).summary()
    for parameter, known in reference["parameters"].items():
        found = summary.loc[{"rho_S": "rho", "rho_T": "xi"}.get(parameter, parameter)]
        assert abs(found["mean"] - known["mean"]) < 0.2 * known["sd"]
        assert found["sd"] == pytest.approx(known["sd"], rel=0.15)
    last, known = X[X["year"] == X["year"].max()], reference["fitted_last_year"]
    gaps = (model.predict(last) - last["IZ"].map(known["mean"])) / last["IZ"].map(known["sd"])
    assert gaps.abs().max() < 0.2


@pytest.mark.parametrize("family", FAMILIES[1:])
def test_the_density_of_many_rows_with_a_common_shock(family):
    rng, n, own, common = np.random.default_rng(0), 60, 0.5, 0.3
    size = np.ceil(rng.lognormal(1, 1, n))
    y = law(family, size, rng.normal(0.2, own, n), SIGMA2).rvs(random_state=rng).astype(float)
    # Given the shock the rows are independent, which leaves a sum over two grids.
    grid, shocks = np.linspace(-5, 5, 1001), np.linspace(-2, 2, 201)
    given = law(family, size, grid[:, None], SIGMA2)
    likelihood = given.pmf(y) if family in COUNTS else given.pdf(y)
    rows = np.log(0.01 * stats.norm.pdf(grid, shocks[:, None], own) @ likelihood).sum(axis=1)
    exact = special.logsumexp(rows + np.log(0.02 * stats.norm.pdf(shocks, 0, common)))
    known = size, Noise(SIGMA2, SHAPES.get(family)), np.zeros(n), own**2 * np.eye(n) + common**2
    ratios = np.exp([log_integral(IMPLEMENTED[family], y, *known, rng) - exact for _ in range(20)])
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / np.sqrt(20) < 0.3
