import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support import standardised

from competitors import (
    IFERegressor,
    LastValueRegressor,
    PooledRegressor,
    PSANOVARegressor,
    SARRegressor,
)

IDS = {"unit": "area", "time": "year"}
MODELS = {
    "pooled": lambda panel: PooledRegressor(**IDS),
    "ife": lambda panel: IFERegressor(**IDS),
    "pooled-sar": lambda panel: SARRegressor(panel.neighbours, **IDS),
    "ife-sar": lambda panel: SARRegressor(panel.neighbours, fixed_effects=True, **IDS),
    "ps-anova": lambda panel: PSANOVARegressor(panel.coordinates, **IDS),
    "ps-anova-sar": lambda panel: PSANOVARegressor(
        panel.coordinates, panel.neighbours, True, **IDS
    ),
    "last-value": lambda panel: LastValueRegressor(**IDS),
}


def lattice_panel(shape=(5, 4), n_periods=8, rho=0.5, effects=0.0, surface=None, seed=0):
    """Draw from a spatial lag model with slopes (1, -0.5) and noise SD 0.3 on a rook lattice."""
    rng = np.random.default_rng(seed)
    points = np.indices(shape).reshape(2, -1).T.astype(float)
    n_areas = len(points)
    graph = (np.abs(points[:, None] - points).sum(axis=2) == 1).astype(float)
    weights = graph / np.maximum(graph.sum(axis=1, keepdims=True), 1)
    covariates = rng.normal(size=(n_periods, n_areas, 2))
    signal = 2 + covariates @ [1, -0.5] + effects * rng.normal(size=n_areas)
    if surface is not None:
        signal = signal + surface(*points.T, np.arange(n_periods)[:, None])
    signal = signal + 0.3 * rng.normal(size=signal.shape)
    y = np.linalg.solve(np.eye(n_areas) - rho * weights, signal.T).T
    year, area = np.indices(y.shape).reshape(2, -1)
    a, b = covariates.reshape(-1, 2).T
    areas = pd.Index(range(n_areas), name="area")
    return SimpleNamespace(
        X=pd.DataFrame({"area": area, "year": 2000 + year, "a": a, "b": b}),
        y=pd.Series(y.ravel()),
        graph=pd.DataFrame(graph, areas, areas),
        neighbours={area: np.flatnonzero(row).tolist() for area, row in enumerate(graph)},
        weights=weights,
        coordinates=pd.DataFrame(points, areas, ["east", "north"]),
        ids=IDS,
    )


@pytest.fixture(scope="session")
def simulate():
    return lattice_panel


@pytest.fixture
def panel():
    return lattice_panel(effects=0.5)


@pytest.fixture(scope="session", params=MODELS)
def build(request):
    """Each model in turn, as a function of the panel."""
    return MODELS[request.param]


@pytest.fixture(scope="session")
def reference(shared):
    return lambda name: json.loads((shared / f"reference/{name}.json").read_text())


@pytest.fixture(scope="session")
def standard_italy(shared, italy):
    X, y = standardised(*italy[:2])
    places = pd.read_csv(shared / "data/italy/panel.csv")[["prov", "long", "lat"]]
    ids = {"unit": "prov", "time": "year"}
    return SimpleNamespace(X=X, y=y, graph=italy[2], coordinates=places, ids=ids)
