"""Scale, shocks and scenarios: each gets the right value, and no warning."""

import numpy as np
import pytest
from estimators import STRICT_WARNINGS
from small_panels import calm, days, forecaster, held_out, long, months, predicted, worst_bias

pytestmark = STRICT_WARNINGS


def wave(n_periods):
    return np.sin(np.arange(n_periods) * np.pi / 6)


def test_a_small_area_beside_large_ones():
    noise = 0.02 * np.random.default_rng(0).normal(size=(6, 72))
    Y = np.geomspace(20, 2e5, 6)[:, None] * (1 + 0.01 * np.arange(72) + 0.2 * wave(72) + noise)
    assert np.abs(predicted(Y, months(72), 12) / Y[:, -12:] - 1).max() < 0.1


@pytest.mark.parametrize("age", [2, 3, 5, 20])
@pytest.mark.parametrize("shift", [200, -60])
@pytest.mark.parametrize("areas", [slice(None), slice(2, 3)], ids=["all", "one"])
def test_a_recent_shift_is_followed(age, shift, areas):
    Y = calm(91, wander=0.3)
    Y[areas, -7 - age :] += shift
    assert np.abs(predicted(Y, days(91), 7) - Y[:, -7:]).max() < 0.15 * abs(shift)


@pytest.mark.parametrize("age", [2, 7, 30])
@pytest.mark.parametrize("offset", [0, 0.5], ids=["counts", "continuous"])
def test_one_area_reports_a_backlog(age, offset):
    Y = np.random.default_rng(0).poisson(50, (6, 91)) + offset
    Y[0, -7 - age] = 1500
    found = predicted(Y, days(91), 7).mean(axis=1)
    assert np.abs(found[1:] - 50).max() < 6
    assert abs(found[0] - 50) < 15


@pytest.mark.parametrize("offset", [0, 0.5], ids=["counts", "continuous"])
def test_a_backlog_in_the_last_period_is_mostly_discounted_but_may_be_a_shift(offset):
    Y = np.random.default_rng(0).poisson(50, (6, 91)) + offset
    Y[0, -8] = 1500
    model, rows = held_out(Y, days(91), 7)
    low, median, high = model.predict_quantiles(rows[:7], [0.1, 0.5, 0.9]).T
    mean, tenth = model.predict(rows).reshape(6, 7).mean(axis=1), (1500 - 50) / 10
    assert np.abs(mean[1:] - 50).max() < 6
    assert (low <= 50).all() and (median < 50 + tenth).all() and (high > 50 + tenth).all()
    assert mean[0] < 50 + 1.5 * tenth


@pytest.mark.parametrize("age", [2, 4, 10])
def test_a_shift_of_counts_is_followed(age):
    mean = np.where(np.arange(91) < 84 - age, 40, 240)
    Y = np.random.default_rng(0).poisson(mean, (6, 91))
    assert worst_bias(predicted(Y, days(91), 7), 240) < 40


def test_a_negative_correction_among_counts_is_named_and_left_out():
    Y = np.random.default_rng(0).poisson(5, (6, 60)).astype(float)
    Y[3, 50] = -400
    with pytest.warns(UserWarning, match="1 negative value, such as -400 for area 3"):
        model, rows = held_out(Y, days(60), 7)
    assert model.family_ == "negative_binomial"
    assert np.abs(model.predict(rows) - 5).max() < 2


@pytest.mark.parametrize(("is_marked", "limit"), [(True, 2), (False, 4)])
def test_a_lockdown_does_not_return(is_marked, limit):
    lockdown = np.isin(np.arange(84), [63, 64, 65]) * 1.0
    Y = calm(84) + 5 * wave(84) - 50 * lockdown
    found = predicted(Y, months(84), 12, {"lockdown": lockdown} if is_marked else {})
    assert worst_bias(found, Y[:, -12:]) < limit


def test_a_marked_shock_ends_when_its_mark_does():
    lockdown = np.isin(np.arange(84), [69, 70, 71, 80]) * 1.0
    Y = calm(84) - 50 * lockdown
    assert worst_bias(predicted(Y, months(84), 12, {"lockdown": lockdown}), Y[:, -12:]) < 3


