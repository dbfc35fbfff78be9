"""Read `PanelForecaster`'s arguments and rows into the arrays of its core."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from pandas.api.types import is_list_like
from scipy import sparse

from bstc_sklearn._base.checks import check_choice, check_count
from bstc_sklearn._base.response import read_size_place, split_sizes
from bstc_sklearn._numerics.averages import delayed, filled, forward_fill
from bstc_sklearn._numerics.memory import check_memory
from bstc_sklearn.panel import Cycle, Layout, Rows, mark_features, warn_of_absent_zeros
from bstc_sklearn.panel._messages import count, listing, show, warn

from .core.history import Cells, History, Phases

FAMILIES = ("auto", "gaussian", "negative_binomial")
# A fit's peak memory: measured for a cell, and estimated for each covariate.
_BYTES_A_CELL, _BYTES_A_COVARIATE = 420, 90


@dataclass(frozen=True)
class RowReader:
    """What a fit keeps in order to turn later rows into `Cells`."""

    areas: np.ndarray  # the layout's areas that have an observed y
    last_period: int  # with an observed y
    seasons: list[int]
    exposure_place: int | None  # among the features
    is_lagged: np.ndarray  # by feature
    last_exposure: np.ndarray
    constants: np.ndarray  # (areas, covariates): its value if it changed in no area, or NaN

    def cells(self, layout: Layout, rows: Rows) -> tuple[Cells, sparse.csr_array]:
        """Give the cells and the graph, with the areas that have data first."""
        others = np.setdiff1d(np.arange(len(rows.units)), self.areas)
        order = np.concatenate([self.areas, others])
        area, place = np.argsort(order)[rows.unit], self.exposure_place
        if place is not None and self.is_lagged[place]:
            last = np.append(self.last_exposure, np.median(self.last_exposure))
            covariates = rows.covariates.copy()
            covariates[:, place] = last[np.minimum(area, len(self.areas))]
            rows = replace(rows, covariates=covariates)
        rows, exposure = split_sizes(layout, _without_y(rows), place, "poisson")
        is_lagged = _drop(self.is_lagged, place)
        x = np.where(is_lagged, np.nan, rows.covariates)
        self._warn_of_new_values(x, area, _drop(layout.features, place))
        periods, at = np.unique(rows.period, return_inverse=True)
        phases = np.array([layout.cycle(each, periods).phase for each in self.seasons], dtype=int)
        phases = phases.reshape(len(self.seasons), len(periods)).T[at]
        graph = layout.neighbours(rows.units[order])
        return Cells(area, rows.period, phases, x, exposure), graph

    def _warn_of_new_values(self, x: np.ndarray, area: np.ndarray, names: np.ndarray) -> None:
        is_fitted = area < len(self.areas)
        constants = self.constants[area[is_fitted]]
        is_new = (np.abs(x[is_fitted] - constants) > 1e-6 * np.abs(constants)).any(axis=0)
        if is_new.any():
            warn(
                f"{listing(names[is_new])} never changed within an area in the fit, so the effect "
                "of the new values is unknown. The forecast leaves it out."
            )


def read_history(estimator: Any, layout: Layout, rows: Rows) -> tuple[History, RowReader, bool]:
    """Lay the rows out as a panel, and tell whether they are counts."""
    family = estimator.family
    check_choice("family", family, FAMILIES)
    place = read_size_place(layout, estimator.exposure, "exposure")
    is_lagged = mark_features(layout, estimator.lagged, "lagged")
    y = _without_corrections(layout, rows) if family == "auto" else rows.y
    seen = y[~np.isnan(y)]
    is_whole = bool(((seen >= 0) & (seen == np.rint(seen)) & (seen < 2**53)).all())
    is_count = family == "negative_binomial" or (family == "auto" and is_whole)
    given = replace(rows, y=y) if is_count else _without_y(rows)
    rows, sizes = split_sizes(layout, given, place, "negative_binomial")
    y = rows.y if is_count else np.where(sizes == 0, np.nan, y)
    if np.isnan(y).all():
        raise ValueError("The exposure is zero wherever y is observed, so there is nothing to fit.")
    if is_count:
        warn_of_absent_zeros(layout, rows)

    shape, n_covariates = (len(layout.units), layout.n_periods), rows.covariates.shape[1]
    n_cells = shape[0] * shape[1]
    n_bytes = n_cells * (_BYTES_A_CELL + _BYTES_A_COVARIATE * n_covariates)
    n_bytes += 50 * min(n_cells, 40_000) * 4 * n_covariates + 100 * (4 * n_covariates) ** 2
    what = f"A fit of {shape[0]:,} areas by {shape[1]:,} periods with {n_covariates:,} covariates"
    advice = "Look for a stray period, or use fewer covariates, areas or periods."
    check_memory(n_bytes, what, advice)
    areas, last = np.unique(rows.unit[~np.isnan(y)]), int(rows.period[~np.isnan(y)].max())

    def panel(values: np.ndarray) -> np.ndarray:
        grid = np.full(shape, np.nan)
        grid[rows.unit, rows.period] = values
        return grid[areas]

    x = np.array([panel(each) for each in rows.covariates.T]).reshape(-1, len(areas), shape[1])
    exposures = np.ones((1, 1))
    if place is not None:
        exposures = forward_fill(panel(np.where(sizes > 0, sizes, np.nan)))
    first = int(rows.period[~np.isnan(y)].min())
    seasons = _read_seasons(estimator.season, layout, last + 1 - first)
    cycles = [_phases(layout.cycle(each, np.arange(last + 1))) for each in seasons]
    names, graph = _drop(layout.features, place).tolist(), layout.neighbours(layout.units[areas])
    y, exposure = panel(y)[:, : last + 1], exposures[:, : last + 1]
    history = History(y, exposure, x, names, _drop(is_lagged, place), graph, cycles)
    low, high = np.fmin.reduce(x[..., : last + 1], 2), np.fmax.reduce(x[..., : last + 1], 2)
    constants = np.where((high > low).any(axis=1, keepdims=True), np.nan, low).T
    reader = RowReader(areas, last, seasons, place, is_lagged, exposures[:, -1].copy(), constants)
    return history, reader, is_count


def read_power(power: Any, history: History) -> float | None:
    """Give the power, or None to choose it."""
    if isinstance(power, str) and power == "auto":
        return None
    if isinstance(power, bool) or not isinstance(power, Real) or not 0 <= float(power) <= 1:
        raise ValueError(f'power must be "auto" or a number from 0 (the log) to 1, not {power!r}.')
    if power != 1 and np.nanmin(history.y) < 0:
        raise ValueError(
            f"power={power!r} needs values that are not negative, and y holds "
            f'{np.nanmin(history.y):g}. Use power=1 or "auto".'
        )
    return float(power)


def _read_seasons(season: Any, layout: Layout, n_periods: int) -> list[int]:
    """Give the lengths of the cycles that the history is long enough for."""
    is_auto = isinstance(season, str) and season == "auto"
    if is_auto:
        # Days of unequal length, as with a short Saturday, are left to the week.
        cycles = layout.cycles([0])
        wanted = [round(c.length) for c in cycles if c.name == "year" or c.length == c.n_phases]
    else:
        given = [] if season is None else season if is_list_like(season) else [season]
        also = ', a list of them, "auto" or None'
        wanted = [check_count("season", _rounded(each), 1, also) for each in given]
    kept: list[int] = []
    for length in sorted({each for each in wanted if each > 1}):
        needed = int(1.5 * length) if kept else length + 3
        if n_periods >= needed:
            kept.append(length)
        elif not is_auto:
            warn(
                f"A season of {length} needs {needed} periods, and y spans {n_periods}. The "
                "forecast leaves that season out."
            )
    return kept


def _rounded(length: Any) -> Any:
    """Let 52.18 and 365.25 stand for the year, which the calendar then follows exactly."""
    return round(length) if isinstance(length, float) and 1 <= length < np.inf else length


def _phases(cycle: Cycle) -> Phases:
    name = f"{cycle.length:.4g} periods"
    return Phases(name, cycle.length, cycle.n_phases, cycle.phase, cycle.number - cycle.number[0])


def _without_corrections(layout: Layout, rows: Rows) -> np.ndarray:
    """Give y with NaN for rare, isolated negative counts, which correct earlier reports."""
    y, is_negative = rows.y, rows.y < 0
    n_negative, seen = int(is_negative.sum()), y[~np.isnan(y)]
    if not 0 < n_negative <= 0.01 * len(seen) or (seen != np.rint(seen)).any():
        return y
    order = np.lexsort((rows.period, rows.unit))
    previous = filled(delayed(y[order][None], 1))[0]
    # A series that drifts below zero, as a temperature does, stays there for a while.
    if (is_negative[order] & (previous < 0)).sum() > 0.1 * n_negative:
        return y
    first = int(is_negative.argmax())
    warn(
        f"y looks like counts, but holds {count(n_negative, 'negative value')}, such as "
        f"{y[first]:g} for area {show(layout.units[rows.unit[first]])} in "
        f"{show(layout.periods[rows.period[first]])}. They are taken for corrections and left "
        'out. If y can be negative, give family="gaussian".'
    )
    return np.where(is_negative, np.nan, y)


def _without_y(rows: Rows) -> Rows:
    return replace(rows, y=np.full(len(rows.y), np.nan))


def _drop(by_feature: Any, place: int | None) -> np.ndarray:
    return np.delete(np.asarray(by_feature), [] if place is None else [place])
