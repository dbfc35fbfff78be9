"""Draw the scales of the coefficients' walks, in the two ways that cover for each other."""

import math

import numpy as np

from bstc_sklearn._numerics.dense import draw_eliminated, eliminate
from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.simd import add_scaled, clear
from bstc_sklearn._numerics.variates import accept, draw_gamma

from ...model.structures import Data, Spec, State
from .steps import Desk, lay_out, regress, take_from_effects


@kernel
def value_of(state: State, term: int, label: int) -> float:
    """Return a cluster's whitened coefficient, which may be a shared one."""
    n_own = state.coef.shape[1]
    return state.coef[label, term] if term < n_own else state.shared[term - n_own]


@kernel
def stretch_paths(
    data: Data, prior: Spec, state: State, desk: Desk, holds_signal: bool, rng: np.random.Generator
) -> None:
    """Draw the scales with the paths' shapes held, which mixes well where the paths are faint."""
    n = len(desk.walk_scale)
    clear(desk.walks)
    for term, walk in enumerate(desk.walk_of):
        for area in range(len(state.w) if walk >= 0 else 0):
            value = value_of(state, term, state.labels[0, area])
            add_scaled(desk.walks[walk, area], value, desk.terms[term, area])
    regress(data, prior, state, desk.walks, holds_signal, desk)
    for walk in range(n):
        desk.system[walk, walk] += 1.0
        desk.system[walk, n] -= desk.walk_scale[walk]
    eliminate(desk.system, n)
    draw_eliminated(desk.system, n, rng, desk.step)
    add_scaled(desk.walk_scale, 1.0, desk.step[:n])
    if holds_signal:
        take_from_effects(prior, state, desk.walks, desk.step)


@kernel
def scale_coefficients(state: State, desk: Desk, walk: int, factor: float) -> tuple[float, int]:
    """Multiply a walk's whitened coefficients, and return their sum of squares and their number."""
    squares, count, n_own = 0.0, 0, state.coef.shape[1]
    for term in range(len(desk.walk_of)):
        if desk.walk_of[term] == walk:
            if term < n_own:
                values = state.coef[: state.counts[0], term]
            else:
                values = state.shared[term - n_own :][:1]
            for place in range(len(values)):
                values[place] *= factor
                squares, count = squares + values[place] ** 2, count + 1
    return squares, count


@kernel
def update_walk_scales(
    data: Data, prior: Spec, state: State, desk: Desk, holds_signal: bool, rng: np.random.Generator
) -> None:
    """Do `stretch_paths`, and then propose each scale with the paths themselves held."""
    stretch_paths(data, prior, state, desk, holds_signal, rng)
    for walk, scale in enumerate(desk.walk_scale):
        squares, count = scale_coefficients(state, desk, walk, 1.0)
        growth = math.sqrt(0.5 * squares / draw_gamma(0.5 * count, rng))
        if accept(math.log(growth) - 0.5 * scale * scale * (growth * growth - 1.0), rng):
            desk.walk_scale[walk] *= growth
            scale_coefficients(state, desk, walk, 1.0 / growth)
    lay_out(data, state, desk)
