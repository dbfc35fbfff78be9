"""The time axis: a regular grid of steps inferred from the labels of a fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bstc_sklearn.panel._labels import distinct_values
from bstc_sklearn.panel._limits import MAX_PERIODS
from bstc_sklearn.panel._messages import count, listing, show
from bstc_sklearn.panel._time_codes import refuse_unclear_code
from bstc_sklearn.panel._time_labels import Times, read_times, write_times
from bstc_sklearn.panel._time_spelling import learn_form, write

_HOUR = 3_600_000_000
_DAY = 24 * _HOUR
_ONE_DAY = np.timedelta64(1, "D")
_MONTH_END = 31
# A year counts as 52 weeks. Steps of under five minutes get the hour as their cycle.
_CYCLES = {
    "month": (12,),
    "week": (364,),
    "day": (7,),
    "business day": (5,),
    "microsecond": (_DAY, _HOUR),
}
_LONGEST_SEASON = 288


@dataclass(frozen=True)
class TimeAxis:
    """Periods at ``origin + step * k`` for k below ``length``, in ticks of ``scale``.

    The scale is "number", "month", "day", "business day" or "microsecond". A step of 0 means that
    a single date left it unknown. The other fields say how the labels were written.
    """

    scale: str = "number"
    origin: int = 0
    step: int = 1
    length: int = 1
    style: str = "number"
    detail: str = ""
    zone: str = ""
    time_of_day: int = 0
    day_of_month: int = 1
    form: str = ""

    @property
    def season(self) -> int | None:
        """Count the steps in the first cycle of the calendar that they divide."""
        scale = "week" if self.scale == "day" and self.step % 7 == 0 else self.scale
        lengths = _CYCLES.get(scale, ()) if self.step else ()
        counts = [length // self.step for length in lengths if length % self.step == 0]
        return next((steps for steps in counts if 1 < steps <= _LONGEST_SEASON), None)

    @property
    def step_in_words(self) -> str:
        """Describe one step for a message."""
        if self.scale == "microsecond":
            return str(pd.Timedelta(microseconds=self.step))
        return f"{self.step:,}" if self.scale == "number" else count(self.step, self.scale)

    def labels(self, steps: np.ndarray | None = None) -> pd.Index:
        """Label the given steps, by default every step of the fit."""
        steps = np.arange(self.length) if steps is None else steps
        labels = write_times(self._values(steps), self.style, self.detail)
        if not self.zone:
            return labels
        if self.scale == "microsecond":
            return labels.tz_localize("UTC").tz_convert(self.zone)
        summer = np.ones(len(labels), dtype=bool)
        return labels.tz_localize(self.zone, ambiguous=summer, nonexistent="shift_forward")

    def labels_as_given(self, steps: np.ndarray) -> pd.Index:
        """Label steps in the form that the fitted labels had, so that the two can be joined."""
        return write(self.form, self.labels(steps), self._values(steps), self.detail)

    def local_dates(self, steps: np.ndarray) -> np.ndarray:
        """Give the dates of steps on the local clock."""
        dates = self._values(steps)
        if self.scale != "microsecond" or not self.zone:
            return dates
        return pd.DatetimeIndex(dates, tz="UTC").tz_convert(self.zone).tz_localize(None).to_numpy()

    def _values(self, steps: np.ndarray) -> np.ndarray:
        ticks = self.origin + self.step * steps.astype(np.int64)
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

    def locate(self, values: Any, where: str) -> np.ndarray:
        """Give the step of each label, which may lie before or after the fitted ones."""
        codes, labels = distinct_values(values, where)
        times = read_times(labels, where, self.style, self.detail)
        if (times.values.dtype.kind == "M") == (self.scale == "number"):
            raise ValueError(
                f"The time labels in {where} ({listing(labels, 3)}) are of another kind than "
                f"those of the fit ({listing(self.labels(), 3)}). Write them as in the fit."
            )
        if self.step == 0:
            return self._steps_from_one_date(times, where)[codes]
        if self.style in ("yyyyq", "yyyymm") and self.length <= 4:
            # Whether 200504 is followed by 200505 or by 200601 only shows now.
            new = write_times(times.values, self.style, "")
            refuse_unclear_code(np.concatenate([self.labels(), new]), f"the fit and {where}")
        ticks, on_scale = self._ticks(times)
        steps, remainder = np.divmod(ticks - self.origin, self.step)
        between = ~on_scale | (remainder != 0)
        if between.any():
            raise ValueError(
                f"Period {show(labels[between.argmax()])} in {where} falls between the steps of "
                f"the fit, which start at {show(self.labels()[0])} and are {self.step_in_words} "
                "apart. To fit with a finer step, add a row for a period in between, with NaN in y."
            )
        if len(np.unique(steps)) < len(np.unique(times.values)):
            raise ValueError(
                f"The time labels in {where} ({listing(labels, 3)}) are finer than the steps of "
                f"the fit, which are {self.step_in_words} apart. Give one label a period."
            )
        check_length(max(int(steps.max()) + 1, self.length) - min(int(steps.min()), 0), where)
        return steps[codes]

    def _steps_from_one_date(self, times: Times, where: str) -> np.ndarray:
        """Infer the step from the one fitted date and the new ones together."""
        fitted = self._dates(np.array([self.origin]))
        dates = np.concatenate([fitted, self._local(times)])
        if self.style == "period":
            steps = pd.DatetimeIndex(dates).to_period(self.detail).asi8
        else:
            _, steps = _fit(Times(dates, "date"))
        check_length(np.ptp(steps) + 1, where)
        return steps[1:] - steps[0]

    def _dates(self, ticks: np.ndarray) -> np.ndarray:
        if self.scale == "microsecond":
            return ticks.astype("datetime64[us]")
        if self.scale == "month":
            months = ticks.astype("datetime64[M]")
            wanted = months.astype("datetime64[D]") + (self.day_of_month - 1) * _ONE_DAY
            days = np.minimum(wanted, (ticks + 1).astype("M8[M]").astype("M8[D]") - _ONE_DAY)
        elif self.scale == "business day":
            days = np.busday_offset(np.datetime64(0, "D"), ticks)
        else:
            days = ticks.astype("datetime64[D]")
        return days + np.timedelta64(self.time_of_day, "us")

    def _local(self, times: Times) -> np.ndarray:
        """Give dates on the clock of the fit, unless they only fit its hour on their own clock."""
        if times.utc is None or not self.zone:
            return times.values
        converted = pd.DatetimeIndex(times.utc, tz="UTC").tz_convert(self.zone).tz_localize(None)
        dates = converted.to_numpy()
        return dates if _days(dates, self.time_of_day)[1].all() else times.values

    def _ticks(self, times: Times) -> tuple[np.ndarray, np.ndarray]:
        """Give the tick of each time, and whether it lies on this scale at all."""
        if self.scale == "number":
            return times.values, np.ones(len(times.values), dtype=bool)
        if self.scale == "microsecond":
            instants = times.values if times.utc is None else times.utc
            if times.utc is None and self.zone:
                local = pd.DatetimeIndex(instants).tz_localize(self.zone, "NaT", "NaT")
                instants = local.tz_convert(None).to_numpy()
            return instants.astype(np.int64), ~np.isnat(instants)
        days, on_scale = _days(self._local(times), self.time_of_day)
        if self.scale == "month":
            return days.astype("datetime64[M]").astype(np.int64), on_scale
        if self.scale == "business day":
            return np.busday_count(np.datetime64(0, "D"), days), on_scale & np.is_busday(days)
        return days.astype(np.int64), on_scale


def fit_time_axis(values: Any, where: str) -> tuple[TimeAxis, np.ndarray]:
    """Infer the axis from a column of labels, and give the step of each."""
    codes, labels = distinct_values(values, where)
    check_length(len(labels), where)
    axis, steps = _fit(read_times(labels, where))
    first, last = show(labels[steps.argmin()]), show(labels[steps.argmax()])
    check_length(axis.length, f"{where}, from {first} to {last} by {axis.step_in_words},")
    form = learn_form(labels, axis.labels(steps), axis._values(steps), axis.detail)
    return replace(axis, form=form), steps[codes]


def check_length(length: int, where: str) -> None:
    """Refuse more steps than the limit."""
    if length > MAX_PERIODS:
        raise ValueError(
            f"The time labels in {where} need {length:,} steps, and the limit is {MAX_PERIODS:,}. "
            "Look for a stray label, or round them to whole periods, as with .dt.to_period('M')."
        )


def _fit(times: Times) -> tuple[TimeAxis, np.ndarray]:
    axis = TimeAxis(style=times.style, detail=times.detail, zone=times.zone)
    if times.values.dtype.kind == "M":
        axis = _choose_scale(axis, times)
    ticks, _ = axis._ticks(times)
    origin = int(ticks.min())
    step = int(np.gcd.reduce(ticks - origin))
    if step == 0:
        step = 1 if axis.scale == "number" else {"yyyyq": 3, "yyyymm": 1}.get(axis.style, 0)
        return replace(axis, origin=origin, step=step), np.zeros_like(ticks)
    steps = (ticks - origin) // step
    return replace(axis, origin=origin, step=step, length=int(steps.max()) + 1), steps


def _days(dates: np.ndarray, time_of_day: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the day of each date, and whether it is at ``time_of_day`` up to daylight saving."""
    days, rest = np.divmod(dates.astype(np.int64) - time_of_day + _HOUR, _DAY)
    return days.astype("datetime64[D]"), np.isin(rest, (0, _HOUR, 2 * _HOUR))


