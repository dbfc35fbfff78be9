"""Labelled panels and neighbour graphs turned into arrays, for authors of estimators."""

from ._columns import find_covariate, mark_features
from ._graph.align import match_areas
from ._layout import Layout
from ._limits import MAX_CELLS, MAX_PERIODS
from ._read import Ids, read_ids, read_panel, read_target, read_wide
from ._rows import Rows
from ._time.cycles import Cycle
from ._zeros import warn_of_absent_zeros

__all__ = [
    "MAX_CELLS",
    "MAX_PERIODS",
    "Cycle",
    "Ids",
    "Layout",
    "Rows",
    "find_covariate",
    "mark_features",
    "match_areas",
    "read_ids",
    "read_panel",
    "read_target",
    "read_wide",
    "warn_of_absent_zeros",
]
