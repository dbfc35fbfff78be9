"""The cycles of the calendar, and where each step of an axis lies in them."""

from typing import NamedTuple

import numpy as np

from bstc_sklearn._exports import exported_from

from . import clock
from .axis import TimeAxis

_SECOND = clock.HOUR // 3600
_LONGEST_SEASON = 288


@exported_from("bstc_sklearn.panel")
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
    find = {"month": _of_months, "day": _of_days, "microsecond": _of_hours}[axis.scale]
    return [
        cycle._replace(
            phase=cycle.phase[1:].reshape(steps.shape),
            number=(cycle.number[1:] - cycle.number[0]).reshape(steps.shape),
        )
        for cycle in find(axis, dates)
        if cycle.length >= 2
    ]


def cycle_of_length(axis: TimeAxis, length: int, steps: np.ndarray) -> Cycle:
    """Give the calendar's cycle of so many steps, or else one that just counts them."""
    for cycle in find_cycles(axis, steps):
        if _stands_for(length, cycle):
            return cycle
    number, phase = np.divmod(steps, length)
    return Cycle(f"{length} steps", float(length), length, phase, number)


def _stands_for(length: int, cycle: Cycle) -> bool:
    """Tell whether a whole number of steps means a cycle, as 52 weeks mean a year."""
    if cycle.name == "year":
        return abs(cycle.length - length) < 1
    return cycle.length == cycle.n_phases == length


def find_season(axis: TimeAxis) -> int | None:
    """Count the steps in the first cycle of the calendar that they divide."""
    if axis.scale == "day" and 364 % max(axis.step, 1):
        return None
    cycles = find_cycles(axis, np.zeros(0, dtype=np.int64))
    lengths = [int(cycle.length) for cycle in cycles if _stands_for(int(cycle.length), cycle)]
    if axis.scale == "microsecond" and not axis.closures:
        # Steps of under five minutes get the hour as their cycle.
        lengths = [each // axis.step for each in (clock.DAY, clock.HOUR) if each % axis.step == 0]
    return next((length for length in lengths if 1 < length <= _LONGEST_SEASON), None)


def _cycle(
    name: str, length: float, number: np.ndarray, slot: np.ndarray, can_occur: np.ndarray
) -> Cycle:
    """Make a cycle whose phases are the slots that can occur."""
    phases = np.cumsum(can_occur) - 1
    return Cycle(name, float(length), int(can_occur.sum()), phases[slot], number)


def _open_slots(axis: TimeAxis, n_slots: int) -> np.ndarray:
    return axis.closures.can_occur if axis.closures else np.ones(n_slots, dtype=bool)


def _of_months(axis: TimeAxis, dates: np.ndarray) -> list[Cycle]:
    if 12 % axis.step:
        return []
    can_occur = _open_slots(axis, 12) & (np.arange(12) % axis.step == axis.origin % axis.step)
    return [_cycle("year", can_occur.sum(), *clock.year_and_month(dates), can_occur)]


def _of_days(axis: TimeAxis, dates: np.ndarray) -> list[Cycle]:
    if axis.step % 7 == 0:
        return [_year_of_weeks(axis, dates, axis.step // 7, _open_slots(axis, 52))]
    if axis.step > 1:
        return []
    can_occur = _open_slots(axis, 7)
    if axis.closures and axis.closures.pattern == "day of the month":
        year, month = clock.year_and_month(dates)
        slot = 31 * month + axis.closures.slots(dates)[1]
        return [_cycle("year", 12 * can_occur.sum(), year, slot, np.tile(can_occur, 12))]
    if can_occur.sum() == 1:
        return [_year_of_weeks(axis, dates, 1, np.ones(52, dtype=bool))]
    days_a_year = can_occur.mean() * clock.DAYS_A_YEAR
    return [
        _cycle("week", can_occur.sum(), *clock.week_and_weekday(dates), can_occur),
        _cycle("year", days_a_year, *clock.year_and_date(dates), np.ones(366, dtype=bool)),
    ]


def _year_of_weeks(axis: TimeAxis, dates: np.ndarray, n_weeks: int, is_open: np.ndarray) -> Cycle:
    year, week = clock.year_and_week(dates, axis.has_epidemiological_weeks)
    length = (is_open.sum() + is_open[-1] * (clock.DAYS_A_YEAR / 7 - 52)) / n_weeks
    can_occur = np.append(is_open, is_open[-1])[::n_weeks]
    return _cycle("year", length, year, week // n_weeks, can_occur)


def _of_hours(axis: TimeAxis, dates: np.ndarray) -> list[Cycle]:
    if clock.DAY % axis.step or axis.step < _SECOND:
        return []
    can_occur = _open_slots(axis, clock.WEEK // axis.step)
    by_day = can_occur.reshape(7, -1)
    open_days, open_times = by_day.max(axis=1), by_day.max(axis=0)
    week, time = clock.week_and_time(dates)
    weekday, slot = np.divmod(time // axis.step, len(open_times))
    day = week * open_days.sum() + np.cumsum(open_days)[weekday]
    cycles = [_cycle("day", can_occur.sum() / open_days.sum(), day, slot, open_times)]
    if open_days.sum() > 1:
        cycles.append(_cycle("week", can_occur.sum(), week, time // axis.step, can_occur))
    return cycles
