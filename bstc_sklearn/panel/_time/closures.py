"""Periods that never occur, such as Sundays, nights or school holidays, read from the data.

A pattern cuts a cycle of the calendar into slots, and some of those are closed.
"""

import calendar
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from . import clock

WEEKEND = (5, 6)
_MIN_PASSES = 2
_MIN_LOG_ODDS = np.log(20)  # for a pattern, against gaps that fall at random
_MAX_STRAYS_OF_A_SLOT = 0.3
_MAX_STRAYS = 0.1
_MIN_FILLED_BESIDE_STRAYS = 0.8
_MIN_OPEN = 0.01


@dataclass(frozen=True)
class Closures:
    """The closed slots of a pattern.

    The pattern is "month", "week", "epidemiological week", "weekday", "day of the month" or
    "time of the week", whose slots are ``width`` microseconds long.
    """

    pattern: str = ""
    closed: tuple[int, ...] = ()
    width: int = 0

    def __bool__(self) -> bool:
        return bool(self.closed)

    @property
    def can_occur(self) -> np.ndarray:
        """Tell for each slot whether it is open."""
        sizes = {"month": 12, "weekday": 7, "day of the month": 31}
        size = clock.WEEK // self.width if self.width else sizes.get(self.pattern, 52)
        return ~np.isin(np.arange(size), self.closed)

    def slots(self, dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the cycle of each local date, and its slot in that cycle."""
        if self.pattern == "month":
            return clock.year_and_month(dates)
        if self.pattern == "weekday":
            return clock.week_and_weekday(dates)
        if self.pattern == "day of the month":
            day = np.where(clock.is_month_end(dates), 30, clock.days_into(dates, "M"))
            return clock.whole(dates, "M"), day
        if self.pattern == "time of the week":
            week, time = clock.week_and_time(dates)
            return week, time // self.width
        year, week = clock.year_and_week(dates, self.pattern == "epidemiological week")
        return year, np.minimum(week, 51)  # week 53 is too rare to be judged alone

    def is_open(self, dates: np.ndarray) -> np.ndarray:
        """Tell which local dates can occur."""
        if not self:
            return np.ones(len(dates), dtype=bool)
        return self.can_occur[self.slots(dates)[1]]

    def name_slot(self, date: np.datetime64) -> str:
        """Name the slot of one date for a message, such as "a Saturday"."""
        stamp, slot = date.astype("datetime64[us]").item(), self.slots(np.array([date]))[1][0]
        weekday = calendar.day_name[stamp.weekday()]
        names = {
            "month": calendar.month_name[stamp.month],
            "weekday": f"a {weekday}",
            "day of the month": f"day {stamp.day} of a month",
            "time of the week": f"{stamp:%H:%M} on a {weekday}",
        }
        return names.get(self.pattern, f"week {slot + 1} of a year")


def find_closures(
    pattern: str, dates: np.ndarray, has_rows: np.ndarray, allows_strays: bool = True
) -> Closures:
    """Read a pattern from every local date of a grid, in order, and whether it has rows."""
    blank = Closures(pattern)
    closed = _closed_slots(*blank.slots(dates), has_rows, len(blank.can_occur), allows_strays)
    return Closures(pattern, tuple(np.flatnonzero(closed).tolist()))


def find_closed_units(
    pattern: str, unit: str, dates: np.ndarray, has_rows: np.ndarray, allows_strays: bool
) -> Closures:
    """Do `find_closures` on whole days ("D") or months ("M"), each of which counts once."""
    units, position = np.unique(dates.astype(f"datetime64[{unit}]"), return_inverse=True)
    return find_closures(pattern, units, np.bincount(position, has_rows) > 0, allows_strays)


def find_closed_hours(dates: np.ndarray, has_rows: np.ndarray, width: int) -> Closures:
    """Find the closed weekdays, then times of any day, then times of certain days."""
    n_a_day = clock.DAY // width
    week, slot = Closures("time of the week", width=width).slots(dates)
    weekday, time = np.divmod(slot, n_a_day)
    closed = np.zeros((7, n_a_day), dtype=bool)
    closed[list(find_closed_units("weekday", "D", dates, has_rows, True).closed)] = True
    left = ~closed[weekday, time]
    day = 7 * week + weekday
    closed |= _closed_slots(day[left], time[left], has_rows[left], n_a_day, True)
    left = ~closed[weekday, time]
    on_some_days = _closed_slots(week[left], slot[left], has_rows[left], closed.size, True)
    slots = np.flatnonzero(closed.ravel() | on_some_days)
    return Closures("time of the week", tuple(slots.tolist()), width)


def _closed_slots(
    cycle: np.ndarray, slot: np.ndarray, has_rows: np.ndarray, n_slots: int, allows_strays: bool
) -> np.ndarray:
    """Mark the slots that are empty in nearly every cycle, unless chance explains it as well."""
    in_use = np.isin(cycle, cycle[has_rows])  # a long gap says nothing of the slots
    slot, has_rows = slot[in_use], has_rows[in_use]
    passes, filled = np.bincount(slot, None, n_slots), np.bincount(slot, has_rows, n_slots)
    never = (passes >= _MIN_PASSES) & (filled == 0)
    candidates = [never]
    if allows_strays:
        rarely = (passes >= _MIN_PASSES) & (filled <= _MAX_STRAYS_OF_A_SLOT * passes)
        rarely &= ~_has_just_opened(slot, has_rows, n_slots)
        is_full = filled[~rarely].sum() >= _MIN_FILLED_BESIDE_STRAYS * passes[~rarely].sum()
        if is_full and filled[rarely].sum() <= _MAX_STRAYS * filled.sum():
            candidates.insert(0, rarely)
    for closed in candidates:
        if closed.any() and _is_convincing(closed, passes, filled):
            return closed
    return np.zeros(n_slots, dtype=bool)


def _has_just_opened(slot: np.ndarray, has_rows: np.ndarray, n_slots: int) -> np.ndarray:
    """Mark the slots that had rows the last two times."""
    order = np.argsort(slot, kind="stable")
    slot, has_rows = slot[order], has_rows[order]
    among_last_two = slot != np.append(slot[2:], [-1, -1])[: len(slot)]
    return np.bincount(slot[among_last_two], has_rows[among_last_two], n_slots) == 2


def _is_convincing(closed: np.ndarray, passes: np.ndarray, filled: np.ndarray) -> bool:
    """Test the log odds of the pattern against gaps at random, by counting arrangements."""

    def log_ways(slots: np.ndarray) -> float:
        return _log_choices(passes[slots].sum(), filled[slots].sum())

    n_open, occurs = passes[~closed].sum(), passes > 0
    if 2 * filled[~closed].sum() <= n_open or n_open < _MIN_OPEN * passes.sum():
        return False
    patterns = _log_choices(occurs.sum(), closed.sum())
    return log_ways(occurs) - log_ways(closed) - log_ways(~closed) - patterns > _MIN_LOG_ODDS


def _log_choices(n: float, k: float) -> float:
    return float(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))
