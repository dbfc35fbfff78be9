"""Time given as numbers, which may be a count of periods or a code such as 200512."""

from typing import Any

import numpy as np
import pandas as pd

from .._messages import PASS_IDS_THROUGH, listing

USE_DATES = (
    "Convert them to dates with pd.to_datetime(..., format=...) or to periods with "
    "pd.PeriodIndex, or number the periods 1, 2, 3, ..."
)
_CODES = ("yyyyq", "yyyymm", "yyyymmdd")


def read_numbers(numbers: np.ndarray, where: str, fitted_style: str) -> tuple[np.ndarray, str]:
    """Give distinct numbers as int64 or as the dates that they stand for, and their style."""
    if not (np.abs(numbers) < 2**62).all():
        raise ValueError(
            f"The time labels in {where} include {np.abs(numbers).max()}, which is too large."
        )
    if fitted_style == "decimal year" or (numbers % 1 != 0).any():
        return _from_decimal_years(numbers, where), "decimal year"
    numbers = numbers.astype(np.int64)
    if fitted_style == "number":
        return numbers, "number"
    if fitted_style in _CODES:
        if (dates := _decode(numbers, fitted_style)) is None:
            raise ValueError(
                f"The fit read {where} as {fitted_style}, which does not hold for "
                f"{listing(_invalid(numbers, fitted_style))}."
            )
        return dates, fitted_style
    refuse_unclear_code(numbers, where)
    for code in _CODES:
        if (dates := _decode(numbers, code)) is not None:
            return dates, code
    return numbers, "number"


def write_code(dates: pd.DatetimeIndex, code: str) -> pd.Index:
    """Undo `read_numbers` for a style that stands for dates."""
    year, month = dates.year.astype(np.int64), dates.month.astype(np.int64)
    return {
        "yyyyq": year * 10 + (month + 2) // 3,
        "yyyymm": year * 100 + month,
        "yyyymmdd": year * 10_000 + month * 100 + dates.day,
        "decimal year": year + (month - 1) / 12,
    }[code]


def month_starts(year: Any, month: Any) -> np.ndarray:
    """Give the first instant of each month, January being 1."""
    months = (np.asarray(year, dtype=np.int64) - 1970) * 12 + np.asarray(month, dtype=np.int64) - 1
    return months.astype("datetime64[M]").astype("datetime64[us]")


def refuse_unclear_code(numbers: np.ndarray, where: str) -> None:
    """Refuse whole numbers that look like a calendar code but have no single reading."""
    numbers = np.unique(numbers)
    if meaning := _unclear_meaning(numbers):
        invalid = {code: _invalid(numbers, code) for code in _CODES}
        code, odd = min(invalid.items(), key=lambda item: len(item[1]))
        is_close = 0 < len(odd) < len(numbers)
        hint = f" As {code}, {listing(odd)} would be invalid." if is_close else ""
        raise ValueError(
            f"The time labels in {where} ({listing(numbers)}) are ambiguous: they may be "
            f"{meaning}, so the distance between them is unknown.{hint} {USE_DATES}"
        )


def _invalid(numbers: np.ndarray, code: str) -> list[int]:
    return [number for number in numbers if _decode(np.array([number]), code) is None]


def _is_year(numbers: np.ndarray) -> np.ndarray:
    return (numbers >= 1700) & (numbers < 2200)


def _from_decimal_years(numbers: np.ndarray, where: str) -> np.ndarray:
    months = np.rint(numbers * 12)
    # Wide enough for months rounded to two decimals, and too narrow for 2005.1 or 2005.01.
    odd = numbers[~(_is_year(numbers) & (np.abs(numbers * 12 - months) < 0.05))]
    if len(odd):
        odd = odd[np.argsort(odd % 1 == 0, kind="stable")]
        raise ValueError(
            f"The time labels in {where} ({listing(odd)}) are not whole numbers: they look "
            f"rescaled, or in a code such as year.quarter. {USE_DATES} {PASS_IDS_THROUGH}"
        )
    return month_starts(months // 12, months % 12 + 1)


def _decode(numbers: np.ndarray, code: str) -> np.ndarray | None:
    """Give the dates that whole numbers stand for under a code, or None if any does not fit."""
    year, part = np.divmod(numbers, 10 ** (len(code) - 4))
    if not _is_year(year).all():
        return None
    if code == "yyyymmdd":
        dates = pd.to_datetime(numbers.astype(str), format="%Y%m%d", errors="coerce")
        return None if dates.hasnans else dates.to_numpy().astype("datetime64[us]")
    month = 3 * part - 2 if code == "yyyyq" else part
    return month_starts(year, month) if ((month >= 1) & (month <= 12)).all() else None


def _unclear_meaning(numbers: np.ndarray) -> str:
    """Say what sorted numbers might be, or nothing if they are a count or a plain code."""
    gaps = np.diff(numbers)
    if (numbers[0], numbers[-1]) == (0, 99) and len(gaps) > 1 and gaps.max() >= 20 * gaps.min():
        return "two-digit years that pass 1999"
    widths = np.char.str_len(numbers.astype(str)).astype(np.int64) - 4
    if widths.min() < 1:
        return ""
    year, part = np.divmod(numbers, 10**widths)
    if not _is_year(year).all():
        return ""
    if np.ptp(widths):
        return "a year and a month or week with no leading zero"
    width, parts, spans_years = widths[0], set(part.tolist()), year[0] != year[-1]
    if width == 1 and spans_years and parts in ({1, 2}, {1, 2, 3}):
        return "a year and a quarter, or a year and a half or a term"
    if width == 2 and spans_years and len(parts) > 1 and parts <= {1, 2, 3, 4} and parts != {1, 4}:
        return "a year and a quarter, or a year and a month"
    if any(_decode(numbers, code) is not None for code in _CODES):
        return ""
    if width == 2 and min(parts) >= 1 and max(parts) <= 53:
        return "a year and a week"
    if width == 3 and min(parts) >= 1 and max(parts) <= 366:
        return "a year and a day of the year"
    if width > 4 and _decode(numbers // 10 ** (width - 4), "yyyymmdd") is not None:
        return "a date and a time of day"
    if spans_years and np.ptp(numbers) // np.gcd.reduce(gaps) > 2 * len(numbers):
        return "a calendar code with an invalid value among them"
    return ""
