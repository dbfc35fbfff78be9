"""Relabel a patch of neighbours together, between clusters of any size.

Q couples neighbours' innovations, so an area cannot change its cluster unless they change theirs to
match. This step clears a patch and labels it again area by area. Each area is filtered given the
innovations outside and the expected ones of the areas before it, with those after integrated out.
That surrogate likelihood proposes and screens, and the exact one of a window on the patch decides
(delayed acceptance). The clusters that lie wholly in the patch are free.
"""

import math

import numpy as np

from bstc_sklearn._numerics.dense import copy, solve_eliminated
from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.lanes import WIDTH
from bstc_sklearn._numerics.simd import add_scaled, clear
from bstc_sklearn._numerics.variates import accept, draw_category, draw_index, draw_weighted

from ...model.field import diagonal, subtract_regression
from ...model.kalman import (
    CLASS,
    LOG_DETERMINANT,
    SPARE_SLOT,
    VARIANCE,
    compute_gains,
    expect_innovations,
    log_evidence,
    log_likelihoods,
)
from ...model.structures import ALPHA, JOINT, RHO, SIGMA2, TAU2, Data, Spec, State
from ...model.urn import log_opening_weight, log_size, log_weight_of_xi, propose_xi
from ...model.work import Tuning, Work
from .evidence import draw_window, log_window_likelihood
from .window import (
    ACCEPTED,
    MAX_FREE,
    MAX_PATCH,
    N_CODES,
    N_MEMBERS,
    PROPOSED,
    Window,
    assign,
    close_window,
    commit_or_undo,
    open_window,
)

# The first stage of acceptance tempers the surrogate's ratio, which is overconfident.
_SCREEN_POWER = 0.5


@kernel
def grow_patch(
    data: Data, weights: np.ndarray, chosen: np.ndarray, rng: np.random.Generator
) -> int:
    """Write a random connected set of areas to ``chosen``, whatever the state. Return its size."""
    chosen[0] = draw_weighted(weights, rng)
    size = 3 + draw_index(MAX_PATCH - 2, rng)
    for n in range(1, size):
        total, pick = 0.0, -1
        for area in chosen[:n]:
            for other in data.neighbours[data.starts[area] : data.starts[area + 1]]:
                weight = weights[other]
                for member in range(n):
                    weight *= chosen[member] != other
                total += weight
                if weight > 0.0 and rng.random() * total <= weight:
                    pick = other
        if pick < 0:
            return n
        chosen[n] = pick
    return size


