"""Where the dynamic model would mislead, it names the cause. Elsewhere it is quiet."""

import numpy as np
import pandas as pd
import pytest
from estimators import SHORT_CHAINS, STRICT_WARNINGS

from bstc_sklearn import DynamicBSTCRegressor
from bstc_sklearn.datasets import load_us_unemployment

pytestmark = STRICT_WARNINGS
MONTHS = pd.date_range("2015-01", periods=72, freq="MS")
SEASON = np.sin(np.arange(72) * np.pi / 6)


def calm(n_periods=72, seed=0):
    steps, noise = np.random.default_rng(seed).normal(size=(2, 6, n_periods))
    return 100 + 10 * np.arange(6)[:, None] + 0.1 * steps.cumsum(axis=1) + noise


def long(periods, **covariates):
    X = pd.MultiIndex.from_product([range(6), periods], names=["area", "period"]).to_frame(
        index=False
    )
    return X.assign(**{name: values.ravel() for name, values in covariates.items()})


def fit(Y, periods=MONTHS, covariates=None, **options):
    model = DynamicBSTCRegressor(unit="area", time="period", **SHORT_CHAINS, **options)
    return model.fit(long(periods[: Y.shape[1]], **covariates or {}), Y.ravel())


def with_added(amount, areas, periods):
    Y = calm() + 5 * SEASON
    Y[areas, periods] += amount
    return Y


@pytest.mark.parametrize(
    "Y, options, cause",
    [
        (np.geomspace(1, 1e4, 6)[:, None] * calm(), {}, "differ so much in size.* 0, 1, 2.*log"),
        (with_added(200, slice(None), slice(-2, None)), {"season": None}, "2020-11.*shift"),
        (with_added(-50, slice(None), slice(40, 43)), {}, "2018-0[58].*shock.*every cycle"),
        (with_added(1500, 3, -1), {}, "Area 3 has an outlier.*2020-12"),
        (calm(15), {}, "15 periods hold fewer than two cycles of 12"),
        (calm(14), {}, "14 periods hold fewer than two cycles of 12"),
    ],
    ids=["scale", "shift", "shock", "outlier", "short season", "season left out"],
)
def test_the_fit_names_the_cause(Y, options, cause):
    with pytest.warns(UserWarning, match=f"{cause}.*PanelForecaster") as caught:
        fit(Y, **options)
    assert {each.filename for each in caught} == {__file__}


def test_a_shock_that_the_model_has_forgotten_is_passed_over():
    assert fit(with_added(-50, slice(None), slice(40, 43)), season=None).season_ is None


def test_only_a_scenario_outside_the_past_is_named():
    price = 10 + 0.1 * np.random.default_rng(1).normal(size=(6, 39))
    model = fit(calm(36) - 10 * price[:, :36], covariates={"price": price[:, :36]})
    later = long(MONTHS[36:39], price=price[:, 36:])
    model.forecast(3, later)
    with pytest.warns(UserWarning, match="'price' changes far more.*PanelForecaster"):
        model.forecast(3, later.assign(price=12.0))


def test_only_a_lagged_covariate_beside_a_missing_y_is_named():
    Y, covariates = calm(30), {"indicator": calm(30, seed=1)}
    Y[:, -1] = np.nan
    fit(Y, covariates=covariates)
    with pytest.warns(UserWarning, match="'indicator' after an area's last y"):
        fit(Y, covariates=covariates, lagged="all")


def test_periods_that_recur_and_are_never_observed_are_named():
    with pytest.warns(UserWarning, match="2015-08-01.*never observed"):
        fit(np.where(MONTHS.month == 8, np.nan, calm()))
    days = pd.date_range("2020", "2022-12-31")
    with pytest.warns(UserWarning, match="2020-07-01.*never observed"):
        fit(calm(90), days[days.month == 6])


def test_a_year_of_53_weeks_is_named():
    model = fit(calm(110), pd.date_range("2019-06-03", periods=110, freq="W-MON"))
    with pytest.warns(UserWarning, match="53 weeks"):
        model.forecast(2)


@pytest.mark.parametrize("seed", range(5))
def test_seasons_trends_gaps_and_heavy_tails_are_quiet(seed):
    rng = np.random.default_rng(seed)
    Y = calm(seed=seed) + 30 * (MONTHS.month == 12) + 2 * np.arange(72) + rng.standard_t(4, (6, 72))
    Y[rng.random(Y.shape) < 0.1] = np.nan
    Y[0] = 7.0
    assert fit(Y).season_ == 12


def test_the_us_panel_is_quiet():
    panel = load_us_unemployment()
    model = DynamicBSTCRegressor(panel.adjacency, unit="state", time="year", **SHORT_CHAINS)
    past = panel.data["year"] < panel.data["year"].max()
    assert len(model.fit(panel.data[past], panel.target[past]).forecast(1, panel.data)) == 48


def test_a_covariates_name_does_not_change_the_fit():
    x = np.random.default_rng(1).normal(size=(6, 8)).cumsum(axis=1).cumsum(axis=1)
    plain, odd = (fit(calm(8) + x, covariates={name: x}) for name in ("x", "gap to target"))
    np.testing.assert_array_equal(plain.coef_, odd.coef_)
