"""What a fit remembers of its data in order to read later rows."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bstc_sklearn._exports import exported_from

from ._cells import check_distinct, warn_of_unknown_areas
from ._graph.align import align
from ._graph.graph import Graph
from ._limits import check_cells
from ._rows import Rows
from ._strays import as_nearest_periods
from ._table.frame import IdSource, Table, as_table
from ._table.labels import (
    encode_sorted,
    has_default_index,
    labels_from_array,
    labels_to_array,
    lookalikes,
    match_labels,
    visible_key,
)
from ._table.values import read_covariates, read_response
from ._time.axis import TimeAxis
from ._time.cycles import Cycle, cycle_of_length, find_cycles, find_season
from ._time.steps import Placed, locate
from ._wide import wide_rows


@exported_from("bstc_sklearn.panel")
@dataclass(frozen=True, eq=False, repr=False)
class Layout:
    """The areas, periods, columns and graph of a fit.

    Made by `read_panel`, `read_wide` or `Layout.from_state`, not directly.

    Attributes
    ----------
    units : Index of shape (n_areas,)
        The fitted areas in natural order, as integers or text.
    columns : list of str
        Every column of X, ids included.
    has_names : bool
        Whether those names were given as text, and so are scikit-learn's ``feature_names_in_``.
    """

    units: pd.Index
    columns: list[str]
    has_names: bool
    _unit: IdSource | None
    _time: IdSource | None
    _axis: TimeAxis
    _graph: Graph | None
    _column_periods: np.ndarray | None = None
    _levels: dict[str, list[str]] = field(default_factory=dict)
    _matches_near: bool = True

    def __repr__(self) -> str:
        return f"<Layout of {len(self.units)} areas, {self.n_periods} periods, {self.features}>"

    def __getstate__(self) -> dict[str, Any]:
        return self.to_state()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Releases up to 0.3 saved the fields themselves.
        vars(self).update(state if "_axis" in state else vars(self.from_state(state)))

    @property
    def n_periods(self) -> int:
        """The number of steps from the first period to the last, gaps included."""
        return self._axis.length

    @cached_property
    def periods(self) -> pd.Index:
        """The label of every step, gaps included."""
        return self._axis.labels().rename(self._time.name if self._time else None)

    @property
    def season(self) -> int | None:
        """The periods in a cycle of the calendar, such as 12 for months, or None without one."""
        return find_season(self._axis)

    @property
    def covariate_columns(self) -> list[str]:
        """The columns of X that are not ids."""
        return [self.columns[position] for position in self._covariate_positions]

    @property
    def features(self) -> list[str]:
        """The names of the covariates. Level b of a categorical column a is named ``a[b]``."""
        return [feature for _, feature in self._features]

    @property
    def feature_columns(self) -> list[str]:
        """The column of X from which each of ``features`` comes."""
        return [column for column, _ in self._features]

    @property
    def _features(self) -> list[tuple[str, str]]:
        return [
            (name, name if level is None else f"{name}[{level}]")
            for name in self.covariate_columns
            for level in (self._levels[name][1:] if name in self._levels else [None])
        ]

    @property
    def has_ids(self) -> bool:
        """Whether rows carry labels. If not, each is an area of its own, and later ones are new."""
        return self._unit is not None or self._time is not None

    @property
    def has_graph(self) -> bool:
        """Whether an adjacency was given."""
        return self._graph is not None

    @property
    def is_wide(self) -> bool:
        """Whether X is a table of areas by periods."""
        return self._column_periods is not None

    @property
    def _covariate_positions(self) -> list[int]:
        ids = {each.position for each in (self._unit, self._time) if each and not each.in_index}
        return [] if self.is_wide else [at for at in range(len(self.columns)) if at not in ids]

    def read(self, X: Any, y: Any = None, unknown: Collection[str] = ()) -> Rows:
        """Read rows that have the columns of the fit.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            Any areas, in any periods on the fit's grid of steps.
        y : array of shape (n_rows,), optional
            Without it every covariate must be finite. Ignored for a wide table.
        unknown : list of str, default=()
            Columns of X that may hold NaN in any row.

        Returns
        -------
        Rows
            One entry a row of X, or for a wide table one a cell, area by area.
        """
        table = as_table(X)
        table.check_columns(self.columns, self.has_names)
        unit, units = self._locate_areas(table)
        if self._column_periods is not None:
            return wide_rows(table, unit, units, self._column_periods)
        placed = Placed.at_zero(len(unit))
        if self._time is not None:
            placed = locate(self._axis, self._time.values(table), self._time.description)
        period = placed.steps
        span = max(int(period.max()) + 1, self.n_periods) - min(int(period.min()), 0)
        check_cells(len(units), span)
        check_distinct(table, unit, placed.points, (self._unit, self._time))
        target = np.full(len(unit), np.nan) if y is None else read_response(y, table)
        excused = [at for at, name in enumerate(self.columns) if name in unknown]
        covariates = read_covariates(
            table, self._covariate_positions, None if y is None else target, self._levels, excused
        )
        return as_nearest_periods(Rows(unit, period, covariates, target, units), placed)

    def cycles(self, steps: Any) -> list[Cycle]:
        """Place steps in the cycles of the calendar, on the local clock.

        Parameters
        ----------
        steps : array of int
            Counted from the first fitted period, and before, in or after the fit.

        Returns
        -------
        list of Cycle
            The shortest first. Empty for plain numbers and years.
        """
        return find_cycles(self._axis, np.asarray(steps, dtype=np.int64))

    def cycle(self, length: int, steps: Any) -> Cycle:
        """Place steps in a season of a given length.

        Parameters
        ----------
        length : int
            The steps in a cycle.
        steps : array of int
            As for `cycles`.

        Returns
        -------
        Cycle
            The calendar's if it has one that long, such as the year for 52 weeks. Otherwise the
            steps are just counted.
        """
        return cycle_of_length(self._axis, length, np.asarray(steps, dtype=np.int64))

    def is_idle(self, steps: Any) -> np.ndarray:
        """Mark the steps that lie in months which never have rows. They are kept as gaps."""
        return self._axis.is_idle(np.asarray(steps, dtype=np.int64))

    def neighbours(self, units: Any = None) -> sparse.csr_array:
        """Give the graph between areas.

        Parameters
        ----------
        units : Index of shape (n_areas,), optional
            The fitted areas by default. Those that the graph lacks are islands.

        Returns
        -------
        csr_array of float64, shape (n_areas, n_areas)
            With no diagonal. Binary and symmetric if the fit asked for that, and otherwise the
            weights as given, from row to column. All zero if there was no adjacency.
        """
        units = self.units if units is None else pd.Index(units)
        if self._graph is None:
            return sparse.csr_array((len(units), len(units)))
        return self._graph.among(units)

    def align(self, values: Any, name: str, units: Any = None) -> pd.Series | pd.DataFrame:
        """Put values by area in the order of the areas, as `match_areas` does.

        Parameters
        ----------
        values : Series, dict, DataFrame, GeoDataFrame or array
            Labelled by area, or an array in the order of the areas.
        name : str
            What to call ``values`` in an error.
        units : Index of shape (n_areas,), optional
            The fitted areas by default.

        Returns
        -------
        Series or DataFrame of length n_areas
            A copy of the values, indexed by area.
        """
        units = self.units if units is None else pd.Index(units, name=self.units.name)
        return align(values, units, name, self.units)

    def to_state(self) -> dict[str, Any]:
        """Give the layout as plain arrays and built-ins.

        Returns
        -------
        dict
            What `from_state` needs.
        """
        return {
            "units": labels_to_array(self.units),
            "columns": list(self.columns),
            "has_names": self.has_names,
            "unit": self._unit._asdict() if self._unit else None,
            "time": self._time._asdict() if self._time else None,
            "axis": self._axis.to_state(),
            "graph": self._graph.to_state() if self._graph else None,
            "column_periods": self._column_periods,
            "levels": self._levels,
            "matches_near": self._matches_near,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Layout":
        """Rebuild a layout.

        Parameters
        ----------
        state : dict
            From `to_state`.

        Returns
        -------
        Layout
            One that reads rows as the original did.
        """
        unit, time = (IdSource(**state[key]) if state[key] else None for key in ("unit", "time"))
        near = state.get("matches_near", False)  # older fits took other accents for other areas
        return cls(
            labels_from_array(state["units"]).rename(unit.name if unit else None),
            list(state["columns"]),
            state["has_names"],
            unit,
            time,
            TimeAxis.from_state(state["axis"]),
            Graph.from_state(state["graph"], near) if state["graph"] else None,
            state["column_periods"],
            state.get("levels", {}),
            near,
        )

    def _locate_areas(self, table: Table) -> tuple[np.ndarray, pd.Index]:
        n_rows, n_fitted = len(table.frame), len(self.units)
        if self._unit is None and self._time is not None:
            return np.zeros(n_rows, dtype=np.int64), self.units
        if self._unit is None or (self.is_wide and has_default_index(table.frame)):
            return n_fitted + np.arange(n_rows), self._with_unseen(self._fresh_labels(n_rows))
        values = table.frame.index if self.is_wide else self._unit.values(table)
        codes, labels = encode_sorted(values, self._unit.description, self._merges_spellings)
        position = self._find_areas(labels)
        unseen = position < 0
        if unseen.any():
            warn_of_unknown_areas(labels[unseen], self.units, self._graph)
        position[unseen] = n_fitted + np.arange(unseen.sum())
        return position[codes], self._with_unseen(labels[unseen])

    @cached_property
    def _merges_spellings(self) -> bool:
        """Older fits could hold two areas whose labels look exactly alike."""
        return not lookalikes(self.units, visible_key)

    def _find_areas(self, labels: pd.Index) -> np.ndarray:
        position = match_labels(labels, self.units, "X", "the fit", self._matches_near)
        if self._graph is not None and not labels.isin(self.units).all():
            # "a" is not another spelling of a fitted "A" if the graph has both.
            own, matched = self._graph.find(labels), self._graph.find(self.units)[position]
            position[(own >= 0) & (own != matched)] = -1
        return position

    def _with_unseen(self, labels: pd.Index) -> pd.Index:
        return self.units.append(labels).rename(self.units.name) if len(labels) else self.units

    def _fresh_labels(self, size: int) -> pd.Index:
        """Give numbers that neither the fit nor the graph uses, for rows that have no label."""
        taken = self.units if self._graph is None else self._graph.labels.append(self.units)
        numbers = pd.to_numeric(taken, errors="coerce").dropna()
        start = int(numbers.max()) + 1 if len(numbers) else 0
        return pd.Index(np.arange(start, start + size))
