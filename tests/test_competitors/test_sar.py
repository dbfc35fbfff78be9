"""The spatial lag model against dense algebra and simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.exceptions import ConvergenceWarning
from statsmodels.tools.numdiff import approx_hess

from competitors import PooledRegressor, SARRegressor


def dense_law(weights, rho, signal, variances):
    inverse = np.linalg.inv(np.eye(len(weights)) - rho * weights)
    return inverse @ signal, inverse * variances @ inverse.T


def signal_of(model, rows):
    return model.effects_.to_numpy() + rows[["a", "b"]].to_numpy() @ model.coef_


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("directed", [False, True])
def test_forecasts_are_the_reduced_form_with_its_covariance(panel, fixed, directed):
    graph = panel.graph * (np.random.default_rng(1).uniform(size=(20, 20)) if directed else 1)
    weights = graph.div(graph.sum(axis=1), axis=0).to_numpy()
    train = panel.X.year < 2007
    model = SARRegressor(graph, fixed, **panel.ids).fit(panel.X[train], panel.y[train])
    X, y = panel.X[~train], panel.y[~train].to_numpy()
    mean, covariance = dense_law(weights, model.rho_, signal_of(model, X), model.sigma2_)
    assert_allclose(model.predict(X, return_std=True), [mean, np.sqrt(covariance.diagonal())])
    for seen in np.arange(20) >= 0, np.arange(20) % 3 > 0:
        expected = stats.multivariate_normal(mean[seen], covariance[seen][:, seen]).logpdf(y[seen])
        assert model.log_predictive_density(X, np.where(seen, y, np.nan)) == pytest.approx(expected)


def test_areas_left_out_of_a_forecast_keep_their_last_covariates(panel):
    train = panel.X.year < 2007
    model = SARRegressor(panel.graph, True, **panel.ids).fit(panel.X[train], panel.y[train])
    asked = panel.X.query("year == 2007 and area < 7")
    carried = pd.concat([asked, panel.X.query("year == 2006 and area >= 7").assign(year=2007)])
    mean, std = model.predict(asked, return_std=True)
    full_mean, full_std = model.predict(carried, return_std=True)
    assert_allclose(mean, full_mean[:7])
    assert (std > full_std[:7]).all()


def test_part_of_a_fitted_period_is_predicted_as_in_the_whole(panel):
    model = SARRegressor(panel.graph, **panel.ids).fit(panel.X, panel.y)
    whole = np.array(model.predict(panel.X, return_std=True))
    assert_allclose(model.predict(panel.X[::7], return_std=True), whole[:, ::7])


def test_missing_responses_give_the_maximum_of_the_marginal_likelihood(panel):
    y = panel.y.mask(np.random.default_rng(2).uniform(size=160) < 0.25).mask(panel.X.area == 6)
    model = SARRegressor(panel.graph, **panel.ids).fit(panel.X, y)
    seen = y.notna().to_numpy()
    design = np.column_stack([np.ones(160), panel.X[["a", "b"]]])
    stacked = np.kron(np.eye(8), panel.weights)

    def loss(theta):
        mean, covariance = dense_law(stacked, theta[3], design @ theta[:3], np.exp(theta[4]))
        root = np.linalg.cholesky(covariance[seen][:, seen])
        white = np.linalg.solve(root, y[seen] - mean[seen])
        return np.log(root.diagonal()).sum() - stats.norm.logpdf(white).sum()

    best = optimize.minimize(loss, [2, 1, -0.5, 0.5, -1])
    assert_allclose(model.summary()["estimate"][:4], best.x[:4], atol=1e-4)
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-5)
    errors = np.sqrt(np.linalg.inv(approx_hess(best.x, loss)).diagonal())
    assert_allclose(model.summary()["std_error"][:4], errors[:4], rtol=1e-3)


def test_fixed_effects_with_missing_responses_maximise_the_likelihood_of_contrasts(panel):
    y = panel.y.mask(np.random.default_rng(2).uniform(size=160) < 0.25)
    model = SARRegressor(panel.graph, True, **panel.ids).fit(panel.X, y)
    seen = y.notna().to_numpy()
    contrasts = np.linalg.svd(np.eye(20)[panel.X.area[seen]])[0][:, 20:].T
    stacked, design = np.kron(np.eye(8), panel.weights), panel.X[["a", "b"]].to_numpy()

    def loss(theta):
        mean, covariance = dense_law(stacked, theta[2], design @ theta[:2], np.exp(theta[3]))
        law = stats.multivariate_normal(cov=contrasts @ covariance[seen][:, seen] @ contrasts.T)
        return -law.logpdf(contrasts @ (y - mean)[seen])

    best = optimize.minimize(loss, [1, -0.5, 0.5, -2])
    assert_allclose([*model.coef_, model.rho_], best.x[:3], atol=1e-4)


@pytest.mark.parametrize("fixed", [False, True])
def test_absent_rows_leave_the_estimates_near_the_truth(simulate, fixed):
    panel = simulate((12, 12), 6, rho=0.6, effects=float(fixed))
    kept = np.random.default_rng(3).uniform(size=len(panel.y)) > 0.2
    model = SARRegressor(panel.neighbours, fixed, **panel.ids).fit(panel.X[kept], panel.y[kept])
    table = model.summary().loc[["a", "b", "rho"]]
    assert (np.abs(table["estimate"] - [1, -0.5, 0.6]) < 4 * table["std_error"]).all()


def test_unseen_areas_share_their_unknown_effect_between_periods(panel):
    train = (panel.X.year < 2006) & (panel.X.area < 18)
    model = SARRegressor(panel.graph, True, **panel.ids).fit(panel.X[train], panel.y[train])
    X, y = panel.X[panel.X.year >= 2006], panel.y[panel.X.year >= 2006]
    effects = np.append(model.effects_, [model.intercept_] * 2)
    shared = np.kron(np.ones((2, 2)), np.diag([0] * 18 + [model.effects_.var()] * 2))
    inverse = np.linalg.inv(np.eye(40) - model.rho_ * np.kron(np.eye(2), panel.weights))
    mean = inverse @ (np.tile(effects, 2) + X[["a", "b"]].to_numpy() @ model.coef_)
    law = stats.multivariate_normal(
        mean, inverse @ (model.sigma2_ * np.eye(40) + shared) @ inverse.T
    )
    with pytest.warns(UserWarning, match=r"2 area\(s\) \(18, 19\).*mean effect"):
        assert model.log_predictive_density(X, y) == pytest.approx(law.logpdf(y))
        assert_allclose(model.predict(X, return_std=True)[1] ** 2, law.cov.diagonal())


def test_an_island_takes_the_overall_mean_as_its_lag(panel):
    graph = panel.graph.copy()
    graph.loc[0, :] = graph.loc[:, 0] = 0
    model = SARRegressor(graph, **panel.ids).fit(panel.X, panel.y)
    X = panel.X[:20]
    assert model.predict(X)[0] == pytest.approx(
        signal_of(model, X)[0] + model.rho_ * panel.y.mean()
    )


def test_a_hub_that_breaks_spregs_power_series_is_fitted():
    rng = np.random.default_rng(0)
    graph = np.zeros((30, 30))
    graph[0, 1:] = graph[1:, 0] = 1
    x = rng.normal(size=(30, 6)) * np.append(30, np.ones(29))[:, None]
    lag = np.eye(30) - 0.7 * graph / graph.sum(axis=1, keepdims=True)
    y = np.linalg.solve(lag, x + rng.normal(size=x.shape))
    X = pd.DataFrame({"x": x.ravel()}, pd.MultiIndex.from_product([range(30), range(6)]))
    model = SARRegressor(graph).fit(X, y.ravel())
    assert model.rho_ == pytest.approx(0.7, abs=4 * model.rho_se_)


def test_no_graph_is_least_squares_with_a_warning(panel):
    with pytest.warns(UserWarning, match="adjacency is None.*no spatial lag"):
        model = SARRegressor(**panel.ids).fit(panel.X, panel.y)
    assert_allclose(model.coef_, PooledRegressor(**panel.ids).fit(panel.X, panel.y).coef_)
    assert model.rho_ == 0 and np.isnan(model.rho_se_) and "rho" not in model.summary().index


def test_a_lag_at_its_limit_is_reported(panel):
    with pytest.warns(ConvergenceWarning, match="limit"):
        model = SARRegressor(panel.graph, **panel.ids).fit(panel.X, np.sin(panel.X.year))
    assert not model.converged_


def test_a_switch_that_is_not_boolean_is_refused(panel):
    with pytest.raises(ValueError, match="fixed_effects must be True or False.*'area'"):
        SARRegressor(panel.graph, "area", "year").fit(panel.X, panel.y)
