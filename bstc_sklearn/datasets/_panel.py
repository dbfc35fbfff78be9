"""The container that every data set comes in."""

import importlib.util
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import Bunch

from bstc_sklearn.panel._graph.contiguity import find_contacts


def bundle(
    frame: pd.DataFrame,
    *,
    unit: str,
    time: str,
    features: Sequence[str],
    target: str,
    **members: Any,
) -> Bunch:
    """Split a long table into ``data`` (ids and covariates only) and ``target``."""
    frame = frame.sort_values([unit, time], ignore_index=True)
    return Bunch(
        data=frame[[unit, time, *features]].copy(),
        target=frame[target].copy(),
        unit=unit,
        time=time,
        feature_names=list(features),
        frame=frame,
        **members,
    )


def edge_table(neighbours: np.ndarray | sparse.sparray, areas: pd.Index) -> pd.DataFrame:
    """List each pair of neighbours once, from a symmetric (areas, areas) pattern."""
    first, second = sparse.triu(sparse.coo_array(neighbours), k=1).nonzero()
    edges = pd.DataFrame({"a": areas[first], "b": areas[second]})
    return edges.sort_values(["a", "b"], ignore_index=True)


def touching_pairs(shapes: Any) -> pd.DataFrame:
    """List each pair of areas whose borders touch once, from a map indexed by area."""
    pairs = find_contacts(shapes.make_valid().to_numpy()).neighbours
    touching = np.zeros((len(shapes), len(shapes)), dtype=bool)
    touching[tuple(pairs)] = True
    return edge_table(touching | touching.T, shapes.index)


def libpysal_example(folder: str, name: str) -> Path:
    """Find a file without importing libpysal, which is slow and sets up a download folder."""
    spec = importlib.util.find_spec("libpysal")
    if spec is None or spec.origin is None:
        raise ImportError("These polygons come with libpysal, which is not installed.")
    return Path(spec.origin).parent / "examples" / folder / name
