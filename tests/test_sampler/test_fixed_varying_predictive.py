"""Predictions with levels and walks, against dense algebra and quadrature over the walks' SDs."""

import itertools

import numpy as np
import pandas as pd
import pytest
from plain_model import condition, effects_covariance, graph_of, precision
from scipy import stats
from scipy.special import logsumexp

from bstc_sklearn import BSTCRegressor, Priors
from bstc_sklearn._bstc.core.prediction import density

pytestmark = pytest.mark.filterwarnings("ignore:.*unseen areas")

SIGMA2, TAU2, RHO, XI, SHARP = 0.3, 0.4, 0.75, 0.6, 1e7
LABELS, PERIODS, FITTED = np.array([0, 0, 1, 1, 0]), np.arange(-1, 8), np.arange(6)
W = graph_of(5, [(0, 1), (1, 2), (0, 2), (2, 3)]).toarray()
N_DRAWS = 2000


def walk_covariance():
    """Of a random walk with steps of SD 1, less its mean over the fitted periods."""
    centring = np.eye(len(PERIODS)) - np.isin(PERIODS, FITTED) / len(FITTED)
    return centring @ np.minimum.outer(PERIODS + 1, PERIODS + 1) @ centring.T


class World:
    """A mixture of normals over a grid of the two SDs. Six periods keep all cosines."""

    def __init__(self):
        rng = np.random.default_rng(0)
        area, step = np.divmod(np.arange(5 * len(PERIODS)), len(PERIODS))
        x, period = rng.normal(size=len(area)) + area, PERIODS[step]
        self.X = pd.DataFrame({"area": area, "period": period, "x": x})
        self.y = 3.0 * area + period + rng.normal(size=9)[step] + rng.normal(size=len(x))
        self.y += x * (0.5 - 0.2 * LABELS[area] * period)
        self.trained = np.isin(period, FITTED) & ~((area == 1) & (period == 2))
        priors = Priors(
            xi=(SHARP * (1 + XI), SHARP * (1 - XI)),
            sigma2=(SHARP, SHARP * SIGMA2),
            tau2=(SHARP, SHARP * TAU2),
            rho=(SHARP * RHO, SHARP * (1 - RHO)),
        )
        model = BSTCRegressor(pd.DataFrame(W), unit="area", time="period", priors=priors)
        model.set_params(fixed_effects="both", varying=["x"], partition=LABELS, standardize=False)
        model.set_params(n_warmup=500, n_draws=N_DRAWS // 2, thin=4, random_state=0)
        self.model = model.fit(self.X[self.trained], self.y[self.trained])

        fixed_varying, innovations = (
            model._design.fixed_varying,
            TAU2 * np.linalg.inv(precision(W, RHO)),
        )
        effects = np.zeros((5, len(PERIODS), 5, len(PERIODS)))
        effects[:, 0, :, 0] = innovations
        effects[:, 1:, :, 1:] = effects_covariance(innovations, [XI] * 5, 8).reshape(5, 8, 5, 8)
        same, walk = np.equal.outer(LABELS[area], LABELS[area]), walk_covariance()[step][:, step]
        # Cosines less their centres are a walk in the fit, but for a constant by area, which the
        # wide prior of the levels hides.
        trend, centred = period - FITTED.mean(), x - fixed_varying.centres[area, 0]
        fixed = effects.reshape(same.shape) + fixed_varying.area_sd**2 * np.equal.outer(area, area)
        fixed += same * np.outer(centred, centred) + fixed_varying.drift_sd**2 * np.outer(
            trend, trend
        )
        self.prior_mean, slopes = fixed_varying.area_mean[area], same * np.outer(x, x) * walk
        self.covariances, log_weights = [], []
        for log_sd, scale in itertools.product(np.linspace(-3, 3, 25), np.arange(0.025, 4, 0.05)):
            step_sd = fixed_varying.step_sd * np.exp(log_sd)
            covariance = (
                fixed + step_sd**2 * walk + (scale * fixed_varying.walk_steps[0]) ** 2 * slopes
            )
            self.covariances.append(covariance)
            log_weights.append(-log_sd - 0.5 * np.exp(-2 * log_sd) - 0.5 * scale**2)
        self.log_priors = np.array(log_weights)

    def log_joint(self, rows):
        left = (self.y - self.prior_mean)[rows]
        noisy = np.array(self.covariances)[:, rows][:, :, rows] + SIGMA2 * np.eye(len(left))
        squares = np.linalg.solve(noisy, left) @ left + np.linalg.slogdet(2 * np.pi * noisy)[1]
        return self.log_priors - 0.5 * squares

    def moments(self):
        logs, seen = self.log_joint(self.trained), np.flatnonzero(self.trained)
        first, second, left = 0.0, 0.0, (self.y - self.prior_mean)[seen]
        for weight, prior in zip(np.exp(logs - logsumexp(logs)), self.covariances, strict=True):
            mean, covariance = condition(prior, seen, left, SIGMA2)
            first, second = (
                first + weight * mean,
                second + weight * (covariance + np.outer(mean, mean)),
            )
        return self.prior_mean + first, second - np.outer(first, first) + SIGMA2 * np.eye(
            len(first)
        )


@pytest.fixture(scope="module")
def world():
    return World()


def test_means_and_spreads_before_in_and_after_the_fit(world):
    (mean, covariance), error = world.moments(), N_DRAWS**-0.5
    sd, (predicted, spread) = np.sqrt(covariance.diagonal()), world.model.predict(world.X, True)
    assert np.abs((predicted - mean) / sd).max() < 4 * error
    assert np.abs(spread / sd - 1).max() < 4 * error


def test_draws_have_the_joint_distribution(world):
    (mean, covariance), n = world.moments(), 2 * N_DRAWS
    draws = world.model.sample_y(world.X, n, random_state=0)
    white = np.linalg.solve(np.linalg.cholesky(covariance), draws - mean[:, None])
    assert np.abs(white.mean(axis=1)).max() < 4.5 / np.sqrt(n)
    products = white[:, None] * white - np.eye(len(mean))[..., None]
    assert np.abs(products.mean(axis=2) / products.std(axis=2)).max() < 5 / np.sqrt(n)


@pytest.mark.parametrize(
    "rows, skips, n_draws",
    [
        ("period == 6", False, 200),
        pytest.param("period >= 6", True, 2000, marks=pytest.mark.slow),
        pytest.param(
            "period in (-1, 7) or area == 1 and period == 2", False, 2000, marks=pytest.mark.slow
        ),
    ],
)
def test_densities(world, rows, skips, n_draws, monkeypatch):
    if skips:
        monkeypatch.setattr(density, "_RECENT_CELLS", 0)
        monkeypatch.setattr(density, "_MIN_RECENT_PERIODS", 3)
    rows = world.X.eval(rows).to_numpy()
    exact = logsumexp(world.log_joint(rows | world.trained))
    exact -= logsumexp(world.log_joint(world.trained))
    value, error = world.model.log_predictive_density(
        world.X[rows], world.y[rows], True, n_draws=n_draws
    )
    assert error < 0.15 and abs(value - exact) < 4 * error


def test_an_unseen_area_has_a_level_like_the_others(world):
    model, row = world.model, pd.DataFrame({"area": [9], "period": [7], "x": [0.0]})
    (mean,), (sd,) = model.predict(row, return_std=True)
    usual = model.predict(pd.DataFrame({"area": range(5), "period": 7, "x": 0.0}))
    assert abs(mean - usual.mean()) < 0.1 * sd and sd > usual.std(ddof=1)
    # Its draws, quantiles and density are of one distribution.
    low, middle, high = model.predict_quantiles(row, [0.25, 0.3, 0.35])[0]
    below = (model.sample_y(row, 4000) < middle).sum()
    assert stats.binomtest(below, 4000, 0.3).pvalue > 1e-4
    value, error = model.log_predictive_density(row, [middle], True, n_draws=200)
    assert abs(value - np.log(0.1 / (high - low))) < 4 * error + 0.01
