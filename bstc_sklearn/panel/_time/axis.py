"""The time axis: the periods that can occur, counted as steps from the first of a fit."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._messages import count
from . import clock
from .closures import WEEKEND, Closures
from .labels import Times, write_times
from .month_days import MONTH_END, WORKING_DAYS, DayRule
from .spelling import write
from .weeks import EPIDEMIOLOGICAL
from .zones import on_clock

WORKING_WEEK = Closures("weekday", WEEKEND)


@dataclass(frozen=True)
class TimeAxis:
    """A grid of points at ``origin + step * k``, in ticks of ``scale``. Its open points are steps.

    The scale is "number", "month", "day" or "microsecond". A ``step`` of 0 means that a single
    date left it unknown. The fit has ``length`` steps. The months in ``idle`` never have rows but
    stay as gaps, since closing them up would shift the weekdays. The other fields say how the
    labels were written.
    """

    scale: str = "number"
    origin: int = 0
    step: int = 1
    length: int = 1
    style: str = "number"
    detail: str = ""
    zone: str = ""
    time_of_day: int = 0
    form: str = ""
    day_rule: DayRule = DayRule()
    is_day_guessed: bool = False
    closures: Closures = field(default_factory=Closures)
    idle: Closures = field(default_factory=Closures)
    takes_strays: bool = False

    def to_state(self) -> dict[str, Any]:
        """Give the axis as built-ins."""
        return asdict(self) | {"day_rule": self.day_rule._asdict()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "TimeAxis":
        """Undo `to_state`, or read an axis of formats 1 and 2."""
        if "day_of_month" in state:
            return cls(**_from_format_2(state))
        parts: dict[str, Any] = {name: Closures(**state[name]) for name in ("closures", "idle")}
        parts["day_rule"] = DayRule(**state["day_rule"])
        return cls(**state | parts)

    @property
    def step_in_words(self) -> str:
        """Describe one step for a message."""
        if self.closures == WORKING_WEEK:
            return "1 business day"
        if self.scale == "microsecond":
            return str(pd.Timedelta(microseconds=self.step))
        return f"{self.step:,}" if self.scale == "number" else count(self.step, self.scale)

    @property
    def open_share(self) -> float:
        """The share of the grid's points that are steps, near enough."""
        return float(self.closures.can_occur.mean())

    @property
    def n_possible(self) -> int:
        """The number of fitted steps that could have had rows."""
        return self.length - int(self.is_idle(np.arange(self.length)).sum())

    @property
    def has_epidemiological_weeks(self) -> bool:
        """Whether weeks run from Sunday to Saturday, as those labelled by either day are taken."""
        weekday = clock.week_and_weekday(self.dates_of_points(np.zeros(1, dtype=np.int64)))[1]
        return self.detail == EPIDEMIOLOGICAL or weekday[0] in WEEKEND

    def labels(self, steps: np.ndarray | None = None) -> pd.Index:
        """Label the given steps, by default every step of the fit."""
        steps = np.arange(self.length) if steps is None else steps
        labels = write_times(self.values(steps), self.style, self.detail)
        if not self.zone:
            return labels
        if self.scale == "microsecond":
            return labels.tz_localize("UTC").tz_convert(self.zone)
        summer = np.ones(len(labels), dtype=bool)
        return labels.tz_localize(self.zone, ambiguous=summer, nonexistent="shift_forward")

    def labels_as_given(self, steps: np.ndarray) -> pd.Index:
        """Label steps in the form that the fitted labels had, so that the two can be joined."""
        return write(self.form, self.labels(steps), self.values(steps), self.detail)

    def values(self, steps: np.ndarray) -> np.ndarray:
        """Give steps as numbers or dates. Those of steps under a day are in UTC."""
        ticks = self.origin + self.step * self.points(steps)
        if self.scale == "number":
            return ticks
        dates = self._dates(ticks)
        if self.step or not steps.any():
            return dates
        if self.style != "period":
            raise ValueError(
                "The fit had a single date, so the length of a period is unknown. Give the "
                "periods as pd.Period, or call predict with the dates that you want."
            )
        periods = pd.DatetimeIndex(dates).to_period(self.detail) + steps
        return periods.to_timestamp().to_numpy()

    def local_dates(self, steps: np.ndarray) -> np.ndarray:
        """Give the dates of steps on the local clock."""
        return self.dates_of_points(self.points(steps))

    def dates_of_points(self, points: np.ndarray) -> np.ndarray:
        """Give the dates of points of the grid, open or closed, on the local clock."""
        dates = self._dates(self.origin + self.step * points)
        return on_clock(dates, self.zone) if self.scale == "microsecond" and self.zone else dates

    def is_idle(self, steps: np.ndarray) -> np.ndarray:
        """Tell which steps lie in the idle months."""
        if not self.idle:
            return np.zeros(len(steps), dtype=bool)
        return ~self.idle.is_open(self.local_dates(steps))

    def next_steps(self, horizon: int) -> np.ndarray:
        """Give the first steps after the fit that can have rows."""
        steps = self.length + np.arange(horizon)
        while np.count_nonzero(~self.is_idle(steps)) < horizon:
            steps = self.length + np.arange(2 * len(steps))
        return steps[~self.is_idle(steps)][:horizon]

    def nearest_steps(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the step nearest to each point, and how far off it is, in mean steps."""
        if not self.closures:
            return points, np.zeros(len(points))
        margin = 2 * len(self.closures.can_occur)
        opened = self._open_points(points.min(initial=0) - margin, points.max(initial=0) + margin)
        after = np.searchsorted(opened, points)
        nearest = after - (points - opened[after - 1] <= opened[after] - points)
        distance = np.abs(opened[nearest] - points) * self.open_share
        return nearest - np.searchsorted(opened, 0), distance

    def points(self, steps: np.ndarray) -> np.ndarray:
        """Give the point of the grid at which each step lies."""
        steps = steps.astype(np.int64)
        if not self.closures:
            return steps
        first, last = steps.min(initial=0), steps.max(initial=0)
        stretch, margin = int(1 / self.open_share) + 1, len(self.closures.can_occur)
        while True:
            opened = self._open_points(first * stretch - margin, last * stretch + margin)
            zero = np.searchsorted(opened, 0)
            if zero + first >= 0 and zero + last < len(opened):
                return opened[zero + steps]
            stretch *= 2

    def _open_points(self, first: int, last: int) -> np.ndarray:
        points = np.arange(first, last + 1)
        return points[self.closures.is_open(self.dates_of_points(points))]

    def _dates(self, ticks: np.ndarray) -> np.ndarray:
        if self.scale == "microsecond":
            return ticks.astype("datetime64[us]")
        days = self.day_rule.days(ticks) if self.scale == "month" else ticks.astype("M8[D]")
        return days + np.timedelta64(self.time_of_day, "us")

    def on_own_clock(self, times: Times) -> np.ndarray:
        """Give dates on the clock of the fit, unless they only fit its hour on their own clock."""
        if times.utc is None or not self.zone:
            return times.values
        dates = on_clock(times.utc, self.zone)
        return dates if clock.days_at(dates, self.time_of_day)[1].all() else times.values

    def ticks(self, times: Times) -> tuple[np.ndarray, np.ndarray]:
        """Give the tick of each time, and whether it lies on this scale at all."""
        if self.scale == "number":
            return times.values, np.ones(len(times.values), dtype=bool)
        if self.scale == "microsecond":
            instants = times.values if times.utc is None else times.utc
            if times.utc is None and self.zone:
                local = pd.DatetimeIndex(instants).tz_localize(self.zone, "NaT", "NaT")
                instants = local.tz_convert(None).to_numpy()
            return instants.astype(np.int64), ~np.isnat(instants)
        days, on_scale = clock.days_at(self.on_own_clock(times), self.time_of_day)
        return clock.whole(days, "M" if self.scale == "month" else "D"), on_scale


def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    """Turn the scale of business days into closures, and the forms of month days into rules."""
    fields = dict(state)
    fields["day_rule"] = DayRule(fields.pop("day_of_month"))
    rules = {
        "offset:BMS": DayRule(1, WORKING_DAYS),
        "offset:BME": DayRule(MONTH_END, WORKING_DAYS, rolls_back=True),
    }
    if fields.get("form") in rules:
        fields["day_rule"] = rules[fields.pop("form")]
    if fields["scale"] == "business day":
        first_day = np.busday_offset(np.datetime64(0, "D"), fields["origin"]).astype(np.int64)
        fields |= {"scale": "day", "origin": int(first_day), "closures": WORKING_WEEK}
    return fields