def _choose_scale(axis: TimeAxis, times: Times) -> TimeAxis:
    dates = np.unique(times.values)
    time_of_day = int(dates[0].astype(np.int64) % _DAY)
    days, at_that_time = _days(dates, time_of_day)
    gaps = np.diff(days).astype(np.int64)
    n_instants = len(dates if times.utc is None else np.unique(times.utc))
    if not at_that_time.all() or (gaps == 0).any() or n_instants > len(dates):
        return replace(axis, scale="microsecond")
    axis = replace(axis, scale="day", time_of_day=time_of_day)
    months = days.astype("datetime64[M]")
    day_of_month = (days - months).astype(np.int64) + 1
    if ((days + _ONE_DAY).astype("datetime64[M]") != months).all():
        return replace(axis, scale="month", day_of_month=_MONTH_END)
    monthly = replace(axis, scale="month", day_of_month=int(day_of_month.max()))
    if np.ptp(day_of_month) == 0:
        return monthly
    # The last working day of each month is monthly too, but every fourth Friday is not.
    is_regular = gaps.min() == np.gcd.reduce(gaps) and (len(gaps) > 2 or gaps.min() == 28)
    if gaps.min() >= 25 and len(np.unique(months)) == len(months) and not is_regular:
        return monthly
    working_gaps = np.busday_count(days[:-1], days[1:])
    if np.is_busday(days).all() and working_gaps.min() == 1 and (working_gaps < gaps).any():
        return replace(axis, scale="business day")
    return axis
