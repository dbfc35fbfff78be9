"""Time labels are read rightly or refused."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bstc_sklearn.panel import MAX_PERIODS, Layout, read_ids, read_panel
from competitors import PooledRegressor

pytestmark = pytest.mark.filterwarnings("error")


def frame(labels):
    return pd.DataFrame({"area": "A", "when": pd.Series(labels)})


def fit(labels):
    layout, rows = read_panel(frame(labels), np.zeros(len(labels)), unit="area", time="when")
    return Layout.from_state(layout.to_state()), rows.period.tolist()


def later(layout, labels):
    return layout.read(frame(labels)).period.tolist()


def dates(start, freq, **options):
    return pd.date_range(start, periods=30, freq=freq, **options)


def periods(start, freq):
    return pd.period_range(start, periods=30, freq=freq)


MONTHS, QUARTERS = dates("2005-09-01", "MS"), periods("2005Q3", "Q")
CONSECUTIVE = {
    "years": np.arange(1995, 2025),
    "negative": np.arange(-8, 22),
    "census years": np.arange(1730, 2030, 10),
    "float years": np.arange(1995.0, 2025.0, dtype=np.float32),
    "text numbers": [str(number) for number in range(1, 31)],
    "padded text": [f" {year} " for year in range(1995, 2025)],
    "categorical": pd.Categorical([str(number) for number in range(1, 31)]),
    "nullable": pd.array(range(30), dtype="Int16"),
    "prefixed": [f"wave {number}" for number in range(1, 31)],
    "school years": [f"{year}-{(year + 1) % 100:02}" for year in range(1995, 2025)],
    "school years like months": [f"{year}/{(year + 1) % 100:02}" for year in range(2001, 2031)],
    "day count like a code": np.arange(20035, 20065),
    "yyyymm": MONTHS.year * 100 + MONTHS.month,
    "yyyymm text": MONTHS.strftime("%Y%m"),
    "yyyyq": QUARTERS.year * 10 + QUARTERS.quarter,
    "yyyymmdd month ends": dates("2005-01-31", "ME").strftime("%Y%m%d").astype(int),
    "yyyymmdd days": dates("2005-12-25", "D").strftime("%Y%m%d").astype(int),
    "decimal quarters": 2005 + np.arange(30) / 4,
    "decimal months": np.round(2005 + np.arange(30) / 12, 2),
    "month starts": MONTHS,
    "month ends": dates("2007-11-30", "ME"),
    "last instants": periods("2005-01", "M").to_timestamp(how="end"),
    "mid-month": MONTHS + pd.Timedelta(days=14),
    "last working days": dates("2005-01-31", "BME"),
    "first Mondays": dates("2005-01-03", "WOM-1MON"),
    "quarter ends": dates("2005-03-31", "QE"),
    "year ends": dates("2003-12-31", "YE"),
    "last working days of years": dates("2003-12-31", "BYE"),
    "weeks": dates("2005-12-04", "W"),
    "every fourth week": dates("2005-01-07", "28D"),
    "every 30 days": dates("2005-01-01", "30D"),
    "working days": dates("2005-03-02", "B"),
    "days across DST": dates("2021-03-24", "D", tz="Europe/Rome"),
    "days across DST in UTC": dates("2021-03-24", "D", tz="Europe/London").tz_convert("UTC"),
    "months in a zone": dates("2021-01-01", "MS", tz="America/New_York"),
    "months in a zone in UTC": dates("2021-01-01", "MS", tz="Europe/London").tz_convert("UTC"),
    "months with offsets": dates("2021-01-01", "MS", tz="Europe/Rome").astype(str),
    "hours across DST": dates("2021-10-30 22:00", "h", tz="Europe/Rome"),
    "hours with offsets": dates("2021-10-30 22:00", "h", tz="Europe/Rome").astype(str),
    "minutes": dates("2021-01-01 23:00", "15min"),
    "date objects": [dt.date(year, 7, 1) for year in range(1600, 1630)],
    "annual periods": periods("2005", "Y"),
    "fiscal quarters": periods("2005Q1", "Q-MAR"),
    "weekly periods": periods("2005-12-05", "W"),
    "weekly periods as text": periods("2005-12-05", "W").astype(str),
    "2005-03": MONTHS.strftime("%Y-%m"),
    "2005m3": [f"{month.year}m{month.month}" for month in MONTHS],
    "03/2005": MONTHS.strftime("%m/%Y"),
    "Mar 2005": MONTHS.strftime("%b %Y"),
    "1 March 2005": MONTHS.strftime("%d %B %Y"),
    "March 01, 2005": MONTHS.strftime("%B %d, %Y"),
    "01mar2005": MONTHS.strftime("%d%b%Y").str.lower(),
    "2005Q1": QUARTERS.astype(str),
    "Q1 2005": QUARTERS.strftime("Q%q %Y"),
    "2005H1": [f"{2005 + half // 2}H{half % 2 + 1}" for half in range(30)],
    "2004-W53": dates("2004-12-06", "W-MON").strftime("%G-W%V"),
    "US weeks": [f"{2014 + (week > 53)}-W{(week - 1) % 53 + 1:02}" for week in range(47, 77)],
    "Week 5, 2005": dates("2004-12-06", "W-MON").strftime("Week %V, %G"),
    "five-year estimates": [f"{year}-{year + 4}" for year in range(1995, 2025)],
    "five-year spans": [f"{year}–{(year + 4) % 100:02}" for year in range(1950, 2100, 5)],
    "T01": [f"T{number:02}" for number in range(1, 31)],
    "1/22/2020": [f"{day.month}/{day.day}/{day.year}" for day in dates("2020-01-15", "D")],
    "UTC days as text": dates("2021-01-15", "D", tz="UTC").astype(str),
    "ISO dates": MONTHS.astype(str),
    "day first": dates("2005-03-27", "D").strftime("%d/%m/%Y"),
    "month first": dates("2005-03-27", "D").strftime("%m/%d/%Y"),
    "first of January": [f"01.01.{year}" for year in range(1995, 2025)],
}


@pytest.mark.parametrize("spelling", CONSECUTIVE)
def test_gaps_order_and_later_periods(spelling):
    labels = pd.Series(CONSECUTIVE[spelling])
    steps = [9, 2, 1, 4, 3, 6, 7, 10, 11, 8, 12]
    layout, found = fit(labels[steps].reset_index(drop=True))
    assert found == [step - 1 for step in steps]
    assert layout.n_periods == len(layout.periods) == 12
    assert later(layout, labels) == list(range(-1, 29))
    for step in (5, 13, 29):
        assert later(layout, labels[[step]]) == [step - 1]
    assert later(layout, layout.periods) == list(range(12))


# Their nanoseconds are not kept, so forecasts have the labels of periods_.
IRREGULAR = {"last instants"}


@pytest.mark.parametrize("spelling", CONSECUTIVE)
def test_a_forecast_labels_its_periods_as_they_were_given(spelling):
    table = frame(CONSECUTIVE[spelling])
    model = PooledRegressor(unit="area", time="when").fit(table[:12], np.arange(12.0))
    forecast = model.forecast(18)
    assert later(model._layout, forecast["period"]) == list(range(12, 30))
    if spelling not in IRREGULAR:
        joined = table.merge(forecast, left_on=["area", "when"], right_on=["unit", "period"])
        assert joined["when"].tolist() == table["when"][12:].tolist()


@pytest.mark.parametrize(
    ("labels", "season"),
    [
        *[(CONSECUTIVE[name], 12) for name in ("yyyymm", "month ends", "2005-03", "Mar 2005")],
        *[(CONSECUTIVE[name], 4) for name in ("yyyyq", "2005Q1", "decimal quarters")],
        *[(CONSECUTIVE[name], 52) for name in ("weeks", "weekly periods", "US weeks")],
        *[
            (CONSECUTIVE[name], None)
            for name in ("years", "year ends", "prefixed", "every 30 days")
        ],
        (CONSECUTIVE["2005H1"], 2),
        (CONSECUTIVE["days across DST"], 7),
        (CONSECUTIVE["working days"], 5),
        (CONSECUTIVE["hours across DST"], 24),
        *[(dates("2005", freq), n) for freq, n in {"2MS": 6, "2W": 26, "6h": 4, "min": 60}.items()],
        *[(dates("2005", freq), None) for freq in ("5MS", "2D", "3W", "5h")],
        (["2005-01-01"], None),
    ],
)
def test_the_season_comes_from_the_calendar(labels, season):
    assert fit(labels)[0].season == season


@pytest.mark.parametrize(
    ("labels", "stray"),
    [
        ([f"2005M{month:02}" for month in range(1, 13)], "2005M13"),
        ([f"2020W{week:02}" for week in range(1, 54)], "2020W99"),
        ([f"2013-W{week:02}" for week in range(1, 53)], "2013-W53"),
        *[(CONSECUTIVE["2005-03"], stray) for stray in ("2005-13", "2009", "Total")],
        (CONSECUTIVE["2005Q1"], "2012Q5"),
        (CONSECUTIVE["ISO dates"], "2009-02-30"),
        (CONSECUTIVE["Mar 2005"], "2009-02"),
        *[(CONSECUTIVE["day first"], stray) for stray in ("31/04/2005", "04/29/2005")],
        (CONSECUTIVE["five-year estimates"], "2025-2027"),
        (CONSECUTIVE["yyyymm"], 200713),
        (CONSECUTIVE["yyyymmdd days"], 20060231),
        (CONSECUTIVE["years"], 2025.3),
    ],
)
def test_an_error_shows_the_label_at_fault(labels, stray):
    with pytest.raises(ValueError, match=str(stray)):
        fit([*labels, stray])


def test_a_week_that_only_the_iso_calendar_has_is_named():
    with pytest.warns(UserWarning, match="gap at '2015-W53'.*epidemiological"):
        assert fit(["2015-W51", "2015-W52", "2016-W01"])[1] == [0, 1, 3]
    assert fit(["2014-W52", "2015-W01", "2015-W02"])[1] == [0, 1, 2]
    assert later(fit(["2014-W51", "2014-W52"])[0], ["2014-W53", "2015-W01"]) == [2, 3]
    us_weeks, _ = fit(["2014-W52", "2014-W53"])
    assert later(us_weeks, ["2015-W52", "2016-W01"]) == [53, 54]


@pytest.mark.parametrize(
    "spelling",
    [
        *("years", "yyyymm", "yyyyq", "yyyymmdd month ends", "month ends", "working days"),
        *("days across DST", "hours across DST", "fiscal quarters", "prefixed", "school years"),
    ],
)
def test_a_missing_period_gets_the_label_it_would_have_had(spelling):
    labels = list(CONSECUTIVE[spelling])
    layout, _ = fit(labels[:5] + labels[6:])
    assert list(layout.periods) == labels


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (["03/04/2005", "03/05/2005"], "whether the day or the month comes first"),
        (["13/04/2005", "04/13/2005"], "same order of day and month"),
        (["03/04/05", "13/04/05"], "four-digit year"),
        (["2005", "2005Q2"], "one format"),
        (["spring", "summer"], "cannot be read as times"),
        (["2005-02-28", "2005-02-30"], "cannot be read as times"),
        ([200551, 200552, 200601], "a year and a week"),
        ([200503, 200504, 200601], "a year and a quarter, or a year and a month"),
        ([20051, 20052, 20061], "a half"),
        ([20059, 200510, 20061], "no leading zero"),
        ([2005364, 2005365, 2006001], "day of the year"),
        ([2005123123, 2006010100], "time of day"),
        ([200500, 200512, 200601], "invalid value"),
        ([20050131, 20050231, 20060131], "invalid value"),
        ([*range(63, 100), *range(20)], "two-digit years"),
        ([2005.1, 2005.2, 2005.3], "year.quarter"),
        ([-1.22, 0.0, 1.22], "ColumnTransformer"),
        (np.array([20050131, 20050228], dtype=np.float32), "too large for float32"),
        ([2005, np.inf], "too large"),
        (pd.to_timedelta([1, 2], "D"), "durations"),
        ([pd.Period("2005"), pd.Period("2006Q1")], "mix frequencies"),
        (["2005-01-01 00:00+01:00", "2005-01-02 00:00"], "time zone"),
        ([0, 1, 10**9], f"1,000,000,001 steps, and the limit is {MAX_PERIODS:,}"),
        (["2005", " "], "missing"),
        (pd.to_datetime(["2005", None]), "missing"),
    ],
)
def test_unclear_labels_are_refused_with_the_cause(labels, cause):
    with pytest.raises(ValueError, match=cause) as error:
        fit(labels)
    assert "column 'when'" in str(error.value)
    with pytest.raises(ValueError, match=cause):
        read_ids(frame(labels), unit=None, time="when")


@pytest.mark.parametrize(
    ("fitted", "new", "steps"),
    [
        ([2005], [2007, 2004], [2, -1]),
        ([200512], [200601], [1]),
        ([20054], [20062], [2]),
        (["2005Q4"], ["2006Q2"], [2]),
        ([pd.Period("2005-01-01", "D")], [pd.Period("2005-01-05", "D")], [4]),
        (["2005-01-01"], ["2006-01-01", "2008-01-01"], [1, 3]),
        (["2005-01-31"], ["2005-01-31", "2005-02-28"], [0, 1]),
        ([2000, 2002, 2004], [2008], [4]),
        ([2005, 2006], ["2007"], [2]),
        ([2005, 2006], [2007.0], [2]),
        (["2005-01-01", "2005-02-01"], ["2005-03-31"], [2]),
        (["2005-01", "2005-02"], [pd.Timestamp("2005-04-01")], [3]),
        (["30/03/2005", "31/03/2005"], ["01/04/2005"], [2]),
        (["03/30/2005", "03/31/2005"], ["04/01/2005"], [2]),
        (dates("2021", "MS", tz="Asia/Tokyo")[:3], [pd.Timestamp("2021-03-31 15:00Z")], [3]),
        (dates("2021", "MS", tz="America/Denver")[:3], [pd.Timestamp("2021-04-01 00:00Z")], [3]),
        (dates("2021", "MS", tz="America/Denver")[:3], ["2021-04-01"], [3]),
    ],
)
def test_later_periods_are_placed_by_what_the_fit_knows(fitted, new, steps):
    assert later(fit(fitted)[0], new) == steps


@pytest.mark.parametrize(
    ("fitted", "new", "cause"),
    [
        ([2000, 2002, 2004], [2005], "2005 .* between the steps .* 2 apart.* NaN in y"),
        (["2005-01-01", "2006-01-01"], ["2006-12-31"], "12 months apart"),
        (dates("2005-03-02", "B"), ["2005-04-16"], "1 business day apart"),
        (["2005-01", "2005-02"], ["2005-03-01", "2005-03-15"], "finer than the steps"),
        ([2005, 2006], ["2007-01-01"], "another kind"),
        (["2005-01-01", "2006-01-01"], [2007], "another kind"),
        ([200511, 200512], [200513], "as yyyymm"),
        ([200503, 200504], [200601], "ambiguous"),
        (["01/01/2005", "01/01/2006"], ["01/02/2007"], "ambiguous"),
        ([1, 2], [10**9], "limit"),
    ],
)
def test_later_periods_off_the_grid_are_refused(fitted, new, cause):
    layout, _ = fit(fitted)
    with pytest.raises(ValueError, match=cause):
        later(layout, new)


def test_uneven_census_years_keep_their_distances_with_a_warning():
    with pytest.warns(UserWarning, match="42 steps of 1 from 1981 to 2022, of which only 5"):
        _, steps = fit([1981, 1991, 2001, 2011, 2022])
    assert steps == [0, 10, 20, 30, 41]


@given(
    start=st.dates(dt.date(1950, 1, 1), dt.date(2030, 1, 1)),
    freq=st.sampled_from(["D", "W", "2W", "MS", "ME", "QS", "QE", "YS", "YE", "h"]),
    zone=st.sampled_from([None, "UTC", "Europe/Rome", "America/Chicago"]),
    others=st.sets(st.integers(2, 20), min_size=3),
)
def test_any_regular_calendar_gives_back_its_steps(start, freq, zone, others):
    steps = [*others, 1, 0]
    labels = pd.date_range(f"{start} 06:00", periods=21, freq=freq, tz=zone)[steps]
    assert read_ids(frame(labels), unit="area", time="when").period.tolist() == steps
