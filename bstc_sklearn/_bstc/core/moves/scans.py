"""Repeated Gibbs scans of labels and parameters on `forms`, at a cost free of the periods."""

import math
from typing import NamedTuple

import numpy as np

from bstc_sklearn._numerics.dense import copy, relax_eliminated
from bstc_sklearn._numerics.jit.address import by_address
from bstc_sklearn._numerics.jit.compiler import compiled, kernel
from bstc_sklearn._numerics.simd import add_combination, add_scaled, clear, dot
from bstc_sklearn._numerics.variates import accept, draw_truncated_normal, switch_category

from ..model import urn
from ..model.structures import JOINT, RHO, Data, Spec, State
from ..model.work import Tuning, Work
from .allocation import reseat
from .forms import (
    BLOCK,
    Forms,
    allocate_forms,
    integrate_coef,
    redraw_first_effects,
    restore_effects,
    set_products,
    set_vector,
    sum_forms,
)

# Periods for each coefficient and xi from which scans can pay, and from which they mostly do.
_MIN_PERIODS, _LONG_PERIODS = 2, 12
# Small panels scan at longer intervals, so that the call from Python costs little.
_CELLS_A_CALL = 4000
# Offering a new cluster is expensive, so a scan does it less often than a sweep.
_OPENING_SHARE = 0.3
# Over-relaxation of the coefficients, which keeps a cluster moving one way for several scans.
_RECOIL = 0.9
# At full effort, a sweep has this many scans for each period.
_SCANS_A_PERIOD = 1.5
# Redraws of the first effects a scan, times rho: it is the neighbours' noise that holds an area.
_REDRAW_RATE = 0.04


class Scans(NamedTuple):
    """When a chain scans, and its scratch space."""

    interval: int  # in sweeps
    number: int  # at a time
    forms: Forms


def can_scan(X: np.ndarray, prior: Spec) -> bool:
    """Tell whether the series of X (I, p, T) are long enough, and the model is one that scans."""
    is_served = prior.persistence == JOINT and prior.has_xi and not prior.fixed_partition
    return bool(is_served) and X.shape[2] >= _MIN_PERIODS * (X.shape[1] + 1)


def is_long(X: np.ndarray) -> bool:
    """Tell whether the series of X (I, p, T) are worth scanning before any need is seen."""
    return X.shape[2] >= _LONG_PERIODS * (X.shape[1] + 1)


