"""The paper's analysis of unemployment in the Italian provinces, with its tables and figures."""

import pandas as pd
import seaborn as sns
from _shared import QUICK_CHAINS, Report, parse_arguments
from matplotlib import pyplot as plt

from bstc_sklearn import BSTCRegressor, plots
from bstc_sklearn.datasets import fetch_italy_unemployment
from bstc_sklearn.partitions import entropy, joint_entropy
from evaluation import compare_variants, loss_sensitivity, spatial_autocorrelation

PRIORS = {
    "alpha ~ Gamma(10, 2)": {"priors__alpha": (10, 2)},
    "coefficients ~ N(0, 0.1)": {"priors__coef_cov": 0.1},
    "coefficients ~ N(0, 10)": {"priors__coef_cov": 10},
    "variances ~ IG(1, 0.01)": {"priors__sigma2": (1, 0.01), "priors__tau2": (1, 0.01)},
    "xi near 0: Beta(200, 200)": {"priors__xi": (200, 200)},
}


def describe(panel, halves, report):
    variables = panel.frame[["unrate", *panel.feature_names]]
    report.table("descriptive", "The variables", variables.describe().T.drop(columns="count"))
    half = panel.frame["prov"].map(halves)
    correlations = variables.groupby(half.rename(None)).corr()["unrate"].unstack(0)
    correlations.insert(0, "Italy", variables.corr()["unrate"])
    report.table("correlations", "Correlations with unemployment", correlations.drop("unrate"))
    pairs = sns.pairplot(
        variables.assign(half=half),
        hue="half",
        palette=plots.cluster_colors(halves),
        diag_kind="hist",
        corner=True,
        height=1.5,
        plot_kws={"s": 5, "alpha": 0.5, "linewidth": 0},
        diag_kws={"linewidth": 0},
    )
    sns.move_legend(pairs, "center", bbox_to_anchor=(0.6, 0.8), title=None, markerscale=4)
    report.figure("pairs", pairs.figure)

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
    means = panel.frame.groupby("prov")["unrate"].mean()
    plots.plot_choropleth(means, panel.geometry, ax=left, label="Mean unemployment rate (%)")
    plots.plot_series(panel.data, panel.target, unit="prov", time="year", groups=halves, ax=right)
    right.set_ylabel("Unemployment rate (%)")
    report.figure("unemployment", figure)


def autocorrelation(panel, report):
    data = panel.frame[["prov", "year", "lat"]], panel.target
    graph = {"adjacency": panel.adjacency, "unit": "prov", "time": "year"}
    tables = {
        name: spatial_autocorrelation(*data, **graph, residuals=residuals)[["moran_i", "geary_c"]]
        for name, residuals in [("raw", False), ("given latitude", True)]
    }
    table = pd.concat(tables, axis=1)
    table.loc["mean"] = table.mean()
    report.table("autocorrelation", "Spatial autocorrelation", table)


def show_clusters(model, panel, report):
    report.table("posterior", "The posterior", model.summary())
    report.figure("traces", plots.plot_traces(model)[0].figure)
    clusters = model.cluster_summary()
    report.table("cluster_means", "The clusters", clusters[["size", *model.terms_, "xi"]])
    clusters.to_csv(report.folder / "cluster_intervals.csv")

    labels = model.unit_labels_
    provinces = panel.geometry[["name", "reg"]].join([labels, model.label_certainty()])
    report.table("provinces", "Provinces outside the largest cluster", provinces[labels > 0])
    draws = model.partition_draws_.reshape(-1, len(labels))
    bits = {"draws": entropy(draws), "jointly with the estimate": joint_entropy(labels, draws)}
    table = pd.DataFrame.from_dict(bits, orient="index", columns=["mean", "lower", "upper"])
    report.table("entropy", "Entropy in bits, with 95% intervals", table)

    figure, axes = plt.subplots(1, 3, figsize=(15, 5), layout="constrained")
    plots.plot_cluster_map(model, panel.geometry, ax=axes[0])
    plots.plot_similarity(model, ax=axes[1])
    plots.plot_cluster_count(model, ax=axes[2])
    report.figure("clusters", figure)


def show_parameters(model, panel, halves, report):
    draws, means = model.cluster_draws(), panel.frame.groupby("prov").mean(numeric_only=True)
    for page, terms in enumerate([model.terms_[:4], model.terms_[4:]], start=1):
        figure, axes = plt.subplots(4, 3, figsize=(10.5, 14), layout="constrained")
        plots.plot_coefficients(model, panel.geometry, terms, ax=axes[:, 1:], draws=draws)
        for ax, term in zip(axes[:, 0], terms, strict=True):
            column = "unrate" if term == "intercept" else term
            plots.plot_choropleth(means[column], panel.geometry, ax=ax, label=f"Mean {column}")
        report.figure(f"coefficients_{page}", figure)

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
    plots.plot_random_effects_map(model, panel.geometry, ax=left)
    plots.plot_random_effects_series(model, groups=halves, ax=right)
    report.figure("random_effects", figure)


def sensitivity(model, X, y, panel, report, n_jobs):
    # These twenty or so fits are only tabulated, so they stop at a smaller effective size.
    model.set_params(target_ess=100, target_r_hat=1.05, n_jobs=None)
    table = loss_sensitivity(model, X, y, n_jobs=n_jobs)
    report.table("losses", "How the loss moves the partition", table)

    code = pd.Series(panel.geometry.index, panel.geometry["name"])
    track = {name: code[name] for name in ("Milano", "Palermo")}
    variants = compare_variants(model, X, y, track=track, n_jobs=n_jobs)
    report.table("variant_partitions", "The variants' partitions", variants.partitions)
    report.table("variant_fit", "The variants' fit", variants.fit)

    priors = compare_variants(model, X, y, variants=PRIORS, n_jobs=n_jobs)
    table = priors.partitions.loc["binder", "salso"].drop(columns="rand_index").join(priors.fit)
    report.table("priors", "How the priors move the number of clusters", table)


def main():
    arguments = parse_arguments(__doc__, "italy_analysis", italian=True)
    panel, report = fetch_italy_unemployment(arguments.path), Report(arguments.output)
    halves = panel.geometry["South"].map({0: "North", 1: "South"}).rename("Half of Italy")
    describe(panel, halves, report)
    autocorrelation(panel, report)

    # The paper reports coefficients and errors for standardised variables.
    columns = panel.frame[["unrate", *panel.feature_names]]
    scaled = (columns - columns.mean()) / columns.std()
    X, y = panel.data[["prov", "year"]].join(scaled[panel.feature_names]), scaled["unrate"]
    model = BSTCRegressor(panel.adjacency, unit="prov", time="year", random_state=0)
    model.set_params(n_jobs=arguments.jobs, **(QUICK_CHAINS if arguments.quick else {}))
    model.fit(X, y)

    show_clusters(model, panel, report)
    show_parameters(model, panel, halves, report)
    sensitivity(model, X, y, panel, report, arguments.jobs)
    print(f"\nTables and figures are in {arguments.output}")


if __name__ == "__main__":
    main()
