"""The fan chart of many steps shows the model's own forecast."""

import pandas as pd
import pytest
from estimators import FITTED, X_ALL, Y_ALL, X, Y, fit, make
from matplotlib import dates
from numpy.testing import assert_allclose

from bstc_sklearn.plots import plot_forecast
from competitors import CombinedRegressor


def drawn(ax, label):
    (line,) = [each for each in ax.lines if each.get_label() == label]
    return pd.Series(line.get_ydata(), line.get_xdata()).dropna()


def test_a_horizon_continues_the_history():
    table = X[["area", "year"]].assign(year=X["year"].map(lambda year: f"2005-{year - 1995:02}"))
    model = fit("ETS", table)
    ax = plot_forecast(model, table, Y, area=3, horizon=4, history=2)
    months = dates.date2num(pd.date_range("2005-10", periods=6, freq="MS"))
    assert drawn(ax, "Observed").to_dict() == dict(zip(months, Y[X.area == 3][-2:], strict=False))
    assert_allclose(drawn(ax, "Prediction").index, months[2:])
    for band, level in zip(ax.collections, (0.9, 0.5), strict=True):
        expected = model.forecast(4, level=level).query("unit == 3")
        x, y = band.get_paths()[0].vertices.T
        assert_allclose(pd.Series(y).groupby(x).agg(["min", "max"]), expected[["lower", "upper"]])
    assert_allclose(drawn(ax, "Prediction"), expected["predicted"])
    assert len(drawn(plot_forecast(model, area=3, horizon=30), "Prediction")) == 30


@pytest.mark.parametrize("horizon", [None, 2])
def test_later_rows_give_covariates_and_what_happened(horizon):
    model = CombinedRegressor([("ife", make("IFE")), ("ets", make("ETS"))]).fit(X, Y)
    ax, own = plot_forecast(model, X_ALL, Y_ALL, area=5, horizon=horizon), X_ALL.area == 5
    assert_allclose(drawn(ax, "Prediction").loc[2007:], model.predict(X_ALL[own & ~FITTED]))
    assert_allclose(drawn(ax, "Observed"), Y_ALL[own])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_fan_skips_months_that_never_occur():
    days = pd.date_range("2019-01-01", "2022-08-29")
    table = pd.DataFrame({"area": 1, "year": days[days.month.isin([6, 7, 8])]})
    y = table["year"].dt.day.to_numpy()
    model = fit("LastValue", table, y)
    periods = model.forecast(4)["period"]
    assert periods.dt.year.tolist() == [2022, 2022, 2023, 2023]
    ax = plot_forecast(model, table, y, area=1, horizon=4)
    assert_allclose(drawn(ax, "Prediction").index, dates.date2num(periods))


def test_names_stay_text():
    table = X.assign(area=X["area"].map(r"_$\a{}$".format))
    ax = plot_forecast(fit("ETS", table), table, Y.rename(r"$\b$"), area=r"_$\a1$", horizon=2)
    ax.figure.canvas.draw()  # as mathematics, either name would raise an error
    assert ax.get_title() == r"Area _\$\a1\$"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give X"),
        ({"horizon": 2, "y": Y}, "Give X"),
        ({"horizon": 2}, "'x1', 'x2'"),
        ({"horizon": 0}, "horizon must"),
        ({"horizon": 2, "area": 99}, "area must be one of"),
        ({"horizon": 2, "X": X_ALL, "history": -1}, "history must"),
    ],
)
def test_what_is_missing_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        plot_forecast(fit("IFE"), **{"area": 1, **options})
