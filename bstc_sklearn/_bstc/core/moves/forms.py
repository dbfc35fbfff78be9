"""The log density as a quadratic form in the clusters' parameters, summed over the periods.

Write w = r + S coef, where S is the slope of an area's expected effects in coef, and hold r
fixed. The area's noise and innovations are then linear in a vector that depends on its cluster
alone: with c = (coef, 1), it is (c, (1 - xi) c). So the log density is a quadratic form in those
vectors. Any S is exact, and a good one lets a move go nearly as far as with w integrated out.
"""

import math
from typing import NamedTuple

import numpy as np

from bstc_sklearn._numerics.dense import copy, eliminate
from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.simd import add_combination, add_dots, add_scaled, aligned_zeros, clear

from ..model.field import diagonal, difference
from ..model.structures import RHO, SIGMA2, TAU2, Data, State
from ..model.work import Work
from .effects import factorise_own, solve_own

# Clusters are scored in whole blocks of this many.
BLOCK = 8
# Above this, rounding in a quadratic form would show in the log density.
_MAX_FORM = 1e10
# The periods whose effects say most about a cluster's intercept.
_FIRST_PERIODS = 2


class Forms(NamedTuple):
    """The quadratic form, with d = 2 (p + 1) and f = 3 (p + 1) (p + 2) / 2."""

    series: np.ndarray  # (I, d, T), the changes of S and of r, and then their lags
    own: np.ndarray  # (I, d, d), an area's form
    ties: np.ndarray  # (edges, d, d), cross terms: from a neighbour's vector to the linear term
    vectors: np.ndarray  # (I + 1, d), by cluster
    places: np.ndarray  # (d, d), where a product of two of its entries is among the f distinct ones
    products: np.ndarray  # (f, over I), those products by cluster; the first d are the vector
    scores: np.ndarray  # (I, f), their factors in an area's log density, without its neighbours
    log_sizes: np.ndarray  # (I + BLOCK,), the urn's log weight for each cluster
    total: np.ndarray  # (d + 1, d), one cluster's form, and then its linear term


