"""The paper's comparison on the Italian provinces: nine models forecast each of 2009-2017."""

from _shared import QUICK_CHAINS, Report, parse_arguments

from bstc_sklearn import BSTCRegressor
from bstc_sklearn.datasets import fetch_italy_unemployment
from competitors import (
    IFERegressor,
    LastValueRegressor,
    PooledRegressor,
    PSANOVARegressor,
    SARRegressor,
    STCARarRegressor,
)
from evaluation import RollingOriginSplit, compare_models


def main():
    arguments = parse_arguments(__doc__, "italy_comparison", italian=True)
    panel = fetch_italy_unemployment(arguments.path)
    # This puts the scores in the paper's units. It shows no fold its future, because every model
    # is unchanged by a shift and a scale: the Bayesian ones standardise by their training rows.
    y = (panel.target - panel.target.mean()) / panel.target.std()

    ids = {"unit": panel.unit, "time": panel.time}
    graph, places = panel.adjacency, panel.frame.groupby(panel.unit)[["long", "lat"]].first()
    sampling = {"random_state": 0, **(QUICK_CHAINS if arguments.quick else {})}
    models = {
        "Pooled": PooledRegressor(**ids),
        "IFE": IFERegressor(**ids),
        "Pooled-SAR": SARRegressor(graph, **ids),
        "IFE-SAR": SARRegressor(graph, fixed_effects=True, **ids),
        "PS-ANOVA": PSANOVARegressor(places, **ids),
        "PS-ANOVA-SAR": PSANOVARegressor(places, graph, spatial_lag=True, **ids),
        "ST.CARar": STCARarRegressor(graph, **ids, **sampling),
        "BSTC": BSTCRegressor(graph, **ids, **sampling),
        "Last value": LastValueRegressor(**ids),
    }
    cv = RollingOriginSplit(panel.time, min_train=4, max_splits=2 if arguments.quick else None)
    result = compare_models(models, panel.data, y, cv=cv, n_jobs=arguments.jobs)

    report = Report(arguments.output)
    titles = {"rmse": "RMSE", "mae": "MAE", "log_predictive": "Log predictive density"}
    for score, title in titles.items():
        by_year = result.by_period.pivot(index="model", columns="period", values=score)
        report.table(score, title, by_year.loc[list(models)])
    # The pooled models miss 2012 by so much that a linear axis would hide the others.
    ax = result.plot("rmse")
    ax.set_yscale("log")
    ax.set_yticks([0.2, 0.5, 1, 2, 5], ["0.2", "0.5", "1", "2", "5"])
    ax.minorticks_off()
    report.figure("rmse", ax.figure)
    report.figure("relative_rmse", result.plot("relative_rmse").figure)
    result.summary.to_csv(arguments.output / "summary.csv")
    print(f"\n{result}\n\nTables and figures are in {arguments.output}")


if __name__ == "__main__":
    main()
