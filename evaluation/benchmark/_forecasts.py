"""The accuracy of the forecasters on real panels, relative to each area's last value."""

import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch

from bstc_sklearn import DynamicBSTCRegressor
from bstc_sklearn.panel import read_ids
from competitors import BoostedLagsRegressor, ETSRegressor, LastValueRegressor
from evaluation._crps import LEVELS, quantile_crps, quantiles
from evaluation._scores import coverage
from evaluation._split import RollingOriginSplit
from evaluation.benchmark._measure import Options, Table
from evaluation.benchmark._panels import LARGE, read_panels

MODELS = ("dynamic", "seasonal", "ets", "boosted", "combined")
MEMBERS = ("dynamic", "ets", "boosted")
_KNOTS = [f"quantile {number}" for number in range(2 * len(LEVELS))]
_ENDS = _KNOTS[len(LEVELS) - 1 - LEVELS.index(0.9)], _KNOTS[len(LEVELS) + LEVELS.index(0.9)]
_SCORES = {
    "RMSE over the last value's": ("Geometric mean", ".3f"),
    "CRPS over the last value's": ("Geometric mean", ".3f"),
    "Coverage of 90% intervals": ("Mean", ".0%"),
    "CPU seconds a fit": ("Mean", ".2f"),
}


def forecasts(options: Options) -> Table:
    """Score each model on each panel, as one table with a block of rows for each score."""
    scores, is_large = {}, {}
    for name, panel in read_panels(options, balanced=True):
        tables = _forecast(panel, options)
        baseline = tables.pop("last value")
        scores[name] = {model: _score(table, baseline) for model, table in tables.items()}
        is_large[name] = panel.data[panel.unit].nunique() > LARGE
        for model, table in tables.items() if options.save else ():
            Path(str(options.save)).mkdir(parents=True, exist_ok=True)
            path = Path(str(options.save), f"{model}_{name}.csv")
            table.drop(columns=_KNOTS).to_csv(path, index=False)
    models, rows = list(next(iter(scores.values()))), []
    for position, (title, (kind, style)) in enumerate(_SCORES.items()):
        block = {name: [each[m][position] for m in models] for name, each in scores.items()}
        if counted := [values for name, values in block.items() if not is_large[name]]:
            mean = np.mean(counted, 0) if kind == "Mean" else np.exp(np.log(counted).mean(axis=0))
            block[f"**{kind} of {len(counted)}**"] = mean
        for name, values in block.items():
            cells = {m: format(value, style) for m, value in zip(models, values, strict=True)}
            rows.append({"Score": title, "Panel": name, **cells})
            title = ""
    return rows


def _models(panel: Bunch, options: Options) -> dict[str, Any]:
    ids, season = {"unit": panel.unit, "time": panel.time}, panel.get("season")
    spatial = {"season": season, "lagged": "all" if options.lagged else (), **ids}
    dynamic = DynamicBSTCRegressor(panel.adjacency, **spatial, random_state=0)
    if options.mixture:
        dynamic.set_params(mixture=None if options.mixture == "none" else options.mixture)
    if options.quick:
        dynamic.set_params(n_warmup=20, n_draws=20)
    models = {
        "dynamic": dynamic,
        "seasonal": LastValueRegressor(season=season, **ids),
        "ets": ETSRegressor(season, **ids),
        "boosted": BoostedLagsRegressor(panel.adjacency, **spatial),
    }
    chosen = {name: model for name, model in models.items() if name in options.models}
    return {"last value": LastValueRegressor(**ids), **chosen}


def _forecast(panel: Bunch, options: Options) -> dict[str, pd.DataFrame]:
    """Give each model's forecasts of the test periods. The combination reuses its members'."""
    n_tests = 1 if options.quick else 12 if panel.get("season") else 9
    min_train = min(4, max(panel.data[panel.time].nunique() - options.horizon, 1))
    cv = RollingOriginSplit(panel.time, min_train, options.horizon, max_splits=n_tests)
    splits = list(cv.split(panel.data))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", ".*islands")
        tables = {
            name: pd.concat(
                [_fold(model, panel, *split, not options.lagged) for split in splits],
                ignore_index=True,
            )
            for name, model in _models(panel, options).items()
        }
    members = [tables[name] for name in MEMBERS if name in tables]
    if "combined" in options.models and len(members) > 1:
        averaged = ["predicted", *_KNOTS]
        combined = members[0].assign(seconds=sum(each["seconds"] for each in members))
        combined[averaged] = sum(each[averaged] for each in members) / len(members)
        tables["combined"] = combined
    for table in tables.values():
        table["lower"], table["upper"] = table[_ENDS[0]], table[_ENDS[1]]
        table["crps"] = quantile_crps(table[_KNOTS].to_numpy(), table["y"].to_numpy())
    return tables


def _fold(
    model: Any, panel: Bunch, train: np.ndarray, test: np.ndarray, is_known: bool
) -> pd.DataFrame:
    """Forecast one period, given the covariates of those on the way to it if they are known."""
    began = time.process_time()
    model = clone(model).fit(panel.data.iloc[train], panel.target.iloc[train])
    seconds = time.process_time() - began
    step = read_ids(panel.data, unit=None, time=panel.time).period
    ahead = np.flatnonzero((step > step[train].max()) & (step <= step[test[0]]))
    ahead = ahead if is_known else test
    X, tested = panel.data.iloc[ahead], np.isin(ahead, test)
    return pd.DataFrame(quantiles(model, X), columns=_KNOTS).assign(
        unit=X[panel.unit].to_numpy(),
        period=X[panel.time].to_numpy(),
        y=panel.target.to_numpy()[ahead],
        predicted=model.predict(X),
        seconds=seconds,
    )[tested]


def _score(table: pd.DataFrame, baseline: pd.DataFrame) -> list[float]:
    """Give the values of `_SCORES`."""

    def errors(each: pd.DataFrame) -> np.ndarray:
        means = each.assign(square=(each["y"] - each["predicted"]) ** 2).groupby("period")
        return np.array([np.sqrt(means["square"].mean()).mean(), means["crps"].mean().mean()])

    covered = coverage(*table[["y", "lower", "upper"]].to_numpy().T)
    return [*errors(table) / errors(baseline), covered, table["seconds"].mean()]