def test_a_scenario_outside_the_past_is_followed_with_wider_intervals():
    price = 10 + 0.1 * np.random.default_rng(1).normal(size=(6, 66))
    price[:, -3:] += 2
    Y = 200 + calm(66, noise=0.2) - 10 * price
    model, rows = held_out(Y, months(66), 3, {"price": price})
    assert worst_bias(model.predict(rows).reshape(6, 3), Y[:, -3:]) < 2
    usual, scenario = (np.diff(model.predict_interval(X)) for X in (rows.assign(price=10), rows))
    assert (scenario > 2 * usual).all()
    assert "y falls with it in 100%" in model.summary().loc["covariate price", "meaning"]


def test_a_scenario_that_the_past_cannot_judge_is_named():
    tax = np.where(np.arange(30) < 28, 0.2, 0.3)
    model, rows = held_out(calm(30), None, 2, {"tax": tax})
    with pytest.warns(UserWarning, match="'tax' never changed"):
        assert (model.predict(rows) == model.predict(rows.assign(tax=0.2))).all()


def test_each_area_has_its_own_holiday_effect():
    holiday = (np.arange(150) % 13 == 4) * 1.0
    Y = calm(150) + np.array([-40, -30, -20, 0, 10, 30])[:, None] * holiday
    assert np.abs(predicted(Y, days(150), 7, {"holiday": holiday}) - Y[:, -7:]).max() < 5


@pytest.mark.parametrize("lag", [0, 1], ids=["coincident", "leading"])
def test_an_indicator_beside_a_missing_y(lag):
    x = np.random.default_rng(0).normal(size=(6, 41)).cumsum(axis=1)
    Y = np.roll(x, lag, axis=1) + 0.05 * np.random.default_rng(1).normal(size=x.shape)
    X, y = long(Y, indicator=x)
    known, y = X["period"].between(1, 39), np.where(X["period"] == 39, np.nan, y)
    model = forecaster(6, lagged="all").fit(X[known], y[known])
    assert np.abs(model.forecast(1)["predicted"] - x[:, 39]).mean() < 0.3


@pytest.mark.parametrize("n_fitted", [15, 20, 26])
def test_a_short_history_of_a_clear_season(n_fitted):
    Y = calm(n_fitted + 12, noise=0.3) + 3 * wave(n_fitted + 12)
    error = np.linalg.norm(predicted(Y, months(n_fitted + 12), 12) - Y[:, -12:])
    assert error < 1.5 * np.linalg.norm(Y[:, -24:-12] - Y[:, -12:])


def test_a_fixed_holiday_is_learnt_from_the_calendar():
    dates = days(1825)[:-7]
    Y = calm(len(dates)) + 30 * ((dates.month == 12) & (dates.day == 25))
    assert worst_bias(predicted(Y, dates, 10), Y[:, -10:]) < 4


def test_an_area_that_ends_early_follows_the_others_with_wider_intervals():
    Y = calm(50, noise=0.2, wander=0.3) + np.random.default_rng(1).normal(0, 3, 50).cumsum()
    ragged = np.where((np.arange(6)[:, None] == 2) & (np.arange(50) >= 39), np.nan, Y)
    whole, ended = (forecaster(6).fit(*long(each)).forecast(1).loc[2] for each in (Y, ragged))
    assert abs(ended["predicted"] - whole["predicted"]) < 0.3 * abs(Y[2, 38] - Y[2, -1]) + 1
    assert ended["upper"] - ended["lower"] > whole["upper"] - whole["lower"]


def test_an_unseen_area_resembles_its_neighbours():
    Y = np.geomspace(10, 1e4, 20)[:, None] * np.exp(calm(30)[0] / 100 - 1)
    X, y = long(Y)
    model = forecaster(20).fit(X[X["area"] != 4], y[X["area"] != 4])
    rows = X[X["period"] == 29].assign(period=30)
    lower, median, upper = model.predict_quantiles(rows, [0.05, 0.5, 0.95]).T
    assert lower[3] < median[4] < upper[5]
    assert lower[4] < Y[4, -1] < upper[4]


def test_three_periods_of_growth_go_on():
    Y = np.geomspace(10, 1e4, 30)[:, None] * 1.05 ** np.arange(5)
    Y *= np.exp(0.003 * np.random.default_rng(0).normal(size=Y.shape))
    found = predicted(Y, None, 2) / Y[:, 2:3]
    assert (found[:, 0] > 1.02).all() and (found[:, 1] > found[:, 0]).all() and found.max() < 1.15
