"""A clustering's results by area, alone or on a map."""

from typing import Any

import numpy as np
import pandas as pd

from bstc_sklearn.panel._graph.align import areas_of_rows


def area_table(model: Any, geometry: Any = None) -> pd.DataFrame:
    """Tabulate a fitted estimator's clusters and coefficients, beside ``geometry`` if given."""
    certainty = model.label_certainty()
    taken = {"cluster", "certainty", "intercept", "xi", "geometry"}
    first = {"cluster": model.unit_labels_, "certainty": certainty, "intercept": model.intercept_}
    if hasattr(model, "area_effects_"):  # they take the intercept's place
        first["intercept"] = model.area_effects_
    coef = _renamed(model.coef_, taken, "_coef")
    table = pd.concat([pd.DataFrame(first), coef], axis=1)
    if hasattr(model, "persistence_"):
        table["xi"] = model.persistence_
    if geometry is None:
        return table
    if not isinstance(geometry, pd.Series | pd.DataFrame):
        raise TypeError(
            "geometry must be a GeoDataFrame or GeoSeries, such as geopandas.read_file(path); "
            f"got {type(geometry).__name__}."
        )
    if geometry.ndim == 1:
        geometry = geometry.to_frame(geometry.name or "geometry")
    position = areas_of_rows(geometry, model.units_, "geometry")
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
