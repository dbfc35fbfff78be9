"""The paper's simulation: 50 grids of 10 by 10 areas in seven clusters, under DP and MFM priors."""

import warnings

from _shared import QUICK_CHAINS, Report, parse_arguments
from sklearn.exceptions import ConvergenceWarning

from evaluation import simulation_study

CHAINS = {"n_chains": 2, "n_warmup": 500, "n_draws": 1000, "thin": 2}


def main():
    arguments = parse_arguments(__doc__, "simulation")
    n_replicates, chains = (2, QUICK_CHAINS) if arguments.quick else (50, CHAINS)
    warnings.simplefilter("ignore", ConvergenceWarning)  # the summary counts those fits
    study = simulation_study(n_replicates, random_state=0, n_jobs=arguments.jobs, **chains)

    report = Report(arguments.output)
    study.replicates.to_csv(arguments.output / "replicates.csv", index=False)
    report.table("misses", "Fits that miss seven clusters", study.replicates.dropna(subset="cause"))
    report.table("cluster_counts", "Replicates by estimated count", study.cluster_counts)
    report.table("summary", "Summary", study.summary)
    report.figure("cluster_counts", study.plot().figure)

    counts = study.replicates.pivot(index=["n_periods", "seed"], columns="mixture")["n_clusters"]
    agreed = (counts["dp"] == counts["mfm"]).groupby("n_periods").sum().to_frame("replicates")
    report.table("agreement", "DP and MFM find the same count", agreed)
    print(f"\nTables and figures are in {arguments.output}")


if __name__ == "__main__":
    main()
