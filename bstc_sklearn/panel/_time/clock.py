"""Where dates lie in the day, the week, the month and the year. Dates are datetime64 arrays."""

import numpy as np

HOUR = 3_600_000_000  # in microseconds
DAY = 24 * HOUR
WEEK = 7 * DAY
DAYS_A_YEAR = 365.2425
_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_FIRST_MONDAY = 4  # days from 1970-01-01


def whole(dates: np.ndarray, unit: str) -> np.ndarray:
    """Count whole years ("Y"), months ("M"), days ("D") or microseconds ("us") since 1970."""
    return dates.astype(f"datetime64[{unit}]").astype(np.int64)


def week_and_weekday(dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the count of each date's week, and its day in that week, Monday being 0."""
    return np.divmod(whole(dates, "D") - _FIRST_MONDAY, 7)


def week_and_time(dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the count of each date's week, and the microseconds since its Monday began."""
    return np.divmod(whole(dates, "us") - _FIRST_MONDAY * DAY, WEEK)


def year_and_month(dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the year, and the month from 0."""
    years, month = np.divmod(whole(dates, "M"), 12)
    return 1970 + years, month


def days_into(dates: np.ndarray, unit: str) -> np.ndarray:
    """Count the days since the month ("M") or the year ("Y") began."""
    return whole(dates, "D") - whole(dates.astype(f"datetime64[{unit}]"), "D")


def is_month_end(dates: np.ndarray) -> np.ndarray:
    """Tell which dates are the last of their month."""
    return days_into(dates + np.timedelta64(1, "D"), "M") == 0


def year_and_date(dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the year, and the day from 0 that the date would be in a leap year."""
    year, month = year_and_month(dates)
    return year, _DAYS_BEFORE_MONTH[month] + days_into(dates, "M")


def year_and_week(dates: np.ndarray, is_epidemiological: bool) -> tuple[np.ndarray, np.ndarray]:
    """Give the year and the week from 0. A week belongs to the year of its middle day.

    ISO weeks run from Monday, and epidemiological ones from Sunday.
    """
    weekday = (week_and_weekday(dates)[1] + is_epidemiological) % 7
    middle = dates + (3 - weekday).astype("timedelta64[D]")
    return year_and_month(middle)[0], days_into(middle, "Y") // 7


def days_at(dates: np.ndarray, time_of_day: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the day of each date, and whether it is at ``time_of_day`` up to daylight saving."""
    days, rest = np.divmod(dates.astype(np.int64) - time_of_day + HOUR, DAY)
    return days.astype("datetime64[D]"), np.isin(rest, (0, HOUR, 2 * HOUR))
