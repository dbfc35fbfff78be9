"""Panels written as arrays of areas by periods, for the tests of `PanelForecaster`."""

import numpy as np
import pandas as pd

from bstc_sklearn import PanelForecaster


def months(n):
    return pd.date_range("2015-01", periods=n, freq="MS")


def days(n):
    return pd.date_range("2022-01-03", periods=n)


def calm(n_periods, noise=1.0, wander=0.05, seed=0):
    """Six areas at levels from 100 to 150."""
    rng = np.random.default_rng(seed)
    walks = np.cumsum(wander * rng.normal(size=(6, n_periods)), axis=1)
    return 100 + 10 * np.arange(6)[:, None] + walks + noise * rng.normal(size=(6, n_periods))


def long(Y, periods=None, **covariates):
    periods = range(Y.shape[1]) if periods is None else periods
    ids = pd.MultiIndex.from_product([range(len(Y)), periods], names=["area", "period"])
    columns = {name: np.broadcast_to(x, Y.shape).ravel() for name, x in covariates.items()}
    return ids.to_frame(index=False).assign(**columns), Y.ravel().astype(float)


def chain(n_areas):
    return pd.DataFrame({"a": range(n_areas - 1), "b": range(1, n_areas)})


def forecaster(n_areas=1, **options):
    edges = chain(n_areas) if n_areas > 1 else None
    return PanelForecaster(edges, unit="area", time="period", random_state=0, **options)


def held_out(Y, periods, horizon, covariates=None, **options):
    """Fit all but the last periods. Give the model and the rows of those periods."""
    X, y = long(Y, periods, **(covariates or {}))
    past = np.tile(np.arange(Y.shape[1]) < Y.shape[1] - horizon, len(Y))
    return forecaster(len(Y), **options).fit(X[past], y[past]), X[~past]


def predicted(Y, periods, horizon, covariates=None, **options):
    model, rows = held_out(Y, periods, horizon, covariates, **options)
    return model.predict(rows).reshape(len(Y), horizon)


def worst_bias(found, truth):
    """Give the largest error, over the steps, of the mean over the areas."""
    return np.abs(np.mean(found - truth, axis=0)).max()
