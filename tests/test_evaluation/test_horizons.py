"""Comparisons over every step of a horizon."""

import importlib.util

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.dummy import DummyRegressor

from competitors import BoostedLagsRegressor, ETSRegressor, LastValueRegressor
from evaluation import RollingOriginSplit, compare_models

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
IDS = {"unit": "area", "time": "quarter"}
QUARTERS = pd.period_range("2018Q1", periods=16, freq="Q")
X = pd.MultiIndex.from_product([list("ABC"), QUARTERS], names=IDS.values()).to_frame(False)
WIDE = np.random.default_rng(0).normal(size=(3, 16)) * [[1], [2], [3]]
CV = RollingOriginSplit("quarter", horizon=3, max_splits=2, all_steps=True, stride=2)
ORIGINS = [11, 13]  # periods trained on


class Offset(RegressorMixin, BaseEstimator):
    """Forecasts the truth plus an error by area and one by step, with quantiles only."""

    def __init__(self, by_area=(0, 0, 0), by_step=(0, 0, 0), unit="area", time="quarter"):
        self.by_area, self.by_step, self.unit, self.time = by_area, by_step, unit, time

    def fit(self, X, y):
        self.n_periods_ = X["quarter"].nunique()
        return self

    def predict(self, X):
        area, period = X["area"].map("ABC".index).to_numpy(int), QUARTERS.get_indexer(X["quarter"])
        by_step = np.take(self.by_step, period - self.n_periods_)
        return WIDE[area, period] + np.take(self.by_area, area) + by_step

    def predict_quantiles(self, X, levels):
        return self.predict(X)[:, None] + 0.1 * stats.norm.ppf(levels)


def normal_crps(error, sd):
    z = error / sd
    return sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)


@pytest.mark.parametrize(
    ("years", "options", "folds"),
    [
        (range(1, 9), {"horizon": 3, "all_steps": True}, [(4, [5, 6, 7]), (5, [6, 7, 8])]),
        (
            range(1, 12),
            {"horizon": 2, "all_steps": True, "stride": 3},
            [(6, [7, 8]), (9, [10, 11])],
        ),
        (range(1, 10), {"horizon": 2, "stride": 2}, [(5, [7]), (7, [9])]),
        ([1, 2, 3, 4, 6, 7, 8], {"horizon": 2, "all_steps": True}, [(4, [6]), (6, [7, 8])]),
    ],
)
def test_origins_are_counted_back_from_the_last_whole_horizon(years, options, folds):
    table, years = pd.DataFrame({"year": years}), np.array(years)
    cv = RollingOriginSplit("year", **options)
    assert [(years[a].max(), years[b].tolist()) for a, b in cv.split(table)] == folds
    assert cv.get_n_splits(table) == len(folds)


@pytest.mark.parametrize("options", [{"stride": 0}, {"all_steps": "yes"}])
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        RollingOriginSplit("year", **options)


def test_scaled_scores_follow_their_definitions():
    models = {"model": Offset((1, 2, 3), (0, 1, 2)), "seasonal": LastValueRegressor(season=4)}
    result = compare_models(models, X, WIDE.ravel(), cv=CV)
    errors = np.add.outer([1, 2, 3], [0, 1, 2])
    scale = np.array([np.abs(WIDE[:, 4:n] - WIDE[:, : n - 4]).mean(axis=1) for n in ORIGINS])
    scaled = normal_crps(errors, 0.1) / scale[:, :, None]
    steps, areas = (
        table.query("model == 'model'") for table in (result.by_horizon, result.by_area)
    )
    assert steps["step"].tolist() == [1, 2, 3] and areas["unit"].tolist() == list("ABC")
    assert_allclose(steps["mae"], errors.mean(axis=0))
    assert_allclose(steps["scaled_crps"], scaled.mean(axis=(0, 1)))
    assert_allclose(areas["rmse"], np.sqrt((errors**2).mean(axis=1)))
    assert_allclose(areas["scaled_mae"], (errors / scale[:, :, None]).mean(axis=(0, 2)))
    summary = result.summary
    assert summary.loc["model", "scaled_crps"] == pytest.approx(scaled.mean())
    assert_allclose(
        summary["relative_crps"], summary["scaled_crps"] / summary.loc["seasonal", "scaled_crps"]
    )
    assert not result.predictions.duplicated(["model", "unit", "period", "step"]).any()

    numbered = X.assign(quarter=np.tile(range(16), 3))
    models = {"seasonal": LastValueRegressor(**IDS, season=4)}
    told = compare_models(models, numbered, WIDE.ravel(), cv=CV, season=4).summary
    assert told["scaled_crps"].item() == pytest.approx(summary.loc["seasonal", "scaled_crps"])


