"""``fixed_effects`` and ``varying``: from the arguments to the core's `FixedVarying`."""

from dataclasses import replace

import numpy as np

from bstc_sklearn.panel import Layout
from bstc_sklearn.panel._messages import warn

from ..core.families import FAMILIES
from ..core.model.problem import Problem
from ..core.model.rough_levels import clip_outliers, fit_levels
from ..core.model.structures import JOINT
from ..scaling import CONSTANT_SCALE, ROUNDING, Scaling
from .fixed_varying_priors import Request
from .settings import Model

# A covariate is absorbed if the fixed effects leave under this share of its SD: float32's rounding.
_ABSORBED = 1e-6
# A cycle of up to this many periods has all its harmonics. A longer one has the first few.
_SHORT_CYCLE, _HARMONICS = 24, 6


def scale_within(
    y: np.ndarray, X: np.ndarray, scaling: Scaling, model: Model
) -> tuple[Scaling, np.ndarray]:
    """Standardise by the SDs net of the fixed effects. Overwrites y (I, T) and X (I, p, T).

    Also marks which covariates the fixed effects absorb.
    """
    seen, first = ~np.isnan(y), int(scaling.has_intercept)
    kinds = model.has_area_effects, model.has_period_effects
    _check_enough(seen, *kinds)
    clipped = clip_outliers(y, *kinds) if model.family == "student_t" else y
    values = np.concatenate([clipped[None], X[:, first:].swapaxes(0, 1)])
    areas, periods = fit_levels(values, seen, *kinds)
    left, values = (values - areas - periods)[:, seen].std(axis=1), values[:, seen]
    centre = np.append(scaling.y_centre, scaling.x_centre)
    scale = np.append(scaling.y_scale, scaling.x_scale)
    size = np.abs(values + (centre / scale)[:, None]).max(axis=1)
    is_absorbed = left <= ROUNDING * size
    is_absorbed[1:] |= left[1:] <= _ABSORBED * values[1:].std(axis=1)
    if model.standardize:
        factors = np.where(is_absorbed, 1.0, left)
        if FAMILIES[model.family].is_count:
            factors[0] = 1.0
        elif is_absorbed[0]:
            factors[0] = CONSTANT_SCALE * size[0] or 1.0
        y /= factors[0]
        X[:, first:] /= factors[1:, None]
        scale *= factors
    return replace(scaling, y_scale=float(scale[0]), x_scale=scale[1:]), is_absorbed[1:]


def _check_enough(seen: np.ndarray, has_areas: bool, has_periods: bool) -> None:
    for is_asked, axis, kind, other in (
        (has_areas, 1, "area", "periods"),
        (has_periods, 0, "period", "areas"),
    ):
        if is_asked and seen.sum(axis=axis).max() < 2:
            raise ValueError(
                f"fixed_effects gives each {kind} a level, which needs at least 2 {other} with an "
                f"observed y in some {kind}. Here none has more than 1."
            )


def request_fixed_varying(
    layout: Layout, model: Model, scaling: Scaling, names: list[str], is_absorbed: np.ndarray
) -> Request:
    """Say what the core is to add. ``names`` are the intercept's and then the covariates'."""
    first, place = int(scaling.has_intercept), scaling.size_place
    if place is not None and model.is_varying[place]:
        raise ValueError(
            f"varying names {layout.features[place]!r}, which is the exposure or the weights."
        )
    is_varying = np.delete(model.is_varying, [] if place is None else [place])
    walks = {names[0]: -1} if model.intercept_varies else {}
    walks |= {names[1 + each]: first + int(each) for each in np.flatnonzero(is_varying)}
    if walks and layout.n_periods < 2:
        raise ValueError("varying needs at least 2 periods, but X has 1.")
    _warn_of_absorbed([names[1 + each] for each in np.flatnonzero(is_absorbed)], model)
    return Request(
        has_areas=model.has_area_effects,
        has_periods=model.has_period_effects,
        needs_constant=model.has_period_effects and not (model.has_area_effects or first),
        walks=walks,
        absorbed=(first + np.flatnonzero(is_absorbed)).tolist(),
        frequencies=_frequencies(layout),
    )


def _frequencies(layout: Layout) -> np.ndarray:
    """Return the seasonal frequencies of each of the calendar's cycles that is seen twice."""
    lengths = [each.length for each in layout.cycles([0]) if 2 * each.length <= layout.n_periods]
    counts = [int(length // 2) if length <= _SHORT_CYCLE else _HARMONICS for length in lengths]
    pairs = zip(lengths, counts, strict=True)
    return np.array([k / length for length, count in pairs for k in range(1, count + 1)])


def _warn_of_absorbed(names: list[str], model: Model) -> None:
    if names:
        causes = ["is constant within each area"] * model.has_area_effects
        causes += ["is the same for all areas in each period"] * model.has_period_effects
        cause = " or ".join([*causes, "is a sum of two such parts"] if causes[1:] else causes)
        warn(
            f"fixed_effects absorbs {', '.join(map(repr, names))}: a covariate that {cause} cannot "
            "be told from the levels. Its coefficient is held at 0. Drop it, or leave out the "
            "fixed effects that absorb it."
        )


def warn_if_nothing_differs(problem: Problem) -> None:
    """Warn if the fixed effects have left the clusters no coefficient of their own."""
    if problem.coef_root.shape[1] or problem.prior.fixed_partition:
        return
    left = "nothing but their persistence xi to differ in"
    if problem.prior.persistence != JOINT:
        left = "nothing to differ in, so their labels only follow the prior"
    warn(
        "fixed_effects takes the areas' levels, and no covariate has a coefficient for each "
        f"cluster. That leaves the clusters {left}. To group areas by their trajectories, add "
        'varying=["intercept"].'
    )
