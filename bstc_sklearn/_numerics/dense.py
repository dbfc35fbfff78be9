"""Small dense linear algebra on the leading block of a work array."""

import math

import numpy as np

from .jit.compiler import kernel
from .simd import add_scaled, clear, dot


@kernel
def copy(target: np.ndarray, source: np.ndarray) -> None:
    """Copy a vector into the leading items of another."""
    for index in range(len(source)):
        target[index] = source[index]


@kernel
def eliminate(system: np.ndarray, n: int) -> float:
    """Integrate ``n`` Gaussian unknowns out, overwriting ``system`` with its LDL' factor.

    The upper triangle of ``system[:n + 1, :n + 1]`` holds [[P, b], [b', c]]. The result is the log
    of the integral of exp(-(x'Px - 2 b'x + c) / 2), less n log(2 pi) / 2.
    """
    log_determinant, product = 0.0, 1.0
    for k in range(n):
        pivot = system[k, k]
        product *= pivot
        if not 1e-100 < product < 1e100:
            log_determinant += math.log(product)
            product = 1.0
        for row in range(k + 1, n + 1):
            if system[k, row] != 0.0:
                add_scaled(system[row, row:], -system[k, row] / pivot, system[k, row : n + 1])
    return -0.5 * (log_determinant + math.log(product) + system[n, n])


@kernel
def substitute_back(system: np.ndarray, n: int, values: np.ndarray) -> None:
    """Turn an eliminated linear term, in ``values[:n]``, into the solution that it gives."""
    for k in range(n - 1, -1, -1):
        values[k] = (values[k] - dot(system[k, k + 1 : n], values[k + 1 :])) / system[k, k]


@kernel
def solve_eliminated(system: np.ndarray, n: int, out: np.ndarray) -> None:
    """Overwrite ``out[:n]`` with inv(P) b, after `eliminate`."""
    copy(out, system[:n, n])
    substitute_back(system, n, out)


@kernel
def draw_eliminated(system: np.ndarray, n: int, rng: np.random.Generator, out: np.ndarray) -> None:
    """Overwrite ``out[:n]`` with a draw of N(inv(P) b, inv(P)), after `eliminate`."""
    clear(out[:n])
    relax_eliminated(system, n, 0.0, rng, out)


@kernel
def relax_eliminated(
    system: np.ndarray, n: int, recoil: float, rng: np.random.Generator, values: np.ndarray
) -> None:
    """Over-relax: replace such a draw by one with correlation ``-recoil`` to it (Adler, 1981)."""
    for k in range(n):
        values[k] = system[k, n] - recoil * (dot(system[k, k:n], values[k:]) - system[k, n])
    for k in range(n - 1, -1, -1):
        values[k] += math.sqrt((1.0 - recoil * recoil) * system[k, k]) * rng.standard_normal()
    substitute_back(system, n, values)


@kernel
def reset_to_prior(system: np.ndarray, n: int) -> None:
    """Start a system for `eliminate` from the standard normal prior."""
    for row in range(n + 1):
        clear(system[row, : n + 1])
        system[row, row] = 1.0
    system[n, n] = 0.0
