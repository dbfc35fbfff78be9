"""The paper's joint draw of the effects, by McCausland, Miller and Pelletier's block recursion."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.lapack import LOWER, NO, RIGHT, TRANSPOSE, fortran
from bstc_sklearn._numerics.simd import clear

from ..model.field import diagonal, difference, find_residual, space_time_entries, xi_of
from ..model.structures import RHO, SIGMA2, TAU2, Data, Spec, State
from ..model.work import Work

MAX_BLOCK_ENTRIES = 100_000_000
N_AUXILIARIES = 20
_PANEL = 24
_NOT_POSITIVE = (
    "The precision of the effects is not positive definite to rounding. Use standardize=True, or "
    "priors on the scale of the data."
)


class Blocks(NamedTuple):
    """The areas in Cuthill-McKee order, and room for the factors of one component of n areas."""

    order: np.ndarray  # (I,), component by component
    places: np.ndarray  # (I,), its inverse
    bounds: np.ndarray  # (components + 1,)
    factors: np.ndarray  # (T, n n), column-major: the Cholesky factor L_t
    links: np.ndarray  # (T, n n), column-major: Psi_(t+1, t) inv(L_t)'
    vectors: np.ndarray  # (T, n)
    auxiliaries: np.ndarray  # (N_AUXILIARIES, p + 1), the parameters of the clusters on offer


def allocate_blocks(graph: sparse.csr_array, n_coef: int, n_periods: int) -> Blocks:
    """Order the areas so that Q is banded, and allocate the factors."""
    matrix = sparse.csr_matrix(graph)
    component = connected_components(matrix, directed=False)[1]
    sizes = np.bincount(component)
    largest = int(sizes.max())
    if n_periods * largest**2 > MAX_BLOCK_ENTRIES:
        raise ValueError(
            f'sampler="paper" holds a dense block a period. With {largest:,} connected areas '
            f"and {n_periods:,} periods that passes its limit of {MAX_BLOCK_ENTRIES:,} entries. "
            'Use sampler="collapsed".'
        )
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True).astype(np.int64)
    order = order[np.argsort(component[order], kind="stable")]
    return Blocks(
        order,
        np.argsort(order),
        np.concatenate([[0], np.cumsum(sizes)]),
        np.zeros((n_periods, largest**2)),
        np.zeros((n_periods, largest**2)),
        np.zeros((n_periods, largest)),
        np.zeros((N_AUXILIARIES, n_coef + 1)),
    )


@kernel
def fill_blocks(
    data: Data, prior: Spec, state: State, work: Work, blocks: Blocks, first: int, n: int
) -> int:
    """Write a component's blocks of Psi and its linear terms, and return Q's bandwidth."""
    n_periods = data.y.shape[1]
    rho, residual, bandwidth = state.scalars[RHO], work.residual, 0
    for t in range(n_periods):
        clear(blocks.factors[t, : n * n])
        clear(blocks.links[t, : n * n])
    for column in range(n):
        area = blocks.order[first + column]
        xi = xi_of(prior, state, area)
        for edge in range(data.starts[area] - 1, data.starts[area + 1]):
            other = area if edge < data.starts[area] else data.neighbours[edge]
            q = (diagonal(data, area, rho) if other == area else -rho) / state.scalars[TAU2]
            row, other_xi = blocks.places[other] - first, xi_of(prior, state, other)
            bandwidth = max(bandwidth, row - column)
            for t in range(n_periods):
                within, link = space_time_entries(q, xi, other_xi, t < n_periods - 1)
                blocks.factors[t, column * n + row] = within
                blocks.links[t, column * n + row] = link
        find_residual(data, state, area, residual)
        for t in range(n_periods):
            precision = data.weight[area, t] / state.scalars[SIGMA2]
            blocks.factors[t, column * (n + 1)] += precision
            blocks.vectors[t, column] = precision * residual[t]
    return bandwidth


@kernel
def draw_effects_by_blocks(
    data: Data, prior: Spec, state: State, work: Work, blocks: Blocks, rng: np.random.Generator
) -> None:
    """Overwrite w and u with a joint draw, one connected component at a time."""
    n_periods = data.y.shape[1]
    factors, links, vectors = blocks.factors, blocks.links, blocks.vectors
    for component in range(len(blocks.bounds) - 1):
        first = blocks.bounds[component]
        n = blocks.bounds[component + 1] - first
        bandwidth = fill_blocks(data, prior, state, work, blocks, first, n)
        for t in range(n_periods):
            L, link, vector = factors[t], links[t], vectors[t]
            if fortran("dpotrf", (LOWER, n, L, n, 0)):
                raise FloatingPointError(_NOT_POSITIVE)
            fortran("dtrsv", (LOWER, NO, NO, n, L, n, vector, 1))
            if t == n_periods - 1:
                break
            # The rows of the link are zero to the left of the band, and the solve keeps them so.
            for top in range(0, n, _PANEL):
                left, rows = max(top - bandwidth, 0), min(_PANEL, n - top)
                corner, panel = L[left * (n + 1) :], link[left * n + top :]
                solve = RIGHT, LOWER, TRANSPOSE, NO, rows, n - left, 1.0, corner, n, panel, n
                fortran("dtrsm", solve)
            for left in range(0, n, _PANEL):
                rows, columns = min(n, left + _PANEL + bandwidth), min(_PANEL, n - left)
                panel = link[left * n :]
                fortran("dsyrk", (LOWER, NO, rows, columns, -1.0, panel, n, 1.0, factors[t + 1], n))
            fortran("dgemv", (NO, n, n, -1.0, link, n, vector, 1, 1.0, vectors[t + 1], 1))
        for t in range(n_periods - 1, -1, -1):
            vector = vectors[t]
            for place in range(n):
                vector[place] += rng.standard_normal()
            if t < n_periods - 1:
                following = vectors[t + 1]
                fortran("dgemv", (TRANSPOSE, n, n, -1.0, links[t], n, following, 1, 1.0, vector, 1))
            fortran("dtrsv", (LOWER, TRANSPOSE, NO, n, factors[t], n, vector, 1))
            for place in range(n):
                state.w[blocks.order[first + place], t] = vector[place]
    for area in range(len(state.w)):
        difference(state.w[area], xi_of(prior, state, area), state.u[area])
