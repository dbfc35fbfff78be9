"""Cluster the US states by Okun's law, forecast 1986, and compare BSTC with simpler models."""

import argparse
from pathlib import Path

import pandas as pd
from sklearn.base import clone

from bstc_sklearn import BSTCRegressor
from bstc_sklearn.datasets import load_us_unemployment
from bstc_sklearn.plots import plot_cluster_map
from competitors import (
    IFERegressor,
    LastValueRegressor,
    PooledRegressor,
    PSANOVARegressor,
    SARRegressor,
    STCARarRegressor,
)
from evaluation import RollingOriginSplit, compare_models


def show_clusters(model, geometry, output):
    print(f"\n{model.n_clusters_} clusters (? marks a label that is less than 80% sure)")
    doubt = (model.label_certainty() < 0.8).map({True: "?", False: ""})
    for cluster, states in model.unit_labels_.groupby(model.unit_labels_):
        print(f"  {cluster}: " + " ".join(state + doubt[state] for state in states.index))
    print("\nTheir coefficients and persistence (xi), as posterior means")
    print(model.cluster_summary()[["size", *model.terms_, "xi"]].round(2).to_string())

    ax = plot_cluster_map(model, geometry)
    ax.set_title("US states, clustered by how unemployment follows growth, 1971-1985")
    output.mkdir(parents=True, exist_ok=True)
    ax.figure.savefig(output / "clusters.png", dpi=150)


def show_forecast(model, X, y):
    table = pd.DataFrame(model.predict_interval(X), X["state"].to_numpy(), ["lower", "upper"])
    table.insert(0, "forecast", model.predict(X))
    table["actual"] = y.to_numpy()
    print("\nUnemployment in 1986 (%), given that year's growth, with 90% intervals")
    halves = [half.round(1).to_string().splitlines() for half in (table[:24], table[24:])]
    print("\n".join(f"{left}      {right}" for left, right in zip(*halves, strict=True)))
    inside = table["actual"].between(table["lower"], table["upper"]).sum()
    print(f"{inside} of {len(table)} states fell inside their interval.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="short chains and two folds")
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the map")
    arguments = parser.parse_args()
    chains = {"n_warmup": 50, "n_draws": 50} if arguments.quick else {}

    panel = load_us_unemployment()
    X, y = panel.data, panel.target
    ids = {"unit": "state", "time": "year"}
    past = X["year"] < 1986

    print("Fitting unemployment on the growth of output and employment: 48 states, 1971-1985")
    model = BSTCRegressor(panel.adjacency, **ids, **chains, n_jobs=-1, random_state=0, verbose=1)
    model.fit(X[past], y[past])
    print(model.summary().round(3).to_string())
    show_clusters(model, panel.geometry, arguments.output)
    show_forecast(model, X[~past], y[~past])

    # Forecasts settle long before the partition does, so the folds ask for fewer draws.
    brief = {"target_ess": 100, "target_r_hat": 1.05, **chains}
    models = {
        "BSTC": clone(model).set_params(**brief, n_jobs=None, verbose=0),
        "ST.CARar": STCARarRegressor(panel.adjacency, **ids, **brief, random_state=0),
        "PS-ANOVA": PSANOVARegressor(panel.geometry, **ids),
        "IFE-SAR": SARRegressor(panel.adjacency, fixed_effects=True, **ids),
        "IFE": IFERegressor(**ids),
        "Pooled": PooledRegressor(**ids),
        "Last value": LastValueRegressor(**ids),
    }
    cv = RollingOriginSplit("year", max_splits=2 if arguments.quick else 8)
    print("\nForecasting each year from the years before it")
    print(compare_models(models, X, y, cv=cv, n_jobs=-1))
    print(f"\nThe map of the clusters is in {arguments.output / 'clusters.png'}")


if __name__ == "__main__":
    main()
