"""The boosted trees against scikit-learn's own, and their forecasts against a known process."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import HistGradientBoostingRegressor

from competitors import BoostedLagsRegressor
from competitors._forecasters.boosted import trees

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
N_AREAS, N_FITTED, N_AHEAD = 100, 36, 4
RING = [(area, (area + 1) % N_AREAS) for area in range(N_AREAS)]


def build(**options):
    return BoostedLagsRegressor(RING, **{"season": 4, "unit": "area", "time": "t", **options})


@pytest.fixture(scope="module")
def world():
    """Each change is a season, the covariate, the neighbours' last change and noise of SD 0.5."""
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, N_FITTED + N_AHEAD, N_AREAS))
    season, change = np.outer([1, -1, 0.5, -0.5], rng.normal(size=N_AREAS)), np.zeros_like(x)
    for t in range(len(x)):
        nearby = (np.roll(change[t - 1], 1) + np.roll(change[t - 1], -1)) / 2
        change[t] = season[t % 4] + x[t] + 0.6 * nearby + 0.5 * noise[t]
    t, area = np.divmod(np.arange(x.size), N_AREAS)
    X = pd.DataFrame({"area": area, "t": t, "x": x.ravel(), "idle": rng.normal(size=x.size)})
    y = pd.Series(change.cumsum(axis=0).ravel())
    return X, y, build().fit(X[t < N_FITTED], y[t < N_FITTED])


def test_the_arrays_predict_as_scikit_learn_does():
    rng = np.random.default_rng(0)
    features = np.where(rng.uniform(size=(1500, 4)) < 0.1, np.nan, rng.normal(size=(1500, 4)))
    target = np.nan_to_num(features[:, 1], nan=3.0) * np.nan_to_num(features[:, 3], nan=-1.0)
    features[:, 0] = np.nan
    grown = trees.grow_trees(features[:700], target[:700])
    twin = HistGradientBoostingRegressor(**trees.SETTINGS).fit(features[:700, 1:], target[:700])
    assert_allclose(trees.predict_trees(grown, features), twin.predict(features[:, 1:]), atol=1e-12)


def test_trees_that_cannot_be_read_are_kept_whole(world, monkeypatch):
    X, y, _ = world
    past, later = X.t < 5, X[X.t.between(5, 6)]
    expected = build().fit(X[past], y[past]).predict(later, return_std=True)
    monkeypatch.setattr(trees, "_as_arrays", lambda model, used: model._renamed_attribute)
    with pytest.warns(UserWarning, match="version of scikit-learn"):
        model = pickle.loads(pickle.dumps(build().fit(X[past], y[past])))
    assert_allclose(model.predict(later, return_std=True), expected)
    assert model.summary().index[0] == "x"


def test_the_drivers_are_found(world):
    importance = world[2].summary()["importance"]
    assert importance.sum() == pytest.approx(1)
    assert {"x", "neighbours' change, lag 1", "usual change at this phase"} <= {
        *importance.index[:4]
    }
    assert importance["idle"] < 0.01


def test_forecasts_beat_the_last_value_and_their_intervals_cover(world):
    X, y, model = world
    table = model.forecast(N_AHEAD, X).merge(
        X.assign(y=y), left_on=["unit", "period"], right_on=["area", "t"]
    )
    last = y[X.t == N_FITTED - 1].to_numpy()[table["area"]]
    squares = pd.DataFrame({"ours": table["predicted"], "last": last}).sub(table["y"], axis=0) ** 2
    by_step = squares.groupby(table["t"]).mean()
    assert (by_step["ours"] < by_step["last"] / 2).all()
    covered = table["y"].between(table["lower"], table["upper"]).groupby(table["t"]).mean()
    assert_allclose(covered, 0.9, atol=4 * np.sqrt(0.09 / N_AREAS))


def test_a_recursion_treats_its_forecasts_as_values(world):
    X, y, model = world
    first, both = X[X.t == N_FITTED], X[X.t.between(N_FITTED, N_FITTED + 1)]
    added = {
        "area": first.area,
        "period": first.t,
        "values": model.predict(first),
        "covariates": first[["x", "idle"]],
    }
    state = {**model._state, **{k: np.concatenate([model._state[k], v]) for k, v in added.items()}}
    order = np.lexsort((state["period"], state["area"]))
    fed = build()
    fed._adopt({**state, **{key: state[key][order] for key in added}})
    assert_allclose(fed.predict(both)[N_AREAS:], model.predict(both)[N_AREAS:])


def test_a_fitted_row_is_forecast_without_its_own_or_later_values(world):
    X, _, model = world
    values = model._state["values"] + 5.0 * (model._state["period"] >= 20)
    moved = build()
    moved._adopt({**model._state, "values": values})
    assert_array_equal(moved.predict(X[X.t <= 20]), model.predict(X[X.t <= 20]))
    assert (moved.predict(X[X.t == 21]) != model.predict(X[X.t == 21])).all()


def test_gaps_and_ragged_ends_are_bridged_with_wider_intervals(world):
    X, y, _ = world
    is_kept = (X.t < N_FITTED - 3 * (X.area % 2)) & (X.t != 10) & (X.index % 13 > 0)
    model = build().fit(X[is_kept], y[is_kept])
    mean, std = model.predict(X, return_std=True)
    is_next, is_ragged = X.t == N_FITTED, X.area % 2 == 1
    assert std[is_next & is_ragged].mean() > 1.5 * std[is_next & ~is_ragged].mean()
    assert np.mean(np.abs(mean - y)[~is_kept] < 1.645 * std[~is_kept]) > 0.8


def test_lagged_covariates_need_no_future(world):
    X, y, _ = world
    past, later = X.t < 12, X[X.t.between(12, 14)]
    model = build(lagged=["x"]).fit(X[past], y[past])
    assert_array_equal(model.predict(later.assign(x=7.0)), model.predict(later))
    assert len(model.forecast(3, later.drop(columns="x"))) == 3 * N_AREAS
    with pytest.raises(ValueError, match="'idle'"):
        model.forecast(3)
    assert len(build(lagged="all").fit(X[past], y[past]).forecast(3)) == 3 * N_AREAS
    with pytest.raises(ValueError, match="lagged names 'z'.*'x', 'idle'"):
        build(lagged=["z"]).fit(X, y)