def plan_scans(data: Data, effort: float = 1.0) -> Scans:
    """Allocate the forms, and choose how often to scan for a positive `Tuning.scan_effort`."""
    interval = max(2, _CELLS_A_CALL // data.y.size)
    number = round(_SCANS_A_PERIOD * interval * data.y.shape[1])
    return Scans(round(interval / effort), number, allocate_forms(data))


@kernel
def scan_labels(
    data: Data,
    prior: Spec,
    tuning: Tuning,
    state: State,
    work: Work,
    forms: Forms,
    rng: np.random.Generator,
) -> None:
    """Move each area's label, by the rules of `allocation.allocate_areas`.

    The spare xi for a new cluster is kept until it is used (Favaro and Teh, 2013).
    """
    labels, sizes, weights = state.labels[0], state.sizes[0], work.log_weights
    n_labels, linear, by_size = state.counts[0], forms.total[-1], forms.log_sizes
    spare, spare_weight = 0.0, math.nan
    for label in range(n_labels):
        by_size[label] = urn.log_size(prior, work, sizes[label])
    for area in range(len(labels)):
        current = labels[area]
        is_alone = sizes[current] == 1
        may_open = rng.random() < _OPENING_SHARE * tuning.opening_rates[area]
        if is_alone and not may_open:
            continue
        clear(linear)
        for edge in range(data.starts[area], data.starts[area + 1]):
            other = labels[data.neighbours[edge]]
            add_combination(linear, 1.0, forms.vectors[other], forms.ties[edge])
        blocks = weights[: (n_labels + BLOCK - 1) // BLOCK * BLOCK]
        clear(blocks)
        add_scaled(blocks, 1.0, by_size[: len(blocks)])
        add_combination(blocks, 1.0, forms.scores[area], forms.products)
        add_combination(blocks, 1.0, linear, forms.products)
        weights[current] += urn.log_size(prior, work, sizes[current] - 1) - by_size[current]
        urn.add_cohesion(data, prior, state, area, weights)
        if may_open:
            if is_alone or math.isnan(spare_weight):
                spare = state.xi[current] if is_alone else urn.propose_xi(prior, tuning, rng)
                spare_weight = urn.log_weight_of_xi(prior, tuning, spare)
            weights[n_labels] = spare_weight + urn.log_weight_alone(prior, state, work, 0, area)
            weights[n_labels] += integrate_coef(forms.own[area], linear, spare, work.system)
        start = n_labels if is_alone else current
        label = switch_category(weights, n_labels + may_open, start, rng)
        if label == current:
            continue
        is_new = label == n_labels
        if is_new:
            state.xi[n_labels], spare_weight = spare, math.nan
        n_labels = reseat(prior, state, work, 0, area, label, n_labels, rng)
        if is_new:
            set_products(state, labels[area], forms)
        for each in (current, labels[area]):
            by_size[each] = urn.log_size(prior, work, sizes[each])
    urn.renumber(prior, state, work, 0, n_labels)


@kernel
def scan_parameters(
    data: Data, prior: Spec, state: State, work: Work, forms: Forms, rng: np.random.Generator
) -> None:
    """Draw each cluster's coefficients, and then its xi. Overwrites ``forms.vectors`` too."""
    labels, total, m = state.labels[0], forms.total, state.coef.shape[1] + 1
    members, ends = urn.group_members(state, 0, work)
    linear = total[2 * m]
    for label in range(state.counts[0]):
        set_vector(state, label, forms.vectors[label])
    for label in range(state.counts[0]):
        clear(total)
        for area in members[ends[label] : ends[label + 1]]:
            add_scaled(total, 1.0, forms.own[area])
            for edge in range(data.starts[area], data.starts[area + 1]):
                other = labels[data.neighbours[edge]]
                if other == label:
                    add_scaled(total, -1.0, forms.ties[edge])
                else:
                    add_combination(linear, 1.0, forms.vectors[other], forms.ties[edge])
        c, curvature, slope = forms.vectors[label, :m], 0.0, 0.0
        integrate_coef(total, linear, state.xi[label], work.system)
        relax_eliminated(work.system, m - 1, _RECOIL, rng, c)
        copy(state.coef[label], c[: m - 1])
        for a in range(m):
            curvature += c[a] * dot(c, total[m + a, m:])
            slope += c[a] * (linear[m + a] - dot(c, total[m + a]))
        xi = 1.0 - draw_truncated_normal(curvature, slope, 0.0, 1.0 - prior.xi_low, rng)
        log_ratio = urn.log_prior_xi(prior, xi) - urn.log_prior_xi(prior, state.xi[label])
        if xi < 1.0 and accept(log_ratio, rng):
            state.xi[label] = xi
        set_products(state, label, forms)


@compiled
def run_scans(
    data_: Data,
    prior_: Spec,
    tuning_: Tuning,
    state_: State,
    work_: Work,
    forms_: Forms,
    number: int,
    rng: np.random.Generator,
) -> None:
    """Scan the labels ``number`` times. Overwrites them, coef, xi, w and u."""
    data, prior, tuning = by_address(data_), by_address(prior_), by_address(tuning_)
    state, work, forms = by_address(state_), by_address(work_), by_address(forms_)
    if not sum_forms(data, math.tanh(tuning.xi_centre), state, work, forms):
        return
    for scan in range(number + 1):
        if scan > 0:
            scan_labels(data, prior, tuning, state, work, forms, rng)
        scan_parameters(data, prior, state, work, forms, rng)
        if rng.random() < _REDRAW_RATE * state.scalars[RHO]:
            redraw_first_effects(data, state, work, forms, rng)
    restore_effects(state, forms, data.y.shape[1])