def test_an_area_that_never_changed_is_left_out_of_the_scaled_scores():
    y = np.where(X["area"] == "A", 5.0, WIDE.ravel())
    result = compare_models({"model": Offset((1, 2, 3))}, X, y, cv=CV)
    assert result.by_area["scaled_crps"].isna().tolist() == [True, False, False]
    assert result.summary["scaled_crps"].item() == pytest.approx(
        result.by_area["scaled_crps"].mean()
    )


def test_blank_and_stray_rows_are_not_tested():
    days = pd.bdate_range("2024-01-01", periods=30).append(pd.DatetimeIndex(["2024-02-03"]))
    table = pd.MultiIndex.from_product([["A", "B"], days], names=["area", "day"]).to_frame(False)
    table = table.assign(y=np.arange(62.0) % 5).reindex(range(64))
    cv = RollingOriginSplit("day", horizon=10, max_splits=1, all_steps=True)
    models = {"last": LastValueRegressor("area", "day", "auto")}
    result = compare_models(models, table[["area", "day"]], table["y"], cv=cv)
    assert len(result.predictions) == 20 and result.by_horizon["mae"].tolist() == [0] * 10


def test_it_shows_which_model_wins_at_which_step():
    models = {"near": Offset(by_step=(0, 1, 9)), "far": Offset(by_step=(2, 2, 2))}
    result = compare_models(models, X, WIDE.ravel(), cv=CV)
    lines = str(result).splitlines()
    rows = [line.split() for line in lines[lines.index("") + 3 :][:2]]
    assert [(row[0], ["[" in cell for cell in row[1:]]) for row in rows] == [
        ("far", [False, False, True]),
        ("near", [True, True, False]),
    ]
    assert result._repr_html_().count("<table") == 2
    drawn = np.concatenate([line.get_ydata() for line in result.plot().lines])
    assert_allclose(drawn, result.by_horizon["scaled_crps"])
    assert len(result.plot("mae", by="period").lines[0].get_xdata()) == 5
    with pytest.raises(ValueError, match="By period, score must be"):
        result.plot("scaled_crps", by="period")
    plt.close("all")

    with_points = compare_models({**models, "mean": DummyRegressor()}, X, WIDE.ravel(), cv=CV)
    assert "By steps ahead: scaled MAE" in str(with_points)


def test_a_map_shows_where_each_model_wins():
    models = {"_west": Offset((1, 1, 5)), r"$\east$": Offset((5, 1.01, 1))}
    result = compare_models(models, X, WIDE.ravel(), cv=CV)
    shapes = [shapely.box(x, 0, x + 1, 1) for x in (2, 1, 0)]
    ax = result.plot_map(geopandas.GeoDataFrame({"area": list("CBA")}, geometry=shapes))
    ax.figure.canvas.draw()
    legend, colours = ax.get_legend(), ax.collections[0].get_facecolor()
    assert [text.get_text() for text in legend.get_texts()][:2] == ["_west (2)", r"$\east$ (1)"]
    keys = np.array([patch.get_facecolor() for patch in legend.get_patches()])
    assert_allclose(colours[:, :3], keys[[0, 0, 1], :3])
    assert (colours[:, 3] < 1).tolist() == [False, True, False]
    assert [path.vertices[:, 0].min() for path in ax.collections[0].get_paths()] == [0, 1, 2]
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["us_cigarettes", "us_state_gdp", "us_avocado_sales"])
def test_the_scaled_loss_is_that_of_the_backtests(shared, name):
    spec = importlib.util.spec_from_file_location("backtests", shared / "backtests.py")
    spec.loader.exec_module(backtests := importlib.util.module_from_spec(spec))
    frame, edges, meta = backtests.read(shared / "data" / name)
    ids, plan = {key: meta[key] for key in ("unit", "time")}, backtests.plans(name)[name]
    last = frame[meta["time"]].nunique() - plan["horizon"]
    plan["origins"] = [last - 5, last]
    models = {
        "ETS": ETSRegressor(**ids),
        "boosted": BoostedLagsRegressor(edges, **ids),
        "seasonal": LastValueRegressor(**ids, season="auto"),
    }

    def loss(model):
        def forecast(X, y, rows, levels, edges, season):
            return model.fit(X, y).predict_quantiles(rows, levels)

        return backtests.backtest(frame, edges, meta, plan, forecast)[0]

    cv = RollingOriginSplit(meta["time"], 4, plan["horizon"], None, 2, all_steps=True, stride=5)
    found = compare_models(models, frame[[*ids.values()]], frame[meta["target"]], cv=cv).summary
    expected = pd.Series({name: loss(model) for name, model in models.items()})
    # For a normal law, nine deciles give between 1 and 1.12 times the CRPS, whatever the error.
    assert (expected / found["scaled_crps"]).between(1, 1.12).all()
    assert expected.rank().tolist() == found["scaled_crps"].rank().tolist()
    # With as many levels as make the sum an integral, the two agree.
    backtests.DECILES = (np.arange(500) + 0.5) / 500
    assert_allclose(found["scaled_crps"], [loss(model) for model in models.values()], rtol=2e-3)
