"""Draw the time-varying coefficients' scales by ancillarity-sufficiency interweaving (ASIS)."""

import math

from numpy.random import Generator

from bstc_sklearn._numerics.dense import draw_eliminated, eliminate
from bstc_sklearn._numerics.jit.compiler import kernel
from bstc_sklearn._numerics.simd import add_scaled, clear
from bstc_sklearn._numerics.variates import accept, draw_gamma

from ...model.structures import Data, Spec, State
from .steps import Workspace, regress, sync_data, take_from_effects


@kernel
def value_of(state: State, term: int, label: int) -> float:
    """Return a cluster's whitened coefficient, which may be a shared one."""
    n_own = state.coef.shape[1]
    return state.coef[label, term] if term < n_own else state.shared[term - n_own]


@kernel
def draw_scales(
    data: Data, prior: Spec, state: State, ws: Workspace, holds_signal: bool, rng: Generator
) -> None:
    """Draw the scales non-centred, which mixes well where the coefficients vary little."""
    n = len(ws.walk_scale)
    clear(ws.walks)
    for term, walk in enumerate(ws.walk_of):
        for area in range(len(state.w) if walk >= 0 else 0):
            value = value_of(state, term, state.labels[0, area])
            add_scaled(ws.walks[walk, area], value, ws.terms[term, area])
    regress(data, prior, state, ws.walks, holds_signal, ws)
    for walk in range(n):
        ws.system[walk, walk] += 1.0
        ws.system[walk, n] -= ws.walk_scale[walk]
    eliminate(ws.system, n)
    draw_eliminated(ws.system, n, rng, ws.step)
    add_scaled(ws.walk_scale, 1.0, ws.step[:n])
    if holds_signal:
        take_from_effects(prior, state, ws.walks, ws.step)


@kernel
def scale_coefficients(state: State, ws: Workspace, walk: int, factor: float) -> tuple[float, int]:
    """Multiply the whitened cosines of a coefficient; return their sum of squares and number."""
    squares, count, n_own = 0.0, 0, state.coef.shape[1]
    for term in range(len(ws.walk_of)):
        if ws.walk_of[term] == walk:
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
    data: Data, prior: Spec, state: State, ws: Workspace, holds_signal: bool, rng: Generator
) -> None:
    """Do `draw_scales`, then a centred Metropolis step in each, with the coefficients held."""
    draw_scales(data, prior, state, ws, holds_signal, rng)
    for walk, scale in enumerate(ws.walk_scale):
        squares, count = scale_coefficients(state, ws, walk, 1.0)
        growth = math.sqrt(0.5 * squares / draw_gamma(0.5 * count, rng))
        if accept(math.log(growth) - 0.5 * scale * scale * (growth * growth - 1.0), rng):
            ws.walk_scale[walk] *= growth
            scale_coefficients(state, ws, walk, 1.0 / growth)
    sync_data(data, state, ws)
