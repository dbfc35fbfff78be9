"""ST.CARar against its exact posterior on Italy, and against CARBayesST."""

import json

import numpy as np
import pytest
from support import standardised

from competitors import STCARarRegressor

# The reference is an importance sample, with this error in posterior standard deviations.
REFERENCE_ERROR = 0.03


@pytest.fixture(scope="module")
def case(italy, shared):
    X, y, edges = italy
    model = STCARarRegressor(edges, unit="prov", time="year", standardize=False, random_state=0)
    exact = json.loads((shared / "reference/st_carar_exact.json").read_text())
    return model, *standardised(X, y), exact


def test_posterior_means(case, shared):
    model, X, y, exact = case
    summary = model.set_params(n_draws=4000).fit(X, y).summary()
    assert model.converged_
    for name, expected in exact["posterior_mean"].items():
        mean, sd, ess = summary.loc[name, ["mean", "sd", "ess"]]
        assert abs(mean - expected) < 4 * sd * np.hypot(ess**-0.5, REFERENCE_ERROR), name
    # CARBayesST centres its effects, which shifts its posterior, so only the spreads are compared.
    second = json.loads((shared / "reference/st_carar.json").read_text())["parameters"]
    for ours, theirs in {"sigma2": "nu2", "tau2": "tau2", "empgrowth": "empgrowth"}.items():
        error = np.sqrt((1 / summary.loc[ours, "ess"] + 1 / second[theirs]["ess"]) / 2)
        assert summary.loc[ours, "sd"] == pytest.approx(second[theirs]["sd"], rel=4 * error)


@pytest.mark.parametrize(
    "year", [2009, *(pytest.param(year, marks=pytest.mark.slow) for year in (2012, 2017))]
)
def test_one_step_scores(case, year):
    model, X, y, exact = case
    past, now, expected = X["year"] < year, X["year"] == year, exact["one_step"][str(year)]
    # So long a run leaves the RMSE a Monte Carlo error below 0.002, in the worst year, 2012.
    model.set_params(n_draws=20_000).fit(X[past], y[past])
    rmse = np.sqrt(np.mean((model.predict(X[now]) - y[now]) ** 2))
    assert rmse == pytest.approx(expected["rmse"], abs=0.005)
    # With as many draws as the reference has effective ones, the two have the same error.
    density, error = model.log_predictive_density(X[now], y[now], True, n_draws=1000)
    assert abs(density - expected["log_predictive"]) < 4 * np.sqrt(2) * error
