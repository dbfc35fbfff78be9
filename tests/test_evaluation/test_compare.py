import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from joblib import parallel_config
from matplotlib import pyplot as plt
from scipy import stats
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.cluster import KMeans
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.ensemble import StackingRegressor
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import evaluation
from bstc_sklearn.datasets import make_areal_panel
from competitors import IFERegressor, LastValueRegressor, PooledRegressor
from evaluation import RollingOriginSplit, compare_models

IDS = {"unit": "area", "time": "period"}
CV = RollingOriginSplit("period")
SCORES = ["rmse", "mae", "lml", "coverage", "relative_rmse"]


class StandardNormal(RegressorMixin, BaseEstimator):
    """Forecasts N(0, 1), so that every score is known. One method can fail after period 5."""

    def __init__(self, unit="area", time="period", failing=None):
        self.unit, self.time, self.failing = unit, time, failing

    def fit(self, X, y):
        self.last_, self.n_rows_ = X["period"].max(), len(X)
        self.converged_ = not self._fails("convergence")
        return self._give("fit", self)

    def predict(self, X):
        return self._give("predict", np.full(len(X), np.nan if self._fails("nan") else 0.0))

    def predict_interval(self, X, level):
        return self._give("interval", np.tile(stats.norm.interval(level), (len(X), 1)))

    def log_predictive_density(self, X, y, return_error=False):
        value = self._give("log_predictive", np.nansum(stats.norm.logpdf(y)))
        return (value, 0.5) if return_error else value

    def waic(self):
        return float(self.n_rows_)

    def _fails(self, stage):
        return self.failing == stage and self.last_ == 5

    def _give(self, stage, value):
        if self._fails(stage):
            raise ValueError("<too> large")
        return value


@pytest.fixture(scope="module")
def data():
    panel = make_areal_panel((3, 4), 7, 2, random_state=0)
    return panel.data, panel.target


def scaled(model):
    scale = ColumnTransformer(
        [("scale", StandardScaler(), ["x1", "x2", "x3"])],
        remainder="passthrough",
        verbose_feature_names_out=False,
    )
    return make_pipeline(scale.set_output(transform="pandas"), model)


def test_scores_follow_their_definitions(data):
    X, y = data
    result = compare_models({"normal": StandardNormal()}, X, y, cv=CV, level=0.8)
    wide = y.to_numpy().reshape(12, 7)
    tested = wide[:, 4:]
    rmse = np.sqrt((tested**2).mean(axis=0))
    last_value = np.sqrt(((tested - wide[:, 3:6]) ** 2).mean(axis=0))
    by_period = {
        "model": "normal",
        "period": [5, 6, 7],
        "rmse": rmse,
        "mae": np.abs(tested).mean(axis=0),
        "log_predictive": stats.norm.logpdf(tested).sum(axis=0),
        "crps": np.mean(
            tested * (2 * stats.norm.cdf(tested) - 1) + 2 * stats.norm.pdf(tested) - np.pi**-0.5, 0
        ),
    }
    pd.testing.assert_frame_equal(result.by_period, pd.DataFrame(by_period))
    expected = {
        "rmse": rmse.mean(),
        "mae": np.abs(tested).mean(),
        "lml": stats.norm.logpdf(tested).sum(),
        "lml_error": 0.5 * np.sqrt(3),
        "waic": len(X),
        "coverage": (np.abs(tested) < stats.norm.ppf(0.9)).mean(),
        "relative_rmse": rmse.mean() / last_value.mean(),
    }
    assert result.summary.loc["normal", list(expected)].to_dict() == pytest.approx(expected)
    assert list(result.predictions) == ["model", "unit", "period", "y", "predicted"]
    np.testing.assert_equal(
        result.predictions.pivot(index="unit", columns="period", values="y").to_numpy(), tested
    )
    np.testing.assert_allclose(result.intervals["upper"], stats.norm.ppf(0.9))
    assert result.problems.empty


def test_scorers_agree_with_the_comparison(data):
    X, y = data[0].copy(), data[1].copy()
    y[[4, 13, 20]], X.loc[13, "x1"] = np.nan, np.nan
    model = scaled(IFERegressor(**IDS))
    names = ["neg_rmse", "neg_mae", "log_predictive", "coverage"]
    scoring = {name: getattr(evaluation, f"{name}_scorer") for name in names}
    scores = cross_validate(model, X, y, cv=CV, scoring=scoring, error_score="raise")
    result = compare_models({"IFE": model}, X, y, cv=CV)
    for name, sign in [("neg_rmse", -1), ("neg_mae", -1), ("log_predictive", 1)]:
        expected = result.by_period[name.removeprefix("neg_")]
        np.testing.assert_allclose(sign * scores[f"test_{name}"], expected, equal_nan=False)
    covered = np.average(scores["test_coverage"], weights=[11, 12, 10])
    assert covered == pytest.approx(result.summary.loc["IFE", "coverage"])
    assert evaluation.neg_waic_scorer(scaled(StandardNormal()).fit(X, y), X, y) == -len(X)
    with pytest.raises(ValueError, match="nothing to score"):
        evaluation.neg_rmse_scorer(model.fit(X, y), X, y * np.nan)


