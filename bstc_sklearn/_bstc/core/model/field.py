"""Pieces of the autoregressive CAR field, for one area at a time."""

from typing import Any

import numpy as np

from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.simd import add_combination, add_scaled, clear

from .structures import JOINT, RHO, Data, Spec, State


@kernel
def xi_row(prior: Spec) -> int:
    """Return which of the two partitions indexes xi."""
    return 0 if prior.persistence == JOINT else 1


@kernel
def diagonal(data: Data, area: int, rho: float) -> float:
    """Return the area's diagonal entry of Q."""
    return rho * (data.starts[area + 1] - data.starts[area]) + 1.0 - rho


@kernel
def space_time_entries(q: Any, xi: Any, other_xi: Any, has_next: Any) -> tuple[Any, Any]:
    """Return the prior precision of an area's effect with another's, then and a period later.

    ``q`` is their entry of Q / tau2. Takes arrays too.
    """
    return q * (1.0 + has_next * xi * other_xi), -q * xi


@kernel
def sum_neighbours(
    data: Data, area: int, factor: float, field: np.ndarray, out: np.ndarray
) -> None:
    """Overwrite ``out`` (T,) with ``factor`` times the sum of the neighbours' rows of ``field``."""
    clear(out)
    for edge in range(data.starts[area], data.starts[area + 1]):
        add_scaled(out, factor, field[data.neighbours[edge]])


@kernel
def find_drift(data: Data, state: State, area: int, out: np.ndarray) -> None:
    """Overwrite ``out`` (T,) with the mean of the area's innovations given all the others."""
    rho = state.scalars[RHO]
    sum_neighbours(data, area, rho / diagonal(data, area, rho), state.u, out)


@kernel
def apply_precision(data: Data, area: int, rho: float, field: np.ndarray, out: np.ndarray) -> None:
    """Overwrite ``out`` (T,) with the area's row of Q times ``field`` (I, T)."""
    sum_neighbours(data, area, -rho, field, out)
    add_scaled(out, diagonal(data, area, rho), field[area])


@kernel
def difference(series: np.ndarray, xi: float, out: np.ndarray) -> None:
    """Overwrite ``out`` with the innovations of an autoregression that starts from zero."""
    previous = 0.0
    for t in range(len(series)):
        out[t] = series[t] - xi * previous
        previous = series[t]


@kernel
def subtract_regression(data: Data, area: int, coef: np.ndarray, out: np.ndarray) -> None:
    """Overwrite ``out`` (T,) with y - X coef, which means nothing in unobserved periods."""
    clear(out)
    add_scaled(out, 1.0, data.y[area])
    add_combination(out, -1.0, coef, data.X[area])


@kernel
def find_residual(data: Data, state: State, area: int, out: np.ndarray) -> None:
    """Do `subtract_regression` with the area's own coefficients."""
    subtract_regression(data, area, state.coef[state.labels[0, area]], out)


@kernel
def xi_of(prior: Spec, state: State, area: int) -> float:
    """Return the area's own xi."""
    return state.xi[state.labels[xi_row(prior), area]]
