"""The rule that gives the day of a monthly date, such as the first Friday."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

EVERY_DAY, WORKING_DAYS = "1111111", "1111100"
MONTH_END = 31


class DayRule(NamedTuple):
    """Start at a day of the month, roll to a day of ``weekmask``, and pass ``offset`` more."""

    day: int = 1
    weekmask: str = EVERY_DAY
    rolls_back: bool = False
    offset: int = 0

    def days(self, months: np.ndarray) -> np.ndarray:
        """Give the day in each month, counted since January 1970."""
        first, following = (each.astype("M8[M]").astype("M8[D]") for each in (months, months + 1))
        one_day = np.timedelta64(1, "D")
        start = np.minimum(first + (self.day - 1) * one_day, following - one_day)
        roll: Any = "backward" if self.rolls_back else "forward"
        return np.busday_offset(start, self.offset, roll, self.weekmask)


def find_day_rule(days: np.ndarray) -> tuple[DayRule, bool]:
    """Give the plainest rule that explains the most days, and whether it explains them all."""
    months = days.astype("datetime64[M]").astype(np.int64)
    best, most = DayRule(), -1
    for rule in _rules():
        n_explained = int(np.sum(rule.days(months) == days))
        if n_explained == len(days):
            return rule, True
        if n_explained > most:
            best, most = rule, n_explained
    return best, False


def _rules() -> Iterator[DayRule]:
    """Give the rules that never leave their month, the more usual first."""
    weekdays = ["0" * day + "1" + "0" * (6 - day) for day in range(7)]
    yield from (DayRule(day) for day in (MONTH_END, *range(1, MONTH_END)))
    for weekmask in (WORKING_DAYS, *weekdays):
        yield DayRule(MONTH_END, weekmask, rolls_back=True)
        yield DayRule(1, weekmask)
    yield from (DayRule(1, weekday, offset=n) for weekday in weekdays for n in (1, 2, 3))
    yield from (DayRule(day, WORKING_DAYS) for day in range(2, 27))
    yield from (DayRule(day, WORKING_DAYS, rolls_back=True) for day in range(3, MONTH_END))
    yield from (DayRule(1, WORKING_DAYS, offset=n) for n in range(1, 16))
    yield from (DayRule(MONTH_END, WORKING_DAYS, True, -n) for n in range(1, 6))
    yield from (DayRule(day, weekday) for weekday in weekdays for day in range(2, 22))
