"""Labelled panels and neighbour graphs turned into arrays, for authors of estimators."""

from bstc_sklearn.panel._align import match_areas
from bstc_sklearn.panel._columns import find_covariate, mark_features
from bstc_sklearn.panel._cycles import Cycle
from bstc_sklearn.panel._layout import Layout
from bstc_sklearn.panel._limits import MAX_CELLS, MAX_PERIODS
from bstc_sklearn.panel._read import Ids, read_ids, read_panel, read_target, read_wide
from bstc_sklearn.panel._rows import Rows
from bstc_sklearn.panel._zeros import warn_of_absent_zeros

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
