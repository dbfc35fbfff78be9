"""The comparison with the real models: no leak from the future, real data, and Dask."""

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream
from joblib import parallel_config
from support import ITALY_COVARIATES

from bstc_sklearn import BSTCRegressor, DynamicBSTCRegressor
from bstc_sklearn.datasets import make_areal_panel
from competitors import (
    BoostedLagsRegressor,
    CombinedRegressor,
    ETSRegressor,
    IFERegressor,
    LastValueRegressor,
    PooledRegressor,
    PSANOVARegressor,
    SARRegressor,
    STCARarRegressor,
)
from evaluation import RollingOriginSplit, compare_models, simulation_study

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

SHORT = {"n_chains": 2, "n_warmup": 30, "n_draws": 30, "random_state": 0}


def every_model(adjacency, coordinates, **ids):
    spatial = {"adjacency": adjacency, **ids}
    rivals = {
        "Last value": LastValueRegressor(**ids),
        "ETS": ETSRegressor(**ids),
        "Boosted": BoostedLagsRegressor(**spatial),
    }
    return {
        "Pooled": PooledRegressor(**ids),
        "IFE": IFERegressor(**ids),
        "Pooled-SAR": SARRegressor(**spatial),
        "IFE-SAR": SARRegressor(fixed_effects=True, **spatial),
        "PS-ANOVA": PSANOVARegressor(coordinates=coordinates, **spatial),
        "PS-ANOVA-SAR": PSANOVARegressor(coordinates=coordinates, spatial_lag=True, **spatial),
        "ST.CARar": STCARarRegressor(**spatial, **SHORT),
        "BSTC": BSTCRegressor(**spatial, **SHORT),
        "Dynamic": DynamicBSTCRegressor(**spatial, **SHORT),
        **rivals,
        "Combined": CombinedRegressor(list(rivals.items())[:2], "rolling"),
    }


@pytest.fixture(scope="module")
def panel():
    return make_areal_panel((5, 5), 9, 2, n_features=1, random_state=0)


@pytest.fixture(scope="module")
def models(panel):
    return every_model(panel.adjacency, panel.geometry, unit="area", time="period")


@pytest.mark.parametrize("name", every_model(None, None))
def test_y_of_a_test_period_or_later_changes_no_forecast_for_it(panel, models, name):
    def forecasts(y):
        cv = RollingOriginSplit("period", min_train=6)
        result = compare_models({name: models[name]}, panel.data, y, cv=cv, waic=False)
        table = result.predictions.join(result.intervals).set_index("period")
        return table[["predicted", "lower", "upper"]]

    noise = np.random.default_rng(0).normal(10, 10, len(panel.target))
    before = forecasts(panel.target)
    after = forecasts(panel.target + noise * (panel.data["period"] >= 8))
    assert np.isfinite(before).all(axis=None)
    pd.testing.assert_frame_equal(after.loc[[7, 8]], before.loc[[7, 8]], check_exact=True)
    assert (after.loc[9, "predicted"] != before.loc[9, "predicted"]).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "unit", "response", "covariates"),
    [
        ("italy", "prov", "unrate", ITALY_COVARIATES),
        ("glasgow_respiratory", "IZ", "log_smr", ["pm10", "jsa", "price"]),
        ("us_cigarettes", "state", "log_sales", ["log_price", "log_income"]),
        ("us_counties", "fips", "unemployment_rate", ["log_labour_force"]),
    ],
)
def test_real_panels_go_from_csv_to_a_comparison(shared, name, unit, response, covariates):
    table = pd.read_csv(shared / "data" / name / "panel.csv")
    edges = pd.read_csv(shared / "data" / name / "neighbours.csv")
    # Without coordinates, PS-ANOVA lays the areas out from the graph.
    coordinates = table.groupby(unit)[["long", "lat"]].first() if name == "italy" else None
    models = every_model(edges, coordinates, unit=unit, time="year")
    models["Combined"].set_params(weights="equal")  # the shortest panel has no periods to spare
    for bayesian in ("BSTC", "ST.CARar"):
        models[bayesian].set_params(n_draws=5)  # each draw's density costs two factorisations
    cv = RollingOriginSplit("year", min_train=3, max_splits=2)
    if name == "us_counties":  # a fold is slow there, and Dynamic's density takes over a minute
        del models["Dynamic"]
        cv = RollingOriginSplit("year", min_train=3, max_splits=1)
    result = compare_models(models, table[[unit, "year", *covariates]], table[response], cv=cv)

    assert result.problems.query("stage != 'convergence'").empty, str(result)
    summary = result.summary
    assert np.isfinite(summary[["rmse", "mae", "crps", "coverage", "relative_rmse"]]).all(axis=None)
    assert np.isfinite(summary["lml"].drop(["ETS", "Boosted", "Combined"])).all()
    assert np.isfinite(summary.loc[["BSTC", "ST.CARar"], "waic"]).all()
    # Only areas matched to their own history can forecast better than one pooled line.
    assert summary.loc[["BSTC", "ST.CARar"], "rmse"].max() < summary.loc["Pooled", "rmse"]


@pytest.mark.slow
def test_folds_and_replicates_give_the_same_results_on_dask(panel, models):
    def run():
        chosen = {name: models[name] for name in ("BSTC", "IFE")}
        comparison = compare_models(chosen, panel.data, panel.target)
        study = simulation_study(2, n_periods=8, shape=(4, 4), n_clusters=2, **SHORT)
        return comparison, study.replicates.drop(columns="fit_seconds")

    local, local_study = run()
    with (
        LocalCluster(2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster),
        parallel_config("dask"),
        get_task_stream() as stream,
    ):
        spread, spread_study = run()
    assert len({task["worker"] for task in stream.data}) == 2
    assert spread.summary["failed"].sum() == 0
    pd.testing.assert_frame_equal(spread.predictions, local.predictions, rtol=1e-10)
    pd.testing.assert_frame_equal(spread.by_period, local.by_period, rtol=1e-10)
    pd.testing.assert_frame_equal(spread_study, local_study, rtol=1e-10)
