"""What holds for any panel, and how the arguments are read."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from estimators import STRICT_WARNINGS
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from small_panels import calm, days, forecaster, held_out, long, months, predicted

from bstc_sklearn import PanelForecaster

pytestmark = STRICT_WARNINGS
LEVELS = [0.001, 0.1, 0.5, 0.9, 0.999]
KINDS = {
    "signed": lambda rng, shape: rng.standard_t(2, shape).cumsum(axis=1) - 3,
    "positive": lambda rng, shape: np.exp((0.3 * rng.normal(size=shape)).cumsum(axis=1)),
    "counts": lambda rng, shape: rng.poisson(np.exp(rng.normal(1, 4, (shape[0], 1))), shape),
    "rare": lambda rng, shape: rng.poisson(0.03, shape),
    "rain": lambda rng, shape: rng.exponential(size=shape) * (rng.random(shape) < 0.4),
    "constant": lambda rng, shape: np.full(shape, 2.5),
    "steps": lambda rng, shape: 1.5 + (rng.random(shape) < 0.05).cumsum(axis=1),
}


@st.composite
def panels(draw):
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    shape = draw(st.sampled_from([1, 2, 3, 7])), draw(st.sampled_from([1, 2, 3, 5, 15, 20, 40]))
    Y = KINDS[draw(st.sampled_from(sorted(KINDS)))](rng, shape).astype(float)
    Y.flat[1:] += np.where(rng.random(Y.size - 1) < draw(st.sampled_from([0, 0.1, 0.6])), np.nan, 0)
    labels = draw(st.sampled_from([np.arange, months, days])) if shape[1] > 1 else np.arange
    periods = labels(shape[1] + 30)
    x = {"x": rng.normal(size=(shape[0], len(periods))), "flag": rng.random(len(periods)) < 0.2}
    X, _ = long(np.zeros((shape[0], len(periods))), periods, **(x if draw(st.booleans()) else {}))
    past = np.tile(np.arange(len(periods)) < shape[1], shape[0])
    return Y, X[past], X, draw(st.sampled_from([(), "all"]))


@settings(max_examples=80)
@given(panels())
def test_any_panel_gets_finite_ordered_forecasts_of_its_own_kind(panel):
    warnings.filterwarnings("ignore", ".*(never changed|correction)")
    Y, past, X, lagged = panel
    model, seen = forecaster(len(Y), lagged=lagged).fit(past, Y.ravel()), Y[~np.isnan(Y)]
    quantiles, paths = model.predict_quantiles(X, LEVELS), model.sample_y(X, 5)
    values = np.column_stack([*model.predict(X, return_std=True), quantiles, paths])
    assert np.isfinite(values).all()
    assert (np.diff(model._predict_quantiles(X, LEVELS)) >= 0).all()
    assert np.abs(values[:, 0]).max() < 100 * (np.abs(seen).max() + 1)
    assert model.summary()["meaning"].notna().all()
    if seen.min() >= 0:
        assert values.min() >= 0
    if seen.min() >= 0 and (seen % 1 == 0).all():
        assert not (values[:, 2:] % 1).any()
    # No row's answer depends on the others asked for, or on having been saved.
    some = np.arange(0, len(X), 7)[::-1]
    restored = pickle.loads(pickle.dumps(model))
    found = restored.predict_quantiles(X.iloc[some], LEVELS)
    np.testing.assert_allclose(found, quantiles[some], rtol=1e-12)


@pytest.mark.parametrize(
    ("shift", "tolerance"), [(0, 1e-6), (-125, 0.1)], ids=["positive", "signed"]
)
@settings(max_examples=8)
@given(area=st.integers(0, 5), factor=st.sampled_from([1e-6, 0.01, 100, 1e9]))
def test_one_areas_units_change_only_its_forecast(shift, tolerance, area, factor):
    """The tolerance is in SDs of the forecast. Signed values borrow their scale from the others."""
    Y = calm(72, wander=0.5) + 4 * np.sin(np.arange(72) * np.pi / 6) + shift
    units = np.where(np.arange(6) == area, factor, 1.0)[:, None]
    (model, rows), (rescaled, _) = (held_out(each, months(72), 12) for each in (Y, Y * units))
    sd = model.predict(rows, return_std=True)[1][:, None]
    found = rescaled.predict_quantiles(rows, [0.1, 0.5, 0.9]) / np.repeat(units, 12, axis=0)
    assert (np.abs(found - model.predict_quantiles(rows, [0.1, 0.5, 0.9])) < tolerance * sd).all()


@pytest.mark.parametrize("mean", [0.2, 3, 30, 1e3, 1e4, 3e5])
def test_there_is_no_cliff_between_counts_and_other_values(mean):
    rng = np.random.default_rng(0)
    Y = rng.poisson(mean * rng.gamma(30, 1 / 30, (12, 104)))
    (counted, rows), (rescaled, _) = (held_out(each, None, 4) for each in (Y, 0.37 * Y))
    sd = np.sqrt(mean + mean**2 / 30)
    for model, unit in ((counted, 1), (rescaled, 0.37)):
        # A level learnt from about ten periods of twelve areas has an error of 0.09 SDs.
        assert model.predict(rows).mean() / unit == pytest.approx(mean, abs=3 * 0.09 * sd)
        law = stats.nbinom(30, 30 / (30 + mean))
        found = model.predict_interval(rows, 0.8).mean(axis=0) / unit
        assert found == pytest.approx(law.interval(0.8), abs=0.5 + 3 * 0.09 * sd)


def test_what_the_family_is_taken_to_be():
    rng = np.random.default_rng(0)
    counts, rounded = rng.poisson(5, (6, 40)), np.rint(calm(40))
    found = [
        held_out(Y, None, 1, family=family)[0].family_
        for Y, family in [(counts, "auto"), (counts, "gaussian"), (rounded, "auto")]
    ]
    assert found == ["negative_binomial", "gaussian", "gaussian"]


@pytest.mark.parametrize("rate", [0.002, 0.5], ids=["few", "many"])
@pytest.mark.parametrize("lagged", [(), ["people"]])
def test_counts_follow_their_exposure_and_covariates(rate, lagged):
    rng = np.random.default_rng(0)
    people = 1000 * np.exp(0.3 * rng.normal(size=(20, 1)) + 0.3 * rng.normal(size=(20, 124)))
    people[:, -4:] = people[:, -5:-4] * (1 if lagged else 3)
    fair = (np.arange(124) % 9 == 5) * 1.0
    mean = rate * people * 2**fair
    columns = {"people": people, "fair": fair}
    found = predicted(rng.poisson(mean), None, 4, columns, exposure="people", lagged=lagged)
    assert (found / mean[:, -4:]).mean(axis=0) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(
    ("periods", "season", "expected"),
    [
        (months(40), "auto", [12]),
        (months(14), "auto", []),
        (months(40), None, []),
        (days(600), "auto", [7, 365]),
        (pd.date_range("2024", periods=300, freq="h"), "auto", [24, 168]),
        (pd.date_range("2020", periods=120, freq="W"), 52.18, [52]),
        (range(60), [20, 5], [5, 20]),
    ],
)
def test_the_seasons_in_use(periods, season, expected):
    assert forecaster(season=season).fit(*long(calm(len(periods)), periods)).seasons_ == expected


def test_a_season_that_is_too_long_is_named():
    with pytest.warns(UserWarning, match="season of 12 needs 15 periods, and y spans 10"):
        assert forecaster(season=12).fit(*long(calm(10))).seasons_ == []


@pytest.mark.parametrize(
    ("options", "shift", "cause"),
    [
        ({"power": 2}, 0, "power must be"),
        ({"power": 0}, -200, "not negative"),
        ({"season": "monthly"}, 0, "season must be"),
        ({"family": "poisson"}, 0, "family must be"),
        ({"family": "negative_binomial"}, 0, "fractional count"),
        ({"exposure": "people"}, 0, "people"),
        ({"lagged": ["price"]}, 0, "price"),
    ],
)
def test_a_bad_argument_is_named(options, shift, cause):
    with pytest.raises(ValueError, match=cause):
        forecaster(**options).fit(*long(calm(10) + shift))


def test_requests_too_large_for_memory_are_refused(monkeypatch):
    model, rows = held_out(calm(20), None, 2)
    with pytest.raises(ValueError, match="would need.*fewer samples"):
        model.sample_y(rows, 10**12)
    monkeypatch.setattr("bstc_sklearn._numerics.memory.available_memory", lambda: 10**7)
    with pytest.raises(ValueError, match="500 areas by 500 periods.*would need"):
        forecaster().fit(*long(np.ones((500, 500))))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*islands")
def test_the_holiday_column_lowers_the_loss_on_chicagos_trains(shared):
    table = pd.read_csv(shared / "data/chicago_rail_entries/panel.csv")
    dates, errors = np.sort(table["date"].unique()), np.zeros(2)
    for origin in range(330, 606, 45):
        past, later = table["date"] < dates[origin], table["date"].isin(dates[origin:][:14])
        for place, columns in enumerate([["station", "date"], ["station", "date", "holiday"]]):
            model = PanelForecaster(unit="station", time="date")
            model.fit(table.loc[past, columns], table.loc[past, "entries"])
            found = model.predict(table.loc[later, columns])
            errors[place] += np.abs(found - table.loc[later, "entries"]).mean()
    assert errors[1] < errors[0]
