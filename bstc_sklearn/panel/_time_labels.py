"""The spellings of time: labels read as numbers or dates, and written back."""

import re
from dataclasses import dataclass, replace
from datetime import date
from numbers import Real

import numpy as np
import pandas as pd

from bstc_sklearn.panel._labels import check_float_precision
from bstc_sklearn.panel._messages import listing
from bstc_sklearn.panel._time_codes import USE_DATES, month_starts, read_numbers, write_code

_YEAR = r"(?P<year>[0-9]{4})"
_MONTH_NAME = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
# Pattern, months in one part of the year, and the frequency of the labels that are given back.
_PARTS_OF_A_YEAR = [
    (rf"{_YEAR}[-/_ :]?q(?P<part>[1-4])", 3, "Q"),
    (rf"q(?P<part>[1-4])[-/_ ]?{_YEAR}", 3, "Q"),
    (rf"{_YEAR}[-/_ ]?[hs](?P<part>[12])", 6, "M"),
    (rf"{_YEAR}(?:[-/_]|[-_ ]?m)(?P<part>0?[1-9]|1[0-2])", 1, "M"),
    (rf"(?P<part>0?[1-9]|1[0-2])[-/]{_YEAR}", 1, "M"),
]


@dataclass(frozen=True)
class Times:
    """Distinct time labels as int64 numbers or as datetime64[us] on the local clock.

    ``style`` and ``detail`` record the spelling: "number", "prefix" (and the prefix), "year span",
    "date" (and "day first" or "month first"), "period" (and the frequency), or a calendar code.
    """

    values: np.ndarray
    style: str
    detail: str = ""
    utc: np.ndarray | None = None
    zone: str = ""


def read_times(labels: pd.Index, where: str, style: str = "", detail: str = "") -> Times:
    """Read distinct labels. The style and detail of a fit settle what a few labels cannot."""
    check_float_precision(labels, where)
    if labels.dtype.kind == "M" and not isinstance(labels, pd.DatetimeIndex):
        labels = pd.Index(labels.tolist(), dtype=object)  # Arrow dates
    if isinstance(labels, pd.DatetimeIndex):
        return _from_dates(labels)
    values = labels.tolist()
    if all(isinstance(value, pd.Period) for value in values):
        if len({value.freqstr for value in values}) > 1:
            raise ValueError(f"The periods in {where} mix frequencies. Give them all the same one.")
        periods = pd.PeriodIndex(values)
        return Times(_microseconds(periods.to_timestamp()), "period", periods.freqstr)
    if all(isinstance(value, date | np.datetime64) for value in values):
        return _from_stamps([pd.Timestamp(value) for value in values], where)
    if labels.dtype.kind == "m":
        raise ValueError(
            f"The labels in {where} are durations. Add them to a starting date, or count them in "
            "whole units, as with .dt.days."
        )
    if all(isinstance(value, Real) for value in values):
        return Times(*read_numbers(np.array(values), where, style))
    return _from_text([str(value).strip() for value in values], where, style, detail)


def write_times(values: np.ndarray, style: str, detail: str) -> pd.Index:
    """Write numbers or local dates as labels in the given style."""
    if style == "number":
        return pd.Index(values)
    if style == "prefix":
        return pd.Index([f"{detail}{value}" for value in values])
    if style == "year span":
        return pd.Index([f"{year}-{(year + 1) % 100:02}" for year in values])
    dates = pd.DatetimeIndex(values)
    if style == "date":
        return dates
    if style == "period":
        return dates.to_period(detail)
    return write_code(dates, style)


def _microseconds(dates: pd.DatetimeIndex) -> np.ndarray:
    return dates.tz_localize(None).to_numpy().astype("datetime64[us]")


def _from_dates(dates: pd.DatetimeIndex) -> Times:
    if dates.tz is None:
        return Times(_microseconds(dates), "date")
    zone = str(dates.tz)
    try:
        pd.Timestamp(0, tz=zone)
    except (KeyError, ValueError):  # a zone object that has no name to save it under
        zone = ""
    return Times(_microseconds(dates), "date", utc=_microseconds(dates.tz_convert(None)), zone=zone)


def _from_stamps(stamps: list[pd.Timestamp], where: str) -> Times:
    zones = {str(stamp.tz) for stamp in stamps}
    if zones == {"None"}:  # through numpy, since pandas 2 stops at the year 1677
        return Times(np.array([stamp.to_datetime64() for stamp in stamps], "M8[us]"), "date")
    if len(zones) == 1:
        return _from_dates(pd.DatetimeIndex(stamps))
    if "None" in zones:
        raise ValueError(f"Only some of the dates in {where} have a time zone. Give all or none.")
    local = pd.DatetimeIndex([stamp.tz_localize(None) for stamp in stamps])
    return Times(_microseconds(local), "date", utc=_microseconds(pd.to_datetime(stamps, utc=True)))


