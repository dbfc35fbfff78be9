"""The default sampler's sweep."""

import numpy as np

from bstc_sklearn._numerics.jit.compiler import kernel

from ..model.structures import SEPARATE, Data, Spec, State
from ..model.urn import update_concentration
from ..model.work import Tuning, Work
from ..moves.allocation import allocate_areas, redraw_paths
from ..moves.block.patch import move_patch
from ..moves.block.regroup import regroup
from ..moves.block.split_merge import split_or_merge
from ..moves.block.window import Window
from ..moves.coefficients import update_coef_given_effects, update_coef_given_signal
from ..moves.effects import draw_effects
from ..moves.non_centred import move_with_innovations_held
from ..moves.persistence import shift_xi, update_xi
from ..moves.variances import update_rho_and_tau2, update_sigma2

_JOINT_EFFECTS_EVERY = 32


@kernel
def collapsed_sweep(
    data: Data,
    prior: Spec,
    tuning: Tuning,
    state: State,
    work: Work,
    window: Window,
    determinant: np.ndarray,
    rng: np.random.Generator,
    sweep: int,
) -> None:
    """Update everything once, with the effects integrated out of every move of a label."""
    if sweep % _JOINT_EFFECTS_EVERY == 0:  # if it fails, the areas' own draws below suffice
        draw_effects(data, prior, state, work, rng)
    for row in range(2 if prior.persistence == SEPARATE else 1):
        allocate_areas(data, prior, tuning, state, work, row, rng)
        update_concentration(prior, state, row, rng)
    if not prior.fixed_partition:
        regroup(data, prior, tuning, state, work, window, rng)
        split_or_merge(data, prior, tuning, state, work, window, rng)
        for _ in range(int(tuning.n_patches + rng.random())):
            move_patch(data, prior, tuning, state, work, window, rng)
    # The first mixes well where the noise is small, and the second where the effects are.
    if sweep % 2 == 0:
        update_coef_given_signal(data, prior, state, work, tuning.recoil, rng)
    else:
        update_coef_given_effects(data, state, work, tuning.recoil, rng)
    # Where the effects are much like the noise, the two divide the variance only slowly.
    for turn in range(1 + tuning.n_rounds):
        if turn:
            move_with_innovations_held(data, prior, state, work, rng)
            redraw_paths(data, prior, state, work, rng)
        update_xi(data, prior, state, work, rng)
        shift_xi(data, prior, state, work, rng)
        update_sigma2(data, prior, state, work, rng)
        update_rho_and_tau2(data, prior, determinant, state, tuning.recoil, rng)
