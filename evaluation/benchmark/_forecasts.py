"""The accuracy of the forecasting models on real panels, from `compare_models`."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch

from bstc_sklearn import DynamicBSTCRegressor, PanelForecaster
from competitors import BoostedLagsRegressor, CombinedRegressor, ETSRegressor, LastValueRegressor

from .._comparing.compare import compare_models
from .._split import RollingOriginSplit
from ._measure import Options, Table
from ._panels import LARGE, read_panels

MODELS = ("forecaster", "dynamic", "seasonal", "ets", "boosted", "combined")
MEMBERS = ("forecaster", "ets", "boosted")
_BASELINE = "last value"
_HORIZONS = {None: 3, 4: 4, 7: 14, 12: 12, 52: 8}  # by season; any other gets one cycle
# A score's title, its column of a summary, its mean over the panels and its format.
_COVERAGE = ("Coverage of 90% intervals", "coverage", "Mean", ".0%")
_SECONDS = ("Seconds a fit", "fit_seconds", "Mean", ".2f")


def forecasts(options: Options) -> Table:
    """Score one step of each fold, with the covariates of the period that is forecast."""

    def compare(name: str, panel: Bunch) -> pd.DataFrame:
        n_tests = 1 if options.quick else 12 if panel.get("season") else 9
        min_train = min(4, max(panel.data[panel.time].nunique() - options.horizon, 1))
        cv = RollingOriginSplit(panel.time, min_train, options.horizon, max_splits=n_tests)
        summary = _compare(name, panel, panel.data, cv, options)
        return summary.assign(crps=summary["crps"] / summary.loc[_BASELINE, "crps"])

    rmse = ("RMSE over the last value's", "relative_rmse", "Geometric mean", ".3f")
    crps = ("CRPS over the last value's", "crps", "Geometric mean", ".3f")
    return _table(compare, [rmse, crps, _COVERAGE, _SECONDS], options, balanced=True)


def horizons(options: Options) -> Table:
    """Score every step of a horizon that suits the calendar, with no covariates."""

    def compare(name: str, panel: Bunch) -> pd.DataFrame:
        cv = whole_horizons(panel, 1 if options.quick else 6)
        return _compare(name, panel, panel.data[[panel.unit, panel.time]], cv, options)

    crps = ("Scaled CRPS over the seasonal last value's", "relative_crps", "Geometric mean", ".3f")
    return _table(compare, [crps, _COVERAGE, _SECONDS], options, balanced=False)


def whole_horizons(panel: Bunch, n_folds: int) -> RollingOriginSplit:
    """Give folds in the last third of a panel, each of a horizon that suits its calendar."""
    n_periods, season = panel.data[panel.time].nunique(), panel.get("season")
    min_train = -(-2 * n_periods // 3)
    horizon = min(_HORIZONS.get(season, season), n_periods - min_train)
    # A stride one longer than the horizon moves the origins through the phases of a season.
    stride = horizon + 1 if season else 1
    return RollingOriginSplit(panel.time, min_train, horizon, None, n_folds, True, stride)


def _models(panel: Bunch, options: Options) -> dict[str, Any]:
    season = panel.get("season")
    spatial = {"season": season, "lagged": "all" if options.lagged else ()}
    dynamic = DynamicBSTCRegressor(panel.adjacency, **spatial, random_state=0)
    if options.mixture:
        dynamic.set_params(mixture=None if options.mixture == "none" else options.mixture)
    if options.quick:
        dynamic.set_params(n_warmup=20, n_draws=20)
    forecaster = PanelForecaster(panel.adjacency, **spatial, random_state=0)
    if not pd.api.types.is_integer_dtype(panel.data[panel.time]):
        forecaster.set_params(season="auto")  # the calendar may have a second cycle
    models = {
        "forecaster": forecaster,
        "dynamic": dynamic,
        "seasonal": LastValueRegressor(season=season),
        "ets": ETSRegressor(season),
        "boosted": BoostedLagsRegressor(panel.adjacency, **spatial),
    }
    members = [(name, models[name]) for name in MEMBERS if name in options.models]
    if len(members) > 1:
        models["combined"] = CombinedRegressor(members)
    chosen = {name: model for name, model in models.items() if name in options.models}
    return chosen | {_BASELINE: LastValueRegressor()}


def _compare(
    name: str, panel: Bunch, X: pd.DataFrame, cv: RollingOriginSplit, options: Options
) -> pd.DataFrame:
    """Give the summary of a comparison, with NaN for a model that failed on some fold."""
    models, ids = _models(panel, options), {"unit": panel.unit, "time": panel.time}
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        warnings.filterwarnings("ignore", ".*islands")
        result = compare_models(
            models, X, panel.target, cv=cv, **ids, waic=False, season=panel.get("season")
        )
    if options.save:
        Path(options.save).mkdir(parents=True, exist_ok=True)
        for model, table in result.predictions.join(result.intervals).groupby("model"):
            path = Path(options.save, f"{model}_{name}.csv")
            table.drop(columns="model").to_csv(path, index=False)
    return result.summary.mask(result.summary["failed"] > 0, axis=0)


def _table(
    compare: Callable[[str, Bunch], pd.DataFrame],
    scores: list[tuple[str, str, str, str]],
    options: Options,
    balanced: bool,
) -> Table:
    """Make one table, with a block of rows for each score."""
    summaries, counted = {}, []
    for name, panel in read_panels(options, balanced=balanced):
        summaries[name] = compare(name, panel).drop(_BASELINE)
        if panel.data[panel.unit].nunique() <= LARGE:
            counted.append(name)
    for title, column, mean, style in scores:
        block = pd.DataFrame({name: summary[column] for name, summary in summaries.items()}).T
        if counted:
            values = block.loc[counted].to_numpy()
            means = values.mean(axis=0) if mean == "Mean" else np.exp(np.log(values).mean(axis=0))
            block.loc[f"**{mean} of {len(counted)}**"] = means
        for place, (name, row) in enumerate(block.iterrows()):
            cells = {model: format(value, style) for model, value in row.items()}
            yield {"Score": "" if place else title, "Panel": name, **cells}
