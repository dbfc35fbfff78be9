"""The exact likelihood of a window, with its effects and free coefficients integrated out.

Given the innovations outside it, a window falls into connected pieces that are independent but for
the coefficients. Eliminating a piece's effects leaves a quadratic form in the coefficients of the
free clusters. The forms are cached, so a proposal costs only the pieces that it touches.

Within a piece of n members, cell t n + k is member k in period t, which makes the precision banded.
"""

import math

import numpy as np

from bstc_sklearn._numerics.dense import copy, draw_eliminated, eliminate, reset_to_prior
from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.simd import add_dots, add_scaled, as_matrix, clear, dot

from ...model.field import diagonal, difference, space_time_entries, subtract_regression
from ...model.structures import RHO, SIGMA2, TAU2, Data, State
from .window import ACCEPTED, MAX_FREE, N_MEMBERS, N_PIECES, PROPOSED, Window, rank_in


@kernel
def relative_cost(data: Data, window: Window) -> tuple[float, float]:
    """Estimate the arithmetic of eliminating every piece, and one at random.

    Both are in units of the rest of a sweep.
    """
    n_areas, n_coef, n_periods = data.X.shape
    products, whole = 0.5 * (n_coef + 1) * (n_coef + 1), 0.0
    for piece in range(window.tally[N_PIECES]):
        n = window.bounds[piece + 1] - window.bounds[piece]
        whole += n * n_periods * (products + (n + 1.0) * (0.5 * n + n_coef + 10.0))
    sweep = n_areas * (n_periods + 5.0) * (products + 10.0 * n_coef + 60.0)
    return whole / sweep, (whole / window.tally[N_PIECES] + 20.0 * products + 500.0) / sweep


@kernel
def fill_precision(data: Data, state: State, window: Window, first: int, band: np.ndarray) -> int:
    """Overwrite ``band`` (cells, 2 n) with the prior precision, and return its bandwidth."""
    n, n_periods = band.shape[1] // 2, data.y.shape[1]
    rho, xi, width = state.scalars[RHO], window.xi[PROPOSED], 0
    clear(band)
    for member in range(first, first + n):
        area = window.areas[member]
        for edge in range(data.starts[area] - 1, data.starts[area + 1]):
            is_own = edge < data.starts[area]
            other = member if is_own else window.places[data.neighbours[edge]]
            if other < 0:
                continue
            q = (diagonal(data, area, rho) if is_own else -rho) / state.scalars[TAU2]
            gap, cell = other - member, member - first
            width = max(width, n + gap + 1)
            for t in range(n_periods):
                within, link = space_time_entries(q, xi[member], xi[other], t < n_periods - 1)
                if gap >= 0:
                    band[cell, gap] = within
                if t < n_periods - 1:
                    band[cell, n + gap] = link
                cell += n
    return width


@kernel
def add_member(
    data: Data,
    state: State,
    window: Window,
    member: int,
    form: int,
    band: np.ndarray,
    sides: np.ndarray,
) -> None:
    """Add a member's data and outside neighbours to its piece's band, right-hand sides and form."""
    n_coef, n_periods = data.X.shape[1:]
    n, offset = band.shape[1] // 2, member - window.bounds[window.pieces[member]]
    area, code = window.areas[member], window.codes[PROPOSED, member]
    residual, weighted, noise = window.residual, window.weighted, 1.0 / state.scalars[SIGMA2]
    if code >= MAX_FREE:
        subtract_regression(data, area, state.coef[code - MAX_FREE], residual)
    else:
        copy(residual, data.y[area])
    following, squares = 0.0, 0.0
    for t in range(n_periods - 1, -1, -1):
        precision, linear = noise * data.weight[area, t], window.linear[member, t]
        band[t * n + offset, 0] += precision
        sides[t * n + offset, 0] = precision * residual[t] + linear - following
        following = window.xi[PROPOSED, member] * linear
        squares += precision * residual[t] * residual[t]
    window.constants[form] += squares
    if code < MAX_FREE:
        start = 1 + rank_in(window.masks[form], code) * n_coef
        block = window.forms[form, code, code]
        for term in range(n_coef):
            for t in range(n_periods):
                weighted[t] = noise * data.weight[area, t] * data.X[area, term, t]
                sides[t * n + offset, start + term] = weighted[t]
            add_dots(block[term, term:], 1.0, data.X[area, term:], weighted)
            block[n_coef, term] += dot(weighted, residual)


@kernel
def eliminate_band(band: np.ndarray, width: int, sides: np.ndarray, columns: np.ndarray) -> float:
    """Factorise ``band`` as LDL' in place, and return its log determinant.

    ``sides`` becomes inv(L) sides, and ``columns`` its transpose over the root of D.
    """
    log_determinant, product = 0.0, 1.0
    for cell in range(len(band)):
        row, side = band[cell], sides[cell]
        inverse = 1.0 / row[0]
        product *= row[0]
        if not 1e-100 < product < 1e100:
            log_determinant += math.log(product)
            product = 1.0
        for gap in range(1, min(width, len(band) - cell)):
            if row[gap] != 0.0:
                factor = -row[gap] * inverse
                add_scaled(band[cell + gap], factor, row[gap:width])
                add_scaled(sides[cell + gap], factor, side)
        root = math.sqrt(inverse)
        for index in range(len(side)):
            columns[index, cell] = root * side[index]
    return log_determinant + math.log(product)


