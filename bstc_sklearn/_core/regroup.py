"""Rearrange small clusters with their coefficients and effects integrated out.

A small cluster's coefficients fit its few members so well that, given them, nobody joins or leaves.
This step draws a window: the members of some small clusters, which it frees, and guests from the
other clusters. It then runs many proposals on the posterior of the window's labels, weighted by the
chance of drawing that same window, which keeps the step exact.
"""

import math

import numpy as np

from .._compile import kernel
from .dense import clear, copy
from .field import xi_row
from .proposals import (
    assign,
    count_free,
    join,
    log_weight_of_xi,
    propose_birth,
    propose_death,
    propose_new_xi,
    propose_relocation,
    propose_xi,
    vacant_slot,
)
from .simd import add_scaled
from .structures import ALPHA, JOINT, RHO, TAU2, Data, Prior, State, Tuning, Work
from .urn import find_vacancy, log_opening_weight, renumber, size_offset
from .variates import accept, draw_index
from .window import (
    ACCEPTED,
    MAX_FREE,
    MAX_PIECE,
    N_CODES,
    N_MEMBERS,
    N_PIECES,
    PROPOSED,
    Window,
    draw_window,
    log_window_likelihood,
    rank_in,
)

MAX_SMALL = 16


@kernel
def open_window(
    data: Data,
    prior: Prior,
    tuning: Tuning,
    state: State,
    window: Window,
    scratch: np.ndarray,
    rng: np.random.Generator,
) -> bool:
    """Draw the window and find its pieces. False if it is empty or too large to use."""
    labels, n_clusters, places = state.labels[0], state.counts[0], window.places
    code_of, chosen, sizes = scratch[0], scratch[1], window.sizes[PROPOSED]
    window.tally[N_CODES] = MAX_FREE + n_clusters
    for code in range(MAX_FREE + n_clusters):
        sizes[code], window.appeal[code] = 0, 1.0
    n_free = 0
    for label in range(n_clusters):
        code_of[label] = MAX_FREE + label
        if state.sizes[0, label] <= MAX_SMALL and rng.random() < tuning.freeing_rate:
            if n_free == MAX_FREE:
                return False
            code_of[label] = n_free
            n_free += 1
        sizes[code_of[label]] = state.sizes[0, label]
    n_chosen = 0
    for area in range(len(labels)):
        places[area] = -1
        if code_of[labels[area]] < MAX_FREE or rng.random() < tuning.guest_rates[area]:
            places[area], chosen[n_chosen] = -2, area
            n_chosen += 1
        else:
            window.appeal[code_of[labels[area]]] += 1.0
    if not 0 < n_chosen <= len(window.areas):
        return False
    for code in range(MAX_FREE, MAX_FREE + n_clusters):
        window.appeal[code] /= len(labels) - n_chosen + 1.0

    n_members, n_pieces = 0, 0
    for root in chosen[:n_chosen]:
        if places[root] >= 0:
            continue
        member = window.bounds[n_pieces] = places[root] = n_members
        window.areas[member] = root
        n_members += 1
        while member < n_members:
            area = window.areas[member]
            window.pieces[member], window.codes[PROPOSED, member] = n_pieces, code_of[labels[area]]
            window.xi[PROPOSED, member] = state.xi[state.labels[xi_row(prior), area]]
            clear(window.pull[member])
            for other in data.neighbours[data.starts[area] : data.starts[area + 1]]:
                if places[other] == -1:
                    factor = state.scalars[RHO] / state.scalars[TAU2]
                    add_scaled(window.pull[member], factor, state.u[other])
                elif places[other] == -2:
                    places[other], window.areas[n_members] = n_members, other
                    n_members += 1
            member += 1
        if n_members - window.bounds[n_pieces] > MAX_PIECE:
            return False
        window.stale[n_pieces], window.versions[ACCEPTED, n_pieces] = 1, 0
        n_pieces += 1
    window.bounds[n_pieces] = window.tally[N_MEMBERS] = n_members
    window.tally[N_PIECES] = n_pieces
    return True


@kernel
def log_label_prior(
    prior: Prior, tuning: Tuning, alpha: float, window: Window, mixture: np.ndarray
) -> float:
    """Return the log of the proposed partition's prior times its chance of giving this window."""
    total, n_anchored = 0.0, 0
    for code in range(window.tally[N_CODES]):
        size = window.sizes[PROPOSED, code]
        if size > 0:
            n_anchored += code >= MAX_FREE
            rate = tuning.freeing_rate if size <= MAX_SMALL else 0.0
            total += math.lgamma(size + size_offset(prior))
            total += math.log(rate if code < MAX_FREE else 1.0 - rate)
    for count in range(n_anchored, n_anchored + count_free(window)):
        total += log_opening_weight(prior.components, alpha, count, mixture)
    invited = 1.0
    for member in range(window.tally[N_MEMBERS]):
        if window.codes[PROPOSED, member] >= MAX_FREE:
            invited *= tuning.guest_rates[window.areas[member]]
    return total + math.log(invited)


