"""Coefficients that all clusters share, and the common shock."""

import numpy as np
import pandas as pd
import pytest
from estimators import X_ALL, X, Y, fit
from plain_model import PRIOR, draw_joint, effects_covariance, graph_of, precision
from scipy import stats
from support import EFFORT

from bstc_sklearn import BSTCRegressor, Priors
from bstc_sklearn._bstc.core.model.determinant import tabulate_log_determinant
from bstc_sklearn._bstc.core.model.problem import Problem
from bstc_sklearn._bstc.core.model.structures import OMEGA2, SHARED
from bstc_sklearn._bstc.core.running.chain import Target, advance
from bstc_sklearn._bstc.core.running.tuning import initial_tuning

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

GRAPH = graph_of(6, [(0, 1), (1, 2), (0, 2), (2, 3), (3, 4)])
UNEVEN = PRIOR._replace(rho_a=2.0, rho_b=1.5, sigma2_scale=0.6)
WITH_SHOCK = UNEVEN._replace(persistence=SHARED, has_xi=False, fixed_sigma2=0.05, omega_mean=0.8)
# The first term is both shared and clustered, the second only clustered, the third only shared.
OWN_ROOT, SHARED_ROOT = np.array([[0.5, 0], [0, 1], [0, 0]]), np.array([[1, 0], [0, 0], [0.3, 0.8]])


def statistics(point, y, problem):
    labels, shared, w = point["labels"][0], point["shared"], point["w"]
    own, shocks, (sigma2, tau2, rho) = point["coef"][labels], point["shocks"], point["scalars"][:3]
    fitted = np.einsum("ipt,ip->it", problem.X, problem.unwhiten(own, shared))
    noise = y - fitted - shocks * problem.loading - w
    omega2 = point["scalars"][OMEGA2] or 1.0
    return [
        *shared, *shared**2, shared[0] * shared[1], shared[0] * own[:, 0].mean(),
        np.square(own).mean(), labels.max(), np.log(tau2), np.log(rho / (1 - rho)),
        np.nanmean(noise**2) / sigma2, np.tanh(shared[0] * (problem.X[:, 0] * w).mean()),
        np.log(omega2), np.square(shocks).mean() / omega2, np.tanh(shocks @ w.mean(axis=0)),
        np.log(omega2) * np.log(1 - rho), np.tanh(shocks.mean() * shared[0]),
    ]  # fmt: skip


@pytest.mark.parametrize(
    "prior, sampler",
    [(UNEVEN, "collapsed"), (UNEVEN, "paper"), (WITH_SHOCK, "collapsed")],
    ids=["collapsed", "paper", "common shock"],
)
@pytest.mark.parametrize("n", [800, pytest.param(4000 * EFFORT, marks=pytest.mark.slow)])
def test_sweeps_keep_the_joint_distribution(prior, sampler, n):
    rng, W = np.random.default_rng(0), GRAPH.toarray()
    design, blank = rng.normal(1.0, 1.0, (6, 3, 4)), np.zeros((6, 4))
    blank[1, 1] = blank[2, -1] = blank[4] = np.nan
    loading = rng.uniform(0.5, 2, (6, 4)) * (prior.omega_mean > 0)
    table, changes = tabulate_log_determinant(GRAPH, 4), []
    for replicate in range(n):
        point, y = draw_joint(prior, W, OWN_ROOT.T @ design, rng)
        omega = rng.exponential(prior.omega_mean)
        point |= {"shared": rng.normal(size=2), "shocks": rng.normal(0, omega, 4)}
        point |= {"rng": np.random.PCG64(replicate + 1).state, "sweep": replicate % 64}
        point["scalars"][OMEGA2] = omega**2
        y += point["shared"] @ (SHARED_ROOT.T @ design) + point["shocks"] * loading + blank
        problem = Problem(
            y, design, GRAPH, prior, np.zeros(3), OWN_ROOT, table, SHARED_ROOT, loading
        )
        after = advance(Target.of(problem, sampler), initial_tuning(6), point, 1, 6)[0]
        changes.append(np.subtract(statistics(after, y, problem), statistics(point, y, problem)))
    changes = np.array(changes)
    assert (changes[:, :6] != 0).all()
    assert not prior.omega_mean or (changes[:, 14:] != 0).mean() > 0.99
    scores = changes.mean(axis=0) / np.maximum(changes.std(axis=0), 1e-12) * np.sqrt(n)
    assert np.abs(scores).max() < 4.5, scores.round(1)


