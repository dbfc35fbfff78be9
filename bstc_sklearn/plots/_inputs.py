"""Reading the models, labels and shapes that the plots are given."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from bstc_sklearn._clusters.result import ClusterResult
from bstc_sklearn.panel import match_areas


def final_estimator(model: Any) -> Any:
    """Look inside searches and pipelines for the estimator that was fitted."""
    while isinstance(model, Pipeline) or hasattr(model, "best_estimator_"):
        model = model[-1] if isinstance(model, Pipeline) else model.best_estimator_
    return model


def transformed(model: Any, X: Any) -> Any:
    """Return X as the final estimator sees it."""
    model = getattr(model, "best_estimator_", model)
    has_steps = isinstance(model, Pipeline) and len(model) > 1
    return model[:-1].transform(X) if has_steps and X is not None else X


def fitted(model: Any, member: str, shown: str | None = None) -> Any:
    """Return the final estimator, having checked that it is fitted and has ``member``."""
    model = final_estimator(model)
    if hasattr(model, "fit"):
        check_is_fitted(model)
    if not hasattr(model, member):
        raise TypeError(
            f"This plot needs a fitted model with {shown or member}, such as BSTCRegressor; "
            f"got {type(model).__name__}."
        )
    return model


def clusters_of(model: Any) -> ClusterResult:
    """Return what a fitted clusterer found."""
    return fitted(model, "_clusters", "clusters")._clusters


def coefficients_of(model: Any) -> dict[str, pd.Series]:
    """Return each parameter's estimates by area, of a model with or without clusters."""
    if hasattr(final_estimator(model), "_clusters"):
        return clusters_of(model).coefficients.by_name()
    return fitted(model, "_coefficients", "coefficients by area")._coefficients.by_name()


def by_area(values: Any, geometry: Any, name: str) -> pd.Series:
    """Read one value for each area. A bare array follows the rows of ``geometry``."""
    if isinstance(values, Mapping):
        values = pd.Series(values)
    if not isinstance(values, pd.Series):
        if np.shape(values) != (len(check_geometry(geometry)),):
            raise ValueError(
                f"{name} must be a Series indexed by area, or have one value for each of the "
                f"{len(geometry)} rows of geometry; got the shape {np.shape(values)}."
            )
        values = pd.Series(values, index=geometry.index)
    if values.empty or values.index.has_duplicates or values.index.nlevels > 1:
        raise ValueError(
            f"{name} must have one value for each area. Choose a period, or average them with "
            "y.groupby(areas).mean()."
        )
    return values


def labels_for(labels: Any, units: pd.Index, name: str) -> pd.Series:
    """Match one label to each of ``units``."""
    matched = match_areas(labels, units, name)
    if matched.ndim != 1:
        raise ValueError(f"{name} must have one label for each area; got a table.")
    if matched.isna().any():
        raise ValueError(f"{name} has no label for the area {matched.isna().idxmax()}.")
    return matched


def partition_of(clusters: ClusterResult, labels: Any) -> pd.Series:
    """Return the caller's partition of the same areas, or else the estimated one."""
    own = clusters.labels
    return own if labels is None else labels_for(labels, own.index, "labels")


def shapes_for(geometry: Any, units: pd.Index) -> Any:
    """Return a GeoSeries with the shape of each of ``units``, matched by label."""
    check_geometry(geometry)
    if units.name is None and (units.is_(geometry.index) or isinstance(units, pd.RangeIndex)):
        geometry = geometry.geometry  # the values follow the map's own rows, whatever ids it holds
    shapes = match_areas(geometry, units, "geometry").geometry
    is_absent = shapes.count_coordinates() == 0
    if is_absent.any():
        raise ValueError(f"geometry has an empty shape for the area {is_absent.idxmax()}.")
    return shapes


def check_among(name: str, value: Any, choices: Any) -> None:
    """Refuse a value that is not one of ``choices``, and show the first of them."""
    choices = list(choices)
    if value not in choices:
        shown = ", ".join(map(repr, choices[:12])) + (", ..." if len(choices) > 12 else "")
        raise ValueError(f"{name} must be one of {shown}; got {value!r}.")


def check_parameters(parameters: Any, known: Any, argument: str = "parameters") -> list[str]:
    """Return one or more names as a list, all of them ``known``."""
    chosen = np.ravel(parameters).tolist()
    for name in chosen or [parameters]:
        check_among(argument, name, known)
    return chosen


def check_geometry(geometry: Any) -> Any:
    """Refuse what is not a map."""
    import geopandas

    if not isinstance(geometry, geopandas.GeoDataFrame | geopandas.GeoSeries):
        raise TypeError(
            "geometry must be a GeoDataFrame or GeoSeries with a shape for each area, such as "
            f"geopandas.read_file(path).set_index(area_column); got {type(geometry).__name__}."
        )
    return geometry
