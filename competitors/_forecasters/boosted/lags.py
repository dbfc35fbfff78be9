"""The lag features of a panel, and recursive forecasts from them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .trees import Trees, grow_trees, predict_trees

N_LAGS = 3
N_CYCLES = 5
LONG_RUN = 8
MAX_RECURSION = 500  # steps without an observation, after which the forecast stays constant
MAX_HELD_OUT = 36
N_ORIGINS = 5
DECIMALS = 6  # rounding keeps equal changes equal, so that the bins ignore the units of y


@dataclass(frozen=True)
class LagPanel:
    """A standardised panel on consecutive periods.

    Attributes
    ----------
    y : ndarray of shape (periods, areas)
        NaN where unknown.
    covariates : ndarray of shape (periods, areas, covariates)
    names : list of str
        Of the covariates.
    is_lagged : ndarray of shape (covariates,)
        Whether only the past of a covariate may be used.
    graph : csr_array of shape (areas, areas)
    season : int or None
    span : ndarray of shape (periods,)
        The steps back to the same phase of the cycle before, such as 53 after a long year.
    is_idle : ndarray of shape (periods,)
        Whether a period is in a month that never has rows.
    """

    y: np.ndarray
    covariates: np.ndarray
    names: list[str]
    is_lagged: np.ndarray
    graph: sparse.csr_array
    season: int | None
    span: np.ndarray
    is_idle: np.ndarray

    def terms(self, periods: np.ndarray) -> list[tuple[str, np.ndarray]]:
        """Give each feature's name and values, (len(periods), areas). All use only earlier y."""

        def lag_of(values: np.ndarray, lag: int | np.ndarray) -> np.ndarray:
            return np.where((periods >= lag)[:, None], values[np.maximum(periods - lag, 0)], np.nan)

        def change(lag: int | np.ndarray, values: np.ndarray = self.y) -> np.ndarray:
            return lag_of(values, lag) - lag_of(values, lag + 1)

        level = lag_of(self.y, 1)
        terms = [(f"change, lag {lag}", change(lag)) for lag in range(1, N_LAGS + 1)]
        terms += [("mean recent change", _nanmean(map(change, range(1, LONG_RUN + 1))))]
        terms += [("level", level)]
        if self.graph.nnz:
            terms += [("gap to the neighbours", level - self._neighbour_mean(level))]
            terms += [("neighbours' change, lag 1", self._neighbour_mean(change(1)))]
        if self.season:
            cycle = self.span[periods]
            cycles = [cycle]
            while len(cycles) < N_CYCLES:
                cycles.append(cycles[-1] + self.span[np.maximum(periods - cycles[-1], 0)])
            usual = _nanmean(map(change, cycles))
            terms += [
                ("change a cycle ago", change(cycle)),
                ("change a cycle ago, lag 1", change(cycle + 1)),
                ("usual change at this phase", usual),
                ("change over the last cycle", level - lag_of(self.y, cycle + 1)),
                ("gap to this phase a cycle ago", level - lag_of(self.y, cycle)),
            ]
        for column, (name, lag) in enumerate(zip(self.names, self.is_lagged.tolist(), strict=True)):
            values, when = self.covariates[:, :, column], ", lag 1" if lag else ""
            terms += [(f"{name}{when}", lag_of(values, lag))]
            terms += [(f"change in {name}{when}", change(lag, values))]
        return terms

    def _neighbour_mean(self, values: np.ndarray) -> np.ndarray:
        totals, weights = np.nan_to_num(values) @ self.graph.T, ~np.isnan(values) @ self.graph.T
        return totals / np.where(weights > 0, weights, np.nan)

    def features(self, period: np.ndarray, area: np.ndarray) -> np.ndarray:
        """Give the features of some cells, (cells, features)."""
        periods, position = np.unique(period, return_inverse=True)
        columns = [values[position, area] for _, values in self.terms(periods)]
        return np.column_stack(columns).round(DECIMALS)

    def observed_changes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the period, area and size of every change that was observed."""
        changes = np.diff(self.y, axis=0)
        before, area = np.nonzero(~np.isnan(changes))
        return before + 1, area, changes[before, area].round(DECIMALS)

    def forecast(self, trees: Trees, period: np.ndarray, area: np.ndarray) -> np.ndarray:
        """Give the one-step forecasts of some cells."""
        return self.y[period - 1, area] + predict_trees(trees, self.features(period, area))

    def periods_since_y(self) -> np.ndarray:
        """Count the periods since each area's last observation: 0 at one, -1 before the first."""
        time = np.arange(len(self.y))[:, None]
        latest = np.maximum.accumulate(np.where(np.isnan(self.y), -1, time), axis=0)
        return np.where(latest < 0, -1, time - latest)

    def fill_recursively(self, trees: Trees) -> "LagPanel":
        """Fill each unknown cell after an area's first value with its forecast, in time order."""
        filled, ages = replace(self, y=self.y.copy()), self.periods_since_y()
        for period in np.flatnonzero((ages > 0).any(axis=1)):
            unknown = ages[period] > 0
            if self.is_idle[period]:  # a month with no rows gets its mean over the last cycles
                earlier = period - max(self.span[period], 1) * np.arange(1, N_LAGS + 1)
                filled.y[period] = _nanmean(filled.y[np.maximum(earlier, 0)])
                unknown &= np.isnan(filled.y[period])
            filled.y[period, unknown] = filled.y[period - 1, unknown]
            area = np.flatnonzero(unknown & (ages[period] <= MAX_RECURSION))
            if len(area):
                filled.y[period, area] = filled.forecast(trees, np.full(len(area), period), area)
        return filled


