"""log|I + s L| of a graph's Laplacian L at many shifts s, from a few sparse factorisations.

Each value is the sum of log(1 + s x) over the eigenvalues x. As functions of x these terms are
nearly dependent: a few of them, with 1, x and x^2, whose sums are traces, give all the others
closely. The same combination of the sums then gives each sum, and what the combination misses at
any x bounds its error, whatever the eigenvalues are.
"""

import numpy as np
from scipy import sparse

from .sparse import Factoriser

_N_POINTS = 400
# Eigenvalues below the inverse of this shift are few on a map, and so may be matched less well.
_PROBE = 1e5


def shifted_log_determinants(
    laplacian: sparse.csr_array, rank: int, shifts: np.ndarray, tolerance: float
) -> np.ndarray:
    """Return log|I + s L| for each of the positive ``shifts``, to within ``tolerance``."""
    if rank == 0:
        return np.zeros(len(shifts))
    n_areas, degrees = laplacian.shape[0], laplacian.diagonal()
    factorise, identity = Factoriser(), sparse.eye_array(n_areas)
    shifts = np.concatenate([[_PROBE, 1000 * _PROBE], shifts])

    def exact(row: int) -> float:
        return factorise(identity + shifts[row] * laplacian).log_determinant

    # The eigenvalues other than zero lie between these bounds, on any graph.
    low, high = np.log([4 / n_areas**2, 2 * degrees.max()])
    x = np.exp((low + high + (high - low) * np.cos(np.linspace(0, np.pi, _N_POINTS))) / 2)
    terms = np.vstack([np.log1p(np.outer(shifts, x)), x**0, x, x**2])
    known = {-3: rank, -2: degrees.sum(), -1: degrees @ (degrees + 1.0), 0: exact(0), 1: exact(1)}

    # A positive function, largest near zero, whose sum over the eigenvalues is at most 2.
    smallness = terms[0] - terms[1] + np.log(1000)
    total = max(known[0] - known[1] + rank * np.log(1000), 0.01)
    missed = terms / (1 / rank + smallness / total)
    sums = np.zeros(len(terms))

    def learn(row: int, value: float) -> None:
        shares = missed @ missed[row] / (missed[row] @ missed[row])
        sums[:] += shares * (value - sums[row])
        missed[:] -= np.outer(shares, missed[row])

    for row, value in known.items():
        learn(row, value)
    for _ in shifts:
        bounds = 2 * np.abs(missed[: len(shifts)]).max(axis=1)
        if bounds.max() <= tolerance:
            break
        learn(worst := int(bounds.argmax()), exact(worst))
    return sums[2:-3]
