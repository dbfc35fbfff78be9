"""Labels turned into steps: those of a fit, which make its axis, and later ones."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._limits import MAX_PERIODS, check_length
from .._messages import listing, show, warn
from .._table.labels import distinct_values
from . import clock
from .axis import WORKING_WEEK, TimeAxis
from .closures import Closures, find_closed_hours, find_closed_units, find_closures
from .codes import refuse_unclear_code
from .labels import Times, read_times, write_times
from .month_days import find_day_rule
from .spelling import learn_form
from .zones import on_clock, zone_of_midnights, zone_of_offsets

NEAR = 0.5  # steps, within which a stray label can stand for an open period
_MINUTE = clock.HOUR // 60
_MAX_POINTS = 20 * MAX_PERIODS  # of a grid that is searched for closures


class Placed(NamedTuple):
    """Where some labels lie. A stray one is in a closed period, and gets the nearest step."""

    points: np.ndarray  # of the grid, which tell a stray from the period that it is nearest to
    steps: np.ndarray
    distance: np.ndarray  # from that step, in mean steps: 0 but for strays
    first_stray: str = ""  # for a message

    @property
    def n_strays(self) -> int:
        """The number of stray labels."""
        return int(np.count_nonzero(self.distance))

    @classmethod
    def at_zero(cls, n_rows: int) -> "Placed":
        """Place rows that have no time labels."""
        steps = np.zeros(n_rows, dtype=np.int64)
        return cls(steps, steps, np.zeros(n_rows))


def fit_time_axis(values: Any, where: str, allows_strays: bool = True) -> tuple[TimeAxis, Placed]:
    """Infer the axis from a column of labels, and place each on it."""
    codes, labels = distinct_values(values, where)
    check_length(len(labels), where)
    times = _on_their_own_clock(read_times(labels, where))
    axis, points = _close(*_fit_grid(times), allows_strays)
    steps, distance = axis.nearest_steps(points)
    axis = replace(axis, length=int(steps[distance < NEAR].max()) + 1)
    first, last = show(labels[steps.argmin()]), show(labels[steps.argmax()])
    check_length(axis.length, f"{where}, from {first} to {last} by {axis.step_in_words},")
    if axis.scale == "microsecond" and times.utc is not None and not axis.zone:
        warn(
            f"The time zone of {where} is unknown, so later periods and the hours of the day are "
            "in UTC. Name it, as with pd.to_datetime(..., utc=True).dt.tz_convert('Europe/Rome')."
        )
    exact = steps[distance == 0]
    form = learn_form(labels[distance == 0], axis.labels(exact), axis.values(exact), axis.detail)
    stray = _first_stray(axis, labels, points, distance, where)
    return replace(axis, form=form), Placed(points[codes], steps[codes], distance[codes], stray)


def locate(axis: TimeAxis, values: Any, where: str) -> Placed:
    """Place labels, which may lie before or after the fitted ones."""
    codes, labels = distinct_values(values, where)
    times = read_times(labels, where, axis.style, axis.detail)
    if (times.values.dtype.kind == "M") == (axis.scale == "number"):
        raise ValueError(
            f"The time labels in {where} ({listing(labels, 3)}) are of another kind than "
            f"those of the fit ({listing(axis.labels(), 3)}). Write them as in the fit."
        )
    if axis.step == 0:
        steps = _steps_from_one_date(axis, times, where)[codes]
        return Placed(steps, steps, np.zeros(len(codes)))
    if axis.style in ("yyyyq", "yyyymm") and axis.length <= 4:
        # Whether 200504 is followed by 200505 or by 200601 only shows now.
        new = write_times(times.values, axis.style, "")
        refuse_unclear_code(np.concatenate([axis.labels(), new]), f"the fit and {where}")
    ticks, on_scale = axis.ticks(times)
    points, remainder = np.divmod(ticks - axis.origin, axis.step)
    _refuse_between(axis, labels, ~on_scale | (remainder != 0), where)
    if len(np.unique(points)) < len(np.unique(times.values)):
        raise ValueError(
            f"The time labels in {where} ({listing(labels, 3)}) are finer than the steps of "
            f"the fit, which are {axis.step_in_words} apart. Give one label a period."
        )
    first, last = (int(axis.open_share * end) for end in (points.min(), points.max()))
    check_length(max(last + 1, axis.length) - min(first, 0), where)
    steps, distance = axis.nearest_steps(points)
    if not axis.takes_strays:
        _refuse_between(axis, labels, distance > 0, where)
    stray = _first_stray(axis, labels, points, distance, where)
    return Placed(points[codes], steps[codes], distance[codes], stray)


def _refuse_between(axis: TimeAxis, labels: pd.Index, is_between: np.ndarray, where: str) -> None:
    if is_between.any():
        raise ValueError(
            f"Period {show(labels[is_between.argmax()])} in {where} falls between the steps of "
            f"the fit, which start at {show(axis.labels()[0])} and are {axis.step_in_words} "
            "apart. To fit with a finer step, add a row for a period in between, with NaN in y."
        )


def _first_stray(
    axis: TimeAxis, labels: pd.Index, points: np.ndarray, distance: np.ndarray, where: str
) -> str:
    if not distance.any():
        return ""
    first = np.flatnonzero(distance)[points[distance > 0].argmin()]
    slot = axis.closures.name_slot(axis.dates_of_points(points[[first]])[0])
    return f"{show(labels[first])} ({slot}) in {where}"


def _steps_from_one_date(axis: TimeAxis, times: Times, where: str) -> np.ndarray:
    """Infer the step from the one fitted date and the new ones together."""
    dates = np.concatenate([axis.values(np.zeros(1, dtype=np.int64)), axis.on_own_clock(times)])
    if axis.style == "period":
        steps = pd.DatetimeIndex(dates).to_period(axis.detail).asi8
    else:
        joint, points = _close(*_fit_grid(Times(dates, "date")), allows_strays=False)
        steps = joint.nearest_steps(points)[0]
    check_length(np.ptp(steps) + 1, where)
    return steps[1:] - steps[0]


def _on_their_own_clock(times: Times) -> Times:
    """Find the zone of times that have only offsets, or that are local midnights held in UTC."""
    if times.utc is None:
        return times
    if times.zone == "UTC" and (zone := zone_of_midnights(times.utc)):
        return replace(times, values=on_clock(times.utc, zone), zone=zone)
    return replace(times, zone=times.zone or zone_of_offsets(times.utc, times.values))


def _fit_grid(times: Times) -> tuple[TimeAxis, np.ndarray]:
    """Find the coarsest grid that holds every time, and give the point of each."""
    axis = TimeAxis(style=times.style, detail=times.detail, zone=times.zone)
    if times.values.dtype.kind == "M":
        axis = _choose_scale(axis, times)
    ticks, _ = axis.ticks(times)
    origin = int(ticks.min())
    step = int(np.gcd.reduce(ticks - origin))
    if step == 0:
        step = 1 if axis.scale == "number" else {"yyyyq": 3, "yyyymm": 1}.get(axis.style, 0)
        return replace(axis, origin=origin, step=step), np.zeros_like(ticks)
    return replace(axis, origin=origin, step=step), (ticks - origin) // step


def _choose_scale(axis: TimeAxis, times: Times) -> TimeAxis:
    dates = np.unique(times.values)
    time_of_day = int(dates[0].astype(np.int64) % clock.DAY)
    days, at_that_time = clock.days_at(dates, time_of_day)
    gaps = np.diff(days).astype(np.int64)
    n_instants = len(dates if times.utc is None else np.unique(times.utc))
    if not at_that_time.all() or (gaps == 0).any() or n_instants > len(dates):
        return replace(axis, scale="microsecond")
    axis = replace(axis, time_of_day=time_of_day)
    if not _is_monthly(days, gaps):
        return replace(axis, scale="day")
    rule, is_exact = find_day_rule(days)
    return replace(axis, scale="month", day_rule=rule, is_day_guessed=not is_exact)


def _is_monthly(days: np.ndarray, gaps: np.ndarray) -> bool:
    if clock.is_month_end(days).all() or np.ptp(clock.days_into(days, "M")) == 0:
        return True
    # The last working day of each month is monthly too, but every fourth Friday is not.
    is_regular = gaps.min() == np.gcd.reduce(gaps) and (len(gaps) > 2 or gaps.min() == 28)
    return bool(gaps.min() >= 25 and np.diff(clock.whole(days, "M")).all() and not is_regular)


def _close(axis: TimeAxis, points: np.ndarray, allows_strays: bool) -> tuple[TimeAxis, np.ndarray]:
    """Find the periods that never occur, and start the grid at its first open point with rows."""
    if axis.scale == "number" or not 0 < points.max() <= _MAX_POINTS:
        return axis, points
    dates = axis.dates_of_points(np.arange(points.max() + 1))
    has_rows = np.bincount(points) > 0
    if has_rows.all():
        return axis, points
    closures, idle = _find_pattern(axis, dates, has_rows)
    if closures and _should_follow_the_clock(axis, dates):
        step = int(np.gcd(axis.step, clock.HOUR))
        return _close(replace(axis, step=step), points * (axis.step // step), allows_strays)
    has_strays = not closures.is_open(dates[points]).all()
    if has_strays and not allows_strays:
        closures, has_strays = Closures(), False
    # After a fit on working days alone, a weekend is far likelier a mistake than a stray.
    takes_strays = has_strays or closures != WORKING_WEEK
    axis = replace(axis, closures=closures, idle=idle, takes_strays=takes_strays)
    if has_strays:
        steps, distance = axis.nearest_steps(points)
        start = axis.points(steps[distance < NEAR]).min()
        return replace(axis, origin=axis.origin + axis.step * int(start)), points - start
    return axis, points


def _should_follow_the_clock(axis: TimeAxis, dates: np.ndarray) -> bool:
    """Tell whether daylight saving would move fixed opening hours off the grid."""
    if axis.scale != "microsecond" or not axis.zone or clock.HOUR % axis.step == 0:
        return False
    return np.ptp(clock.whole(dates, "us") % axis.step) == 0


def _find_pattern(
    axis: TimeAxis, dates: np.ndarray, has_rows: np.ndarray
) -> tuple[Closures, Closures]:
    """Give the closures that suit the axis's step, and the idle months."""
    none = Closures()
    if axis.scale == "month":
        return (none if 12 % axis.step else find_closures("month", dates, has_rows)), none
    idle = find_closed_units("month", "M", dates, has_rows, allows_strays=False)
    in_season = idle.is_open(dates)
    if axis.scale == "day" and axis.step == 7:
        pattern = "epidemiological week" if axis.has_epidemiological_weeks else "week"
        weeks = find_closures(pattern, dates, has_rows, allows_strays=False)
        # Whichever leaves fewer periods without rows is the user's rule.
        return (weeks, none) if weeks.is_open(dates).sum() < in_season.sum() else (none, idle)
    dates, has_rows = dates[in_season], has_rows[in_season]
    if axis.scale == "microsecond" and axis.step >= _MINUTE and clock.DAY % axis.step == 0:
        return find_closed_hours(dates, has_rows, axis.step), idle
    if axis.scale == "day" and axis.step == 1:
        weekdays = find_closures("weekday", dates, has_rows)
        days = weekdays or find_closures("day of the month", dates, has_rows)
        return days or (WORKING_WEEK if _skips_a_weekend(dates[has_rows]) else none), idle
    return none, idle


def _skips_a_weekend(dates: np.ndarray) -> bool:
    """Tell working days, which are so usual that one weekend is evidence enough."""
    days = dates.astype("datetime64[D]")
    working_gaps, gaps = np.busday_count(days[:-1], days[1:]), np.diff(days).astype(np.int64)
    is_daily = np.is_busday(days).all() and working_gaps.min() == 1
    return bool(is_daily and (working_gaps < gaps).any())
