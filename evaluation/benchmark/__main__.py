"""Measure speed, memory and accuracy, side by side in one run, and print Markdown tables."""

import argparse

from evaluation.benchmark import (
    _competitors,
    _convergence,
    _dynamic,
    _families,
    _forecasts,
    _groups,
    _large_maps,
    _panel_forecaster,
    _resources,
)
from evaluation.benchmark._measure import Options, describe_machine, markdown

SECTIONS = {
    "compilation": _resources.compilation,
    "italy": _convergence.against_the_paper,
    "panels": _convergence.other_panels,
    "large-map": _large_maps.convergence,
    "cohesion": _large_maps.cohesion,
    "pymc": _competitors.against_pymc,
    "ps-anova": _competitors.ps_anova,
    "scaling": _resources.scaling,
    "cores": _resources.cores,
    "forecasts": _forecasts.forecasts,
    "horizons": _forecasts.horizons,
    "totals": _panel_forecaster.totals,
    "forecast-speed": _panel_forecaster.speed,
    "forecast-scaling": _panel_forecaster.scaling,
    "forecaster": _dynamic.convergence,
    "forecaster-scaling": _dynamic.scaling,
    "counts": _families.speed,
    "counts-convergence": _families.convergence,
    "counts-recovery": _families.recovery,
    "outliers": _families.outliers,
    "groups": _groups.recovery,
    "groups-panels": _groups.real_panels,
    "groups-scaling": _groups.scaling,
}


def main() -> None:
    """Run the sections that the command line names."""
    parser = argparse.ArgumentParser(prog="python -m evaluation.benchmark", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--italy", help="a local unemp_it.RData, in place of the download")
    parser.add_argument(
        "--panel",
        nargs=4,
        action="append",
        default=[],
        metavar=("FOLDER", "UNIT", "TIME", "TARGET"),
        help="another panel to fit: a folder with panel.csv and neighbours.csv, and three columns",
    )
    parser.add_argument(
        "--minutes", type=float, default=0, help="time for a longer fit of an unconverged panel"
    )
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=2, help="cores that each side may use")
    parser.add_argument("--quick", action="store_true", help="tiny runs, to see that it works")
    option, models = parser.add_argument_group("forecasts").add_argument, _forecasts.MODELS
    contents = "panel.csv, neighbours.csv, meta.json"
    option("--panels", metavar="FOLDER", help=f"of folders with {contents}")
    option("--only", nargs="+", metavar="PANEL", help="by default, all with up to 1,000 areas")
    combined = f"combined averages those of {', '.join(_forecasts.MEMBERS)} that run"
    option("--models", nargs="+", choices=models, default=models, help=combined)
    option("--horizon", type=int, default=1, help="steps ahead, in the section forecasts")
    option("--lagged", nargs="?", const="all", choices=["all"], help="use past covariates only")
    option("--mixture", choices=["dp", "mfm", "none"], help="of the dynamic model")
    option("--save", metavar="FOLDER", help="where to write the forecasts, or large-map's fits")
    option = parser.add_argument_group("large-map").add_argument
    option("--max-draws", type=int, help="a chain, in place of the default cap")
    option("--log-weights", metavar="COLUMN", help="the logs of the cells' weights")
    arguments = vars(parser.parse_args())
    sections = arguments.pop("sections") or list(SECTIONS)
    if unknown := set(sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()!r}; choose from {', '.join(SECTIONS)}")
    print(describe_machine())
    for name in sections:
        print(f"\n## {name}\n\n{markdown(SECTIONS[name](Options(**arguments)))}", flush=True)


if __name__ == "__main__":
    main()
