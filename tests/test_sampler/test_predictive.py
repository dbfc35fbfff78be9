"""Predictions against dense Gaussian algebra, with priors so sharp that the model is Gaussian."""

import numpy as np
import pandas as pd
import pytest
from plain_model import condition, effects_covariance, graph_of, precision
from scipy import stats

from bstc_sklearn import BSTCRegressor, Priors
from bstc_sklearn._bstc.core.prediction import density

SIGMA2, TAU2, RHO, XI, SHARP = 0.3, 0.8, 0.75, 0.6, 1e7
N_FITTED, N_AREAS, N_TRAINED, N_PERIODS = 5, 7, 4, 7
# Area 4 is an island. The fit sees neither area 5, which has two neighbours, nor the island 6.
W = graph_of(N_AREAS, [(0, 1), (1, 2), (0, 2), (2, 3), (5, 0), (5, 3)]).toarray()
N_DRAWS = 2000


@pytest.fixture(scope="module")
def world():
    rng = np.random.default_rng(0)
    area, period = np.divmod(np.arange(N_AREAS * N_PERIODS), N_PERIODS)
    X = pd.DataFrame({"area": area, "period": period, "x": rng.normal(size=len(area))})
    # An unseen area's innovation is a regression on its fitted neighbours', plus its own shock.
    own = precision(W, RHO).diagonal()[N_FITTED:]
    mix = np.eye(N_AREAS)
    mix[N_FITTED:, :N_FITTED] = RHO * W[N_FITTED:, :N_FITTED] / own[:, None]
    shocks = np.diag(np.append(np.zeros(N_FITTED), 1 / own))
    shocks[:N_FITTED, :N_FITTED] = np.linalg.inv(precision(W[:N_FITTED, :N_FITTED], RHO))
    prior = effects_covariance(TAU2 * mix @ shocks @ mix.T, np.full(N_AREAS, XI), N_PERIODS)
    prior += 1 + np.outer(X["x"], X["x"])
    y = rng.multivariate_normal(np.zeros(len(X)), prior + SIGMA2 * np.eye(len(X)))
    trained = (area < N_FITTED) & (period < N_TRAINED) & ~((area == 1) & (period == 2))
    mean, covariance = condition(prior, np.flatnonzero(trained), y[trained], SIGMA2)
    priors = Priors(
        xi=(SHARP * (1 + XI), SHARP * (1 - XI)),
        sigma2=(SHARP, SHARP * SIGMA2),
        tau2=(SHARP, SHARP * TAU2),
        rho=(SHARP * RHO, SHARP * (1 - RHO)),
    )
    model = BSTCRegressor(pd.DataFrame(W), unit="area", time="period", priors=priors)
    model.set_params(partition=np.zeros(N_FITTED), standardize=False, random_state=0)
    model.set_params(n_warmup=1000, n_draws=N_DRAWS, thin=10).fit(X[trained], y[trained])
    return model, X, y, trained, mean, covariance + SIGMA2 * np.eye(len(X))


def test_means_spreads_and_intervals_of_every_kind_of_cell(world):
    model, X, _, _, mean, covariance = world
    sd, error = np.sqrt(covariance.diagonal()), N_DRAWS**-0.5
    predicted, spread = model.predict(X, return_std=True)
    assert np.abs((predicted - mean) / sd).max() < 4 * error
    assert np.abs(spread / sd - 1).max() < 4 * error / np.sqrt(2)
    expected = np.column_stack(stats.norm.interval(0.8, mean, sd))
    assert np.abs((model.predict_interval(X, 0.8) - expected) / sd[:, None]).max() < 5 * error


def test_draws_have_the_joint_distribution(world):
    model, X, _, _, mean, covariance = world
    n = 4 * N_DRAWS
    draws = model.sample_y(X, n, random_state=0)
    white = np.linalg.solve(np.linalg.cholesky(covariance), draws - mean[:, None])
    assert np.abs(white.mean(axis=1)).max() < 4.5 / np.sqrt(n)
    errors = (white @ white.T / n - np.eye(len(X))) / np.sqrt((1 + np.eye(len(X))) / n)
    assert np.abs(errors).max() < 5


