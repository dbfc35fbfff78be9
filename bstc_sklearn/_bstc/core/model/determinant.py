"""log|Q| as a function of rho, tabulated once.

With z = logit(rho), log|Q| = g(z) - I log(1 + exp(z)), where g(z) = log|I + exp(z) (D - W)|.
g is analytic in a strip about the real line, so its Chebyshev series converges geometrically.
"""

import math

import numpy as np
from scipy import fft, sparse
from scipy.sparse.csgraph import connected_components

from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.shifted import shifted_log_determinants
from bstc_sklearn._numerics.sparse import laplacian

LOW, HIGH = -12.0, 18.0
MAX_AREAS_FOR_EIGENVALUES = 600
# In the log posterior, which holds the determinant T / 2 times. The error is smooth, so it matters
# less where the posterior of rho is narrow, and may grow with the root of the number of cells.
TOLERANCE = 1e-3
# The table starts with the number of areas and the rank of D - W.
_HEADER = 2
_FIRST_DEGREE, _LAST_DEGREE = 40, 640


def tabulate_log_determinant(graph: sparse.csr_array, n_periods: int) -> np.ndarray:
    """Return the table that `interpolate_log_determinant` reads.

    The nodes double until the series' last terms, which bound its error, are small enough.
    """
    n_areas = graph.shape[0]
    matrix = laplacian(graph)
    n_components = connected_components(graph, directed=False, return_labels=False)
    tolerance = TOLERANCE * max(1.0, math.sqrt(n_areas * n_periods) / 40)
    if n_areas <= MAX_AREAS_FOR_EIGENVALUES:
        eigenvalues = np.linalg.eigvalsh(matrix.toarray())[n_components:]

        def at_angles(angles: np.ndarray) -> np.ndarray:
            return np.array([np.log1p(math.exp(z) * eigenvalues).sum() for z in _logits(angles)])
    else:
        tolerance /= 2  # half for the values at the nodes, and half for the series
        shifts = np.exp(_logits(np.linspace(0, np.pi, _LAST_DEGREE + 1)))
        rank = n_areas - n_components
        at_nodes = shifted_log_determinants(matrix, rank, shifts, tolerance / (n_periods / 2))

        def at_angles(angles: np.ndarray) -> np.ndarray:
            return at_nodes[np.rint(angles / np.pi * _LAST_DEGREE).astype(int)]

    degree = _FIRST_DEGREE
    values = at_angles(np.linspace(0, np.pi, degree + 1))
    while degree <= _LAST_DEGREE:
        series = fft.dct(values, type=1) / degree
        series[[0, -1]] /= 2
        if n_periods / 2 * np.abs(series[-6:]).sum() < tolerance:
            return np.concatenate([[n_areas, n_areas - n_components], series])
        between = at_angles((np.arange(degree) + 0.5) * np.pi / degree)
        values = np.insert(values, np.arange(1, degree + 1), between)
        degree *= 2
    raise FloatingPointError("The determinant of this graph's precision could not be interpolated.")


def _logits(angles: np.ndarray) -> np.ndarray:
    return (LOW + HIGH + (HIGH - LOW) * np.cos(angles)) / 2


@kernel
def interpolate_log_determinant(table: np.ndarray, logit: float) -> float:
    """Return log|Q| at logit(rho). Past the ends of the table, g follows its asymptotes."""
    twice = 2.0 * (2.0 * min(max(logit, LOW), HIGH) - LOW - HIGH) / (HIGH - LOW)
    latest, before = 0.0, 0.0
    for index in range(len(table) - 1, _HEADER, -1):
        latest, before = table[index] - before + twice * latest, latest
    value = table[_HEADER] - before + 0.5 * twice * latest
    if logit < LOW:
        value *= math.exp(logit - LOW)
    value += table[1] * max(logit - HIGH, 0.0)
    return value - table[0] * math.log1p(math.exp(logit))
