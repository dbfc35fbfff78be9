"""Seasons and later labels follow the user's calendar and clock."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from bstc_sklearn import PanelForecaster
from bstc_sklearn.panel import Layout, read_panel
from competitors import BoostedLagsRegressor, ETSRegressor, LastValueRegressor

pytestmark = pytest.mark.filterwarnings("error")
IDS = {"unit": "area", "time": "when"}
LEVELS = np.array([100.0, 110.0, 120.0])
ZONES = [None, "Europe/Rome", "America/Chicago", "Australia/Adelaide"]
with contextlib.suppress(AttributeError):  # pandas 2.2 cannot read the zones of later dateutils
    ZONES.append(pd.Timestamp("2020", tz=tz.gettz("Europe/Lisbon")).tz)
LAST_THURSDAY = pd.offsets.LastWeekOfMonth(weekday=3)


def table(periods):
    areas = range(len(LEVELS))
    return pd.MultiIndex.from_product([areas, periods], names=["area", "when"]).to_frame(False)


def layout_of(periods):
    X = table(periods)
    return Layout.from_state(read_panel(X, np.zeros(len(X)), **IDS)[0].to_state())


def forecast_labels(periods, horizon):
    X = table(periods)
    model = LastValueRegressor(**IDS).fit(X, np.arange(len(X)))
    return model.forecast(horizon)["period"][:horizon].tolist()


@st.composite
def calendars(draw):
    """Give dates, the phase of each by pandas' reckoning, the season and the steps to forecast."""
    kind = draw(st.sampled_from(["days", "hours", "opening hours", "weeks", "months"]))
    zone, year = draw(st.sampled_from(ZONES)), draw(st.integers(2009, 2026))
    weekdays = sorted(draw(st.sets(st.integers(0, 6), min_size=2)))
    if kind == "days":
        dates = pd.date_range(f"{year}-01-{draw(st.integers(1, 7))}", periods=98, tz=zone)
        dates = dates[dates.day_of_week.isin(weekdays)]
        return dates, dates.day_of_week, len(weekdays), 2 * len(weekdays)
    if kind == "weeks":
        day = draw(st.sampled_from(["MON", "THU", "SAT", "SUN"]))
        dates = pd.date_range(f"{year - 8}-03-01", periods=52 * 9, freq=f"W-{day}", tz=zone)
        # An epidemiological week has the number of its Wednesday's place in the year.
        middle = dates.tz_localize(None) + pd.Timedelta(days={"SAT": -3, "SUN": 3}.get(day, 0))
        week = (
            dates.isocalendar()["week"] if day in ("MON", "THU") else (middle.day_of_year + 6) // 7
        )
        return dates, week, 52, 60
    if kind == "months":
        rule = draw(
            st.sampled_from(["MS", "ME", "BME", "BMS", "WOM-1FRI", "WOM-3TUE", LAST_THURSDAY])
        )
        dates = pd.date_range(f"{year}-01-01", periods=96, freq=rule, tz=zone)
        closed = draw(st.sets(st.integers(1, 12), max_size=7))
        dates = dates[~dates.month.isin(closed)]
        return dates, dates.month, 12 - len(closed), 12 - len(closed)
    start = f"{year}-{draw(st.sampled_from(['02-20', '03-05', '09-20', '10-01']))}"
    dates = pd.date_range(start, periods=24 * 42, freq="h", tz=zone)
    if kind == "opening hours":
        dates = dates[dates.day_of_week.isin(weekdays) & (dates.hour >= 8) & (dates.hour < 18)]
    return dates, dates.hour, dates.hour.nunique(), len(dates) // 3


def seasonal_panel(calendar, seed):
    """Give a purely seasonal panel with a few periods and cells missing, and what follows it."""
    dates, phase, _, horizon = calendar
    rng, phase = np.random.default_rng(seed), np.asarray(phase, dtype=int)
    pattern = 10 * rng.normal(size=54)[phase]
    X, y = table(dates), (LEVELS[:, None] + pattern).ravel()
    later = X["when"].isin(dates[-horizon:]).to_numpy()
    is_missing = X["when"].isin(dates[rng.choice(len(dates) - horizon - 1, 2)]).to_numpy()
    is_rare = np.tile(phase == 53, len(LEVELS))  # the only week 53 must be seen to be continued
    kept = ~later & (is_rare | (~is_missing & (rng.random(len(X)) > 0.01)))
    return X[kept], y[kept], X[later].assign(y=y[later])