def test_every_wrapping_of_least_squares_scores_alike(data):
    X, y = data[0], data[1].mask(data[1].index % 11 == 0)
    covariates = ColumnTransformer([("x", "passthrough", ["x1", "x2", "x3"])])
    pooled = PooledRegressor(**IDS)
    models = {
        "panel": pooled,
        "unnamed ids": PooledRegressor(),
        "pipeline": scaled(pooled),
        "search": GridSearchCV(scaled(pooled), {}, cv=RollingOriginSplit("period", 3)),
        "unnamed search": GridSearchCV(PooledRegressor(), {}, cv=RollingOriginSplit("period", 3)),
        "bare": LinearRegression(),
        "plain pipeline": make_pipeline(covariates, LinearRegression()),
        "wrapped": TransformedTargetRegressor(LinearRegression()),
    }
    summary = compare_models(models, X, y, cv=CV).summary
    np.testing.assert_allclose(summary["rmse"], summary.loc["panel", "rmse"], equal_nan=False)
    np.testing.assert_allclose(summary["lml"][:5], summary.loc["panel", "lml"], equal_nan=False)
    assert summary[["lml", "waic", "coverage"]][5:].isna().all(axis=None)
    assert models["unnamed ids"].unit is None
    assert not hasattr(pooled, "coef_")


@pytest.mark.parametrize(
    ("convert", "ids"),
    [
        (pl.from_pandas, IDS),
        (lambda X: X.to_numpy(), {"unit": 0, "time": 1}),
        (lambda X: X.set_index(["area", "period"]), IDS),
        (lambda X: X.set_index(["area", "period"]), {}),
        (lambda X: X.convert_dtypes(), IDS),
    ],
    ids=["polars", "array", "named levels", "two levels", "nullable"],
)
def test_every_container_scores_alike(data, convert, ids):
    X, y = data[0], data[1].mask(data[1].index == 5).to_numpy()
    expected = compare_models({"IFE": IFERegressor(**IDS), "OLS": LinearRegression()}, X, y)
    result = compare_models({"IFE": IFERegressor(**ids), "OLS": LinearRegression()}, convert(X), y)
    pd.testing.assert_frame_equal(result.summary[SCORES], expected.summary[SCORES])


@settings(max_examples=5)
@given(st.integers(0, 2**32 - 1), st.sampled_from([1e-9, 1e9]))
def test_row_order_and_scale_leave_the_relative_rmse(data, seed, scale):
    X, y = data
    models = {"OLS": LinearRegression(), "last": LastValueRegressor(**IDS)}
    shuffled = X.sample(frac=1, random_state=seed)
    relative = compare_models(models, shuffled, scale * y[shuffled.index]).summary.filter(
        like="rel"
    )
    pd.testing.assert_frame_equal(relative, compare_models(models, X, y).summary.filter(like="rel"))
    np.testing.assert_allclose(relative.loc["last"], 1)


@pytest.mark.parametrize(
    ("failing", "stage"), [("fit", "fit"), ("predict", "predict"), ("nan", "predict")]
)
def test_a_failed_fold_is_reported_and_costs_no_other(data, failing, stage):
    models = {"broken": StandardNormal(failing=failing), "sound": StandardNormal()}
    with pytest.warns(FitFailedWarning, match="broken failed on 1"):
        result = compare_models(models, *data, cv=CV)
    rmse = result.by_period.pivot(index="period", columns="model", values="rmse")
    pd.testing.assert_series_equal(
        rmse["broken"], rmse["sound"].mask(rmse.index == 6), check_names=False
    )
    assert result.problems.iloc[:, :3].to_numpy().tolist() == [["broken", 6, stage]]
    assert result.summary["failed"].tolist() == [1, 0]
    assert result.summary["lml"].isna().tolist() == [True, False]
    assert result.problems.loc[0, "message"] in " ".join(str(result).split())
    assert str(result).index("sound") < str(result).index("broken")


def test_a_model_that_always_fails_still_prints_and_plots(data):
    X, y = data
    with pytest.warns(FitFailedWarning, match="label"):
        result = compare_models({"IFE": IFERegressor(**IDS)}, X.assign(label="text"), y)
    assert result.summary.loc["IFE", SCORES].isna().all()
    assert "the fit failed (5, 6, 7)" in str(result)
    assert not result.plot().lines
    plt.close("all")


