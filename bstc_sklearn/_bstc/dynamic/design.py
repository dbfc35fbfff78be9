"""From labelled rows to the dynamic model's panel. The keys of its state are the saved format."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bstc_sklearn._base.checks import check_count, read_season
from bstc_sklearn.panel import Layout, Rows, mark_features

from ..core.model.problem import Problem
from ..core.model.structures import Spec
from ..core.prediction.scenarios import Cells
from ..inputs.design import Design
from ..inputs.settings import read_clustering
from ..saving import load
from ..scaling import Scaling
from .core.covariates import CovariateProcess
from .core.history import TermSettings
from .core.regression import SPEC, Panel, find_window, regress
from .core.scales import Scales
from .data_checks import warn_of_training

# The periods beyond one cycle that a season needs.
_BEYOND_A_CYCLE = 3
_COMPONENTS = 0.3  # see `Spec.components`
# The saved keys of `Scales` and `CovariateProcess`, in the order of their fields.
_SCALES = ("centre", "step", "largest", "sizes", "local_variances", "common_variance")
_PROCESS = ("means", "drift", "kept", "common_sd", "local_sd", "steps")


@dataclass(frozen=True, eq=False, kw_only=True)
class DynamicDesign(Design):
    """A `Design` whose terms come from the panel's past. Its ``scaling`` is of the changes."""

    panel: Panel
    x_centre: np.ndarray  # (k,)

    @classmethod
    def from_state(cls, state: dict[str, Any], layout: Layout) -> "DynamicDesign":
        """Read what `build_change_problem` saved."""
        panel, x_centre = _load_panel(layout, state["panel"]), state["panel"]["x_centre"]
        scaling, names = load(Scaling, state["scaling"]), list(state["terms"]["names"])
        return cls(layout, scaling, names, panel=panel, x_centre=x_centre)

    def cells(self, rows: Rows) -> tuple[Cells, np.ndarray]:
        """Return later rows, with NaN for their lagged covariates, and their y, scaled."""
        recipe = self.panel.recipe
        x = np.where(recipe.is_lagged, np.nan, (rows.covariates - self.x_centre) / recipe.x_scale)
        y = (rows.y - recipe.scales.centre) / recipe.scales.step
        return Cells(rows.unit, rows.period, x, self.links(rows)), y

    def in_units(self, values: np.ndarray) -> np.ndarray:
        """Take scaled values of y back to the user's units."""
        return self.panel.recipe.scales.centre + self.panel.recipe.scales.step * values


def build_change_problem(
    estimator: Any, layout: Layout, rows: Rows, determinant: Any
) -> tuple[dict[str, Any], Problem, np.ndarray | None]:
    """Return the design's state, the regression of the changes, and the labels to start from."""
    prior, start = _read_prior(estimator, layout)
    season = read_season(estimator.season, layout) or 0
    n_lags = check_count("n_lags", estimator.n_lags, 0)
    is_lagged = mark_features(layout, estimator.lagged, "lagged")
    saved = _measure_panel(layout, rows, season, n_lags, is_lagged)
    panel = _load_panel(layout, saved)
    data = regress(panel)
    warn_of_training(layout, rows, panel, season)
    own_root, shared_root = data.roots(not prior.fixed_partition or bool(np.any(start)))
    zeros, table = np.zeros(len(data.names)), determinant(panel.graph, data.y.shape[1])
    y, X, loading = data.y, data.X, data.loading
    problem = Problem(y, X, panel.graph, prior, zeros, own_root, table, shared_root, loading)
    scaling = Scaling(0.0, panel.recipe.scales.step, zeros[1:], data.units[1:], True)
    terms = {"names": data.names, "sizes": data.sizes}
    state = Design(layout, scaling, data.names).to_state() | {"panel": saved, "terms": terms}
    return state, problem, start


def _read_prior(estimator: Any, layout: Layout) -> tuple[Spec, np.ndarray | None]:
    mixture = estimator.mixture
    if mixture is not None and mixture not in ("dp", "mfm"):
        raise ValueError(f'mixture must be "dp", "mfm" or None, not {mixture!r}.')
    prior, start = read_clustering(estimator, layout, SPEC)
    if prior.fixed_partition:
        return prior, start
    if mixture is None:
        return prior._replace(fixed_partition=True), np.zeros(len(layout.units), dtype=np.int64)
    return prior._replace(components=_COMPONENTS if mixture == "mfm" else 0.0), start


def _measure_panel(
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
            "The dynamic model learns from changes, so it needs at least 2 consecutive periods of "
            f"one area, and from {first} to {last} there are none. If the data have more, look "
            "for a stray period."
        )
    scaling, x = Scaling.of(rows, True, True), np.full((len(is_lagged), *shape), np.nan)
    x[:, area, period] = scaling.terms(rows.covariates[seen])[:, 1:].T
    scales, process = Scales.of(y[:, window], season), CovariateProcess.of(x[..., window])
    return {
        "y": (y - scales.centre) / scales.step,
        "x": x,
        "x_centre": scaling.x_centre,
        "x_scale": scaling.x_scale,
        "season": season,
        "n_lags": min(n_lags, n_periods),
        "is_lagged": is_lagged,
        "scales": dict(zip(_SCALES, vars(scales).values(), strict=True)),
        "law": dict(zip(_PROCESS, vars(process).values(), strict=True)),
    }


def _load_panel(layout: Layout, saved: dict[str, Any]) -> Panel:
    """Turn the result of `_measure_panel` into what the core takes."""
    scales = Scales(*(saved["scales"][key] for key in _SCALES))
    process = CovariateProcess(*(saved["law"][key] for key in _PROCESS))
    options = {key: saved[key] for key in ("season", "n_lags", "is_lagged", "x_scale")}
    recipe = TermSettings(scales, process, covariates=layout.features, **options)
    return Panel(saved["y"], saved["x"], layout.neighbours(), recipe)
