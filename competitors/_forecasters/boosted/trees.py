"""Boosted trees as plain arrays, so that a saved model loads under any scikit-learn version."""

import warnings
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

Trees = dict[str, Any]
SETTINGS = {"max_iter": 150, "max_leaf_nodes": 15, "learning_rate": 0.05, "min_samples_leaf": 20}
BATCH = 512  # rows that walk down all the trees together


def grow_trees(features: np.ndarray, target: np.ndarray) -> Trees:
    """Fit scikit-learn's histogram boosting to (rows, features), which may hold NaN."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    highest = np.fmax.reduce(features, axis=0, initial=-np.inf)
    used = np.flatnonzero(highest > np.fmin.reduce(features, axis=0, initial=np.inf))
    if len(target) < 2 * SETTINGS["min_samples_leaf"] or not len(used):
        return {"base": float(target.mean()) if len(target) else 0.0, "roots": used[:0]}
    model = HistGradientBoostingRegressor(**SETTINGS, early_stopping=False, random_state=0)
    # Threads cost more than they save on panels, and would reorder the sums.
    with threadpool_limits(1, user_api="openmp"):
        expected = model.fit(features[:, used], target).predict(features[:BATCH, used])
    try:
        trees = _as_arrays(model, used)
        np.testing.assert_allclose(predict_trees(trees, features[:BATCH]), expected, atol=1e-8)
    except (AssertionError, AttributeError, LookupError, TypeError, ValueError):
        warnings.warn(
            "The trees of this version of scikit-learn cannot be copied into arrays, so the model "
            "keeps scikit-learn's own. Once saved, it may not open under another version.",
            stacklevel=2,
        )
        return _wrap_model(model, used, features, target)
    return trees


def _wrap_model(model: Any, used: np.ndarray, features: np.ndarray, target: np.ndarray) -> Trees:
    """Keep scikit-learn's model, with permutation importances in place of the splits' gains."""
    from sklearn.inspection import permutation_importance

    rows = slice(None, None, -(-len(target) // (4 * BATCH)))
    found = permutation_importance(model, features[rows, used], target[rows], random_state=0)
    return {"model": model, "feature": used, "gain": np.maximum(found.importances_mean, 0)}


def _as_arrays(model: Any, used: np.ndarray) -> Trees:
    """Put the nodes of all trees end to end. A leaf is its own child."""
    each = [predictor.nodes for (predictor,) in model._predictors]
    sizes, nodes = [len(tree) for tree in each], np.concatenate(each)
    roots, is_leaf = np.cumsum([0, *sizes[:-1]]), nodes["is_leaf"].astype(bool)
    children = np.stack([nodes["left"], nodes["right"]]) + np.repeat(roots, sizes)
    return {
        "base": float(model._baseline_prediction.item()),
        "roots": roots,
        "depth": int(nodes["depth"].max()),
        "children": np.where(is_leaf, np.arange(len(nodes)), children).astype(np.int32),
        "feature": used[nodes["feature_idx"]].astype(np.int32),
        "threshold": nodes["num_threshold"].copy(),
        "missing_left": nodes["missing_go_to_left"].astype(bool),
        "value": nodes["value"].copy(),
        "gain": np.where(is_leaf, 0.0, nodes["gain"]),
    }


def predict_trees(trees: Trees, features: np.ndarray) -> np.ndarray:
    """Sum the leaves that each row of (rows, features) reaches."""
    if "model" in trees:
        used = features[:, trees["feature"]]
        return trees["model"].predict(used) if len(used) else np.zeros(0)
    total = np.full(len(features), trees["base"])
    for first in range(0, len(features) if len(trees["roots"]) else 0, BATCH):
        batch = features[first : first + BATCH]
        node = np.tile(trees["roots"], (len(batch), 1))
        for _ in range(trees["depth"]):
            value = np.take_along_axis(batch, trees["feature"][node], axis=1)
            goes_right = value > trees["threshold"][node]
            goes_right |= np.isnan(value) & ~trees["missing_left"][node]
            node = np.where(goes_right, trees["children"][1][node], trees["children"][0][node])
        total[first : first + BATCH] += trees["value"][node].sum(axis=1)
    return total


def importances(trees: Trees, n_features: int) -> np.ndarray:
    """Give each feature's share of the squared error that the splits remove."""
    if not np.any(trees.get("gain", 0)):
        return np.zeros(n_features)
    return np.bincount(trees["feature"], trees["gain"], n_features) / trees["gain"].sum()
