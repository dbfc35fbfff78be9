"""The defaults converge on real panels, and chains find the same clusters from any start."""

import numpy as np
import pandas as pd
import pytest

from bstc_sklearn import BSTCRegressor
from bstc_sklearn.datasets import load_us_unemployment, make_areal_panel

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(3))
def test_italy(italy, seed):
    X, y, edges = italy
    model = BSTCRegressor(edges, unit="prov", time="year", random_state=seed).fit(X, y)
    table = model.diagnostics()
    assert table.shape == (5 + 103 * 9, 2)
    assert (table["ess"] >= 400).all() and (table["r_hat"] <= 1.01).all()


def test_the_embedded_panel():
    panel = load_us_unemployment()
    model = BSTCRegressor(panel.adjacency, unit=panel.unit, time=panel.time, random_state=0)
    assert model.fit(panel.data, panel.target).converged_


@pytest.mark.parametrize(
    "name, unit, target",
    [("us_cigarettes", "state", "log_sales"), ("glasgow_respiratory", "IZ", "log_smr")],
)
def test_other_panels(shared, name, unit, target):
    X, edges = (pd.read_csv(shared / f"data/{name}/{part}.csv") for part in ("panel", "neighbours"))
    model = BSTCRegressor(edges, unit=unit, time="year", random_state=0)
    assert model.fit(X.drop(columns=target), X[target]).converged_


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_short_chains_on_trending_series_forecast_like_long_ones(shared):
    X, edges = (
        pd.read_csv(shared / f"data/us_income/{part}.csv") for part in ("panel", "neighbours")
    )
    X, y, past = X[["state", "year"]], X["log_income"], X["year"] <= 2006

    def error(**lengths):
        model = BSTCRegressor(edges, unit="state", time="year", **lengths).fit(X[past], y[past])
        return np.sqrt(np.mean(np.square(model.predict(X[~past]) - y[~past])))

    short = [error(n_chains=1, n_warmup=400, n_draws=400, random_state=seed) for seed in range(10)]
    np.testing.assert_allclose(short, error(n_draws=2000, random_state=10), rtol=0.2)


# In both panels, single moves alone leave two of the clusters merged.
@pytest.mark.parametrize("seed", [1, 5])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_one_cluster_and_singletons_lead_to_the_posterior_of_the_truth(seed):
    panel = make_areal_panel(n_periods=30, random_state=seed)
    model = BSTCRegressor(panel.adjacency, unit="area", time="period", random_state=0)
    model.set_params(n_chains=2, n_warmup=3000, n_draws=1000, thin=2)
    truth, *others = (
        model.set_params(init=init).fit(panel.data, panel.target).similarity()
        for init in (panel.labels, "one", "singletons")
    )
    # One chain with two clusters merged would shift the similarity of over 3% of pairs by a half.
    for similarity in others:
        assert np.mean(abs(similarity - truth).to_numpy() > 0.25) < 0.015
