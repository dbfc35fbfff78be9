"""Read the panels of a folder, for every section of the benchmark."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.utils import Bunch

from bstc_sklearn.datasets import load_nc_sids, load_us_unemployment

from ._measure import Options

LARGE = 1_000  # areas, above which a panel runs only when it is named, and counts in no mean


def read_panels(
    options: Options, *, counts: bool = False, balanced: bool = False
) -> Iterator[tuple[str, Bunch]]:
    """Give an embedded panel, and those among the folders with a meta.json.

    They are the Gaussian ones, or with ``counts`` those that have an exposure.
    """
    paths = sorted(Path(options.panels).glob("*/meta.json")) if options.panels else []
    if options.panels and not paths:
        raise ValueError(f"No folder in {options.panels} has a meta.json.")
    metas = {path.parent: json.loads(path.read_text()) for path in paths}
    folders = {folder.name: folder for folder, meta in metas.items() if _is_wanted(meta, counts)}
    names = ["nc_sids" if counts else "us_states", *folders]
    if unknown := set(options.only or ()) - set(names):
        raise ValueError(f"Unknown panel {unknown.pop()!r}; choose from {names}.")
    for name in options.only or names:
        if name in folders:
            panel = read_folder(folders[name], balanced=balanced)
        else:
            panel = Bunch(**load_nc_sids(), family="poisson") if counts else load_us_unemployment()
        if options.only or panel.data[panel.unit].nunique() <= LARGE:
            yield name, panel


def _is_wanted(meta: dict[str, Any], counts: bool) -> bool:
    return bool(meta.get("exposure")) if counts else meta.get("family", "gaussian") == "gaussian"


def read_folder(
    folder: Path, meta: dict[str, Any] | None = None, *, balanced: bool = False
) -> Bunch:
    """Read panel.csv and neighbours.csv, with the columns that ``meta`` or meta.json names.

    Without "covariates", all other columns are used. ``balanced`` drops areas with a missing cell.
    """
    meta = meta or json.loads((folder / "meta.json").read_text())
    unit, period, target = meta["unit"], meta["time"], meta["target"]
    as_written = {"keep_default_na": False, "na_values": [""]}  # "NA" may be an area
    table = pd.read_csv(folder / "panel.csv", dtype={unit: str}, **as_written)
    special = [unit, period, *filter(None, [meta.get("exposure")])]
    columns = [*special, *meta.get("covariates", table.columns.drop([*special, target]))]
    if meta.get("periods"):
        table = table[table[period].between(*meta["periods"])]
    table = table.dropna(subset=[*columns, target])
    if balanced:
        table = table[table.groupby(unit)[period].transform("size") == table[period].nunique()]
    if table.empty:
        raise ValueError(f"Every area of {folder.name} has a missing cell.")
    edges = pd.read_csv(folder / "neighbours.csv", dtype=str, **as_written)
    named = {key: meta.get(key) for key in ("unit", "time", "season", "family", "exposure")}
    adjacency = edges if len(edges) else None
    X, y = table[columns], table[target]
    return Bunch(data=X, target=y, adjacency=adjacency, frame=table, **named)