@kernel
def open_patch(
    data: Data,
    prior: Spec,
    tuning: Tuning,
    state: State,
    work: Work,
    window: Window,
    n_slots: int,
    rng: np.random.Generator,
) -> bool:
    """Open a window on a random patch, and lay every cluster's parameters out by code.

    The free clusters take their slots in order of appearance, as `relabel` founds them. False
    if they need more than ``n_slots``.
    """
    n = grow_patch(data, tuning.patch_weights, window.chosen, rng)
    for label in range(state.counts[0]):
        code = window.code_of[label] = MAX_FREE + label
        window.code_xi[code] = state.xi[label]
        for term in range(state.coef.shape[1]):
            work.lane_coef[code // WIDTH, term, code % WIDTH] = state.coef[label, term]
    if n == 1 or not open_window(data, prior, state, window, n):
        return False
    codes, sizes, n_free = window.codes[PROPOSED], window.sizes[PROPOSED], 0
    for member in range(n):
        code, inside = codes[member], 0
        for other in range(n):
            inside += codes[other] == code
        if code >= MAX_FREE and inside == sizes[code]:
            if n_free == n_slots:
                return False
            sizes[n_free], sizes[code] = inside, 0
            window.code_xi[n_free] = window.code_xi[code]
            for other in range(member, n):
                codes[other] = n_free if codes[other] == code else codes[other]
            n_free += 1
    for slot in range(n_free, n_slots):
        window.code_xi[slot] = propose_xi(prior, tuning, rng)
    commit_or_undo(window, PROPOSED)
    return True


@kernel
def integrate_later_members(data: Data, state: State, window: Window) -> None:
    """Factorise the patch's Q / tau2 from its last member, into `precision`, `reduced_linear`."""
    n, precision, rho = window.tally[N_MEMBERS], window.precision, state.scalars[RHO]
    for member in range(n):
        area = window.areas[member]
        clear(precision[member])
        copy(window.reduced_linear[member], window.linear[member])
        precision[member, member] = diagonal(data, area, rho) / state.scalars[TAU2]
        for other in data.neighbours[data.starts[area] : data.starts[area + 1]]:
            if window.places[other] >= 0:
                precision[member, window.places[other]] = -rho / state.scalars[TAU2]
    for member in range(n - 1, 0, -1):
        for earlier in range(member):
            if precision[member, earlier] != 0.0:
                share = -precision[member, earlier] / precision[member, member]
                add_scaled(precision[earlier], share, precision[member, :member])
                add_scaled(window.reduced_linear[earlier], share, window.reduced_linear[member])


@kernel
def condition_member(state: State, window: Window, member: int, drift: np.ndarray) -> float:
    """Overwrite ``drift`` given the earlier members. Return sigma2, raised by their uncertainty."""
    precision, noise = window.precision[member], state.scalars[SIGMA2]
    clear(drift)
    add_scaled(drift, 1.0 / precision[member], window.reduced_linear[member])
    for earlier in range(member):
        if precision[earlier] != 0.0:
            share = -precision[earlier] / precision[member]
            add_scaled(drift, share, window.saved[earlier])
            noise += share * share * window.variances[earlier]
    return noise


@kernel
def add_urn_weights(
    data: Data, prior: Spec, state: State, work: Work, window: Window, member: int
) -> None:
    """Add the prior's weight for each code, given the areas outside and the earlier members."""
    area, weights = window.areas[member], work.log_weights
    for code in range(window.tally[N_CODES]):
        weights[code] += log_size(prior, work, window.sizes[PROPOSED, code])
    for other in data.neighbours[data.starts[area] : data.starts[area + 1]]:
        place = window.places[other]
        if place < member:
            is_inside = place >= 0
            code = window.codes[PROPOSED, place] if is_inside else MAX_FREE + state.labels[0, other]
            weights[code] += prior.cohesion


@kernel
def relabel(
    data: Data,
    prior: Spec,
    tuning: Tuning,
    state: State,
    work: Work,
    window: Window,
    n_slots: int,
    is_replay: bool,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Propose the members' codes in turn, or retrace the accepted ones.

    Returns the log of their prior over their proposal probability, and the surrogate likelihood.
    """
    n, n_codes, n_coef = window.tally[N_MEMBERS], window.tally[N_CODES], data.X.shape[1]
    codes, sizes = window.codes[PROPOSED], window.sizes[PROPOSED]
    is_joint, alpha = prior.persistence == JOINT, state.scalars[ALPHA]
    weights, fits, gains = work.log_weights, window.code_weights, work.gains[SPARE_SLOT]
    work.gain_keys[SPARE_SLOT, CLASS] = -1
    n_free, n_clusters, log_weight, log_fit = 0, 0, 0.0, 0.0
    for member in range(n):
        sizes[codes[member]] -= 1
    for code in range(n_codes):
        n_clusters += sizes[code] > 0
    for member in range(n):
        area, step = window.areas[member], 1.0 / window.precision[member, member]
        noise = condition_member(state, window, member, work.drift)
        own = window.xi[ACCEPTED, member]
        for first in range(0 if n_free else MAX_FREE, n_codes, WIDTH):
            for lane in range(WIDTH):
                work.lane_xi[lane] = window.code_xi[first + lane] if is_joint else own
            coef = work.lane_coef[first // WIDTH]
            log_likelihoods(data, area, data.y[area], coef, step, noise, work, fits[first:])
        for code in range(n_codes):
            weights[code] = fits[code] if sizes[code] else 0.0
        add_urn_weights(data, prior, state, work, window, member)
        if n_free < n_slots:
            xi = window.code_xi[n_free] if is_joint else own
            key, n_occupied = work.gain_keys[SPARE_SLOT], n_clusters + n_free
            key[LOG_DETERMINANT] = compute_gains(data.weight[area], xi, step, noise, gains)
            fits[n_free] = log_evidence(data, work, area, work.drift, xi, SPARE_SLOT)
            opening = log_opening_weight(prior.components, alpha, n_occupied, work.log_mixture)
            weights[n_free] = fits[n_free] + opening
            weights[n_free] += log_weight_of_xi(prior, tuning, xi) if is_joint else 0.0
        top = -math.inf
        for code in range(n_codes):
            top = max(top, weights[code])
        code = draw_category(weights, n_codes, rng)  # which leaves their running total
        code = codes[member] = window.codes[ACCEPTED, member] if is_replay else code
        log_weight += top + math.log(weights[n_codes - 1]) - fits[code]
        log_fit += fits[code]
        if code < MAX_FREE and code == n_free:  # later members use its founder's estimate
            solve_eliminated(work.system, n_coef, work.solution)
            for term in range(n_coef):
                work.lane_coef[0, term, code] = work.solution[term]
            n_free += 1
        sizes[code] += 1
        xi = window.xi[PROPOSED, member] = window.code_xi[code] if is_joint else own
        if member < n - 1:
            for term in range(n_coef):
                work.solution[term] = work.lane_coef[code // WIDTH, term, code % WIDTH]
            subtract_regression(data, area, work.solution[:n_coef], work.residual)
            compute_gains(data.weight[area], xi, step, noise, gains)
            expect_innovations(work.residual, work.drift, xi, step, gains, window.saved[member])
            window.variances[member] = gains[VARIANCE, -1]
    return log_weight, log_fit


@kernel
def move_patch(
    data: Data,
    prior: Spec,
    tuning: Tuning,
    state: State,
    work: Work,
    window: Window,
    rng: np.random.Generator,
) -> None:
    """Try to relabel one patch. Overwrites labels, and its free clusters' parameters, w and u."""
    n_slots = MAX_FREE if rng.random() < 0.5 else 0  # offering new clusters is expensive
    if not open_patch(data, prior, tuning, state, work, window, n_slots, rng):
        return
    n, n_changed = window.tally[N_MEMBERS], 0
    integrate_later_members(data, state, window)
    weight, fit = relabel(data, prior, tuning, state, work, window, n_slots, False, rng)
    for member in range(n):
        window.scans[0, member] = window.codes[PROPOSED, member]
        n_changed += window.codes[PROPOSED, member] != window.codes[ACCEPTED, member]
    if n_changed < 2:  # `allocation` moves single areas more cheaply
        return
    old_weight, old_fit = relabel(data, prior, tuning, state, work, window, n_slots, True, rng)
    screen = _SCREEN_POWER * (weight + fit - old_weight - old_fit)
    if not accept(screen, rng):
        return
    window.stale[0] = 1
    log_ratio = weight - old_weight - screen - log_window_likelihood(data, state, window)
    for member in range(n):
        code, xi = window.scans[0, member], window.xi[ACCEPTED, member]
        assign(window, member, code, window.code_xi[code] if prior.persistence == JOINT else xi)
    if accept(log_ratio + log_window_likelihood(data, state, window), rng):
        draw_window(data, state, window, rng)
        close_window(prior, state, window, work)