def _match_all(pattern: str, texts: list[str]) -> list[re.Match[str]]:
    """Give the match of every text, or nothing if one fails."""
    matches = []
    for text in texts:
        if not (match := re.fullmatch(pattern, text, flags=re.IGNORECASE)):
            return []
        matches.append(match)
    return matches


def _from_text(texts: list[str], where: str, style: str, detail: str) -> Times:
    if _match_all(r"[+-]?[0-9]+(\.[0-9]*)?", texts):
        return Times(*read_numbers(pd.to_numeric(pd.Series(texts)).to_numpy(), where, style))
    if years := _year_spans(texts, style):
        return Times(np.array(years), "year span")
    for pattern, months, frequency in _PARTS_OF_A_YEAR:
        if found := _match_all(pattern, texts):
            year, part = np.array([(int(each["year"]), int(each["part"])) for each in found]).T
            return Times(month_starts(year, (part - 1) * months + 1), "period", frequency)
    if found := _match_all(r"([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4})([ T].*)?", texts):
        return _from_day_and_month(found, where, detail)
    if stamps := _parse_dates(texts):
        return _from_stamps(stamps, where)
    found = _match_all(r"([^\W0-9][^0-9]*)([0-9]{1,18})", texts)
    if len({each[1] for each in found}) == 1:
        times = Times(*read_numbers(np.array([int(each[2]) for each in found]), where, style))
        is_plain = times.style == "number"
        return replace(times, style="prefix", detail=found[0][1]) if is_plain else times
    shapes = {re.sub(r"[0-9]+", "0", text): text for text in reversed(texts)}
    examples = list(shapes.values()) if len(shapes) > 1 else texts
    raise ValueError(
        f"The labels in {where} ({listing(examples)}) cannot be read as times in one format with "
        f"a four-digit year. {USE_DATES}"
    )


def _year_spans(texts: list[str], fitted_style: str) -> list[int]:
    """Give the first years of labels such as 2005-06 and 2006-07, if that is what they are."""
    found = _match_all(r"([0-9]{4})[-/–]([0-9]{2}|[0-9]{4})", texts)
    if not found or any((int(each[1]) + 1) % 10 ** len(each[2]) != int(each[2]) for each in found):
        return []
    could_be_month = all(1 <= int(each[2]) <= 12 for each in found)
    if could_be_month and fitted_style != "year span" and (fitted_style or len(found) == 1):
        return []
    return [int(each[1]) for each in found]


def _parse_dates(texts: list[str]) -> list[pd.Timestamp]:
    """Parse dates whose order of day and month is evident, or give nothing."""
    day = r"[0-9]{1,2}"
    evident = (
        rf"[0-9]{{4}}[-/.]{day}[-/.]{day}([ T][0-9].*)?"
        rf"|({day}[-. ]*)?{_MONTH_NAME}[-, ]*({day}[-, ]+)?[0-9]{{4}}"
        rf"|[0-9]{{4}}[- ]{_MONTH_NAME}"
    )
    try:
        if weeks := _match_all(r"([0-9]{4})[- ]?w([0-9]{1,2})", texts):
            return [pd.Timestamp(date.fromisocalendar(int(w[1]), int(w[2]), 1)) for w in weeks]
        if spans := _match_all(r"([0-9]{4}-[0-9]{2}-[0-9]{2})/[-0-9]{10}", texts):
            return [pd.Timestamp(span[1]) for span in spans]  # weekly Periods, once saved as text
        return [pd.Timestamp(each[0]) for each in _match_all(evident, texts)]
    except ValueError:
        return []


def _from_day_and_month(found: list[re.Match[str]], where: str, fitted_order: str) -> Times:
    readings = {}
    for order, (day, month) in {"day first": (1, 2), "month first": (2, 1)}.items():
        if all(int(each[month]) <= 12 for each in found):
            iso = [f"{each[3]}-{each[month]:0>2}-{each[day]:0>2}{each[4] or ''}" for each in found]
            if stamps := _parse_dates(iso):
                readings[order] = stamps
    if fitted_order in ("day first", "month first"):
        readings = {order: stamps for order, stamps in readings.items() if order == fitted_order}
    texts = [each[0] for each in found]
    if not readings:
        raise ValueError(
            f"The labels in {where} ({listing(texts)}) are not all valid dates with the same order "
            f"of day and month. {USE_DATES}"
        )
    if len(readings) == 1:
        ((order, stamps),) = readings.items()
        return replace(_from_stamps(stamps, where), detail=order)
    if readings["day first"] != readings["month first"]:
        raise ValueError(
            f"The dates in {where} ({listing(texts)}) are ambiguous: nothing tells whether the day "
            "or the month comes first. Convert them with pd.to_datetime(..., format='%d/%m/%Y') "
            "or format='%m/%d/%Y'."
        )
    return _from_stamps(readings["day first"], where)
