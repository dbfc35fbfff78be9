"""A window: a set of areas whose effects, and some of whose clusters, are integrated out.

A member's code is a slot below MAX_FREE if its cluster is free, which means that the cluster lies
wholly in the window and its coefficients are integrated out. Otherwise the cluster is anchored,
its parameters stay as they are, and the code is MAX_FREE plus its label.
"""

from typing import NamedTuple

import numpy as np

from bstc_sklearn._numerics.dense import copy
from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.simd import add_scaled, clear

from ...model.field import xi_of
from ...model.structures import JOINT, RHO, TAU2, Data, Spec, State
from ...model.urn import find_vacancy, renumber
from ...model.work import Work

MAX_MEMBERS, MAX_FREE, MAX_PATCH = 128, 4, 12
# A cluster of up to this many areas can be born from any others in one step, or dissolve into them.
MAX_BIRTH = 3
_MAX_BAND_ENTRIES = 4_000_000
# Places in `Window.tally`.
N_MEMBERS, N_PIECES, N_CODES = range(3)
# Rows of `Window.codes`, `Window.sizes`, `Window.xi` and `Window.versions`.
PROPOSED, ACCEPTED = range(2)


class Window(NamedTuple):
    """A window's members, their clusters, and scratch space. M is MAX_MEMBERS and F MAX_FREE."""

    tally: np.ndarray  # (3,)
    chosen: np.ndarray  # (I,), the areas to open it on
    code_of: np.ndarray  # (I,), by label
    label_of: np.ndarray  # (F,), by slot
    areas: np.ndarray  # (M,), one connected piece after another
    places: np.ndarray  # (I,), the inverse of `areas`; -1 outside
    pieces: np.ndarray  # (M,), each member's piece
    bounds: np.ndarray  # (M + 1,), piece c is members bounds[c] to bounds[c + 1]
    codes: np.ndarray  # (2, M)
    sizes: np.ndarray  # (2, F + I), by code, with the areas outside the window
    xi: np.ndarray  # (2, M), by member
    linear: np.ndarray  # (M, T), the linear term: the outside neighbours' share of -Q u / tau2
    # For `proposals`:
    code_weights: np.ndarray  # (F + I + 4,), by code, a destination's proposal weight
    births: np.ndarray  # (MAX_BIRTH,), the chance of each size of a new cluster
    birth_chances: np.ndarray  # (MAX_BIRTH, M), by that size, the chance that a member is picked
    free_shares: np.ndarray  # (M,), the share of a member's proposal weight for free clusters
    # For `split_merge`:
    grams: np.ndarray  # (M + 1, 2, p + 1, p + 1), by member and side; the last is the sum
    split: np.ndarray  # (M + 2,), each member's side, and then the two values of xi
    scans: np.ndarray  # (3, M), the members' sides, the order of a scan, and a queue
    side_stats: np.ndarray  # (3, 2), by side: the mean and SD of xi's proposal, and the size
    saved: np.ndarray  # (M, T), the effects before a merge
    # For `patch`, of P members at most, which also borrows `code_weights`, `scans` and `saved`:
    code_xi: np.ndarray  # (F + I + 4,), by code
    precision: np.ndarray  # (P, P), row k is Q / tau2 with the members after k integrated out
    reduced_linear: np.ndarray  # (P, T), `linear` likewise
    variances: np.ndarray  # (P,), the variance of a member's last effect
    # For `evidence`:
    stale: np.ndarray  # (M,), pieces whose form is out of date
    versions: np.ndarray  # (2, M), which of a piece's two forms is in use
    masks: np.ndarray  # (2 M + 1,), by form, a bit for each free cluster in it
    constants: np.ndarray  # (2 M + 1,), by form
    forms: np.ndarray  # (2 M + 1, F, F, p + 1, p), blocks over a linear term; the last is the sum
    band: np.ndarray  # flat: a piece's precision, each row from the diagonal rightward
    sides: np.ndarray  # flat: right-hand sides by cell, for y and then for the coefficients
    columns: np.ndarray  # flat: those sides, eliminated, scaled and transposed
    path: np.ndarray  # flat: a draw of a piece's effects
    residual: np.ndarray  # (T,), one member's
    weighted: np.ndarray  # (T,), one of its covariates times the precision of the noise
    system: np.ndarray  # (F p + 1, F p + 1), for `dense.eliminate`
    solution: np.ndarray  # (F p + 1,)