def _nanmean(arrays: Iterable[np.ndarray]) -> np.ndarray:
    stacked = np.stack(list(arrays))
    counts = np.count_nonzero(~np.isnan(stacked), axis=0)
    return np.nansum(stacked, axis=0) / np.where(counts > 0, counts, np.nan)


def fit_boosting(lags: LagPanel) -> tuple[Trees, np.ndarray, float]:
    """Grow the trees, and estimate their error variance from a second fit with a holdout.

    Returns the trees, each area's one-step variance, and the power of the horizon by which it
    grows. The holdout is the last periods; without one, those are a random walk's.
    """
    period, area, change = lags.observed_changes()
    features, periods, n_areas = lags.features(period, area), np.unique(period), lags.y.shape[1]
    trees = grow_trees(features, change)
    if len(periods) < 2:
        return trees, np.full(n_areas, float(np.nanvar(lags.y) > 0)), 1.0
    held_out = periods[-min(max(len(periods) // 3, 1), MAX_HELD_OUT) :]
    test = period >= held_out[0]
    earlier = grow_trees(features[~test], change[~test])
    squares = (change[test] - predict_trees(earlier, features[test])) ** 2
    # Shrink each area's mean square towards the panel's, which counts as six more errors.
    totals = np.bincount(area[test], squares, n_areas) + 6 * squares.mean()
    noise = totals / (np.bincount(area[test], minlength=n_areas) + 6)
    return trees, noise, _growth_power(lags, earlier, held_out, squares.mean())


def _growth_power(lags: LagPanel, trees: Trees, held_out: np.ndarray, one_step: float) -> float:
    """Fit ``mean square = one_step * horizon**power`` to forecasts of the held-out periods."""
    horizon, lookback = min(len(held_out), 12), N_CYCLES * int(lags.span.max()) + LONG_RUN + 1
    totals, counts = np.zeros((2, horizon))
    for origin in held_out[:: -(-len(held_out) // N_ORIGINS)]:
        window, known = slice(max(origin - lookback, 0), origin + horizon), min(origin, lookback)
        by_period = ("y", "covariates", "span", "is_idle")
        masked = replace(lags, **{name: getattr(lags, name)[window].copy() for name in by_period})
        masked.y[known:] = np.nan
        last_known = masked.covariates[known - 1]
        masked.covariates[known:, :, lags.is_lagged] = last_known[:, lags.is_lagged]
        errors = (lags.y[window] - masked.fill_recursively(trees).y)[known:]
        totals[: len(errors)] += np.nansum(errors**2, axis=1)
        counts[: len(errors)] += np.count_nonzero(~np.isnan(errors), axis=1)
    usable = (totals > 0) & (one_step > 0)
    log_steps = np.log(np.flatnonzero(usable) + 1)
    log_ratios = np.log(totals[usable] / counts[usable] / one_step)
    # Shrink towards a random walk's power of 1, weighted as one more horizon of about three steps.
    return float(np.clip((log_steps @ log_ratios + 1) / (log_steps @ log_steps + 1), 0, 2))
