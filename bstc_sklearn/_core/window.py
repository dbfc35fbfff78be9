"""The likelihood of a window of areas, with their effects and small clusters integrated out.

Given the innovations outside it, a window falls into connected pieces that are independent but for
the coefficients. Eliminating a piece's effects leaves a quadratic form in the coefficients of the
free clusters. The forms are cached, so a proposal costs only the pieces that it touches.

A member's code is -1 while its data are switched off, a slot below MAX_FREE in a free cluster, and
MAX_FREE plus its label in an anchored one, whose parameters stay as they are.
"""

import math
from typing import NamedTuple

import numpy as np

from .._compile import kernel
from .dense import clear, copy, draw_eliminated, eliminate, reset_to_prior
from .field import diagonal, difference, subtract_regression
from .simd import add_scaled, dot
from .structures import RHO, SIGMA2, TAU2, Data, State

MAX_MEMBERS, MAX_PIECE, MAX_FREE = 48, 16, 4
# Places in `Window.tally`.
N_MEMBERS, N_PIECES, N_CODES = range(3)
# Rows of `Window.codes`, `Window.sizes`, `Window.xi` and `Window.versions`.
PROPOSED, ACCEPTED = range(2)


class Window(NamedTuple):
    """A window's members, their clusters, and scratch space. M is MAX_MEMBERS and F MAX_FREE."""

    tally: np.ndarray  # (3,)
    areas: np.ndarray  # (M,), piece by piece
    places: np.ndarray  # (I,), the inverse of `areas`; -1 outside
    pieces: np.ndarray  # (M,), each member's piece
    bounds: np.ndarray  # (M + 1,), piece c is members bounds[c] to bounds[c + 1]
    codes: np.ndarray  # (2, M)
    sizes: np.ndarray  # (2, F + I), by code, with the areas outside the window
    xi: np.ndarray  # (2, M), by member
    appeal: np.ndarray  # (F + I,), by code, the weight with which a destination is proposed
    pull: np.ndarray  # (M, T), the outside neighbours' share of -Q u / tau2
    stale: np.ndarray  # (M,), pieces whose form is out of date
    versions: np.ndarray  # (2, M), which of a piece's two forms is in use
    masks: np.ndarray  # (2 M + 1,), by form, a bit for each free cluster in it
    constants: np.ndarray  # (2 M + 1,), by form
    forms: np.ndarray  # (2 M + 1, F, F, p + 1, p), blocks over a linear term; the last is the sum
    band: np.ndarray  # (MAX_PIECE T, 2 MAX_PIECE), a piece's precision from the diagonal rightward
    sides: np.ndarray  # (MAX_PIECE T, F p + 1), its linear term, then its ties to the coefficients
    columns: np.ndarray  # (F p + 1, MAX_PIECE T), those sides once eliminated and scaled
    series: np.ndarray  # (2, T)
    system: np.ndarray  # (F p + 1, F p + 1), for `dense.eliminate`
    solution: np.ndarray  # (F p + 1,)


def allocate_window(data: Data) -> Window:
    """Allocate an empty window."""
    n_areas, n_coef, n_periods = data.X.shape
    members, side = min(MAX_MEMBERS, n_areas), MAX_FREE * n_coef + 1
    cells, n_forms = min(MAX_PIECE, n_areas) * n_periods, 2 * members + 1

    def integers(*shape: int) -> np.ndarray:
        return np.zeros(shape, dtype=np.int64)

    return Window(
        tally=integers(3),
        areas=integers(members),
        places=integers(n_areas) - 1,
        pieces=integers(members),
        bounds=integers(members + 1),
        codes=integers(2, members),
        sizes=integers(2, MAX_FREE + n_areas),
        xi=np.zeros((2, members)),
        appeal=np.zeros(MAX_FREE + n_areas),
        pull=np.zeros((members, n_periods)),
        stale=integers(members),
        versions=integers(2, members),
        masks=integers(n_forms),
        constants=np.zeros(n_forms),
        forms=np.zeros((n_forms, MAX_FREE, MAX_FREE, n_coef + 1, n_coef)),
        band=np.zeros((cells, 2 * MAX_PIECE)),
        sides=np.zeros((cells, side)),
        columns=np.zeros((side, cells)),
        series=np.zeros((2, n_periods)),
        system=np.zeros((side, side)),
        solution=np.zeros(side),
    )


