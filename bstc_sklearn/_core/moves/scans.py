"""Scan labels and parameters many times over, at a cost that does not grow with the periods.

Write w = r + S coef, where S is how an area's expected effects answer its coefficients, and hold r
fixed. The area's noise and innovations are then linear in a vector that depends on its cluster
alone: with c = (coef, 1), it is (c, (1 - xi) c). So the log density is a quadratic form in those
vectors, whose matrices are summed over the periods once. Any S is exact, and a good one lets a scan
move nearly as far as a sweep.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit.address import by_address
from ..jit.compiler import compiled, kernel
from ..model.field import diagonal, difference
from ..model.structures import ALPHA, JOINT, RHO, SIGMA2, TAU2, Data, Spec, State
from ..model.urn import (
    add_cohesion,
    group_members,
    log_opening_weight,
    log_prior_xi,
    log_weight_of_xi,
    propose_xi,
    renumber,
    size_offset,
)
from ..model.work import Tuning, Work
from ..numerics.dense import clear, copy, draw_eliminated, eliminate
from ..numerics.simd import add_scaled, dot
from ..numerics.variates import accept, draw_category, draw_truncated_normal
from .allocation import open_cluster
from .effects import factorise_own, solve_own

# Above this, rounding in a quadratic form would show in the log density.
_MAX_FORM = 1e10
# Scans pay from this many periods for each entry of a cluster's vector.
_MIN_PERIODS = 6
# Small panels scan at longer intervals, so that the call from Python costs little.
_CELLS_A_CALL = 16_000
# Offering a new cluster is dear, so a scan does it less often than a sweep.
_OPENING_SHARE = 0.3


class Forms(NamedTuple):
    """The quadratic form, with d = 2 (p + 1) and f = d + d (d + 1) / 2."""

    series: np.ndarray  # (I, d, T), the changes of S and of r, and then their lags
    own: np.ndarray  # (I, d, d), an area's form
    ties: np.ndarray  # (edges, d, d), from a neighbour's vector to the area's linear term
    scores: np.ndarray  # (I, f), whose product with a row of `vectors` is the area's log density
    vectors: np.ndarray  # (I, f), by cluster: its vector, and the products of its entries
    total: np.ndarray  # (d + 1, d), one cluster's form, and then its linear term


class Scans(NamedTuple):
    """When a chain scans, and its scratch space."""

    interval: int  # in sweeps
    number: int  # at a time, which take about as long as those sweeps
    forms: Forms


def scans_pay(X: np.ndarray, prior: Spec) -> bool:
    """Tell whether the series of X (I, p, T) are long enough, and the model is one that scans."""
    is_served = prior.persistence == JOINT and prior.has_xi and not prior.fixed_partition
    return bool(is_served) and X.shape[2] >= _MIN_PERIODS * 2 * (X.shape[1] + 1)


def plan_scans(data: Data) -> Scans:
    """Allocate the forms, and choose how often to scan."""
    n, n_coef, n_periods = data.X.shape
    d, interval = 2 * (n_coef + 1), max(2, _CELLS_A_CALL // data.y.size)
    by_area, by_edge = (n, d + d * (d + 1) // 2), (len(data.neighbours), d, d)
    shapes = (n, d, n_periods), (n, d, d), by_edge, by_area, by_area, (d + 1, d)
    return Scans(interval, math.ceil(interval * n_periods / d), Forms(*map(np.zeros, shapes)))


@kernel
def smooth(data: Data, state: State, work: Work, area: int, xi: float, out: np.ndarray) -> None:
    """Overwrite ``out`` (p, T) with S at this xi, and ``work.residual`` with weight / sigma2."""
    inverse, precision = work.drift, work.residual
    link = factorise_own(data, state, area, xi, inverse)
    for t in range(len(precision)):
        precision[t] = data.weight[area, t] / state.scalars[SIGMA2]
    for term in range(len(out)):
        for t in range(len(precision)):
            out[term, t] = -precision[t] * data.X[area, term, t]
        solve_own(link, inverse, out[term], out[term])


@kernel
def sum_forms(data: Data, xi: float, state: State, work: Work, forms: Forms) -> bool:
    """Fill the forms from the state. False if they are too large to be precise."""
    n_areas, d, n_periods = forms.series.shape
    m, rho, scale, largest = d // 2, state.scalars[RHO], 1.0 / state.scalars[TAU2], 0.0
    noise, weighted = work.columns[0], work.columns[1]
    for area in range(n_areas):
        series, place = forms.series[area], d
        smooth(data, state, work, area, xi, series[: m - 1])
        copy(series[m - 1], state.w[area])
        for term in range(m - 1):
            add_scaled(series[m - 1], -state.coef[state.labels[0, area], term], series[term])
        for term in range(m):
            for t in range(n_periods):
                given = -data.X[area, term, t] if term < m - 1 else data.y[area, t]
                noise[term, t] = given - series[term, t]
                weighted[term, t] = noise[term, t] * work.residual[t]
            copy(series[m + term, 1:], series[term, : n_periods - 1])
            add_scaled(series[term], -1.0, series[m + term])
        for a in range(d):
            for b in range(a + 1):
                value = scale * diagonal(data, area, rho) * dot(series[a], series[b])
                value += dot(noise[a], weighted[b]) if a < m else 0.0
                forms.own[area, a, b] = forms.own[area, b, a] = value
                forms.scores[area, place] = -0.5 * value if a == b else -value
                place, largest = place + 1, max(largest, value)
    for area in range(n_areas):
        series = forms.series[area]
        for edge in range(data.starts[area], data.starts[area + 1]):
            other = forms.series[data.neighbours[edge]]
            for a in range(d):
                for b in range(d):
                    forms.ties[edge, a, b] = scale * rho * dot(other[a], series[b])
    return largest < _MAX_FORM


@kernel
def lay_out(state: State, label: int, vector: np.ndarray) -> None:
    """Overwrite a cluster's row of `Forms.vectors`."""
    m = state.coef.shape[1] + 1
    for term in range(m):
        vector[term] = state.coef[label, term] if term < m - 1 else 1.0
        vector[m + term] = (1.0 - state.xi[label]) * vector[term]
    place = 2 * m
    for a in range(2 * m):
        for b in range(a + 1):
            vector[place] = vector[a] * vector[b]
            place += 1


