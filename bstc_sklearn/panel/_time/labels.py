"""The spellings of time: labels read as numbers or dates, and written back."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from datetime import date
from numbers import Real

import numpy as np
import pandas as pd

from .._messages import listing
from .._table.labels import check_float_precision
from .codes import USE_DATES, month_starts, read_numbers, write_code
from .weeks import read_weeks
from .zones import zone_name

_YEAR = r"(?P<year>[0-9]{4})"
_MONTH_NAME = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_WEEK = rf"{_YEAR}[-_/ ]?(?:w|wk|ew|week)[- ]?(?P<week>[0-9]{{1,2}})"
_WEEK_FIRST = rf"(?:w|wk|ew|week) ?(?P<week>[0-9]{{1,2}})[-_/, ]+{_YEAR}"
_ORDERS = {"day first": (1, 2), "month first": (2, 1)}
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

    ``style`` and ``detail`` record the spelling: "number", "prefix" (and the prefix), "year span"
    (and the years from its first to its last, unless 1), "date" (and "day first", "month first" or
    the calendar of weeks), "period" (and the frequency), or a calendar code.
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
    texts = [str(value).strip().strip("\0\ufeff") for value in values]
    return _from_text(texts, where, style, detail)


def write_times(values: np.ndarray, style: str, detail: str) -> pd.Index:
    """Write numbers or local dates as labels in the given style."""
    if style == "number":
        return pd.Index(values)
    if style == "prefix":
        return pd.Index([f"{detail}{value}" for value in values])
    if style == "year span" and detail:
        return pd.Index([f"{year}-{year + int(detail)}" for year in values])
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
    utc = _microseconds(dates.tz_convert(None))
    return Times(_microseconds(dates), "date", utc=utc, zone=zone_name(dates.tz))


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
    if times := _read_text(texts, where, style, detail):
        return times
    # Those at fault are no time even alone, or else are written unlike the most.
    styles = [_style_alone(text, style, detail) for text in texts]
    shapes = [shape_of(text) for text in texts]
    odd = [text for text, alone in zip(texts, styles, strict=True) if not alone][:5]
    odd = odd or _unusual(texts, shapes) or _unusual(texts, styles)
    odd = odd or [text for text in texts if text.endswith("53")] or texts
    others = [] if odd is texts else [text for text in texts if text not in odd]
    beside = f", beside {listing(others, 2)}" if others else ""
    raise ValueError(
        f"The labels in {where} ({listing(odd)}{beside}) cannot be read as times in one format "
        f"with a four-digit year. Correct or drop any that is not a period. {USE_DATES}"
    )


def shape_of(text: str) -> str:
    """Reduce a label to its format, with 0 for each number and m for a month's name."""
    return re.sub(r"[0-9]+", "0", re.sub(_MONTH_NAME, "m", text.lower()))


def _style_alone(text: str, style: str, detail: str) -> str:
    try:
        times = _read_text([text], "", style, detail)
    except ValueError as error:
        return "date" if "ambiguous" in str(error) else ""
    return times.style if times else ""


def _unusual(texts: list[str], kinds: list[str]) -> list[str]:
    usual = Counter(kinds).most_common(1)[0][0]
    return [text for text, kind in zip(texts, kinds, strict=True) if kind != usual][:5]


