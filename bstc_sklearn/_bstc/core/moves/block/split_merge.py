"""Split a cluster in two or merge two, with their effects and coefficients integrated out.

The decision uses the exact likelihood of a window on the clusters. The proposal uses a cheap
surrogate that treats the areas as independent, given their neighbours' innovations in the merged
state: a sequential allocation, refined by restricted Gibbs scans (Jain and Neal, 2004).
"""

import math

import numpy as np

from bstc_sklearn._numerics.dense import copy, eliminate, reset_to_prior
from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.simd import add_scaled, clear
from bstc_sklearn._numerics.variates import draw_index, draw_weighted, log_normal_density

from ...model.field import difference, find_drift
from ...model.kalman import LOG_DETERMINANT, add_whitened, find_gains, forget_gains, whiten
from ...model.structures import ALPHA, JOINT, Data, Spec, State
from ...model.urn import log_opening_weight, log_prior_xi, size_offset
from ...model.work import Tuning, Work
from .evidence import draw_window, log_window_likelihood, relative_cost
from .window import (
    ACCEPTED,
    MAX_FREE,
    N_MEMBERS,
    PROPOSED,
    Window,
    assign,
    close_window,
    commit_or_undo,
    log_cohesion,
    open_window,
)

_N_SCANS = 4
_XI_STEP, _MIN_SPREAD, _MAX_SPREAD = 0.05, 0.005, 0.4
# The most that the density of a split's two values of xi can add to a merge's log ratio.
_MAX_LOG_DENSITY = -math.log(math.tau * _MIN_SPREAD**2)


@kernel
def add_gram(
    data: Data, state: State, work: Work, area: int, side: int, xi: float, gram: np.ndarray
) -> None:
    """Add the area's quadratic form under the surrogate to ``gram`` (p + 1, p + 1)."""
    find_drift(data, state, area, work.drift)
    slot = find_gains(data, state.scalars, work, area, side, xi)
    whiten(data.X[area], data.y[area], work.drift, xi, work.gains[slot], work.columns)
    add_whitened(work.columns, gram)
    gram[-1, -1] += work.gain_keys[slot, LOG_DETERMINANT]


@kernel
def log_surrogate(gram: np.ndarray, system: np.ndarray) -> float:
    """Return the log likelihood of a summed form, with the coefficients integrated out."""
    reset_to_prior(system, len(gram) - 1)
    for row in range(len(gram)):
        add_scaled(system[row], 1.0, gram[row])
    return eliminate(system, len(gram) - 1)


@kernel
def newton_xi(
    data: Data, state: State, work: Work, window: Window, sides: np.ndarray, side: int, xi: float
) -> tuple[float, float]:
    """Take a Newton step toward one side's best xi. Return it, and an SD to propose with."""
    gram, slope, curvature = window.grams[-1, side], 0.0, 0.0
    for step in range(-1, 2):
        clear(gram)
        for member in range(len(sides)):
            if sides[member] == side:
                add_gram(data, state, work, window.areas[member], side, xi + step * _XI_STEP, gram)
        value = log_surrogate(gram, work.system)
        slope += step * value / (2 * _XI_STEP)
        curvature += (-value if step else 2.0 * value) / _XI_STEP**2
    curvature = max(curvature, 1.0)
    spread = min(max(1.3 / math.sqrt(curvature), _MIN_SPREAD), _MAX_SPREAD)
    xi += min(max(slope / curvature, -0.4), 0.4)
    return min(max(xi, spread - 1.0), 1.0 - spread), spread


@kernel
def spread_sides(
    data: Data, window: Window, anchors: tuple[int, int], sides: np.ndarray, queue: np.ndarray
) -> None:
    """Give each member that a path in the window joins to an anchor the side of the nearer one."""
    queue[0], queue[1] = anchors
    head, tail = 0, 2
    while head < tail:
        area = window.areas[queue[head]]
        for edge in range(data.starts[area], data.starts[area + 1]):
            member = window.places[data.neighbours[edge]]
            if member >= 0 and sides[member] < 0:
                sides[member], queue[tail] = sides[queue[head]], member
                tail += 1
        head += 1


