"""The cycles of the calendar, and where each step of an axis lies in them."""

from typing import NamedTuple

import numpy as np

from bstc_sklearn.panel import _clock as clock
from bstc_sklearn.panel._time import TimeAxis
from bstc_sklearn.panel._time_weeks import EPIDEMIOLOGICAL


class Cycle(NamedTuple):
    """One cycle of the calendar, at some steps.

    Attributes
    ----------
    name : str
        "day", "week" or "year".
    length : float
        The mean number of steps in a cycle, such as 52.18 for the weeks of a year.
    n_phases : int
        The number of places in a cycle. Some, such as week 53, do not occur in every one.
    phase : ndarray of int64, shaped like the steps
        The place in the cycle, from 0. An hour occurs twice when the clocks go back.
    number : ndarray of int64, shaped like the steps
        Which cycle it is. That of the first fitted period is 0.
    """

    name: str
    length: float
    n_phases: int
    phase: np.ndarray
    number: np.ndarray


def find_cycles(axis: TimeAxis, steps: np.ndarray) -> list[Cycle]:
    """Give the cycles that the steps of an axis divide, shortest first."""
    if axis.scale == "number" or not axis.step:
        return []
    dates = axis.local_dates(np.append(0, steps))
    find = {"month": _of_months, "microsecond": _of_hours}.get(axis.scale, _of_days)
    return [
        cycle._replace(
            phase=cycle.phase[1:].reshape(steps.shape),
            number=(cycle.number[1:] - cycle.number[0]).reshape(steps.shape),
        )
        for cycle in find(axis, dates)
        if cycle.length >= 2
    ]


def _cycle(
    name: str, length: float, number: np.ndarray, slot: np.ndarray, can_occur: np.ndarray
) -> Cycle:
    """Make a cycle whose phases are the slots that can occur."""
    phases = np.maximum(np.cumsum(can_occur) - 1, 0)
    return Cycle(name, float(length), int(can_occur.sum()), phases[slot], number)


def _of_months(axis: TimeAxis, dates: np.ndarray) -> list[Cycle]:
    if 12 % axis.step:
        return []
    can_occur = np.arange(12) % axis.step == axis.origin % axis.step
    return [_cycle("year", can_occur.sum(), *clock.year_and_month(dates), can_occur)]


def _of_days(axis: TimeAxis, dates: np.ndarray) -> list[Cycle]:
    if axis.scale == "day" and axis.step % 7 == 0:
        weeks = axis.step // 7
        is_epidemiological = bool(
            axis.detail == EPIDEMIOLOGICAL or clock.week_and_weekday(dates[:1])[1][0] >= 5
        )
        year, week = clock.year_and_week(dates, is_epidemiological)
        can_occur = np.ones(52 // weeks + 1, dtype=bool)
        return [_cycle("year", clock.DAYS_A_YEAR / axis.step, year, week // weeks, can_occur)]
    if axis.step > 1:
        return []
    can_occur = np.arange(7) < (5 if axis.scale == "business day" else 7)
    length = can_occur.sum()
    return [
        _cycle("week", length, *clock.week_and_weekday(dates), can_occur),
        _cycle(
            "year",
            length * clock.DAYS_A_YEAR / 7,
            *clock.year_and_date(dates),
            np.ones(366, dtype=bool),
        ),
    ]


def _of_hours(axis: TimeAxis, dates: np.ndarray) -> list[Cycle]:
    if clock.DAY % axis.step or axis.step < 1_000_000:
        return []
    week, time = clock.week_and_time(dates)
    day, slot = np.divmod(time // axis.step, clock.DAY // axis.step)
    can_occur = np.ones((7, clock.DAY // axis.step), dtype=bool)
    return [
        _cycle("day", can_occur.shape[1], 7 * week + day, slot, np.max(can_occur, axis=0)),
        _cycle("week", can_occur.sum(), week, time // axis.step, can_occur.ravel()),
    ]
