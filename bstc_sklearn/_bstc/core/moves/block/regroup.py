"""Rearrange small clusters with their coefficients and effects integrated out.

A small cluster's coefficients fit its few members so well that, given them, nobody joins or leaves.
This step draws a window: the members of some small clusters, which it frees, and a few other areas.
It then runs many Metropolis-Hastings steps on the posterior of the window's labels, weighted by the
chance of drawing that same window, which keeps the step exact.
"""

import math

import numpy as np

from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.variates import accept

from ...model.structures import ALPHA, Data, Spec, State
from ...model.urn import log_opening_weight, size_offset
from ...model.work import Tuning, Work
from .evidence import draw_window, log_window_likelihood, relative_cost
from .proposals import count_free, propose_birth, propose_death, propose_new_xi, propose_relocation
from .window import (
    ACCEPTED,
    MAX_BIRTH,
    MAX_FREE,
    N_CODES,
    N_MEMBERS,
    PROPOSED,
    Window,
    close_window,
    commit_or_undo,
    log_cohesion,
    open_window,
)

MAX_SMALL = 16
_PROPOSALS_PER_MEMBER = 2
# Shares of the proposals. The rest are for xi.
_RELOCATIONS, _BIRTHS_AND_DEATHS = 0.5, 0.45


@kernel
def choose_window(
    data: Data, prior: Spec, tuning: Tuning, state: State, window: Window, rng: np.random.Generator
) -> bool:
    """Draw the window. False if it is empty or too large to use."""
    labels, code_of, chosen = state.labels[0], window.code_of, window.chosen
    n_free, n_chosen = 0, 0
    for label in range(state.counts[0]):
        code_of[label] = MAX_FREE + label
        if state.sizes[0, label] <= MAX_SMALL and rng.random() < tuning.freeing_rate:
            if n_free == MAX_FREE:
                return False
            code_of[label] = n_free
            n_free += 1
    # An anchored cluster's weight is its share of the areas outside, which no proposal changes.
    for code in range(MAX_FREE + state.counts[0]):
        window.code_weights[code] = 1.0
    for area in range(len(labels)):
        if code_of[labels[area]] < MAX_FREE or rng.random() < tuning.guest_rates[area]:
            chosen[n_chosen] = area
            n_chosen += 1
        else:
            window.code_weights[code_of[labels[area]]] += 1.0
    for code in range(MAX_FREE, MAX_FREE + state.counts[0]):
        window.code_weights[code] /= len(labels) - n_chosen + 1.0
    return open_window(data, prior, state, window, n_chosen)


@kernel
def weigh_proposals(tuning: Tuning, window: Window) -> None:
    """Overwrite the window's `births`, `birth_chances` and `free_shares` from the tuning."""
    areas, total = window.areas[: window.tally[N_MEMBERS]], 0.0
    for size in range(MAX_BIRTH):
        weight = 0.0
        for area in areas:
            weight += tuning.birth_weights[size, area]
        for member, area in enumerate(areas):
            window.birth_chances[size, member] = tuning.birth_weights[size, area] / weight
        window.births[size] = weight / (size + 1)
        total += window.births[size]
    for size in range(MAX_BIRTH):
        window.births[size] /= total
    for member, area in enumerate(areas):
        window.free_shares[member] = tuning.habits[area]


@kernel
def log_label_prior(
    prior: Spec, tuning: Tuning, alpha: float, window: Window, mixture: np.ndarray
) -> float:
    """Return the log of the proposed partition's prior times its chance of giving this window."""
    total, n_anchored = 0.0, 0
    for code in range(window.tally[N_CODES]):
        size = window.sizes[PROPOSED, code]
        if size > 0:
            n_anchored += code >= MAX_FREE
            rate = tuning.freeing_rate if size <= MAX_SMALL else 0.0
            total += math.lgamma(float(size + size_offset(prior)))
            total += math.log(rate if code < MAX_FREE else 1.0 - rate)
    for count in range(n_anchored, n_anchored + count_free(window)):
        total += log_opening_weight(prior.components, alpha, count, mixture)
    inclusion = 1.0
    for member in range(window.tally[N_MEMBERS]):
        if window.codes[PROPOSED, member] >= MAX_FREE:
            inclusion *= tuning.guest_rates[window.areas[member]]
    return total + math.log(inclusion)


@kernel
def regroup(
    data: Data,
    prior: Spec,
    tuning: Tuning,
    state: State,
    work: Work,
    window: Window,
    rng: np.random.Generator,
) -> None:
    """Draw one window and rearrange it. Overwrites labels, and its parameters, w and u."""
    if not choose_window(data, prior, tuning, state, window, rng):
        return
    n_proposals = _PROPOSALS_PER_MEMBER * window.tally[N_MEMBERS]
    if rng.random() * n_proposals * relative_cost(data, window)[1] > tuning.regroup_effort:
        return
    weigh_proposals(tuning, window)
    alpha, current = state.scalars[ALPHA], -math.inf
    for attempt in range(n_proposals + 1):
        kind = rng.random()
        if attempt == 0:
            log_ratio = 0.0
        elif kind < _RELOCATIONS:
            log_ratio = propose_relocation(window, prior, state.xi, rng)
        elif kind < _RELOCATIONS + _BIRTHS_AND_DEATHS:
            if rng.random() < 0.5:
                log_ratio = propose_birth(window, prior, tuning, rng)
            else:
                log_ratio = propose_death(window, prior, state.xi, tuning, rng)
        else:
            log_ratio = propose_new_xi(window, prior, tuning, rng)
        source = ACCEPTED
        if log_ratio > -math.inf:
            proposed = log_label_prior(prior, tuning, alpha, window, work.log_mixture)
            proposed += log_cohesion(data, prior, state, window)
            proposed += log_window_likelihood(data, state, window)
            if attempt == 0 or accept(proposed - current + log_ratio, rng):
                source, current = PROPOSED, proposed
        commit_or_undo(window, source)
    log_window_likelihood(data, state, window)
    draw_window(data, state, window, rng)
    close_window(prior, state, window, work)