def allocate_window(data: Data) -> Window:
    """Allocate an empty window."""
    n_areas, n_coef, n_periods = data.X.shape
    members, side = min(MAX_MEMBERS, n_areas), MAX_FREE * n_coef + 1
    largest = min(members, int(np.sqrt(_MAX_BAND_ENTRIES / (2 * n_periods))))
    cells, n_forms = largest * n_periods, 2 * members + 1

    def integers(*shape: int) -> np.ndarray:
        return np.zeros(shape, dtype=np.int64)

    return Window(
        tally=integers(3),
        chosen=integers(n_areas),
        code_of=integers(n_areas),
        label_of=integers(MAX_FREE),
        areas=integers(members),
        places=integers(n_areas),
        pieces=integers(members),
        bounds=integers(members + 1),
        codes=integers(2, members),
        sizes=integers(2, MAX_FREE + n_areas),
        xi=np.zeros((2, members)),
        linear=np.zeros((members, n_periods)),
        code_weights=np.zeros(MAX_FREE + n_areas + 4),
        births=np.zeros(MAX_BIRTH),
        birth_chances=np.zeros((MAX_BIRTH, members)),
        free_shares=np.zeros(members),
        grams=np.zeros((members + 1, 2, n_coef + 1, n_coef + 1)),
        split=np.zeros(members + 2),
        scans=integers(3, members),
        side_stats=np.zeros((3, 2)),
        saved=np.zeros((members, n_periods)),
        code_xi=np.zeros(MAX_FREE + n_areas + 4),
        precision=np.zeros((MAX_PATCH, MAX_PATCH)),
        reduced_linear=np.zeros((MAX_PATCH, n_periods)),
        variances=np.zeros(MAX_PATCH),
        stale=integers(members),
        versions=integers(2, members),
        masks=integers(n_forms),
        constants=np.zeros(n_forms),
        forms=np.zeros((n_forms, MAX_FREE, MAX_FREE, n_coef + 1, n_coef)),
        band=np.zeros(cells * 2 * largest),
        sides=np.zeros(cells * side),
        columns=np.zeros(cells * side),
        path=np.zeros(cells + 1),
        residual=np.zeros(n_periods),
        weighted=np.zeros(n_periods),
        system=np.zeros((side, side)),
        solution=np.zeros(side),
    )


@kernel
def rank_in(mask: int, slot: int) -> int:
    """Count the bits of ``mask`` below ``slot``, for up to four slots."""
    below = mask & ((1 << slot) - 1)
    return (below & 1) + (below >> 1 & 1) + (below >> 2 & 1) + (below >> 3)


