"""The command line and the output folder of the longer examples."""

import argparse
from pathlib import Path

from matplotlib import pyplot as plt

QUICK_CHAINS = {"n_chains": 2, "n_warmup": 30, "n_draws": 30}


def parse_arguments(description, folder, *, italian=False):
    parser = argparse.ArgumentParser(description=description)
    if italian:
        parser.add_argument("path", nargs="?", help="a local unemp_it.RData; else it is downloaded")
    parser.add_argument("--quick", action="store_true", help="a short run, only to see it work")
    parser.add_argument("--jobs", type=int, default=-1, help="cores to use; all by default")
    parser.add_argument("--output", type=Path, default=Path("output", folder), help="for results")
    return parser.parse_args()


class Report:
    """Prints tables, and saves them and the figures in one folder."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def table(self, name, title, table):
        print(f"\n{title}\n{table.round(3).to_string()}", flush=True)
        table.to_csv(self.folder / f"{name}.csv")

    def figure(self, name, figure):
        figure.savefig(self.folder / f"{name}.png", dpi=130)
        plt.close(figure)
