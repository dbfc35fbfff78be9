"""Simulated panels with area fixed effects, and latent groups of slopes or of time trends.

The slopes, the groups' shares and the noise are those of the static design of Su, Shi and Phillips
(2016), "Identifying latent structures in panel data". The rest is our addition.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from sklearn.utils import Bunch

SLOPES = np.array([[0.4, 1.6], [1.0, 1.0], [1.6, 0.4]])
# Each design, and the arguments that suit it. All have area fixed effects, "levels" only those.
# "years" adds period effects and "field" CAR errors; "paths" has a time-varying intercept.
DESIGNS: dict[str, dict[str, Any]] = {
    "levels": {"fixed_effects": "area"},
    "years": {"fixed_effects": "both"},
    "field": {"fixed_effects": "area"},
    "counts": {"fixed_effects": "area", "family": "poisson"},
    "one group": {"fixed_effects": "area"},
    "paths": {"fixed_effects": "area", "varying": ["intercept"]},
}
_COUNT_SCALE = 0.2


def make_groups(design: str, seed: int, shape: Any = (10, 10), n_periods: int = 15) -> Bunch:
    """Return a panel on a grid, its ``groups`` by area, and their slopes or trends, ``truth``."""
    rng, n = np.random.default_rng(seed), shape[0] * shape[1]
    grid = np.arange(n).reshape(shape)
    edges = np.vstack([np.column_stack([g[:-1].ravel(), g[1:].ravel()]) for g in (grid, grid.T)])
    groups = rng.permutation(np.digitize(np.arange(n) / n, [0.3, 0.6])) * (design != "one group")
    area_effect = rng.normal(size=(n, 1))
    x = 0.2 * area_effect + rng.normal(size=(2, n, n_periods))
    signal, noise = (SLOPES[groups].T[..., None] * x).sum(axis=0), rng.normal(size=(n, n_periods))
    truth = SLOPES * (_COUNT_SCALE if design == "counts" else 1.0)
    if design == "field":
        field = _car_ar1_effects(noise, edges)
        noise = field + 0.3 * rng.normal(size=field.shape)
    if design == "years":
        noise += np.arange(n_periods) + 2 * rng.normal(size=n_periods)
    if design == "paths":  # one group stays flat, one rises and one has a boom and a bust
        time = np.linspace(0, 1, n_periods)
        trends = np.array([0 * time, 3 * time, 2.5 * np.sin(np.pi * time) ** 2])
        signal, truth = trends[groups], trends - trends.mean(axis=1, keepdims=True)
    y = 5 * area_effect + signal + noise
    if design == "counts":
        y = rng.poisson(np.exp(3 + area_effect + _COUNT_SCALE * signal))
    area, period = np.divmod(np.arange(y.size), n_periods)
    X = pd.DataFrame({"area": area, "period": period, "x1": x[0].ravel(), "x2": x[1].ravel()})
    return Bunch(
        data=X[["area", "period"]] if design == "paths" else X,
        target=y.ravel(),
        adjacency=pd.DataFrame(edges, columns=["a", "b"]),
        unit="area",
        time="period",
        groups=groups,
        truth=truth,
    )


def _car_ar1_effects(noise: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Turn white noise (areas, periods) into BSTC's AR(1) effects with CAR innovations."""
    links = np.zeros((len(noise), len(noise)))
    links[tuple(edges.T)] = links[tuple(edges.T[::-1])] = 1
    precision = 0.95 * (np.diag(links.sum(axis=1)) - links) + 0.05 * np.eye(len(noise))
    field = 1.5 * np.linalg.solve(np.linalg.cholesky(precision).T, noise)
    for t in range(1, noise.shape[1]):
        field[:, t] += 0.8 * field[:, t - 1]
    return field


def match(groups: np.ndarray, labels: Any) -> tuple[np.ndarray, np.ndarray, float]:
    """Match groups to clusters optimally. Return both, and the share of areas rightly placed."""
    table = pd.crosstab(groups, np.asarray(labels)).to_numpy()
    rows, columns = linear_sum_assignment(-table)
    return rows, columns, table[rows, columns].sum() / len(groups)
