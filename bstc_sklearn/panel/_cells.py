"""Checks that the rows of a panel are distinct cells of a grid of areas by periods."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ._graph.graph import Graph
from ._messages import count, listing, show, warn
from ._table.frame import IdSource, Table
from ._table.labels import lookalikes, loose_key, near_key
from ._time.axis import TimeAxis


def check_distinct(
    table: Table, unit: np.ndarray, period: np.ndarray, sources: tuple[IdSource | None, ...]
) -> None:
    """Refuse two rows for one area and period."""
    cell = unit * (np.ptp(period) + 1) + (period - period.min())
    repeated = pd.Index(cell).duplicated()
    if not repeated.any():
        return
    second = int(repeated.argmax())
    first = int((cell == cell[second]).argmax())
    described = " in ".join(
        f"{noun} {show(pd.Index(source.values(table))[second])}"
        for noun, source in zip(("area", "period"), sources, strict=True)
        if source is not None
    )
    if sources[0] is None:
        remedy = "Without unit= all rows belong to one area: name the column of areas."
    elif sources[1] is None:
        remedy = "Without time= all rows belong to one period: name the column of periods."
    else:
        remedy = "Keep one row for each, by drop_duplicates or by aggregating with groupby."
    raise ValueError(
        f"X has {count(repeated.sum(), 'duplicate row')} for an area and period that another row "
        f"already has. The first is {described}, at positions {first} and {second}. {remedy}"
    )


def check_spellings(
    units: pd.Index, unit: np.ndarray, period: np.ndarray, graph: Graph | None, where: str
) -> None:
    """Refuse or name what looks like one series under two spellings, unless the graph has both."""
    for group in _split_series(loose_key, units, unit, period, graph):
        raise ValueError(
            f"The labels {listing(units[group])} in {where} differ only by case, spaces or "
            "leading zeros and never share a period, so they may be one area. Spell each area "
            "one way, or give different areas clearly different labels."
        )
    if groups := _split_series(near_key, units, unit, period, graph):
        warn(
            f"The labels {listing(units[np.concatenate(groups)], 10)} in {where} differ only by "
            "accents, spaces or punctuation and never share a period. They are fitted as different "
            "areas: if they are not, spell each area one way."
        )


def _split_series(
    key: Callable, units: pd.Index, unit: np.ndarray, period: np.ndarray, graph: Graph | None
) -> list[list[int]]:
    """Give the groups of areas that are alike by ``key`` and never share a period."""
    if not (groups := lookalikes(units, key)):
        return []
    in_graph = np.zeros(len(units), dtype=bool) if graph is None else graph.find(units) >= 0
    group_of = np.full(len(units), -1)
    for number, group in enumerate(groups):
        group_of[group] = number
    rows = group_of[unit] >= 0
    cells = pd.DataFrame({"group": group_of[unit[rows]], "period": period[rows]})
    side_by_side = set(cells["group"][cells.duplicated()])
    never_together = [group for number, group in enumerate(groups) if number not in side_by_side]
    return [group for group in never_together if not in_graph[group].all()]


def warn_of_unknown_areas(unseen: pd.Index, units: pd.Index, graph: Graph | None) -> None:
    """Name the areas to predict that neither the fit nor its graph has."""
    unknown = unseen if graph is None else unseen[graph.find(unseen) < 0]
    if len(unknown):
        warn(
            f"X has {count(len(unknown), 'area')} ({listing(unknown)}) that the fit has not "
            f"seen{'' if graph is None else ' and adjacency lacks'}. These unseen areas count as "
            f"new ones. If they are not, spell their ids as in the fit ({listing(units, 3)})."
        )


def warn_if_mostly_gaps(axis: TimeAxis, period: np.ndarray, where: str) -> None:
    """Warn where the inferred step is much finer than the data, as with uneven dates."""
    n_filled = np.count_nonzero(np.bincount(period))
    if 2 * n_filled < axis.n_possible:
        first, last = axis.labels(np.array([0, axis.length - 1]))
        warn(
            f"The periods in {where} are unevenly spaced. They were read as {axis.length:,} steps "
            f"of {axis.step_in_words} from {show(first)} to {show(last)}, of which only "
            f"{n_filled:,} have rows and the rest are gaps. If they should count as consecutive, "
            "number them 1, 2, 3, ..."
        )


def warn_of_serial_dates(axis: TimeAxis, where: str) -> None:
    """Warn of plain numbers that a spreadsheet would show as dates from 1990 to 2050."""
    last = axis.origin + axis.step * (axis.length - 1)
    if axis.style == "number" and axis.origin >= 32_874 and last <= 54_789:
        warn(
            f"The periods in {where} ({axis.origin} to {last}) look like a spreadsheet's serial "
            "dates, but count as plain numbers, with no weekdays or seasons. If they are dates, "
            "convert them with pd.to_datetime(..., unit='D', origin='1899-12-30')."
        )
