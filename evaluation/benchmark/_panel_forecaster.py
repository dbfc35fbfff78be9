"""`PanelForecaster`'s cost, beside the dynamic model's and as a panel grows, and its totals."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from bstc_sklearn import DynamicBSTCRegressor, PanelForecaster

from ._forecasts import whole_horizons
from ._measure import (
    Options,
    Table,
    cpu_seconds,
    first_fit,
    in_new_process,
    model_for,
    peak_megabytes,
)
from ._panels import read_panels

# Areas, months and steps, then the index of the size that is ten times smaller.
_SIZES = [
    (1_000, 60, 12, None),
    (10_000, 60, 12, 0),
    (100_000, 60, 12, 1),
    (1_000, 600, 12, 0),
    (1_000, 60, 120, 0),
]
_QUICK_SIZES = [(10, 20, 2, None), (100, 20, 2, 0)]


def speed(options: Options) -> Table:
    """Time a fit and a forecast of each panel, and of 150 weeks of 52 states' counts."""
    first_fit(kind=DynamicBSTCRegressor)
    panels = dict(read_panels(options)) | {"simulated weekly counts": _epidemic()}
    seconds = {}
    for name, panel in panels.items():
        horizon = whole_horizons(panel, 1).horizon
        seconds[name] = [
            cpu_seconds(_fit_and_forecast, model_for(panel, kind, random_state=0), panel, horizon)
            for kind in (PanelForecaster, DynamicBSTCRegressor)
        ]
    table = pd.DataFrame(seconds, ["CPU s", "The dynamic model's"]).T
    table["Ratio"] = table.iloc[:, 0] / table.iloc[:, 1]
    table.loc["**Mean**"] = table.mean()
    return [{"Panel": str(name), **row.map("{:.2f}".format)} for name, row in table.iterrows()]


def scaling(options: Options) -> Table:
    """Measure a fit and a forecast of simulated monthly panels."""
    costs = []
    for n_areas, n_periods, horizon, smaller in _QUICK_SIZES if options.quick else _SIZES:
        costs.append(in_new_process(_cost, n_areas, n_periods, horizon))
        row = {"Areas": f"{n_areas:,}", "Months": f"{n_periods:,}", "Steps": f"{horizon:,}"}
        for place, name in enumerate(["CPU s", "Peak MB"]):
            now = costs[-1][place]
            growth = "" if smaller is None else f" (× {now / costs[smaller][place]:.1f})"
            row[name] = f"{now:,.1f}{growth}"
        yield row


def totals(options: Options) -> Table:
    """Give the coverage of the 90% intervals of the sum over the areas that were observed."""
    covered = {}
    for name, panel in read_panels(options):
        X, y, found = panel.data[[panel.unit, panel.time]], panel.target, []
        model = model_for(panel, PanelForecaster, random_state=0)
        for train, test in whole_horizons(panel, 1 if options.quick else 6).split(X):
            test = test[X[panel.unit].iloc[test].isin(X[panel.unit].iloc[train])]
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*islands")
                samples = model.fit(X.iloc[train], y.iloc[train]).sample_y(X.iloc[test], 1000)
            period = X[panel.time].iloc[test].to_numpy()
            lower, upper = np.quantile(pd.DataFrame(samples).groupby(period).sum(), [0.05, 0.95], 1)
            found.append(y.iloc[test].groupby(period).sum().between(lower, upper).mean())
        covered[name] = np.mean(found)
    covered["**Mean**"] = np.mean(list(covered.values()))
    return [{"Panel": name, "Coverage": f"{share:.0%}"} for name, share in covered.items()]


def _fit_and_forecast(model: Any, panel: Bunch, horizon: int) -> None:
    model.fit(panel.data[[panel.unit, panel.time]], panel.target).forecast(horizon)


def _cost(n_areas: int, n_periods: int, horizon: int) -> tuple[float, float]:
    rng, months = np.random.default_rng(0), pd.period_range("1970-01", periods=n_periods, freq="M")
    logs = (0.02 * rng.normal(size=(n_areas, n_periods))).cumsum(axis=1)
    logs += rng.normal(size=(n_areas, 1)) + 0.1 * np.sin(np.arange(n_periods) * np.pi / 6)
    panel = _as_panel(np.exp(logs), months)
    model = model_for(panel, PanelForecaster)
    return cpu_seconds(_fit_and_forecast, model, panel, horizon), peak_megabytes()


def _epidemic() -> Bunch:
    rng, weeks = np.random.default_rng(0), pd.date_range("2022-02-12", periods=150, freq="7D")
    logs = 3 + rng.normal(size=(52, 1)) + 2 * np.cos(np.arange(150) * np.pi / 26)
    logs += (0.1 * rng.normal(size=(52, 150))).cumsum(axis=1)
    return Bunch(**_as_panel(rng.poisson(np.exp(logs)), weeks), season=52)


def _as_panel(values: np.ndarray, periods: pd.Index) -> Bunch:
    """Turn (areas, periods) into a long panel whose graph is a chain of the areas."""
    areas = np.arange(len(values))
    data = pd.MultiIndex.from_product([areas, periods], names=["area", "period"]).to_frame(False)
    edges = pd.DataFrame({"a": areas[:-1], "b": areas[1:]})
    return Bunch(data=data, target=values.ravel(), adjacency=edges, unit="area", time="period")
