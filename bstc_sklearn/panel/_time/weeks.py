"""Numbered weeks, in the ISO calendar and in the epidemiological one of the United States.

Both begin a year with the week that holds 4 January, but ISO weeks begin on Monday and the others
on Sunday, so different years have a week 53. A week of either is held as its Monday.
"""

from datetime import date, timedelta

from .._messages import listing, warn

EPIDEMIOLOGICAL = "epidemiological weeks"


def read_weeks(
    weeks: list[tuple[int, int]], where: str, fitted_calendar: str
) -> tuple[list[date], str] | None:
    """Give the Monday of each (year, week) and the calendar, or None if neither has them all."""
    calendars = [EPIDEMIOLOGICAL] if fitted_calendar == EPIDEMIOLOGICAL else ["", EPIDEMIOLOGICAL]
    for calendar in calendars:
        if all(1 < year < 9999 and 1 <= week <= _length(year, calendar) for year, week in weeks):
            if not calendar:
                _warn_of_skipped_week(set(weeks), where)
            mondays = [_start(year, calendar) + timedelta(weeks=week - 1) for year, week in weeks]
            return mondays, calendar
    return None


def week_of(day: date, calendar: str) -> tuple[int, int]:
    """Give the year and the number of the week whose Monday is ``day``."""
    year = (day + timedelta(days=2 if calendar == EPIDEMIOLOGICAL else 3)).year
    return year, (day - _start(year, calendar)).days // 7 + 1


def _start(year: int, calendar: str) -> date:
    anchor = date(year, 1, 5 if calendar == EPIDEMIOLOGICAL else 4)
    return anchor - timedelta(days=anchor.weekday())


def _length(year: int, calendar: str) -> int:
    return (_start(year + 1, calendar) - _start(year, calendar)).days // 7


def _warn_of_skipped_week(weeks: set[tuple[int, int]], where: str) -> None:
    skipped = [
        f"{year}-W53"
        for year, week in sorted(weeks)
        if week == 52 and (year + 1, 1) in weeks and (year, 53) not in weeks
        if _length(year, "") == 53
    ]
    if skipped:
        warn(
            f"The labels in {where} were read as ISO weeks, which leaves a gap at "
            f"{listing(skipped)}. If your calendar has no such week, as with US epidemiological "
            "weeks, label each week by its first date or number the weeks 1, 2, 3, ..."
        )
