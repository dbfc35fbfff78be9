"""Metropolis-Hastings proposals that rearrange the members of a window.

Each edits the proposed rows of the window and returns the log of the backward over the forward
proposal density, times any ratio of priors for xi. Minus infinity means that it gave up.
"""

import math

import numpy as np

from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.variates import draw_index, draw_weighted

from ...model.structures import JOINT, Spec
from ...model.urn import log_weight_of_xi, propose_xi
from ...model.work import Tuning
from .window import MAX_BIRTH, MAX_FREE, N_CODES, N_MEMBERS, N_PIECES, PROPOSED, Window, assign


@kernel
def move_into(window: Window, prior: Spec, cluster_xi: np.ndarray, member: int, code: int) -> None:
    """Propose that a member joins an existing cluster, and takes its xi if clusters carry one."""
    xi = window.xi[PROPOSED, member]
    if prior.persistence == JOINT and code >= MAX_FREE:
        xi = cluster_xi[code - MAX_FREE]
    elif prior.persistence == JOINT:
        for other in range(window.tally[N_MEMBERS]):
            if window.codes[PROPOSED, other] == code:
                xi = window.xi[PROPOSED, other]
    assign(window, member, code, xi)


@kernel
def weight_of(window: Window, member: int, code: int) -> float:
    """Return the weight with which a cluster is proposed to a member."""
    share = window.free_shares[member]
    return window.code_weights[code] * (share if code < MAX_FREE else 1.0 - share)


@kernel
def log_chance(window: Window, member: int, code: int, excluded: int) -> float:
    """Return the log probability that `draw_destination` gives this code."""
    return math.log(weight_of(window, member, code) / total_weight(window, member, excluded))


@kernel
def total_weight(window: Window, member: int, excluded: int) -> float:
    """Sum `weight_of` over the occupied clusters but one."""
    total = 0.0
    for code in range(window.tally[N_CODES]):
        if code != excluded and window.sizes[PROPOSED, code] > 0:
            total += weight_of(window, member, code)
    return total


@kernel
def draw_destination(window: Window, member: int, excluded: int, rng: np.random.Generator) -> int:
    """Draw one of the occupied clusters but one by its weight, or return -1 if there is none."""
    threshold = rng.random() * total_weight(window, member, excluded)
    for code in range(window.tally[N_CODES]):
        if code != excluded and window.sizes[PROPOSED, code] > 0:
            threshold -= weight_of(window, member, code)
            if threshold < 0.0:
                return code
    return -1


@kernel
def move_to_new(window: Window, prior: Spec, member: int, slot: int, xi: float) -> float:
    """Move a member to a new cluster. Return the log probability that `move_out` undoes it."""
    source = window.codes[PROPOSED, member]
    if source == slot or window.sizes[PROPOSED, source] == 1:
        return -math.inf
    assign(window, member, slot, xi if prior.persistence == JOINT else window.xi[PROPOSED, member])
    return log_chance(window, member, source, slot)


@kernel
def move_out(
    window: Window, prior: Spec, cluster_xi: np.ndarray, member: int, rng: np.random.Generator
) -> float:
    """Send a member to another cluster, and return minus the log probability of that one."""
    source = window.codes[PROPOSED, member]
    target = draw_destination(window, member, source, rng)
    if target < 0:
        return -math.inf
    move_into(window, prior, cluster_xi, member, target)
    return -log_chance(window, member, target, source)


@kernel
def count_free(window: Window) -> int:
    """Count the occupied free clusters."""
    count = 0
    for slot in range(MAX_FREE):
        count += window.sizes[PROPOSED, slot] > 0
    return count


@kernel
def vacant_slot(window: Window) -> int:
    """Return a slot for a new free cluster, or -1 if all are taken."""
    for slot in range(MAX_FREE):
        if window.sizes[PROPOSED, slot] == 0:
            return slot
    return -1


@kernel
def propose_relocation(
    window: Window, prior: Spec, cluster_xi: np.ndarray, rng: np.random.Generator
) -> float:
    """Move one member to another existing cluster, less often one of a large, expensive piece."""
    bounds = window.bounds[draw_index(window.tally[N_PIECES], rng) :]
    member = bounds[0] + draw_index(bounds[1] - bounds[0], rng)
    source = window.codes[PROPOSED, member]
    if window.sizes[PROPOSED, source] == 1:
        return -math.inf
    log_ratio = move_out(window, prior, cluster_xi, member, rng)
    target = window.codes[PROPOSED, member]
    if target == source or min(source, target) >= MAX_FREE:
        return -math.inf
    return log_ratio + log_chance(window, member, source, target)


@kernel
def propose_birth(window: Window, prior: Spec, tuning: Tuning, rng: np.random.Generator) -> float:
    """Found a cluster with a few members of any others. The reverse is `propose_death`."""
    slot, size = vacant_slot(window), 1 + draw_weighted(window.births, rng)
    if slot < 0:
        return -math.inf
    xi, log_ratio = propose_xi(prior, tuning, rng), -math.log(MAX_FREE * window.births[size - 1])
    log_ratio += log_weight_of_xi(prior, tuning, xi) if prior.persistence == JOINT else 0.0
    for drawn in range(size):
        member = draw_weighted(window.birth_chances[size - 1, : window.tally[N_MEMBERS]], rng)
        log_ratio += move_to_new(window, prior, member, slot, xi)
        log_ratio -= math.log((drawn + 1) * window.birth_chances[size - 1, member])
    return log_ratio


@kernel
def propose_death(
    window: Window, prior: Spec, cluster_xi: np.ndarray, tuning: Tuning, rng: np.random.Generator
) -> float:
    """Scatter the members of a tiny free cluster over the others."""
    slot = draw_index(MAX_FREE, rng)
    size = window.sizes[PROPOSED, slot]
    if not 0 < size <= MAX_BIRTH:
        return -math.inf
    log_ratio, xi = math.lgamma(size + 1.0) + math.log(MAX_FREE * window.births[size - 1]), 0.0
    for member in range(window.tally[N_MEMBERS]):
        if window.codes[PROPOSED, member] == slot:
            xi = window.xi[PROPOSED, member]
            log_ratio += move_out(window, prior, cluster_xi, member, rng)
            log_ratio += math.log(window.birth_chances[size - 1, member])
    return log_ratio - (log_weight_of_xi(prior, tuning, xi) if prior.persistence == JOINT else 0.0)


@kernel
def propose_new_xi(window: Window, prior: Spec, tuning: Tuning, rng: np.random.Generator) -> float:
    """Replace the xi of one free cluster."""
    slot, xi = draw_index(MAX_FREE, rng), propose_xi(prior, tuning, rng)
    if prior.persistence != JOINT or window.sizes[PROPOSED, slot] == 0:
        return -math.inf
    old = 0.0
    for member in range(window.tally[N_MEMBERS]):
        if window.codes[PROPOSED, member] == slot:
            old = window.xi[PROPOSED, member]
            assign(window, member, slot, xi)
    return log_weight_of_xi(prior, tuning, xi) - log_weight_of_xi(prior, tuning, old)
