"""Panels drawn from the model itself, on a grid."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft, sparse
from scipy.sparse.csgraph import dijkstra
from sklearn.utils import Bunch, check_scalar

from bstc_sklearn.partitions._labels import Seed, as_generator, order_by_size

from ._panel import bundle, edge_table

_MAX_VALUES = 10**9
_CENTRING_ROUNDS = 10


def make_areal_panel(
    shape: tuple[int, int] = (10, 10),
    n_periods: int = 13,
    n_clusters: int = 7,
    *,
    n_features: int = 3,
    rho: float = 0.95,
    sigma2: float = 1.0,
    tau2: float = 1.0,
    random_state: Seed = None,
) -> Bunch:
    """Simulate a panel from the BSTC model, with contiguous clusters on a grid.

    The defaults are the design of the paper's simulation study. Covariates, and each cluster's
    intercept and slopes, are standard normal; each cluster's persistence is uniform on (0, 1).
    Cells that share a side are neighbours. For one seed, the clusters and their parameters do
    not depend on ``n_periods``, ``rho``, ``sigma2`` or ``tau2``.

    Parameters
    ----------
    shape : (int, int), default=(10, 10)
        Rows and columns of the grid. Areas are numbered from 0, row by row from the top left.
    n_periods : int, default=13
        Periods, numbered from 1.
    n_clusters : int, default=7
        Clusters: connected, and of roughly similar size.
    n_features : int, default=3
        Covariates, named ``x1``, ``x2`` and so on. May be 0.
    rho : float in [0, 1), default=0.95
        Spatial dependence of the random effects' innovations.
    sigma2 : float, default=1.0
        Variance of the noise.
    tau2 : float, default=1.0
        Variance scale of the innovations.
    random_state : int, Generator or RandomState, optional
        Seed.

    Returns
    -------
    sklearn.utils.Bunch
        The members of :func:`load_us_unemployment`, with ids ``area`` and ``period``, and the
        truth, indexed by area:

        labels : Series of shape (n_areas,)
            The cluster of each area. The largest is 0.
        coef : DataFrame of shape (n_areas, 1 + n_features)
            ``intercept``, then the slopes.
        persistence : Series of shape (n_areas,)
            The autoregressive coefficient of the random effects.
        random_effects : DataFrame of shape (n_areas, n_periods)
            The random effects.
        rho, sigma2, tau2 : float
            As given.
    """
    n_areas = _check_design(shape, n_periods, n_clusters, n_features)
    _check_number(rho, "rho", below=1.0)
    _check_number(sigma2, "sigma2")
    _check_number(tau2, "tau2")
    rng = as_generator(random_state)

    neighbours = _grid_neighbours(shape)
    labels = _contiguous_clusters(neighbours, shape, n_clusters, rng)
    persistence = rng.uniform(size=n_clusters)[labels]
    coef = rng.standard_normal((n_clusters, 1 + n_features))[labels]
    effects = np.sqrt(tau2) * _innovations(shape, n_periods, rho, rng)
    for period in range(1, n_periods):
        effects[:, period] += persistence * effects[:, period - 1]
    covariates = rng.standard_normal((n_areas, n_periods, n_features))
    y = coef[:, :1] + np.einsum("itk,ik->it", covariates, coef[:, 1:]) + effects
    y += np.sqrt(sigma2) * rng.standard_normal(y.shape)

    areas = pd.Index(np.arange(n_areas), name="area")
    periods = pd.Index(np.arange(1, n_periods + 1), name="period")
    features = [f"x{k + 1}" for k in range(n_features)]
    cells = pd.MultiIndex.from_product([areas, periods])
    frame = pd.DataFrame(covariates.reshape(y.size, n_features), index=cells, columns=features)
    return bundle(
        frame.assign(y=y.ravel()).reset_index(),
        unit="area",
        time="period",
        features=features,
        target="y",
        adjacency=edge_table(neighbours, areas),
        geometry=_squares(shape, areas),
        labels=pd.Series(labels, index=areas, name="cluster"),
        coef=pd.DataFrame(coef, index=areas, columns=["intercept", *features]),
        persistence=pd.Series(persistence, index=areas, name="persistence"),
        random_effects=pd.DataFrame(effects, index=areas, columns=periods),
        rho=rho,
        sigma2=sigma2,
        tau2=tau2,
        DESCR=(
            f"Simulated from the BSTC model: a {shape[0]} by {shape[1]} grid, {n_periods} periods, "
            f"{n_clusters} contiguous clusters, {n_features} covariates, rho={rho}, "
            f"sigma2={sigma2}, tau2={tau2}."
        ),
    )


def _check_design(shape: tuple[int, int], n_periods: int, n_clusters: int, n_features: int) -> int:
    """Check the sizes, and return the number of areas."""
    if np.shape(shape) != (2,) or not all(isinstance(n, Integral) and n > 0 for n in shape):
        raise ValueError(f"shape must be two positive integers (rows, columns); got {shape!r}.")
    n_areas = int(shape[0]) * int(shape[1])
    check_scalar(n_periods, "n_periods", Integral, min_val=1)
    check_scalar(n_clusters, "n_clusters", Integral, min_val=1, max_val=n_areas)
    check_scalar(n_features, "n_features", Integral, min_val=0)
    n_values = n_areas * int(n_periods) * (int(n_features) + 3)
    if n_values > _MAX_VALUES:
        raise ValueError(
            f"The panel would hold {n_values:,} values, and the limit is {_MAX_VALUES:,}. "
            "Ask for fewer areas, periods or covariates."
        )
    return n_areas


def _check_number(value: float, name: str, below: float = np.inf) -> None:
    if not (isinstance(value, Real) and 0 <= value < below):
        raise ValueError(f"{name} must be a number in [0, {below:g}); got {value!r}.")


def _grid_neighbours(shape: tuple[int, int]) -> sparse.csr_array:
    cells = np.arange(shape[0] * shape[1], dtype=np.int32).reshape(shape)
    first = np.concatenate([cells[:, :-1].ravel(), cells[:-1].ravel()])
    second = np.concatenate([cells[:, 1:].ravel(), cells[1:].ravel()])
    upper = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(cells.size,) * 2)
    return upper + upper.T


def _contiguous_clusters(
    neighbours: sparse.csr_array, shape: tuple[int, int], n_clusters: int, rng: np.random.Generator
) -> np.ndarray:
    """Give each cell to the seed that is nearest along the graph, which keeps clusters connected.

    Moving each seed to the middle of its cluster, as k-means does, evens out the sizes.
    """
    n_areas = shape[0] * shape[1]
    row, column = np.divmod(np.arange(n_areas), shape[1])
    lengths = neighbours.copy()
    seeds = rng.choice(n_areas, n_clusters, replace=False)
    for _ in range(_CENTRING_ROUNDS):
        lengths.data = rng.uniform(1.0, 1.2, lengths.nnz)  # breaks ties at random
        *_, nearest = dijkstra(lengths, indices=seeds, min_only=True, return_predecessors=True)
        _, labels, sizes = np.unique(nearest, return_inverse=True, return_counts=True)
        down, across = (x - (np.bincount(labels, x) / sizes)[labels] for x in (row, column))
        seeds = np.lexsort((down**2 + across**2, labels))[np.cumsum(sizes) - sizes]
    return order_by_size(labels)


def _innovations(
    shape: tuple[int, int], n_periods: int, rho: float, rng: np.random.Generator
) -> np.ndarray:
    """Draw (n_areas, n_periods), each column from N(0, Q^-1) with Q = rho L + (1 - rho) I.

    The cosine transform diagonalises a grid's Laplacian L, so nothing needs factorising.
    """
    down, across = (2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in shape)
    precision = rho * np.add.outer(down, across) + 1 - rho
    spectrum = rng.standard_normal((*shape, n_periods)) / np.sqrt(precision)[..., None]
    return fft.idctn(spectrum, axes=(0, 1), norm="ortho").reshape(-1, n_periods)


def _squares(shape: tuple[int, int], areas: pd.Index) -> Any:
    import geopandas
    import shapely

    row, column = np.divmod(areas.to_numpy(), shape[1])
    top = shape[0] - row
    squares = shapely.box(column, top - 1, column + 1, top)
    return geopandas.GeoDataFrame(geometry=squares, index=areas)