def test_the_posterior_and_the_density_are_those_of_the_dense_model():
    rng, sharp, W = np.random.default_rng(0), 1e7, GRAPH.toarray()
    area, period = np.divmod(np.arange(30), 5)
    table = pd.DataFrame({"area": area, "period": period, "x": rng.normal(size=30)})
    table["z"] = table["x"] + rng.normal(size=30)
    y, past, groups = rng.normal(size=30), period < 4, np.arange(6) // 3
    # The unknowns are the two clusters' intercepts, their slopes on x, and one slope on z.
    member = np.eye(2)[groups[area]]
    design = np.column_stack([member, member * table[["x"]].to_numpy(), table["z"]])
    errors = effects_covariance(0.8 * np.linalg.inv(precision(W, 0.75)), np.full(6, 0.6), 5)
    errors += 0.3 * np.eye(30)
    inverse = np.linalg.inv(errors[np.ix_(past, past)])
    posterior = np.linalg.inv(np.eye(5) + design[past].T @ inverse @ design[past])
    centre = posterior @ design[past].T @ inverse @ y[past]
    total = errors + design @ design.T
    density = stats.multivariate_normal(cov=total).logpdf(y)
    density -= stats.multivariate_normal(cov=total[np.ix_(past, past)]).logpdf(y[past])

    priors = Priors(xi=(1.6 * sharp, 0.4 * sharp), rho=(3 * sharp, sharp))
    priors.set_params(sigma2=(sharp, 0.3 * sharp), tau2=(sharp, 0.8 * sharp))
    model = BSTCRegressor(pd.DataFrame(W), unit="area", time="period", priors=priors, shared=["z"])
    model.set_params(partition=groups, standardize=False, n_draws=3000, random_state=0)
    model.fit(table[past], y[past])
    row = model.summary().loc["z"]
    error = np.sqrt(posterior[4, 4] / row["ess"])
    assert row["ess"] > 1000
    assert abs(row["mean"] - centre[4]) < 4 * error
    assert abs(row["sd"] - np.sqrt(posterior[4, 4])) < 4 * error
    error = np.sqrt(posterior.diagonal()[2:4] / model.diagnostics().loc[["x[0]", "x[5]"], "ess"])
    assert (np.abs(model.coef_["x"].iloc[[0, 5]].to_numpy() - centre[2:4]) < 4 * error).all()
    value, error = model.log_predictive_density(table[~past], y[~past], True, n_draws=300)
    assert abs(value - density) < 4 * error < 0.2


@pytest.mark.parametrize("name", ["BSTC", "Clusterer"])
@pytest.mark.parametrize("shared", [["x2"], "x2", [3]])
def test_a_shared_coefficient_is_one_number_in_every_draw(name, shared):
    model = fit(name, shared=shared, init="singletons")
    spread = np.ptp(model.posterior_draws("coef"), axis=2)
    assert spread[..., 1].any() and not spread[..., 2].any()
    assert model.coef_["x2"].nunique() == 1


def test_a_new_cluster_of_an_unseen_area_has_the_shared_coefficient():
    model = fit(
        "BSTC", X[X["area"] < 12], Y[X["area"] < 12], shared="all", priors=Priors(alpha=(1e4, 1e2))
    )
    row = X_ALL.iloc[[-1]]
    slopes = model.sample_y(row.assign(x2=row["x2"] + 1), 30) - model.sample_y(row, 30)
    drawn = model.posterior_draws("coef", original_units=True)[:, :, 0, 2]
    np.testing.assert_allclose(np.sort(slopes[0]), np.sort(drawn.ravel()))


def test_an_unknown_shared_column_is_named():
    with pytest.raises(ValueError, match=r"shared names 'year'.*\['x1', 'x2'\]"):
        fit("BSTC", shared=["year"])