@kernel
def rank_in(mask: int, slot: int) -> int:
    """Count the bits of ``mask`` below ``slot``."""
    rank = 0
    for bit in range(slot):
        rank += mask >> bit & 1
    return rank


@kernel
def eliminate_piece(data: Data, state: State, window: Window, piece: int, form: int) -> int:
    """Integrate a piece's effects out, overwriting its ``form``, and return the bandwidth.

    The effects are ordered by period and then by member, which makes their precision banded.
    """
    n_coef, n_periods = data.X.shape[1:]
    rho, noise, scale = state.scalars[RHO], 1.0 / state.scalars[SIGMA2], 1.0 / state.scalars[TAU2]
    first = window.bounds[piece]
    n = window.bounds[piece + 1] - first
    band, sides, blocks = window.band, window.sides, window.forms[form]
    codes, xi, residual = window.codes[PROPOSED], window.xi[PROPOSED], window.series[0]
    mask = 0
    for member in range(first, first + n):
        if 0 <= codes[member] < MAX_FREE:
            mask |= 1 << codes[member]
    n_sides, n_cells = 1 + rank_in(mask, MAX_FREE) * n_coef, n * n_periods
    for cell in range(n_cells):
        clear(band[cell, : 2 * n])
        clear(sides[cell, :n_sides])
    for a in range(MAX_FREE):
        for b in range(a, MAX_FREE):
            if mask >> a & mask >> b & 1:
                clear(blocks[a, b])

    width, squares = n + 1, 0.0
    for member in range(first, first + n):
        area, code, offset = window.areas[member], codes[member], member - first
        for edge in range(data.starts[area] - 1, data.starts[area + 1]):
            is_own = edge < data.starts[area]
            other = member if is_own else window.places[data.neighbours[edge]]
            if other < 0:
                continue
            q = scale * (diagonal(data, area, rho) if is_own else -rho)
            gap = other - member
            width = max(width, n + gap + 1)
            for t in range(n_periods):
                has_next = t < n_periods - 1
                if gap >= 0:
                    band[t * n + offset, gap] = q * (1.0 + has_next * xi[member] * xi[other])
                band[t * n + offset, n + gap] = -q * xi[member] * has_next
        if code >= MAX_FREE:
            subtract_regression(data, area, state.coef[code - MAX_FREE], residual)
        else:
            copy(residual, data.y[area])
        weighted = window.series[1]
        for t in range(n_periods):
            weighted[t] = noise * data.seen[area, t] if code >= 0 else 0.0
            band[t * n + offset, 0] += weighted[t]
            sides[t * n + offset, 0] = weighted[t] * residual[t] + window.pull[member, t]
            if t > 0:
                sides[(t - 1) * n + offset, 0] -= xi[member] * window.pull[member, t]
            squares += weighted[t] * residual[t] * residual[t]
        if 0 <= code < MAX_FREE:
            start = 1 + rank_in(mask, code) * n_coef
            for term in range(n_coef):
                for t in range(n_periods):
                    weighted[t] = noise * data.seen[area, t] * data.X[area, term, t]
                    sides[t * n + offset, start + term] = weighted[t]
                for later in range(term, n_coef):
                    blocks[code, code, term, later] += dot(weighted, data.X[area, later])
                blocks[code, code, n_coef, term] += dot(weighted, residual)

    log_determinant, product, columns = 0.0, 1.0, window.columns
    for cell in range(n_cells):
        inverse = 1.0 / band[cell, 0]
        product *= band[cell, 0]
        if not 1e-100 < product < 1e100:
            log_determinant += math.log(product)
            product = 1.0
        for gap in range(1, min(width, n_cells - cell)):
            if band[cell, gap] != 0.0:
                factor = -band[cell, gap] * inverse
                add_scaled(band[cell + gap], factor, band[cell, gap:width])
                add_scaled(sides[cell + gap], factor, sides[cell, :n_sides])
        root = math.sqrt(inverse)
        for side in range(n_sides):
            columns[side, cell] = root * sides[cell, side]

    linear = columns[0, :n_cells]
    window.masks[form] = mask
    window.constants[form] = squares - dot(linear, linear) + log_determinant + math.log(product)
    for a in range(MAX_FREE):
        for b in range(a, MAX_FREE):
            if mask >> a & mask >> b & 1:
                top, start = 1 + rank_in(mask, a) * n_coef, 1 + rank_in(mask, b) * n_coef
                for term in range(n_coef):
                    left = columns[top + term, :n_cells]
                    for later in range(term if a == b else 0, n_coef):
                        blocks[a, b, term, later] -= dot(left, columns[start + later])
                    if a == b:
                        blocks[a, a, n_coef, term] -= dot(left, linear)
    return width


