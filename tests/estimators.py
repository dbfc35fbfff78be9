"""Every estimator, set up for quick fits of one small synthetic panel."""

import importlib
import inspect
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn.base import is_regressor

MODELS = {
    "Pooled": ("competitors", "PooledRegressor", {}),
    "IFE": ("competitors", "IFERegressor", {}),
    "Pooled-SAR": ("competitors", "SARRegressor", {}),
    "IFE-SAR": ("competitors", "SARRegressor", {"fixed_effects": True}),
    "PS-ANOVA": ("competitors", "PSANOVARegressor", {}),
    "PS-ANOVA-SAR": ("competitors", "PSANOVARegressor", {"spatial_lag": True}),
    "LastValue": ("competitors", "LastValueRegressor", {}),
    "Seasonal": ("competitors", "LastValueRegressor", {"season": 2}),
    "ETS": ("competitors", "ETSRegressor", {}),
    "Boosted": ("competitors", "BoostedLagsRegressor", {}),
    "Combined": ("competitors", "CombinedRegressor", {}),
    "ST.CARar": ("competitors", "STCARarRegressor", {}),
    "BSTC": ("bstc_sklearn", "BSTCRegressor", {}),
    "Dynamic": ("bstc_sklearn", "DynamicBSTCRegressor", {}),
    "Forecaster": ("bstc_sklearn", "PanelForecaster", {}),
    "Clusterer": ("bstc_sklearn", "BSTCClusterer", {}),
}
# These cannot fill in the cells of a panel that its covariates drive.
OWN_PAST_ONLY = ["LastValue", "Seasonal", "ETS"]
ALL = list(MODELS)
REGRESSORS = [name for name in ALL if name != "Clusterer"]
BAYESIAN = ["ST.CARar", "BSTC", "Dynamic", "Clusterer"]
# These forecast from each area's past, and estimate no coefficients.
RIVALS = ["Seasonal", "ETS", "Boosted", "Combined", "Forecaster"]
FREQUENTIST = [name for name in ALL if name not in BAYESIAN + RIVALS]
LAGGED = ["Pooled-SAR", "IFE-SAR", "PS-ANOVA-SAR"]
WITH_GRAPH = [*LAGGED, *BAYESIAN]
SHORT_CHAINS = {"n_chains": 2, "n_warmup": 15, "n_draws": 15, "random_state": 0}
# Any warning that a test does not expect fails it, except that such short chains do not converge.
STRICT_WARNINGS = pytest.mark.filterwarnings(
    "error::UserWarning", "error::RuntimeWarning", "ignore::sklearn.exceptions.ConvergenceWarning"
)

# Twelve areas numbered row by row on a grid of three by four, with rook neighbours.
AREAS = list(range(1, 13))
COORDINATES = pd.DataFrame([divmod(area - 1, 4) for area in AREAS], AREAS, ["north", "east"])
MATRIX = (np.abs(COORDINATES.to_numpy()[:, None] - COORDINATES.to_numpy()).sum(axis=2) == 1) * 1.0
LABELLED = pd.DataFrame(MATRIX, AREAS, AREAS)
NEIGHBOURS = {area: [other for other in AREAS if LABELLED.loc[area, other]] for area in AREAS}
EDGES = pd.DataFrame([(a, b) for a in AREAS for b in NEIGHBOURS[a] if a < b], columns=["a", "b"])
LAST_FITTED_YEAR = 2006


def _simulate():
    # The legacy generator's stream is fixed for ever, as the saved models need.
    random = np.random.RandomState(0)
    shape = (len(AREAS), 8)
    x1, x2 = np.round(random.normal(size=(2, *shape)) * 64) / 64  # exact in float32
    effects = np.cumsum(0.3 * random.normal(size=shape), axis=1)
    slope = np.where(COORDINATES["east"] < 2, 1.5, 0.5)[:, None]
    own = 2 + slope * x1 - 0.5 * x2 + effects + 0.3 * random.normal(size=shape)
    y = np.linalg.solve(np.eye(len(AREAS)) - 0.4 * MATRIX / MATRIX.sum(axis=1)[:, None], own)
    ids = {"area": np.repeat(AREAS, 8), "year": np.tile(np.arange(2001, 2009), len(AREAS))}
    table = pd.DataFrame({**ids, "x1": x1.ravel(), "x2": x2.ravel()})
    return table, pd.Series(np.round(y.ravel() * 1024) / 1024, name="y")


# The whole panel runs two years past the part that is fitted.
X_ALL, Y_ALL = _simulate()
FITTED = (X_ALL["year"] <= LAST_FITTED_YEAR).to_numpy()
X, Y = X_ALL[FITTED], Y_ALL[FITTED]


def estimator_class(name):
    package, class_name, _ = MODELS[name]
    return getattr(importlib.import_module(package), class_name)


def make(name, **options):
    """Build a model for the panel, passing it those of the options that it has."""
    usual = {"unit": "area", "time": "year", "adjacency": NEIGHBOURS, "coordinates": COORDINATES}
    wanted = {**usual, **SHORT_CHAINS, "n_segments": (1, 1, 1), **MODELS[name][2], **options}
    if name == "Combined":
        wanted["estimators"] = [(each, make(each, **options)) for each in ("ETS", "Boosted")]
    cls = estimator_class(name)
    taken = inspect.signature(cls).parameters
    return cls(**{key: value for key, value in wanted.items() if key in taken})


def fit(name, X=X, y=Y, **options):
    return make(name, **options).fit(X, y)


def relabelled(label):
    """Give the options that go with data whose areas were renamed by a function."""
    return {
        "adjacency": {label(area): list(map(label, others)) for area, others in NEIGHBOURS.items()},
        "coordinates": COORDINATES.rename(index=label),
    }


def outcome(model, X=X_ALL, scale=1.0):
    """Give two numbers a row that depend on the whole fit, in the units of y over ``scale``.

    They are the prediction and its SD. A Bayesian model would have to simulate that SD, so it
    gives a sum of its estimates instead.
    """
    if not hasattr(model, "random_effects_"):
        return np.column_stack(model.predict(X, return_std=True)) / scale
    predicted = model.predict(X) / (scale if is_regressor(model) else 1)
    estimates = np.append(model.random_effects_, model.coef_)
    return np.column_stack([predicted, np.full(len(X), np.abs(estimates).sum() / scale)])


@cache
def reference(name):
    """Give the outcome of the plain fit, with which every other way to say it must agree."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return outcome(fit(name))


def assert_same(found, expected):
    assert np.isfinite(expected).all()
    # A likelihood's maximum is only located to about the square root of the machine precision.
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)