@kernel
def eliminate_piece(
    data: Data, state: State, window: Window, piece: int, form: int
) -> tuple[np.ndarray, int, np.ndarray]:
    """Integrate a piece's effects out into ``form``. Return the band, its width and the sides."""
    n_coef, n_periods = data.X.shape[1:]
    first, stop, mask = window.bounds[piece], window.bounds[piece + 1], 0
    for member in range(first, stop):
        if window.codes[PROPOSED, member] < MAX_FREE:
            mask |= 1 << window.codes[PROPOSED, member]
    n_sides, n_cells = 1 + rank_in(mask, MAX_FREE) * n_coef, (stop - first) * n_periods
    band = as_matrix(window.band, n_cells, 2 * (stop - first))
    sides = as_matrix(window.sides, n_cells, n_sides)
    columns = as_matrix(window.columns, n_sides, n_cells)
    blocks, linear = window.forms[form], columns[0]
    window.masks[form], window.constants[form] = mask, 0.0
    clear(sides)
    for slot in range(MAX_FREE):
        if mask >> slot & 1:
            clear(blocks[slot, slot])
    width = fill_precision(data, state, window, first, band)
    for member in range(first, stop):
        add_member(data, state, window, member, form, band, sides)
    log_determinant = eliminate_band(band, width, sides, columns)
    window.constants[form] += log_determinant - dot(linear, linear)
    for pair in range(MAX_FREE * MAX_FREE if mask else 0):
        a, b = pair // MAX_FREE, pair % MAX_FREE
        if a <= b and mask >> a & mask >> b & 1:
            top, start = 1 + rank_in(mask, a) * n_coef, 1 + rank_in(mask, b) * n_coef
            block = blocks[a, b]
            if a < b:
                clear(block)
            for term in range(n_coef):
                later = term if a == b else 0
                rows = columns[start + later : start + n_coef]
                add_dots(block[term, later:], -1.0, rows, columns[top + term])
            if a == b:
                add_dots(block[n_coef], -1.0, columns[top : top + n_coef], linear)
    return band, width, sides


@kernel
def log_window_likelihood(data: Data, state: State, window: Window) -> float:
    """Return the log likelihood of the proposed codes and xi, up to a constant.

    Leaves the free clusters' posterior in ``window.system`` and their mask in ``window.masks[-1]``.
    """
    n_coef, system, versions = data.X.shape[1], window.system, window.versions
    total, present, constant = window.forms[-1], 0, 0.0
    clear(total)
    for piece in range(window.tally[N_PIECES]):
        if window.stale[piece]:
            window.stale[piece] = 0
            versions[PROPOSED, piece] = 1 - versions[ACCEPTED, piece]
            eliminate_piece(data, state, window, piece, 2 * piece + versions[PROPOSED, piece])
        form = 2 * piece + versions[PROPOSED, piece]
        mask = window.masks[form]
        present |= mask
        constant += window.constants[form]
        for a in range(MAX_FREE if mask else 0):
            for b in range(a, MAX_FREE if mask >> a & 1 else a):
                if mask >> b & 1:
                    add_scaled(total[a, b], 1.0, window.forms[form, a, b])
    n = rank_in(present, MAX_FREE) * n_coef
    reset_to_prior(system, n)
    for pair in range(MAX_FREE * MAX_FREE):
        a, b = pair // MAX_FREE, pair % MAX_FREE
        if a <= b and present >> a & present >> b & 1:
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
    n_coef, present, path = data.X.shape[1], window.masks[-1], window.path
    draw_eliminated(window.system, rank_in(present, MAX_FREE) * n_coef, rng, window.solution)
    for piece in range(window.tally[N_PIECES]):
        band, width, sides = eliminate_piece(data, state, window, piece, -1)
        mask, first, n = window.masks[-1], window.bounds[piece], band.shape[1] // 2
        for cell in range(len(band) - 1, -1, -1):
            value, row = sides[cell, 0], band[cell]
            for slot in range(MAX_FREE):
                if mask >> slot & 1:
                    start = 1 + rank_in(mask, slot) * n_coef
                    coef = window.solution[rank_in(present, slot) * n_coef :]
                    value -= dot(sides[cell, start : start + n_coef], coef)
            value -= dot(row[1 : min(width, len(band) - cell)], path[cell + 1 :])
            path[cell] = (value + math.sqrt(row[0]) * rng.standard_normal()) / row[0]
            state.w[window.areas[first + cell % n], cell // n] = path[cell]
    for member in range(window.tally[N_MEMBERS]):
        area = window.areas[member]
        difference(state.w[area], window.xi[PROPOSED, member], state.u[area])
    window.masks[-1] = present