def continued(model, calendar, seed):
    X, y, later = seasonal_panel(calendar, seed)
    forecast = model.fit(X, y).forecast(calendar[-1])
    joined = later.merge(forecast, left_on=["area", "when"], right_on=["unit", "period"])
    assert len(joined) == len(later) == len(forecast)
    return joined


@settings(max_examples=60)
@given(calendar=calendars(), seed=st.integers(0, 1000))
def test_the_seasonal_last_value_continues_any_calendar_exactly(calendar, seed):
    model = LastValueRegressor(**IDS, season="auto")
    joined = continued(model, calendar, seed)
    assert model.season_ == calendar[2]
    assert_array_equal(joined["predicted"], joined["y"])


@settings(max_examples=30)
@given(calendar=calendars(), seed=st.integers(0, 1000))
def test_the_forecaster_continues_any_calendar(calendar, seed):
    joined = continued(PanelForecaster(**IDS, random_state=0), calendar, seed)
    dates, phase = calendar[:2]
    is_rare = joined["when"].isin(dates[np.asarray(phase) == 53])
    assert_allclose(joined["predicted"][~is_rare], joined["y"][~is_rare], atol=1e-3)
    # A week 53 seen once cannot be told from a shock. A slip of a step would be off by about 14.
    assert_allclose(joined["predicted"], joined["y"], atol=0.5)


def weeks_with_a_peak():
    weeks = pd.date_range("2016-01-04", "2022-01-17", freq="W-MON")
    return weeks, weeks.isocalendar()["week"].to_numpy(int) == 51, 8


def working_days(weekmask, peak):
    days = pd.bdate_range("2024-01-01", periods=132, freq="C", weekmask=weekmask)
    return days, days.day_of_week == peak, 6


def hours_over_a_clock_change():
    hours = pd.date_range("2024-03-14", "2024-04-01 23:00", freq="h", tz="Europe/Rome")
    return hours, hours.hour == 8, 24


SUMMERS = pd.date_range("2020", "2023-06-14")
SUMMERS = SUMMERS[SUMMERS.month.isin([6, 7, 8])]
PEAKS = {
    "a new summer": (SUMMERS, SUMMERS.day_of_week == 5, 14),
    "after 53 weeks": weeks_with_a_peak(),
    "six-day week": working_days("1111110", 5),
    "Sunday to Thursday": working_days("1111001", 3),
    "clock change": hours_over_a_clock_change(),
}


def peak_errors(model, periods, is_peak, horizon, unobserved=False):
    noise = np.random.default_rng(0).normal(size=(len(LEVELS), len(periods)))
    X, y = table(periods), np.where(unobserved, np.nan, LEVELS[:, None] + 20 * is_peak + noise)
    past = (X["when"] < periods[-horizon]).to_numpy()
    predicted = model.fit(X[past], y.ravel()[past]).predict(X[~past])
    return (predicted.reshape(-1, horizon) - y[:, -horizon:]).mean(axis=0)


@pytest.mark.parametrize("kind", [PanelForecaster, ETSRegressor, BoostedLagsRegressor])
@pytest.mark.parametrize("case", PEAKS)
def test_a_peak_stays_in_its_place(case, kind):
    assert np.abs(peak_errors(kind(**IDS), *PEAKS[case])).max() < 5


@pytest.mark.parametrize("kind", [PanelForecaster, ETSRegressor, BoostedLagsRegressor])
def test_a_weekday_with_rows_but_never_a_y_biases_nothing(kind):
    days = pd.date_range("2024-01-01", periods=154)
    errors = peak_errors(kind(**IDS), days, days.day_of_week == 5, 14, days.day_of_week == 6)
    assert np.nanmax(np.abs(errors)) < 5


def test_week_53_gets_week_52_until_it_has_been_seen():
    weeks = pd.date_range("2018-01-01", "2020-12-21", freq="W-MON")
    number = np.tile(weeks.isocalendar()["week"], len(LEVELS))
    model = LastValueRegressor(**IDS, season=52).fit(table(weeks), number)
    assert model.forecast(3)["predicted"][:3].tolist() == [52, 1, 2]


