"""Data and helpers that several test modules use."""

import os
from pathlib import Path
from unittest import mock

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
# Multiplies the replicates of the slow checks of the samplers.
EFFORT = int(os.environ.get("BSTC_EFFORT", 1))
ITALY_COVARIATES = ["agri", "ind", "cons", "serv", "partrate", "empgrowth", "ln_popdens"]


def read_italy():
    table = pd.read_csv(SHARED / "data/italy/panel.csv").query("2005 <= year <= 2017")
    table = table.reset_index(drop=True)
    edges = pd.read_csv(SHARED / "data/italy/neighbours.csv")
    return table[["prov", "year", *ITALY_COVARIATES]], table["unrate"], edges


def standardised(X, y, columns=ITALY_COVARIATES):
    """Standardise once over all rows, as the paper and the reference values do."""
    scaled = {name: (X[name] - X[name].mean()) / X[name].std() for name in columns}
    return X.assign(**scaled), (y - y.mean()) / y.std()


def scanning(is_wanted):
    """Make a panel of any length use the scans of long ones."""
    from bstc_sklearn._bstc.core.moves import scans

    periods = 0 if is_wanted else 10**9
    return mock.patch.multiple(scans, _MIN_PERIODS=periods, _LONG_PERIODS=periods, _CELLS_A_CALL=0)
