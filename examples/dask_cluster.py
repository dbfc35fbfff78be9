"""Spread chains, folds and replicates over a Dask cluster, and check them against a local run."""

import argparse

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from joblib import parallel_config

from bstc_sklearn import BSTCRegressor
from bstc_sklearn.datasets import load_us_unemployment
from competitors import IFERegressor
from evaluation import RollingOriginSplit, compare_models, simulation_study


def analyse(panel, chains):
    """Do some work of each kind. Nothing here knows where it runs."""
    ids = {"unit": panel.unit, "time": panel.time}
    model = BSTCRegressor(panel.adjacency, **ids, **chains, random_state=0)
    model.fit(panel.data, panel.target)
    models = {"BSTC": model, "IFE": IFERegressor(**ids)}
    cv = RollingOriginSplit(panel.time, max_splits=3)
    comparison = compare_models(models, panel.data, panel.target, cv=cv)
    study = simulation_study(2, n_periods=30, mixtures="dp", random_state=0, **chains)
    return model, comparison, study


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="short chains, only to see it work")
    quick = parser.parse_args().quick
    chains = {"n_warmup": 20, "n_draws": 20} if quick else {"target_ess": 100, "target_r_hat": 1.05}
    panel = load_us_unemployment()
    local_model, local_comparison, local_study = analyse(panel, chains)

    # To use a cluster that is already running, give Client the address of its scheduler.
    cluster = LocalCluster(2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster), parallel_config(backend="dask"):
        model, comparison, study = analyse(panel, chains)
    print(model.summary().round(3).to_string(), comparison, study, sep="\n\n")

    np.testing.assert_array_equal(model.partition_draws_, local_model.partition_draws_)
    pd.testing.assert_frame_equal(comparison.by_period, local_comparison.by_period)
    pd.testing.assert_frame_equal(study.summary, local_study.summary)
    print("\nThe cluster gave the same draws and scores as the local run.")


if __name__ == "__main__":
    main()
