"""Tables of counts that list only the areas and periods in which something happened."""

import numpy as np

from ._layout import Layout
from ._messages import warn
from ._rows import Rows

_MIN_ABSENT = 0.05
_MIN_ONES = 3


def warn_of_absent_zeros(layout: Layout, rows: Rows) -> None:
    """Warn of counts that have ones but no zeros, while many cells have no row.

    Parameters
    ----------
    layout : Layout
        The fit's.
    rows : Rows
        The fitted rows. One with NaN in y says that its cell is unknown, and is not absent.
    """
    y = rows.y[~np.isnan(rows.y)]
    n_cells = len(layout.units) * layout._axis.n_possible
    n_absent = n_cells - len(rows.y)
    could_be_counts = y.min() == 1 and not (y % 1).any() and np.sum(y == 1) >= _MIN_ONES
    if could_be_counts and n_absent >= _MIN_ABSENT * n_cells:
        warn(
            f"y holds small counts but no zero, and {n_absent:,} of the {n_cells:,} areas by "
            "periods have no row. They count as unknown, so if they are zeros the results are too "
            "high. Add them, as with .unstack(fill_value=0).stack() on y indexed by area and "
            "period, or give them rows with NaN in y if they are indeed unknown."
        )