def _read_text(texts: list[str], where: str, style: str, detail: str) -> Times | None:
    if _match_all(r"[+-]?[0-9]+(\.[0-9]*)?", texts):
        return Times(*read_numbers(pd.to_numeric(pd.Series(texts)).to_numpy(), where, style))
    if spans := _year_spans(texts, where, style, detail):
        return spans
    for pattern, months, frequency in _PARTS_OF_A_YEAR:
        if found := _match_all(pattern, texts):
            year, part = np.array([(int(each["year"]), int(each["part"])) for each in found]).T
            return Times(month_starts(year, (part - 1) * months + 1), "period", frequency)
    if found := _match_all(r"([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4})([ T].*)?", texts):
        return _from_day_and_month(found, where, detail)
    if found := _match_all(_WEEK, texts) or _match_all(_WEEK_FIRST, texts):
        numbered = [(int(each["year"]), int(each["week"])) for each in found]
        weeks = read_weeks(numbered, where, detail)
        return Times(np.array(weeks[0], "M8[us]"), "date", weeks[1]) if weeks else None
    if stamps := _parse_dates(texts):
        return _from_stamps(stamps, where)
    found = _match_all(r"([^\W0-9][^0-9]*)([0-9]{1,18})", texts)
    if len({each[1] for each in found}) == 1:
        times = Times(*read_numbers(np.array([int(each[2]) for each in found]), where, style))
        is_plain = times.style == "number"
        return replace(times, style="prefix", detail=found[0][1]) if is_plain else times
    return None


def _year_spans(texts: list[str], where: str, fitted_style: str, detail: str) -> Times | None:
    """Read labels such as 2005-06 or 2015-2019 as their first years, if that is what they are."""
    found = _match_all(r"([0-9]{4})(?: ?[-/–—_] ?| to )([0-9]{2}|[0-9]{4})", texts)
    years = np.array([int(each[1]) for each in found])
    lengths = [(int(each[2]) - int(each[1])) % 10 ** len(each[2]) for each in found]
    if not found or not all(0 < length <= 30 for length in lengths):
        return None
    usual = Counter(lengths).most_common(1)[0][0]
    if all(1 <= int(each[2]) <= 12 for each in found) and fitted_style != "year span":
        if fitted_style or len(found) == 1 or len(set(lengths)) > 1:
            return None  # months
    elif fitted_style == "year span":
        usual = int(detail or 1)
    if odd := [text for text, length in zip(texts, lengths, strict=True) if length != usual]:
        if len(set(years)) < len(years) and all(len(each[2]) == 2 for each in found):
            return None  # months, one of them invalid
        raise ValueError(
            f"The spans of years in {where} differ in length: {listing(odd)} should cover "
            f"{usual + 1} years like the others. Keep spans of one length, or number them."
        )
    return Times(years, "year span", "" if usual == 1 else str(usual))


def _parse_dates(texts: list[str]) -> list[pd.Timestamp]:
    """Parse dates whose order of day and month is evident, or give nothing."""
    day = r"[0-9]{1,2}"
    evident = (
        rf"[0-9]{{4}}[-/.]{day}[-/.]{day}([ T][0-9].*)?"
        rf"|({day}[-. ]*)?{_MONTH_NAME}[-, ]*({day}[-, ]+)?[0-9]{{4}}"
        rf"|[0-9]{{4}}[- ]{_MONTH_NAME}"
    )
    try:
        if spans := _match_all(r"([0-9]{4}-[0-9]{2}-[0-9]{2})/[-0-9]{10}", texts):
            return [pd.Timestamp(span[1]) for span in spans]  # weekly Periods, once saved as text
        return [pd.Timestamp(each[0]) for each in _match_all(evident, texts)]
    except ValueError:
        return []


def _iso(match: re.Match[str], order: str) -> str:
    day, month = _ORDERS[order]
    # pandas would swap a month above 12 with the day.
    is_valid = int(match[month]) <= 12
    return f"{match[3]}-{match[month]:0>2}-{match[day]:0>2}{match[4] or ''}" if is_valid else ""


def _from_day_and_month(found: list[re.Match[str]], where: str, fitted_order: str) -> Times:
    orders = [fitted_order] if fitted_order in _ORDERS else list(_ORDERS)
    parsed = {order: _parse_dates([_iso(each, order) for each in found]) for order in orders}
    readings = {order: stamps for order, stamps in parsed.items() if stamps}
    texts = [each[0] for each in found]
    if not readings:
        invalid = [
            [each[0] for each in found if not _parse_dates([_iso(each, order)])] for order in orders
        ]
        raise ValueError(
            f"The labels in {where} are not all valid dates with the same order of day and month: "
            f"see {listing(min(invalid, key=len))}. {USE_DATES}"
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
