"""The tables of any clusterer: by area, by cluster, and of the clusters' paths."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bstc_sklearn.panel._graph.align import areas_of_rows

from .result import ClusterResult


def cluster_table(
    draws: list[pd.DataFrame], names: pd.Index, sizes: np.ndarray, probabilities: list[float]
) -> pd.DataFrame:
    """Summarise each cluster's draws (D, parameters) by their means and two quantiles."""
    values = pd.concat(draws, axis=1).to_numpy()
    figures = np.column_stack([values.mean(axis=0), *np.quantile(values, probabilities, axis=0)])
    columns = [f"{name}{end}" for name in draws[0] for end in ("", "_lower", "_upper")]
    table = pd.DataFrame(figures.reshape(len(names), -1), names.rename("cluster"), columns)
    table.insert(0, "size", sizes, allow_duplicates=True)
    return table


def path_table(
    draws: Iterable[tuple[int, str, np.ndarray]], periods: pd.Index, probabilities: list[float]
) -> pd.DataFrame:
    """Summarise, for each cluster and term, the draws (D, T) of its path."""
    parts = []
    for cluster, term, paths in draws:
        lower, upper = np.quantile(paths, probabilities, axis=0)
        ids = pd.DataFrame({"cluster": cluster, "term": term, "period": periods})
        parts.append(ids.assign(mean=paths.mean(axis=0), lower=lower, upper=upper))
    return pd.concat(parts, ignore_index=True)


def area_table(clusters: ClusterResult, geometry: Any = None) -> pd.DataFrame:
    """Tabulate each area's cluster and coefficients, beside ``geometry`` if given."""
    coef = clusters.coefficients
    first = pd.DataFrame({"cluster": clusters.labels, "certainty": clusters.certainty})
    slopes = _renamed(coef.slopes, {*first, "intercept", "xi", "geometry"}, "_coef")
    table = pd.concat([first.assign(intercept=coef.intercept), slopes], axis=1)
    if coef.persistence is not None:
        table["xi"] = coef.persistence
    if geometry is None:
        return table
    if not isinstance(geometry, pd.Series | pd.DataFrame):
        raise TypeError(
            "geometry must be a GeoDataFrame or GeoSeries, such as geopandas.read_file(path); "
            f"got {type(geometry).__name__}."
        )
    if geometry.ndim == 1:
        geometry = geometry.to_frame(geometry.name or "geometry")
    position = areas_of_rows(geometry, clusters.labels.index, "geometry")
    if np.any(position < 0):
        table = table.astype({"cluster": "Int64"})
    values = table.reset_index(drop=True).reindex(position)
    joined = _renamed(geometry, set(table), "_map")
    return joined.assign(**{name: column.array for name, column in values.items()})


def _renamed(table: pd.DataFrame, taken: set[str], suffix: str) -> pd.DataFrame:
    names = {}
    for name in taken.intersection(table.columns):
        names[name] = name + suffix
        while names[name] in taken or names[name] in table.columns:
            names[name] += "_"
    return table.rename(columns=names)