@kernel
def count_votes(data: Data, window: Window, member: int, sides: np.ndarray) -> int:
    """Count the member's neighbours on side 1, less those on side 0."""
    area, votes = window.areas[member], 0
    for edge in range(data.starts[area], data.starts[area + 1]):
        other = window.places[data.neighbours[edge]]
        if other >= 0 and sides[other] >= 0:
            votes += 2 * sides[other] - 1
    return votes


@kernel
def propose_split(
    data: Data,
    prior: Spec,
    state: State,
    work: Work,
    window: Window,
    anchors: tuple[int, int],
    is_replay: bool,
    rng: np.random.Generator,
) -> float:
    """From the merged state in the window, return the log density of proposing a split.

    The split is drawn into ``window.split``, unless this replays the reverse of a merge.
    """
    n, is_joint, wanted = window.tally[N_MEMBERS], prior.persistence == JOINT, window.split
    sides, order, totals = window.scans[0, :n], window.scans[1, :n], window.grams[-1]
    centres, spreads, sizes = window.side_stats[0], window.side_stats[1], window.side_stats[2]
    system = work.system
    forget_gains(work)
    for member in range(n):
        sides[member] = -1
    for side in range(2):
        sides[anchors[side]], centres[side] = side, window.xi[PROPOSED, 0]
    # The surrogate barely sees a difference that neighbours share, so some splits follow the map.
    is_spatial = rng.random() < 0.5
    if is_spatial:
        spread_sides(data, window, anchors, sides, window.scans[2])
    for member in range(n):
        place = draw_index(member + 1, rng)
        order[member] = order[place]
        order[place] = member
    log_density = 0.0
    for scan in range(_N_SCANS):
        for side in range(2 if is_joint and (scan > 0 or is_spatial) else 0):
            xi = centres[side]
            centres[side], spreads[side] = newton_xi(data, state, work, window, sides, side, xi)
        clear(window.grams[:n])
        clear(totals)
        sizes[0] = sizes[1] = 0.0
        for index in range(2 * n):
            member, side = index // 2, index % 2
            xi = centres[side] if is_joint else window.xi[PROPOSED, member]
            add_gram(data, state, work, window.areas[member], side, xi, window.grams[member, side])
            if sides[member] == side:
                add_scaled(totals[side], 1.0, window.grams[member, side])
                sizes[side] += 1.0
        log_density = 0.0
        for member in order:
            if member == anchors[0] or member == anchors[1]:
                continue
            log_odds = 0.0
            for side in range(2):
                total, own = totals[side], window.grams[member, side]
                if sides[member] == side:
                    add_scaled(total, -1.0, own)
                    sizes[side] -= 1.0
                gain = math.log(sizes[side] + size_offset(prior)) - log_surrogate(total, system)
                add_scaled(total, 1.0, own)
                log_odds = gain + log_surrogate(total, system) - log_odds
            log_odds += (is_spatial + prior.cohesion) * count_votes(data, window, member, sides)
            chance = 1.0 / (1.0 + math.exp(-min(max(log_odds, -6.0), 6.0)))
            is_forced = is_replay and scan == _N_SCANS - 1
            side = sides[member] = int(wanted[member] if is_forced else rng.random() < chance)
            log_density += math.log(chance if side else 1.0 - chance)
            add_scaled(totals[1 - side], -1.0, window.grams[member, 1 - side])
            sizes[side] += 1.0
    for member in range(n):
        wanted[member] = sides[member]
    for side in range(2 if is_joint else 0):
        if not is_replay:
            wanted[n + side] = centres[side] + spreads[side] * rng.standard_normal()
        log_density += log_normal_density(wanted[n + side], centres[side], spreads[side])
    return log_density


