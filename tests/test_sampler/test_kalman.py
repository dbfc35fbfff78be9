"""The filter of one area against dense algebra, on a series long enough to be rescaled."""

from types import SimpleNamespace

import numpy as np
import pytest
from plain_model import effects_covariance

from bstc_sklearn._bstc.core.model.kalman import compute_gains, expect_innovations, log_likelihoods

N_PERIODS, STEP_VARIANCE = 203, 0.7
XI = np.array([-0.6, 0.0, 0.9, 0.999])


@pytest.mark.parametrize("sigma2", [1e-6, 0.5, 50.0])
def test_the_filter_has_the_dense_likelihood_and_mean(sigma2):
    rng = np.random.default_rng(0)
    (x, y, drift), coef = rng.normal(size=(3, N_PERIODS)), rng.normal(size=(1, 4))
    weight = rng.gamma(2.0, size=N_PERIODS) * (rng.random(N_PERIODS) < 0.8)
    data = SimpleNamespace(X=x[None, None], weight=weight[None])
    work, seen = SimpleNamespace(drift=drift, lane_xi=XI), weight > 0
    found, gains, u = np.zeros(4), np.zeros((5, N_PERIODS)), np.zeros(N_PERIODS)
    log_likelihoods(data, 0, y, coef, STEP_VARIANCE, sigma2, work, found)
    for lane, xi in enumerate(XI):
        covariance = effects_covariance(np.array([[STEP_VARIANCE]]), [xi], N_PERIODS)
        noisy = covariance[np.ix_(seen, seen)] + np.diag(sigma2 / weight[seen])
        differencing = np.eye(N_PERIODS) - xi * np.eye(N_PERIODS, k=-1)
        residual = y - coef[0, lane] * x
        error = (residual - np.linalg.solve(differencing, drift))[seen]
        solved = np.linalg.solve(noisy, error)
        log_determinant = np.linalg.slogdet(noisy)[1] + np.log(weight[seen]).sum()
        assert found[lane] == pytest.approx(-(log_determinant + error @ solved) / 2)
        assert compute_gains(weight, xi, STEP_VARIANCE, sigma2, gains) == pytest.approx(
            log_determinant
        )
        expect_innovations(residual, drift, xi, STEP_VARIANCE, gains, u)
        np.testing.assert_allclose(
            u, drift + differencing @ covariance[:, seen] @ solved, atol=1e-6
        )