@kernel
def settle(window: Window, source: int) -> None:
    """Accept the proposal, with ``source`` PROPOSED, or undo it, with ``source`` ACCEPTED."""
    for member in range(window.tally[N_MEMBERS]):
        window.codes[1 - source, member] = window.codes[source, member]
        window.xi[1 - source, member] = window.xi[source, member]
    for piece in range(window.tally[N_PIECES]):
        window.versions[1 - source, piece] = window.versions[source, piece]
        window.stale[piece] = 0
    for code in range(window.tally[N_CODES]):
        window.sizes[1 - source, code] = window.sizes[source, code]


@kernel
def propose_split_or_merge(
    data: Data,
    prior: Prior,
    typical: float,
    state: State,
    window: Window,
    order: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """Pick two members of free clusters: part them if they are together, or else unite them.

    A split switches the other members' data back on one by one, each under the cluster that its
    exact predictive density draws. A merge replays that to find the probability of its reverse.
    """
    n_members, codes = window.tally[N_MEMBERS], window.codes[ACCEPTED]
    one, two = draw_index(n_members, rng), draw_index(n_members, rng)
    first, second = codes[one], codes[two]
    is_split = first == second
    if one == two or max(first, second) >= MAX_FREE:
        return -math.inf
    xi = window.xi[ACCEPTED, two]
    if is_split:
        second = vacant_slot(window)
        xi = propose_xi(prior, typical, rng) if prior.persistence == JOINT else xi
    log_ratio = log_weight_of_xi(prior, typical, xi)
    if second < 0 or log_ratio == -math.inf:
        return -math.inf
    assign(window, two, second, xi)
    n_others = 0
    for member in range(n_members):
        if member != one and member != two and (codes[member] == first or codes[member] == second):
            place = draw_index(n_others + 1, rng)
            order[n_others] = order[place]
            order[place] = member
            n_others += 1
            join(window, prior, state.xi, member, first)
            assign(window, member, -1, window.xi[PROPOSED, member])
    for member in order[:n_others]:
        log_odds = 0.0
        for option in range(2):
            code = second if option else first
            assign(window, member, -1, window.xi[PROPOSED, member])
            weight = math.log(window.sizes[PROPOSED, code] + size_offset(prior))
            join(window, prior, state.xi, member, code)
            log_odds = weight + log_window_likelihood(data, state, window) - log_odds
        chance = 1.0 / (1.0 + math.exp(-min(max(log_odds, -30.0), 30.0)))
        takes_second = rng.random() < chance if is_split else codes[member] == second
        log_ratio -= math.log(chance if takes_second else 1.0 - chance)
        if not takes_second:
            join(window, prior, state.xi, member, first)
    if is_split:
        return log_ratio
    for member in range(n_members):
        if codes[member] == second:
            join(window, prior, state.xi, member, first)
    return -log_ratio


@kernel
def close_window(prior: Prior, state: State, window: Window, work: Work) -> None:
    """Write the window's clusters back into the state."""
    n_coef, n_labels = state.coef.shape[1], state.counts[0]
    label_of = work.indices[1]
    for label in range(n_labels):
        state.sizes[0, label] = window.sizes[PROPOSED, MAX_FREE + label]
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
    renumber(prior, state, 0, n_labels, work.indices[0], work.table)


@kernel
def regroup(
    data: Data,
    prior: Prior,
    tuning: Tuning,
    state: State,
    work: Work,
    window: Window,
    rng: np.random.Generator,
) -> None:
    """Draw one window and rearrange it. Overwrites labels, and its parameters, w and u."""
    if not open_window(data, prior, tuning, state, window, work.indices, rng):
        return
    alpha, typical, current = state.scalars[ALPHA], tuning.typical_xi, -math.inf
    for attempt in range(tuning.proposals * window.tally[N_MEMBERS] + 1):
        kind = rng.random()
        if attempt == 0:
            log_ratio = 0.0
        elif kind < tuning.mix[0]:
            log_ratio = propose_relocation(window, prior, state.xi, rng)
        elif kind < tuning.mix[1]:
            if rng.random() < 0.5:
                log_ratio = propose_birth(window, prior, typical, rng)
            else:
                log_ratio = propose_death(window, prior, state.xi, typical, rng)
        elif kind < tuning.mix[2]:
            log_ratio = propose_new_xi(window, prior, typical, rng)
        else:
            log_ratio = propose_split_or_merge(
                data, prior, typical, state, window, work.indices[0], rng
            )
        source = ACCEPTED
        if log_ratio > -math.inf:
            proposed = log_label_prior(prior, tuning, alpha, window, work.log_mixture)
            proposed += log_window_likelihood(data, state, window)
            if attempt == 0 or accept(proposed - current + log_ratio, rng):
                source, current = PROPOSED, proposed
        settle(window, source)
    log_window_likelihood(data, state, window)
    draw_window(data, state, window, rng)
    close_window(prior, state, window, work)
