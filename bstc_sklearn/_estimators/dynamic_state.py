"""Build the forecaster's panel from rows, and save and restore it. The keys are the format."""

from typing import Any

import numpy as np

from .._core.dynamics.covariates import CovariateLaw
from .._core.dynamics.history import Recipe
from .._core.dynamics.regression import Panel, find_window
from .._core.dynamics.scales import Scales
from ..panel import Layout, Rows
from .design import Scaling

# The periods beyond one cycle that a season needs.
_BEYOND_A_CYCLE = 3
_SCALES = ("centre", "step", "largest", "sizes", "local_variances", "common_variance")
_LAW = ("means", "drift", "kept", "common_sd", "local_sd", "steps")


def measure_panel(
    layout: Layout, rows: Rows, season: int, n_lags: int, is_lagged: np.ndarray
) -> dict[str, Any]:
    """Return the observed rows on their grid and all that is measured of them, as plain data."""
    seen, shape = ~np.isnan(rows.y), (len(layout.units), layout.n_periods)
    y, area, period = np.full(shape, np.nan), rows.unit[seen], rows.period[seen]
    y[area, period] = rows.y[seen]
    n_periods = int(np.ptp(period)) + 1
    season = season if n_periods >= season + _BEYOND_A_CYCLE else 0
    window = find_window(y, season)
    if layout.has_ids and np.isnan(np.diff(y[:, window])).all():
        first, last = layout.periods[[window.start, window.stop - 1]]
        raise ValueError(
            "The forecaster learns from changes, so it needs at least 2 consecutive periods of "
            f"one area, and from {first} to {last} there are none. If the data have more, look "
            "for a stray period."
        )
    scaling, x = Scaling.of(rows, True, True), np.full((len(is_lagged), *shape), np.nan)
    x[:, area, period] = scaling.terms(rows.covariates[seen])[:, 1:].T
    scales, law = Scales.of(y[:, window], season), CovariateLaw.of(x[..., window])
    return {
        "y": (y - scales.centre) / scales.step,
        "x": x,
        "x_centre": scaling.x_centre,
        "x_scale": scaling.x_scale,
        "season": season,
        "n_lags": min(n_lags, n_periods),
        "is_lagged": is_lagged,
        "scales": dict(zip(_SCALES, vars(scales).values(), strict=True)),
        "law": dict(zip(_LAW, vars(law).values(), strict=True)),
    }


def load_panel(layout: Layout, saved: dict[str, Any]) -> Panel:
    """Turn the result of `measure_panel` into what the core takes."""
    recipe = Recipe(
        Scales(*(saved["scales"][key] for key in _SCALES)),
        CovariateLaw(*(saved["law"][key] for key in _LAW)),
        saved["season"],
        saved["n_lags"],
        layout.features,
        saved["is_lagged"],
        saved["x_scale"],
    )
    return Panel(saved["y"], saved["x"], layout.neighbours(), recipe)