def allocate_forms(data: Data) -> Forms:
    """Allocate the forms of one chain."""
    n, n_coef, n_periods = data.X.shape
    d, places = 2 * (n_coef + 1), _place_products(n_coef + 1)
    f = places.max() + 1
    return Forms(
        series=aligned_zeros(n, d, n_periods),
        own=aligned_zeros(n, d, d),
        ties=aligned_zeros(len(data.neighbours), d, d),
        vectors=aligned_zeros(n + 1, d),
        places=places,
        products=aligned_zeros(f, (n // BLOCK + 1) * BLOCK),
        scores=aligned_zeros(n, f),
        log_sizes=np.zeros(n + BLOCK),
        total=aligned_zeros(d + 1, d),
    )


def _place_products(m: int) -> np.ndarray:
    """Index the distinct products of (c, (1 - xi) c) with itself, for c of m entries."""
    power, term = np.divmod(np.arange(2 * m), m)
    low, high = np.minimum.outer(term, term), np.maximum.outer(term, term)
    # c ends in 1, so the vector's own entries are products too. They come first.
    keys = ((m - 1 - high) * 3 + np.add.outer(power, power)) * m + low
    return np.unique(keys, return_inverse=True)[1].reshape(keys.shape)


@kernel
def split_effects(
    data: Data, state: State, work: Work, area: int, xi: float, out: np.ndarray
) -> None:
    """Overwrite ``out`` with the area's `Forms.series`, for S at this xi."""
    m, inverse = len(out) // 2, work.drift
    link = factorise_own(data, state, area, xi, inverse)
    copy(out[m - 1], state.w[area])
    for term in range(m - 1):
        for t in range(len(inverse)):
            out[term, t] = -data.weight[area, t] / state.scalars[SIGMA2] * data.X[area, term, t]
        solve_own(link, inverse, out[term], out[term])
    add_combination(out[m - 1], -1.0, state.coef[state.labels[0, area]], out)
    for term in range(m):
        copy(out[m + term, 1:], out[term, : len(inverse) - 1])
        add_scaled(out[term], -1.0, out[m + term])


@kernel
def add_periods(data: Data, state: State, work: Work, forms: Forms, n: int, sign: float) -> None:
    """Add the first ``n`` periods to the forms, or with a ``sign`` of -1 take them out."""
    n_areas, d = forms.series.shape[:2]
    m, rho, scale = d // 2, state.scalars[RHO], sign / state.scalars[TAU2]
    noise, weighted = work.columns[0], work.residual[:n]
    for area in range(n_areas):
        series, own, score = forms.series[area], forms.own[area], forms.scores[area]
        clear(score)
        for a in range(d):
            add_dots(own[a], scale * diagonal(data, area, rho), series[: a + 1], series[a, :n])
            if a < m:
                given, side = (data.X[area, a], -1.0) if a < m - 1 else (data.y[area], 1.0)
                for t in range(n):
                    noise[a, t] = side * given[t] - series[a, t] - series[m + a, t]
                    weighted[t] = noise[a, t] * data.weight[area, t]
                add_dots(own[a], sign / state.scalars[SIGMA2], noise[: a + 1], weighted)
        for a in range(d):
            for b in range(a + 1):
                own[b, a] = own[a, b]
                score[forms.places[a, b]] -= 0.5 * own[a, b] if a == b else own[a, b]
        for edge in range(data.starts[area], data.starts[area + 1]):
            other, tie = data.neighbours[edge], forms.ties[edge]
            if other < area:
                back = data.starts[other]
                while data.neighbours[back] != area:
                    back += 1
                for a in range(d):
                    add_dots(tie[a], scale * rho, series, forms.series[other, a, :n])
                    for b in range(d):
                        forms.ties[back, b, a] = tie[a, b]


@kernel
def sum_forms(data: Data, xi: float, state: State, work: Work, forms: Forms) -> bool:
    """Fill the forms from the state. False if they are too large to be precise."""
    clear(forms.own)
    clear(forms.ties)
    for area in range(len(state.w)):
        split_effects(data, state, work, area, xi, forms.series[area])
    add_periods(data, state, work, forms, state.w.shape[1], 1.0)
    is_precise = True
    for value in forms.own.flat:
        is_precise &= value < _MAX_FORM
    return is_precise


@kernel
def restore_effects(state: State, forms: Forms, n: int) -> None:
    """Overwrite the first ``n`` periods of w and u with those that the clusters now give."""
    m = state.coef.shape[1] + 1
    for area in range(len(state.w)):
        label, w = state.labels[0, area], state.w[area, :n]
        clear(w)
        for half in range(2):
            add_combination(w, 1.0, forms.vectors[label, :m], forms.series[area, half * m :])
        difference(w, state.xi[label], state.u[area])


@kernel
def redraw_first_effects(
    data: Data, state: State, work: Work, forms: Forms, rng: np.random.Generator
) -> None:
    """Gibbs-sample r in the first periods, one cell at a time, and update the forms.

    With xi near 1, little but those periods tells one intercept from another. Their noise, if
    held, would hold the partition too.
    """
    m, n = state.coef.shape[1] + 1, min(_FIRST_PERIODS + 1, state.w.shape[1])
    rho, sigma2, tau2, u = state.scalars[RHO], state.scalars[SIGMA2], state.scalars[TAU2], state.u
    restore_effects(state, forms, n)
    add_periods(data, state, work, forms, n, -1.0)
    for area in range(len(u)):
        label, own, series = state.labels[0, area], diagonal(data, area, rho), forms.series[area]
        xi = state.xi[label]
        for t in range(n - 1):
            error = data.y[area, t] - state.w[area, t]
            for term in range(m - 1):
                error -= data.X[area, term, t] * state.coef[label, term]
            linear = own * (xi * u[area, t + 1] - u[area, t])
            for other in data.neighbours[data.starts[area] : data.starts[area + 1]]:
                linear -= rho * (xi * u[other, t + 1] - u[other, t])
            of_noise = data.weight[area, t] / sigma2
            precision = of_noise + own * (1.0 + xi * xi) / tau2
            step = of_noise * error + linear / tau2 + math.sqrt(precision) * rng.standard_normal()
            step /= precision
            u[area, t] += step
            u[area, t + 1] -= xi * step
            series[m - 1, t] += step
            series[m - 1, t + 1] -= step
            series[2 * m - 1, t + 1] += step
    add_periods(data, state, work, forms, n, 1.0)


@kernel
def set_vector(state: State, label: int, vector: np.ndarray) -> None:
    """Overwrite a cluster's row of `Forms.vectors`."""
    m = state.coef.shape[1] + 1
    for term in range(m):
        vector[term] = state.coef[label, term] if term < m - 1 else 1.0
        vector[m + term] = (1.0 - state.xi[label]) * vector[term]


@kernel
def set_products(state: State, label: int, forms: Forms) -> None:
    """Overwrite a cluster's `Forms.vectors` and `Forms.products`."""
    m, vector, gap = state.coef.shape[1] + 1, forms.vectors[label], 1.0 - state.xi[label]
    set_vector(state, label, vector)
    for b in range(m):
        for a in range(b + 1):
            product = vector[a] * vector[b]
            forms.products[forms.places[a, b], label] = product
            forms.products[forms.places[a, m + b], label] = gap * product
            forms.products[forms.places[m + a, m + b], label] = gap * gap * product


@kernel
def integrate_coef(form: np.ndarray, linear: np.ndarray, xi: float, system: np.ndarray) -> float:
    """Return the log density of a cluster with its coefficients eliminated into ``system``."""
    m, gap = form.shape[1] // 2, 1.0 - xi
    for a in range(m):
        for b in range(a, m):
            mixed = form[a, m + b] + form[m + a, b] + gap * form[m + a, m + b]
            system[a, b] = form[a, b] + gap * mixed
        entry = linear[a] + gap * linear[m + a]
        if a < m - 1:
            system[a, a] += 1.0
            system[a, m - 1] = entry - system[a, m - 1]
        else:
            system[a, a] -= 2.0 * entry
    return eliminate(system, m - 1)