@kernel
def open_window(data: Data, prior: Spec, state: State, window: Window, n_chosen: int) -> bool:
    """Fill the window from ``window.chosen`` and ``window.code_of``. False if it is too large."""
    places, n_periods = window.places, data.y.shape[1]
    code_of, chosen = window.code_of, window.chosen[:n_chosen]
    if not 0 < len(chosen) <= len(window.areas):
        return False
    window.tally[N_CODES] = MAX_FREE + state.counts[0]
    for code in range(window.tally[N_CODES]):
        window.sizes[PROPOSED, code] = 0
    for label in range(state.counts[0]):
        window.sizes[PROPOSED, code_of[label]] = state.sizes[0, label]
    for area in range(len(places)):
        places[area] = -1
    for area in chosen:
        places[area] = -2
    n_members, n_pieces, factor = 0, 0, state.scalars[RHO] / state.scalars[TAU2]
    for root in chosen:
        if places[root] >= 0:
            continue
        first = member = window.bounds[n_pieces] = places[root] = n_members
        window.areas[member] = root
        n_members += 1
        while member < n_members:  # breadth first, which keeps the piece's band narrow
            area = window.areas[member]
            window.pieces[member] = n_pieces
            window.codes[PROPOSED, member] = code_of[state.labels[0, area]]
            window.xi[PROPOSED, member] = xi_of(prior, state, area)
            clear(window.linear[member])
            for edge in range(data.starts[area], data.starts[area + 1]):
                other = data.neighbours[edge]
                if places[other] == -1:
                    add_scaled(window.linear[member], factor, state.u[other])
                elif places[other] == -2:
                    places[other], window.areas[n_members] = n_members, other
                    n_members += 1
            member += 1
        if 2 * (n_members - first) * (n_members - first) * n_periods > len(window.band):
            return False
        window.stale[n_pieces], window.versions[ACCEPTED, n_pieces] = 1, 0
        n_pieces += 1
    window.bounds[n_pieces] = window.tally[N_MEMBERS] = n_members
    window.tally[N_PIECES] = n_pieces
    return True


@kernel
def assign(window: Window, member: int, code: int, xi: float) -> None:
    """Propose a code and a value of xi for one member."""
    window.sizes[PROPOSED, window.codes[PROPOSED, member]] -= 1
    window.sizes[PROPOSED, code] += 1
    window.codes[PROPOSED, member], window.xi[PROPOSED, member] = code, xi
    window.stale[window.pieces[member]] = 1


@kernel
def log_cohesion(data: Data, prior: Spec, state: State, window: Window) -> float:
    """Return the cohesion times the number of the members' edges inside a proposed cluster."""
    count, codes = 0, window.codes[PROPOSED]
    for member in range(window.tally[N_MEMBERS] if prior.cohesion else 0):
        area = window.areas[member]
        for edge in range(data.starts[area], data.starts[area + 1]):
            other = data.neighbours[edge]
            place = window.places[other]
            if place < member:
                code = codes[place] if place >= 0 else MAX_FREE + state.labels[0, other]
                count += code == codes[member]
    return prior.cohesion * count


@kernel
def commit_or_undo(window: Window, source: int) -> None:
    """Accept the proposal, with ``source`` PROPOSED, or undo it, with ``source`` ACCEPTED."""
    n_members, n_pieces = window.tally[N_MEMBERS], window.tally[N_PIECES]
    copy(window.codes[1 - source], window.codes[source, :n_members])
    copy(window.xi[1 - source], window.xi[source, :n_members])
    copy(window.versions[1 - source], window.versions[source, :n_pieces])
    copy(window.sizes[1 - source], window.sizes[source, : window.tally[N_CODES]])
    for piece in range(n_pieces):
        window.stale[piece] = 0


@kernel
def close_window(prior: Spec, state: State, window: Window, work: Work) -> None:
    """After `evidence.draw_window`, write the proposed clusters into the state."""
    n_coef, n_labels = state.coef.shape[1], state.counts[0]
    label_of = window.label_of
    copy(state.sizes[0], window.sizes[PROPOSED, MAX_FREE : MAX_FREE + n_labels])
    for slot in range(MAX_FREE):
        if window.sizes[PROPOSED, slot] > 0:
            label = label_of[slot] = find_vacancy(state.sizes[0])
            n_labels = max(n_labels, label + 1)
            state.sizes[0, label] = window.sizes[PROPOSED, slot]
            start = rank_in(window.masks[-1], slot) * n_coef
            copy(state.coef[label], window.solution[start : start + n_coef])
    for member in range(window.tally[N_MEMBERS]):
        code = window.codes[PROPOSED, member]
        label = label_of[code] if code < MAX_FREE else code - MAX_FREE
        state.labels[0, window.areas[member]] = label
        if prior.persistence == JOINT:
            state.xi[label] = window.xi[PROPOSED, member]
    renumber(prior, state, work, 0, n_labels)