@pytest.mark.parametrize(
    "rows",
    [
        "area < 5 and period == 4",
        "area < 3 and period == 6",
        "area == 1 and period == 2",
        "area >= 5 or period >= 4",
    ],
)
def test_log_density_is_the_joint_gaussian(world, rows, factoriser):
    model, X, y, _, mean, covariance = world
    rows = X.query(rows).index
    law = stats.multivariate_normal(mean[rows], covariance[np.ix_(rows, rows)])
    value = model.log_predictive_density(X.loc[rows], y[rows], n_draws=20)
    assert value == pytest.approx(law.logpdf(y[rows]), abs=0.01)


def test_log_density_is_the_same_when_early_periods_are_drawn(world, monkeypatch):
    model, X, y, _, mean, covariance = world
    monkeypatch.setattr(density, "_RECENT_CELLS", 0)
    monkeypatch.setattr(density, "_MIN_RECENT_PERIODS", 1)
    rows = X.query("area < 5 and period == 4").index
    law = stats.multivariate_normal(mean[rows], covariance[np.ix_(rows, rows)])
    value, error = model.log_predictive_density(X.loc[rows], y[rows], True, n_draws=1000)
    assert 0.001 < error < 0.05
    assert abs(value - law.logpdf(y[rows])) < 4 * error


def test_a_period_before_the_first_has_the_prior_of_the_first(world):
    model, *_ = world
    X = pd.DataFrame({"area": range(N_FITTED), "period": -2, "x": 0.0})
    intercept = model.posterior_draws("coef")[:, :, 0, 0]
    covariance = TAU2 * np.linalg.inv(precision(W[:N_FITTED, :N_FITTED], RHO))
    covariance += SIGMA2 * np.eye(N_FITTED) + intercept.var()
    mean, sd = model.predict(X, return_std=True)
    np.testing.assert_allclose(mean, intercept.mean())
    np.testing.assert_allclose(sd**2, covariance.diagonal(), rtol=0.02)
    expected = stats.multivariate_normal(mean, covariance).logpdf(mean)
    assert model.log_predictive_density(X, mean, n_draws=20) == pytest.approx(expected, abs=0.02)


def test_waic_is_the_closed_form(world):
    model, X, y, trained, mean, covariance = world
    expected, variance = 0.0, 0.0
    for rows in X[trained].groupby("area").groups.values():
        both, n = covariance[np.ix_(rows, rows)], len(rows)
        signal, residual = both - SIGMA2 * np.eye(n), y[rows] - mean[rows]
        log_mean = stats.multivariate_normal(cov=both).logpdf(residual)
        mean_log = stats.norm(0, SIGMA2**0.5).logpdf(residual).sum() - signal.trace() / SIGMA2 / 2
        expected += 2 * log_mean - 4 * mean_log
        variance += 16 * (np.square(signal).sum() / 2 + residual @ signal @ residual) / SIGMA2**2
    assert abs(model.waic() - expected) < 4 * np.sqrt(variance / (4 * N_DRAWS))


def test_a_row_does_not_depend_on_the_rows_beside_it(world):
    model, X, *_ = world
    rows = [3, 9, 13, 36, 48]
    np.testing.assert_allclose(model.predict(X)[rows], model.predict(X.loc[rows]))
    for row in rows:
        assert model.predict(X.loc[[row]])[0] == pytest.approx(model.predict(X)[row])


def test_the_density_of_training_rows_is_refused(world):
    model, X, y, *_ = world
    with pytest.raises(ValueError, match="19 of these rows were observed.*area 0 in period 0"):
        model.log_predictive_density(X, y)


def test_requests_too_large_to_hold_are_refused(world):
    model, X, *_ = world
    with pytest.raises(ValueError, match="would need.*Ask for fewer"):
        model.sample_y(X, 10**12)
    with pytest.raises(ValueError, match="limit of 250,000"):
        model.log_predictive_density(X[:1].assign(period=60_000), [0.0])
