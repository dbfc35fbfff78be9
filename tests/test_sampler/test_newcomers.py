"""An unseen area joins a cluster by the prior, which cohesion tilts toward its neighbours'."""

import numpy as np
import pandas as pd
import pytest

from bstc_sklearn import BSTCClusterer, BSTCRegressor

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
# Areas 0 to 5 have a slope of 2, and 6 and 7 one of -2. Of the unseen, 8 borders the small cluster
# twice, 9 borders each cluster once, and 10 borders the large one once.
SLOPES, N_PERIODS, N_DRAWS = np.array([2.0] * 6 + [-2.0] * 2), 30, 2000
PAIRS = [(a, a + 1) for a in range(7)] + [(8, 6), (8, 7), (9, 0), (9, 7), (10, 1)]
N_NEAR = np.array([[0, 2], [1, 1], [1, 0]])


def fitted(kind, cohesion):
    rng, (area, period) = np.random.default_rng(0), np.divmod(np.arange(8 * N_PERIODS), N_PERIODS)
    X = pd.DataFrame({"area": area, "period": period, "x": rng.normal(size=len(area))})
    model = kind(pd.DataFrame(PAIRS), unit="area", time="period", partition=SLOPES < 0)
    model.set_params(cohesion=cohesion, n_chains=1, n_draws=N_DRAWS, random_state=0)
    return model.fit(X, SLOPES[area] * X["x"] + 0.1 * rng.normal(size=len(X)))


@pytest.mark.parametrize("cohesion", [0.0, 1.0, 500.0])
def test_predictions_weigh_the_clusters_by_size_and_neighbours(cohesion):
    model = fitted(BSTCRegressor, cohesion)
    rows = pd.DataFrame({"area": [8, 9, 10], "period": N_PERIODS, "x": 1000.0})
    odds = np.log(6 / 2) + cohesion * (N_NEAR[:, 0] - N_NEAR[:, 1])
    share = (1 + np.tanh(odds / 2)) / 2
    error = 4 * np.sqrt(share * (1 - share) / N_DRAWS) + 1e-9
    samples = model.sample_y(rows, N_DRAWS, random_state=0)
    assert (abs((samples > 0).mean(axis=1) - share) <= error).all()
    large, small = model.coef_["x"].iloc[[0, -1]]
    slopes = model.predict(rows) / 1000
    # The slopes' own Monte Carlo error is below 0.01.
    assert (abs(slopes - share * large - (1 - share) * small) <= 4 * error + 0.01).all()
    assert model.predict(rows[1:2]) == pytest.approx(1000 * slopes[1])


@pytest.mark.parametrize("cohesion, expected", [(0.0, [0, 0, 0]), (2.0, [1, 0, 0])])
def test_a_series_that_says_nothing_is_assigned_by_the_prior(cohesion, expected):
    rows = pd.DataFrame({"area": [8, 9, 10], "period": 0, "x": 0.0})
    assert fitted(BSTCClusterer, cohesion).predict(rows, np.zeros(3)).tolist() == expected
