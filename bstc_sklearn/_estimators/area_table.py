"""A clustering's results by area, alone or on a map."""

from typing import Any

import numpy as np
import pandas as pd

from ..panel._align import areas_of_rows


class AreaTableMixin:
    """Adds `area_table` to an estimator that has clusters and coefficients by area."""

    def area_table(self: Any, geometry: Any = None) -> pd.DataFrame:
        """Tabulate each area's cluster and coefficients, or put them on a map.

        Parameters
        ----------
        geometry : GeoDataFrame or GeoSeries, optional
            A map, or any other table by area. Its ids are matched as in the fit.

        Returns
        -------
        DataFrame or GeoDataFrame
            ``cluster``, ``certainty``, and in the units of the data the posterior means of
            ``intercept``, each covariate's coefficient and any persistence ``xi``. It is indexed
            by area, or is a copy of ``geometry`` with missing values for areas outside the fit.
            Where names clash, a column of the map gains ``_map``, and a covariate ``_coef``.
        """
        certainty = self.label_certainty()
        taken = {"cluster", "certainty", "intercept", "xi", "geometry"}
        first = {"cluster": self.unit_labels_, "certainty": certainty, "intercept": self.intercept_}
        coef = _renamed(self.coef_, taken, "_coef")
        table = pd.concat([pd.DataFrame(first), coef], axis=1)
        if hasattr(self, "persistence_"):
            table["xi"] = self.persistence_
        if geometry is None:
            return table
        if not isinstance(geometry, pd.Series | pd.DataFrame):
            raise TypeError(
                "geometry must be a GeoDataFrame or GeoSeries, such as geopandas.read_file(path); "
                f"got {type(geometry).__name__}."
            )
        if geometry.ndim == 1:
            geometry = geometry.to_frame(geometry.name or "geometry")
        position = areas_of_rows(geometry, self._layout.units, "geometry")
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
