"""Forecast US unemployment, compare PanelForecaster with other models, and cluster the states."""

import argparse
from pathlib import Path

from sklearn.base import clone

from bstc_sklearn import BSTCRegressor, DynamicBSTCRegressor, PanelForecaster
from bstc_sklearn.datasets import load_us_unemployment
from bstc_sklearn.plots import plot_cluster_map, plot_forecast
from competitors import BoostedLagsRegressor, ETSRegressor, IFERegressor, LastValueRegressor
from evaluation import RollingOriginSplit, compare_models


def show_clusters(model, geometry, output):
    print(f"\n{model.n_clusters_} clusters (? marks a label that is less than 80% sure)")
    marks = (model.label_certainty() < 0.8).map({True: "?", False: ""})
    for cluster, states in model.unit_labels_.groupby(model.unit_labels_):
        print(f"  {cluster}: " + " ".join(state + marks[state] for state in states.index))
    print("\nTheir coefficients and persistence (xi), as posterior means")
    print(model.cluster_summary()[["size", *model.terms_, "xi"]].round(2).to_string())

    ax = plot_cluster_map(model, geometry)
    ax.set_title("US states, clustered by how unemployment follows the nation's, 1971-1986")
    ax.figure.savefig(output / "clusters.png", dpi=150)


def show_forecast(model, X, y):
    table = model.forecast(1, X).set_index("unit").drop(columns="period").rename_axis(None)
    table["actual"] = y.set_axis(X["state"])
    print("\nUnemployment in 1986 (%), given that year's growth, with 90% intervals")
    halves = [half.round(1).to_string().splitlines() for half in (table[:24], table[24:])]
    print("\n".join(f"{left}      {right}" for left, right in zip(*halves, strict=True)))
    inside = table["actual"].between(table["lower"], table["upper"]).sum()
    print(f"{inside} of {len(table)} states fell inside their interval.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="short chains and two folds")
    parser.add_argument(
        "--output", type=Path, default=Path("output"), help="folder for the pictures"
    )
    arguments = parser.parse_args()
    chains = {"n_warmup": 50, "n_draws": 50} if arguments.quick else {}

    panel = load_us_unemployment()
    X, y = panel.data, panel.target
    ids = {"unit": "state", "time": "year"}
    past = X["year"] < 1986

    output, shared = arguments.output, {**ids, **chains, "random_state": 0}
    output.mkdir(parents=True, exist_ok=True)

    print("Fitting unemployment on the growth of output and employment: 48 states, 1971-1985")
    forecaster = PanelForecaster(panel.adjacency, **ids, random_state=0).fit(X[past], y[past])
    print("\nWhat drives the forecast")
    print(forecaster.summary().round(2).to_string(na_rep=""))
    show_forecast(forecaster, X[~past], y[~past])
    from_lags = clone(forecaster).set_params(lagged="all").fit(X, y)
    plot_forecast(from_lags, X, y, area="TX", horizon=3).figure.savefig(output / "forecast.png")

    models = {
        "PanelForecaster": forecaster,
        "Dynamic BSTC": DynamicBSTCRegressor(panel.adjacency, **shared),
        "Boosted lags": BoostedLagsRegressor(panel.adjacency, **ids),
        "ETS": ETSRegressor(**ids),
        "IFE": IFERegressor(**ids),
        "Last value": LastValueRegressor(**ids),
    }
    cv = RollingOriginSplit("year", max_splits=2 if arguments.quick else 9)
    print("\nForecasting each year from the years before it")
    print(compare_models(models, X, y, cv=cv, waic=False, n_jobs=-1))

    print("\nClustering the states by how unemployment follows the nation's, whatever its level")
    national = X[list(ids.values())].assign(national=y.groupby(X["year"]).transform("mean"))
    model = BSTCRegressor(panel.adjacency, **shared, fixed_effects="area", n_jobs=-1)
    show_clusters(model.fit(national, y), panel.geometry, output)
    print(f"\nA fan chart and the map of the clusters are in {output}")


if __name__ == "__main__":
    main()