@kernel
def add_pull(pull: np.ndarray, tie: np.ndarray, vector: np.ndarray) -> None:
    """Add what one neighbour, with this vector, gives to an area's linear term."""
    for a in range(len(tie)):
        add_scaled(pull, vector[a], tie[a])


@kernel
def integrate_coef(form: np.ndarray, pull: np.ndarray, xi: float, system: np.ndarray) -> float:
    """Return the log density of a cluster with its coefficients eliminated into ``system``."""
    m, gap = form.shape[1] // 2, 1.0 - xi
    for a in range(m):
        for b in range(a, m):
            mixed = form[a, m + b] + form[m + a, b] + gap * form[m + a, m + b]
            system[a, b] = form[a, b] + gap * mixed
        linear = pull[a] + gap * pull[m + a]
        if a < m - 1:
            system[a, a] += 1.0
            system[a, m - 1] = linear - system[a, m - 1]
        else:
            system[a, a] -= 2.0 * linear
    return eliminate(system, m - 1)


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
    """Draw each area's label, by the rules of `allocation.allocate_areas`."""
    labels, sizes, weights = state.labels[0], state.sizes[0], work.log_weights
    n_labels, d = state.counts[0], forms.own.shape[1]
    for area in range(len(labels)):
        is_alone = sizes[labels[area]] == 1
        may_open = rng.random() < _OPENING_SHARE * tuning.opening_rates[area]
        if is_alone and not may_open:
            continue
        sizes[labels[area]] -= 1
        state.counts[0] -= is_alone
        score, xi = forms.scores[area], state.xi[labels[area]]
        clear(score[:d])
        for edge in range(data.starts[area], data.starts[area + 1]):
            add_pull(score, forms.ties[edge], forms.vectors[labels[data.neighbours[edge]]])
        for label in range(n_labels):
            weights[label] = work.log_sizes[
                sizes[label] + size_offset(prior) if sizes[label] else 0
            ]
            weights[label] += dot(score, forms.vectors[label])
        add_cohesion(data, prior, state, area, weights)
        if may_open:
            xi = state.xi[n_labels] = xi if is_alone else propose_xi(prior, tuning, rng)
            weights[n_labels] = log_weight_of_xi(prior, tuning, xi) + log_opening_weight(
                prior.components, state.scalars[ALPHA], state.counts[0], work.log_mixture
            )
            weights[n_labels] += integrate_coef(forms.own[area], score, xi, work.system)
        label = draw_category(weights, n_labels + may_open, rng)
        if label == n_labels:
            label = open_cluster(prior, state, work, 0, n_labels, rng)
            n_labels = max(n_labels, label + 1)
            lay_out(state, label, forms.vectors[label])
        labels[area] = label
        sizes[label] += 1
    renumber(prior, state, work, 0, n_labels)


@kernel
def scan_parameters(
    data: Data, prior: Spec, state: State, work: Work, forms: Forms, rng: np.random.Generator
) -> None:
    """Draw each cluster's coefficients, and then its xi. Overwrites ``forms.vectors`` too."""
    labels, total, m = state.labels[0], forms.total, state.coef.shape[1] + 1
    members, ends = group_members(state, 0, work)
    pull = total[2 * m]
    for label in range(state.counts[0]):
        lay_out(state, label, forms.vectors[label])
    for label in range(state.counts[0]):
        clear(total)
        for area in members[ends[label] : ends[label + 1]]:
            add_scaled(total, 1.0, forms.own[area])
            for edge in range(data.starts[area], data.starts[area + 1]):
                other = labels[data.neighbours[edge]]
                if other == label:
                    add_scaled(total, -1.0, forms.ties[edge])
                else:
                    add_pull(pull, forms.ties[edge], forms.vectors[other])
        c, curvature, slope = forms.vectors[label, :m], 0.0, 0.0
        integrate_coef(total, pull, state.xi[label], work.system)
        draw_eliminated(work.system, m - 1, rng, c)
        copy(state.coef[label], c[: m - 1])
        for a in range(m):
            curvature += c[a] * dot(c, total[m + a, m:])
            slope += c[a] * (pull[m + a] - dot(c, total[m + a]))
        xi = 1.0 - draw_truncated_normal(curvature, slope, 0.0, 1.0 - prior.xi_low, rng)
        if xi < 1.0 and accept(log_prior_xi(prior, xi) - log_prior_xi(prior, state.xi[label]), rng):
            state.xi[label] = xi
        lay_out(state, label, forms.vectors[label])


@kernel
def restore_effects(state: State, forms: Forms) -> None:
    """Overwrite w and u with those that the clusters now give."""
    m = state.coef.shape[1] + 1
    for area in range(len(state.w)):
        label = state.labels[0, area]
        clear(state.w[area])
        for a in range(2 * m):
            add_scaled(state.w[area], forms.vectors[label, a % m], forms.series[area, a])
        difference(state.w[area], state.xi[label], state.u[area])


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
    restore_effects(state, forms)
