"""Read the Gaussian panels of a folder."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.utils import Bunch

from bstc_sklearn.datasets import load_us_unemployment
from evaluation.benchmark._measure import Options

EMBEDDED = "us_states"
LARGE = 1_000  # areas, above which a panel runs only when it is named, and counts in no mean


def read_panels(options: Options, balanced: bool = True) -> Iterator[tuple[str, Bunch]]:
    """Give the embedded panel, and the Gaussian ones among the folders with a meta.json.

    If ``balanced``, areas with a missing cell are left out.
    """
    metas = sorted(Path(options.panels).glob("*/meta.json")) if options.panels else []
    if options.panels and not metas:
        raise ValueError(f"No folder in {options.panels} has a meta.json.")
    found = {path.parent.name: (path.parent, json.loads(path.read_text())) for path in metas}
    found = {k: v for k, v in found.items() if v[1].get("family", "gaussian") == "gaussian"}
    if unknown := set(options.only or ()) - {EMBEDDED, *found}:
        raise ValueError(f"Unknown panel {unknown.pop()!r}; choose from {[EMBEDDED, *found]}.")
    for name in options.only or [EMBEDDED, *found]:
        panel = _read(*found[name], balanced) if name in found else load_us_unemployment()
        if options.only or panel.data[panel.unit].nunique() <= LARGE:
            yield name, panel


def _read(folder: Path, meta: dict[str, Any], balanced: bool) -> Bunch:
    unit, period, target = meta["unit"], meta["time"], meta["target"]
    columns = [unit, period, *meta.get("covariates", [])]
    table = pd.read_csv(folder / "panel.csv", dtype={unit: str})
    if meta.get("periods"):
        table = table[table[period].between(*meta["periods"])]
    table = table.dropna(subset=[*columns, target])
    if balanced:
        table = table[table.groupby(unit)[period].transform("size") == table[period].nunique()]
    if table.empty:
        raise ValueError(f"Every area of {folder.name} has a missing cell.")
    edges = pd.read_csv(folder / "neighbours.csv", dtype=str)
    ids = {"unit": unit, "time": period, "season": meta.get("season")}
    return Bunch(data=table[columns], target=table[target], adjacency=edges, frame=table, **ids)