@kernel
def fit_merged_xi(n_periods: int, split: np.ndarray, n: int) -> tuple[float, float, float]:
    """Return the mean and SD that a merge proposes xi with, and the size of side 1."""
    size = 0.0
    for member in range(n):
        size += split[member]
    gap = split[n + 1] - split[n]
    centre = split[n] + size / n * gap
    variance = max(1.05 - centre * centre, 0.05) / (n * max(n_periods - 1, 1))
    return centre, min(math.sqrt(variance) + abs(gap) * size * (n - size) / (n * n), 1.0), size


@kernel
def split_or_merge(
    data: Data,
    prior: Spec,
    tuning: Tuning,
    state: State,
    work: Work,
    window: Window,
    rng: np.random.Generator,
) -> None:
    """Pick two areas; propose a split if they share a cluster, and a merge if they do not."""
    labels, code_of, chosen, n = state.labels[0], window.code_of, window.chosen, 0
    weights = tuning.guest_rates if rng.random() < 0.5 else tuning.opening_rates
    one, two = draw_weighted(weights, rng), draw_weighted(weights, rng)
    is_split, is_joint = labels[one] == labels[two], prior.persistence == JOINT
    for label in range(state.counts[0]):
        code_of[label] = MAX_FREE + label
    code_of[labels[two]], code_of[labels[one]] = 1, 0
    for area in range(len(labels)):
        chosen[n] = area
        n += code_of[labels[area]] < MAX_FREE
    if one == two or not open_window(data, prior, state, window, n):
        return
    cost = 2.0 * relative_cost(data, window)[0] + 3.0 * n / len(labels)
    if rng.random() * cost > tuning.split_effort:
        return
    anchors, split, xi = (window.places[one], window.places[two]), window.split, window.xi[PROPOSED]
    log_ratio = -log_window_likelihood(data, state, window) - math.log(1.0 - rng.random())
    log_ratio -= log_cohesion(data, prior, state, window)
    commit_or_undo(window, PROPOSED)
    for member in range(n):
        split[member] = window.codes[PROPOSED, member]
    split[n], split[n + 1] = xi[anchors[0]], xi[anchors[1]]
    if is_split:
        log_ratio -= propose_split(data, prior, state, work, window, anchors, False, rng)

    # The split's prior over the merger's, times the density of proposing the merger.
    centre, spread, size = fit_merged_xi(data.y.shape[1], split, n)
    merged = xi[0] if is_split else centre + spread * rng.standard_normal()
    offset, n_merged = size_offset(prior), state.counts[0] - 1 + is_split
    log_odds = math.lgamma(size + offset) + math.lgamma(n - size + offset)
    log_odds -= math.lgamma(float(n + offset))
    alpha = state.scalars[ALPHA]
    log_odds += log_opening_weight(prior.components, alpha, n_merged, work.log_mixture)
    if is_joint:
        log_odds += log_prior_xi(prior, split[n]) + log_prior_xi(prior, split[n + 1])
        log_odds += log_normal_density(merged, centre, spread) - log_prior_xi(prior, merged)
    if not math.isfinite(log_odds):
        return
    for member in range(n):
        side = int(split[member]) if is_split else 0
        value = split[n + side] if is_split else merged
        assign(window, member, side, value if is_joint else xi[member])
    log_ratio += log_window_likelihood(data, state, window) + (log_odds if is_split else -log_odds)
    log_ratio += log_cohesion(data, prior, state, window)
    if not log_ratio + (0.0 if is_split else _MAX_LOG_DENSITY) > 0.0:
        return

    # A merge needs its own effects before it can replay the split, and undoes them if it fails.
    for member in range(n):
        copy(window.saved[member], state.w[window.areas[member]])
    draw_window(data, state, window, rng)
    if not is_split:
        log_ratio += propose_split(data, prior, state, work, window, anchors, True, rng)
    if log_ratio > 0.0:
        close_window(prior, state, window, work)
        return
    commit_or_undo(window, ACCEPTED)
    for member in range(n):
        area = window.areas[member]
        copy(state.w[area], window.saved[member])
        difference(state.w[area], xi[member], state.u[area])