@pytest.mark.parametrize("kind", [LastValueRegressor, ETSRegressor, BoostedLagsRegressor])
def test_an_older_fit_still_counts_its_season(kind):
    weeks = pd.date_range("2018-01-01", "2020-11-30", freq="W-MON")
    numbered, dated = table(range(len(weeks))), table(weeks)
    y = np.random.default_rng(0).normal(size=len(dated)) + 9 * (numbered["when"] % 52 == 1)
    counted, older = (kind(**IDS, season=52).fit(each, y) for each in (numbered, dated))
    older._adopt({key: each for key, each in older._state.items() if key != "follows_calendar"})
    assert_allclose(older.forecast(9)["predicted"], counted.forecast(9)["predicted"])


def test_a_repeated_hour_has_a_finite_density():
    hours = pd.date_range("2024-10-24", "2024-10-27 23:00", freq="h", tz="Europe/Rome")
    X = table(hours)
    y, past = np.random.default_rng(0).normal(size=len(X)), X["when"] < hours[-25]
    model = LastValueRegressor(**IDS, season="auto").fit(X[past], y[past])
    assert model.log_predictive_density(X[~past], y[~past]) > -3 * (~past).sum()


DAYS, HOURS = pd.date_range("2019", "2023"), pd.date_range("2024-03", periods=24 * 42, freq="h")
WEEKS, ROME = (
    pd.date_range("2014", "2022", freq="W-MON"),
    HOURS.tz_localize("UTC").tz_convert("CET"),
)
SHOP = HOURS.hour.isin(range(9, 18)) & (HOURS.day_of_week < 5)
SHOP |= HOURS.hour.isin(range(9, 13)) & (HOURS.day_of_week == 5)
RULES = {
    "first and fifteenth": (pd.date_range("2020", periods=60, freq="SMS"), 24),
    "fifteenth and last": (pd.date_range("2020", periods=60, freq="SME"), 24),
    "third working day": (pd.date_range("2020", "2024", freq="BMS") + 2 * pd.offsets.BDay(), 12),
    "the 15th or the Monday after": (DAYS[DAYS.day == 15] + 0 * pd.offsets.BDay(), 12),
    "quarters but the third": (DAYS[DAYS.is_quarter_start & (DAYS.quarter != 3)].append(
        pd.DatetimeIndex(["2023-04", "2023-10", "2024-01", "2024-04", "2024-10", "2025-01"])
    ), 3),
    "days of summer": (DAYS[DAYS.month.isin([6, 7, 8])], 7),
    "weeks of summer": (WEEKS[WEEKS.month.isin([6, 7, 8])], 52),
    "weeks 40 to 20": (WEEKS[~WEEKS.isocalendar()["week"].between(21, 39).to_numpy(bool)], 33),
    "short Saturdays": (HOURS[SHOP], 49),
    "three times a day": (ROME[ROME.hour.isin([9, 12, 15])], 3),
    "every six hours of the clock": (ROME[ROME.hour % 6 == 0], 4),
    "local midnights in UTC": (DAYS[:365].tz_localize("America/Chicago").tz_convert("UTC"), 7),
    "text with offsets": (ROME.astype(str)[-450:], 24),
    "a fixed offset from dateutil": (HOURS.tz_localize(tz.tzoffset(None, 19800))[:90], 24),
    "UTC from dateutil": (HOURS.tz_localize(tz.tzutc())[:90], 24),
}  # fmt: skip


@pytest.mark.parametrize("rule", RULES)
def test_later_labels_continue_the_rule(rule):
    periods, season = RULES[rule]
    horizon = len(periods) // 4
    assert forecast_labels(periods[:-horizon], horizon) == periods[-horizon:].tolist()
    assert layout_of(periods[:-horizon]).season == season


def test_opening_hours_keep_to_the_clock_after_the_fit():
    hours = ROME[ROME.hour.isin([9, 12, 15])]
    assert forecast_labels(hours[:60], 60) == hours[60:120].tolist()