@kernel
def log_window_likelihood(data: Data, state: State, window: Window) -> float:
    """Return the log likelihood of the proposed codes and xi, up to a constant.

    Leaves the free clusters' posterior in ``window.system`` and their mask in ``window.masks[-1]``.
    """
    n_coef, system = data.X.shape[1], window.system
    total, present, constant = window.forms[-1], 0, 0.0
    clear(total)
    for piece in range(window.tally[N_PIECES]):
        if window.stale[piece]:
            window.stale[piece] = 0
            window.versions[PROPOSED, piece] = 1 - window.versions[ACCEPTED, piece]
            eliminate_piece(
                data, state, window, piece, 2 * piece + window.versions[PROPOSED, piece]
            )
        form = 2 * piece + window.versions[PROPOSED, piece]
        mask = window.masks[form]
        present |= mask
        constant += window.constants[form]
        for a in range(MAX_FREE if mask else 0):
            for b in range(a, MAX_FREE):
                if mask >> a & mask >> b & 1:
                    add_scaled(total[a, b], 1.0, window.forms[form, a, b])
    n = rank_in(present, MAX_FREE) * n_coef
    reset_to_prior(system, n)
    for a in range(MAX_FREE):
        for b in range(a, MAX_FREE):
            if present >> a & present >> b & 1:
                top, start = rank_in(present, a) * n_coef, rank_in(present, b) * n_coef
                for term in range(n_coef):
                    add_scaled(system[top + term, start:], 1.0, total[a, b, term])
                    if a == b:
                        system[top + term, n] = total[a, a, n_coef, term]
    window.masks[-1] = present
    return eliminate(system, n) - 0.5 * constant


@kernel
def draw_window(data: Data, state: State, window: Window, rng: np.random.Generator) -> None:
    """After `log_window_likelihood`, draw what it integrated out.

    Overwrites the members' w and u, and ``window.solution`` with the free clusters' coefficients.
    """
    n_coef, n_periods = data.X.shape[1:]
    present, path, spare = window.masks[-1], window.columns[0], len(window.masks) - 1
    draw_eliminated(window.system, rank_in(present, MAX_FREE) * n_coef, rng, window.solution)
    for piece in range(window.tally[N_PIECES]):
        width = eliminate_piece(data, state, window, piece, spare)
        mask, first = window.masks[spare], window.bounds[piece]
        n = window.bounds[piece + 1] - first
        for cell in range(n * n_periods - 1, -1, -1):
            value = window.sides[cell, 0]
            for slot in range(MAX_FREE):
                if mask >> slot & 1:
                    start = 1 + rank_in(mask, slot) * n_coef
                    coef = window.solution[rank_in(present, slot) * n_coef :]
                    value -= dot(window.sides[cell, start : start + n_coef], coef)
            row = window.band[cell]
            value -= dot(row[1 : min(width, n * n_periods - cell)], path[cell + 1 :])
            path[cell] = (value + math.sqrt(row[0]) * rng.standard_normal()) / row[0]
            state.w[window.areas[first + cell % n], cell // n] = path[cell]
    for member in range(window.tally[N_MEMBERS]):
        area = window.areas[member]
        difference(state.w[area], window.xi[PROPOSED, member], state.u[area])
    window.masks[-1] = present
