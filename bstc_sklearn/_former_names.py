"""The private modules that pickles of releases up to 0.3 name. Later ones name public packages."""

import sys
from types import ModuleType

from .panel import Cycle, Ids, Layout, Rows
from .panel._graph.graph import Graph
from .panel._table.frame import IdSource
from .panel._time.axis import TimeAxis
from .panel._time.closures import Closures
from .panel._time.month_days import DayRule
from .partitions import Interval

_FORMER_MODULES = {
    "panel._closures": Closures,
    "panel._cycles": Cycle,
    "panel._graph": Graph,
    "panel._layout": Layout,
    "panel._month_days": DayRule,
    "panel._read": Ids,
    "panel._rows": Rows,
    "panel._table": IdSource,
    "panel._time": TimeAxis,
    "partitions._summaries": Interval,
}

for _name, _class in _FORMER_MODULES.items():
    _module = ModuleType(f"bstc_sklearn.{_name}")
    setattr(sys.modules.setdefault(_module.__name__, _module), _class.__name__, _class)