def test_days_of_the_month_with_no_rule_are_named():
    dates = pd.date_range("2020", periods=8, freq="MS") + pd.to_timedelta(
        [3, 1, 4, 1, 5, 2, 6, 5], "D"
    )
    with pytest.warns(UserWarning, match="day of the month"):
        assert forecast_labels(dates, 1)[0].month == 9


def test_a_spreadsheets_serial_dates_are_named():
    with pytest.warns(UserWarning, match="45292 to 45298.*serial dates.*1899-12-30"):
        assert layout_of(range(45292, 45299)).season is None


def test_offsets_of_no_usual_zone_are_named():
    labels = ["2024-01-05 00:00+05:00", "2024-01-05 02:00+06:00", "2024-01-05 03:00+06:00"]
    with pytest.warns(UserWarning, match="time zone .* is unknown"):
        assert layout_of(labels).n_periods == 3


def test_the_cycles_of_each_step():
    def cycles(periods, steps):
        found = layout_of(periods).cycles(steps)
        return {
            each.name: (
                round(each.length, 2),
                each.n_phases,
                each.phase.tolist(),
                each.number.tolist(),
            )
            for each in found
        }

    assert cycles(range(5), [0]) == cycles(pd.date_range("2000", periods=5, freq="YS"), [0]) == {}
    assert cycles(["2020Q3", "2020Q4"], [-3, 1, 2]) == {"year": (4, 4, [3, 3, 0], [-1, 0, 1])}
    assert cycles(["2020-W51", "2020-W52"], [2, 3]) == {"year": (52.18, 53, [52, 0], [0, 1])}
    assert cycles(["2014-W52", "2014-W53"], [1, 2]) == {"year": (52.18, 53, [52, 0], [0, 1])}
    christmas = cycles(pd.date_range("2019-12-25", periods=3), [0, 366, 731])
    assert christmas["year"] == (365.24, 366, [359] * 3, [0, 1, 2])
    assert christmas["week"] == (7, 7, [2, 4, 5], [0, 52, 104])
    autumn = pd.date_range("2024-10-27", periods=2, freq="h", tz="Europe/Rome")
    assert cycles(autumn, [2, 3, 4, 25])["day"] == (24, 24, [2, 2, 3, 0], [0, 0, 0, 1])
    shop = cycles(HOURS[SHOP], [0, 9, 13])  # from a Friday
    assert shop == {"day": (8.17, 9, [0] * 3, [0, 1, 2]), "week": (49, 49, [36, 45, 0], [0, 0, 1])}


@pytest.mark.parametrize("freq", ["MS", "W", "D", "h"])
@pytest.mark.parametrize("share", [0.1, 0.4])
def test_gaps_that_fall_at_random_are_seldom_taken_for_closures(freq, share):
    periods, rng = (
        pd.date_range("2020", periods=60 if freq != "W" else 160, freq=freq),
        np.random.default_rng(0),
    )
    n_closed = 0
    for _ in range(40):
        kept = rng.random(len(periods)) > share
        kept[[0, 1, -1]] = True
        n_closed += layout_of(periods[kept]).n_periods < len(periods)
    assert n_closed <= 2  # a pattern needs odds of 20 to 1


def test_a_day_that_has_just_opened_is_kept():
    days = DAYS[:140]
    days = days[(days.day_of_week < 5) | ((days.day_of_week == 5) & (days > days[-14]))]
    assert layout_of(days).season == 6


@pytest.mark.parametrize(
    ("saved", "periods"),
    [
        ({"scale": "business day", "origin": 14087}, pd.bdate_range("2024-01-01", periods=9)),
        (
            {"scale": "month", "origin": 648, "day_of_month": 31, "form": "offset:BME"},
            pd.date_range("2024-01-01", periods=9, freq="BME"),
        ),
        ({"scale": "day", "origin": 19723}, pd.date_range("2024-01-01", periods=9)),
    ],
)
def test_an_axis_of_format_2_reads_as_it_did(saved, periods):
    axis = {"step": 1, "length": 7, "style": "date", "detail": "", "zone": "", "time_of_day": 0}
    state = layout_of(periods).to_state() | {"axis": axis | {"day_of_month": 1} | saved}
    layout = Layout.from_state(state)
    assert_allclose(layout.read(table(periods)).period[:9], range(9))
    assert layout.periods.tolist() == periods[:7].tolist()