@pytest.mark.parametrize(
    ("failing", "lost"), [("log_predictive", ["lml"]), ("interval", []), ("convergence", [])]
)
def test_a_lesser_problem_keeps_the_other_scores(data, failing, lost):
    models = {"flawed": StandardNormal(failing=failing), "sound": StandardNormal()}
    result = compare_models(models, *data, cv=CV)
    summary = result.summary
    assert [name for name in SCORES if np.isnan(summary.loc["flawed", name])] == lost
    assert summary.loc["flawed", "rmse"] == summary.loc["sound", "rmse"]
    assert summary["unconverged"].tolist() == [failing == "convergence", 0]
    assert result.problems["stage"].tolist() == [failing]
    assert "* flawed: " in str(result)
    assert "<too>" not in result._repr_html_()


def test_another_splitter_gives_errors_but_no_density(data):
    X, y = data
    result = compare_models({"normal": StandardNormal()}, X, y, cv=KFold(3), waic=False)
    assert len(result.predictions) == len(X)
    np.testing.assert_allclose(result.by_period["mae"], y.abs().groupby(X["period"]).mean())
    assert result.summary[["lml", "waic"]].isna().all(axis=None)
    assert result.problems.empty


def test_shows_itself(data, capsys):
    models = {"OLS": LinearRegression(), "IFE": IFERegressor(**IDS)}
    result = compare_models(models, *data, verbose=True)
    assert "6/6" in capsys.readouterr().err
    shown = f"{result.summary.loc['IFE', 'rmse']:#.4g}"
    assert shown in str(result)
    assert f"<td>{shown}</td>" in result._repr_html_()

    ax = plt.subplots()[1]
    assert result.plot("mae", ax=ax) is ax
    drawn = np.concatenate([line.get_ydata() for line in ax.lines])
    np.testing.assert_equal(drawn, result.by_period["mae"].to_numpy())
    points = result.plot("relative_rmse").lines[-1].get_xdata()
    assert sorted(points) == sorted(result.summary["relative_rmse"])
    with pytest.raises(ValueError, match="score must be"):
        result.plot("r2")
    plt.close("all")


@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
def test_the_active_backend_gives_the_same_scores(data, backend):
    models = {"OLS": LinearRegression(), "last": LastValueRegressor(**IDS)}
    with parallel_config(backend, n_jobs=2):
        result = compare_models(models, *data)
    pd.testing.assert_frame_equal(result.by_period, compare_models(models, *data).by_period)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"models": {}}, ValueError, "dict from names"),
        ({"models": [LinearRegression()]}, ValueError, "dict from names"),
        ({"models": {"class": LinearRegression}}, TypeError, "'class' must be an instance"),
        ({"models": {"k": KMeans()}}, TypeError, "regressor"),
        ({"models": {"a": StandardNormal(), "b": StandardNormal("x1")}}, ValueError, "unit="),
        ({"y": np.zeros(5)}, ValueError, "84 rows in X and 5 in y"),
        ({"level": 90}, ValueError, "level"),
        ({"cv": []}, ValueError, "no fold"),
    ],
)
def test_bad_arguments_are_explained(data, changes, error, message):
    arguments = {"models": {"normal": StandardNormal()}, "X": data[0], "y": data[1], **changes}
    with pytest.raises(error, match=message):
        compare_models(**arguments)


def test_an_unnamed_column_of_areas_is_pointed_out(data):
    with pytest.warns(UserWarning, match="unit="):
        result = compare_models({"OLS": LinearRegression()}, *data, cv=CV)
    assert result.summary.loc["OLS", ["rmse", "relative_rmse"]].isna().tolist() == [False, True]


def test_a_default_stack_is_compared_even_with_missing_values():
    panel = make_areal_panel((4, 4), 6, 2, random_state=0)
    X, y = panel.data, panel.target.mask(panel.data.index == 0)
    stack = StackingRegressor([("ife", IFERegressor(**IDS)), ("pooled", PooledRegressor(**IDS))])
    train, test = (X["period"] < 6) & y.notna(), X["period"] == 6
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        result = compare_models({"stack": stack}, X, y, cv=RollingOriginSplit("period", 5))
        expected = stack.fit(X[train], y[train]).predict(X[test])
    np.testing.assert_allclose(result.predictions["predicted"], expected)


def test_names_stay_text():
    panel, names = make_areal_panel((3, 3), 6, 2, random_state=0), ["_x", r"$\a$", "<b>"]
    result = compare_models(dict.fromkeys(names, PooledRegressor(**IDS)), panel.data, panel.target)
    lines, bars = result.plot("crps"), result.plot("relative_rmse")
    assert [text.get_text() for text in lines.get_legend().get_texts()] == names
    assert {text.get_text() for text in bars.get_yticklabels()} == set(names)
    for ax in (lines, bars):
        ax.figure.canvas.draw()  # as mathematics, the second name would raise an error
        plt.close(ax.figure)
    assert "<th>&lt;b&gt;</th>" in result._repr_html_()
