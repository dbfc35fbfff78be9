"""The dynamic model's predictive distribution of rows: moments, quantiles, draws, densities.

The summaries use fixed seeds, so they are the same at every call.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import stats
from scipy.special import logsumexp
from sklearn.covariance import ledoit_wolf

from bstc_sklearn._numerics.memory import check_memory
from bstc_sklearn._numerics.thinning import evenly_spaced

from ...core.model.draws import Draws
from ...core.prediction.predictive import mixture_quantile
from ...core.prediction.scenarios import Cells
from .paths import Noise, Simulator
from .regression import impute_areas

MAX_SIMULATED_CELLS = 300_000_000
MAX_APPROXIMATED_ROWS = 4000
# Paths times areas that are simulated at once.
_BATCH_CELLS = 600_000
_MIN_EFFECTIVE_PATHS = 20


class Forecasts:
    """Predictions of some rows, scaled. ``cells.X`` holds their covariates, NaN if unknown."""

    def __init__(self, simulator: Simulator, draws: Draws, cells: Cells) -> None:
        self._simulator, self._draws, self._cells = simulator, draws, cells
        self._n_areas, self._n_periods = simulator.panel.y.shape
        self._wanted = np.unique(cells.period)
        self._span = max(int(self._wanted[-1]) + 1, self._n_periods)
        self._n_paths = 2 * min(max(_BATCH_CELLS // self._n_areas // 2, 25), 500)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and the standard deviations, (n,) each."""
        mean, std = np.empty((2, len(self._cells)))
        for rows, centres, variances, _ in self._mixtures(self._antithetic_draws(), (0,), True):
            mean[rows] = centres.mean(axis=0)
            std[rows] = np.sqrt(centres.var(axis=0) + variances.mean(axis=0))
        return mean, std

    def quantiles(self, probabilities: list[float]) -> np.ndarray:
        """Return the quantiles, (n, len(probabilities))."""
        result = np.empty((len(self._cells), len(probabilities)))
        for rows, centres, variances, _ in self._mixtures(self._antithetic_draws(), (0,), True):
            for column, probability in enumerate(probabilities):
                result[rows, column] = mixture_quantile(centres, np.sqrt(variances), probability)
        return result

    def sample(self, n_samples: int, seed: int) -> np.ndarray:
        """Return joint draws, (n, n_samples)."""
        self._check_size(n_samples)
        what = f"{n_samples:,} samples of {len(self._cells):,} rows"
        check_memory(24 * n_samples * len(self._cells), what, "Ask for fewer at a time.")
        order = np.random.default_rng(seed).permutation(len(self._draws))
        result = np.empty((len(self._cells), n_samples))
        size = max(_BATCH_CELLS // self._n_areas, 1)
        for start in range(0, n_samples, size):
            paths = np.arange(start, min(start + size, n_samples))
            draws = self._draws.take(order[paths % len(order)])
            for rows, _, _, values in self._mixtures(draws, (seed, start), False):
                result[rows, start : start + size] = values.T
        return result

    def log_density(self, y: np.ndarray, n_paths: int | None) -> tuple[float, float]:
        """Return the joint log density of y (n,), NaN where unknown, and its Monte Carlo error.

        Cells that the rows skip are simulated. Where too few paths then come near the values
        that followed, or areas are unseen, the density is that of a normal fitted to the paths.
        """
        cells, is_scored = self._cells, ~np.isnan(y)
        if (cells.area[is_scored] >= self._n_areas).any():
            return self._normal_log_density(y)
        draws = self._draws.spread(n_paths or self._n_paths)
        self._check_size(len(draws))
        later = np.full((self._n_areas, self._span), np.nan)
        later[cells.area[is_scored], cells.period[is_scored]] = y[is_scored]
        periods = np.unique(cells.period[is_scored])
        steps = self._simulator.simulate(draws, self.covariates(), periods, (0,), later=later)
        logs = np.array([step.log_density for step in steps]).sum(axis=0)
        value = float(logsumexp(logs)) - math.log(len(logs))
        weights = np.exp(logs - value)
        is_skipping = np.isnan(later[:, self._n_periods : periods[-1]]).any()
        is_skipping |= self._simulator.origin < self._n_periods
        is_degenerate = len(logs) / np.mean(weights**2) < _MIN_EFFECTIVE_PATHS
        if is_skipping and is_degenerate:
            return self._normal_log_density(y)
        error = float(weights.std() / math.sqrt(len(logs)))
        # When one path dominates the average, the delta method's error is at most 1, far too low.
        return value, max(error, float(logs.std()) * (weights.max() > len(logs) / 2))

    def _normal_log_density(self, y: np.ndarray) -> tuple[float, float]:
        is_scored = ~np.isnan(y)
        if is_scored.sum() > MAX_APPROXIMATED_ROWS:
            raise ValueError(
                f"A density of {is_scored.sum():,} rows that skip periods or hold unseen areas "
                f"passes the limit of {MAX_APPROXIMATED_ROWS:,}. Give the periods in between too."
            )
        samples = self.sample(4000, 0)[is_scored].T

        def normal_density(some: np.ndarray) -> float:
            mean, sd = some.mean(axis=0), some.std(axis=0)
            root = np.linalg.cholesky(ledoit_wolf((some - mean) / sd)[0])
            normal = stats.multivariate_normal(cov=stats.Covariance.from_cholesky(root))
            return float(normal.logpdf((y[is_scored] - mean) / sd) - np.log(sd).sum())

        quarters = [normal_density(each) for each in np.split(samples, 4)]
        return normal_density(samples), float(np.std(quarters, ddof=1) / 2)

    def _antithetic_draws(self) -> Draws:
        self._check_size(self._n_paths)
        return self._draws.take(np.tile(evenly_spaced(len(self._draws), self._n_paths // 2), 2))

    def _check_size(self, n_paths: int) -> None:
        n_steps = max(int(self._wanted[-1]) + 1 - self._simulator.origin, 1)
        if n_paths * n_steps * max(self._n_areas, 20) > MAX_SIMULATED_CELLS:
            raise ValueError(
                f"{n_paths:,} paths of {self._n_areas:,} areas over {n_steps:,} periods pass the "
                f"limit of {MAX_SIMULATED_CELLS:,} simulated values. Ask for fewer samples or a "
                "shorter horizon, and look for a stray period."
            )

    def covariates(self) -> np.ndarray:
        """Lay the rows' covariates over the fitted ones, (k, I, periods)."""
        cells, panel = self._cells, self._simulator.panel
        x = np.full((*panel.x.shape[:2], self._span), np.nan)
        x[..., : self._n_periods] = panel.x
        row, column = np.nonzero(~np.isnan(cells.X))
        used = (cells.area[row] < self._n_areas) & (cells.period[row] >= 0)
        row, column = row[used], column[used]
        x[column, cells.area[row], cells.period[row]] = cells.X[row, column]
        return x

    def _mixtures(
        self, draws: Draws, seed: tuple[int, ...], is_antithetic: bool
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """Yield rows, with their centres, variances and drawn values, (S, rows) each.

        An unseen area is the mean of its fitted neighbours plus a random walk.
        """
        cells, simulator, shape = self._cells, self._simulator, (len(draws), self._n_areas)
        order = np.argsort(cells.period, kind="stable")
        starts = np.searchsorted(cells.period[order], self._wanted)
        rows_of = dict(zip(self._wanted.tolist(), np.split(order, starts[1:]), strict=True))
        initial, n_unseen = simulator.imputation_variances(cells.links), cells.links.shape[0]
        rate = float(simulator.panel.recipe.scales.local_variances.mean())
        deviations = self._deviations(initial, rate, Noise((*seed, 2), len(draws), False))
        for step in simulator.simulate(draws, self.covariates(), self._wanted, seed, is_antithetic):
            normals = [np.broadcast_to(each, shape) for each in step[1:4]]
            if n_unseen:
                is_inside = 0 <= step.period < self._n_periods
                known = simulator.panel.y[:, step.period] if is_inside else np.full(1, np.nan)
                values = np.where(np.isnan(known), normals[2], known)
                around = impute_areas(cells.links, simulator.is_present, values)
                variances = initial + rate * abs(step.period + 1 - self._n_periods)
                drawn = around + deviations[step.period]
                added = around, np.broadcast_to(variances, around.shape), drawn
                normals = [np.hstack(pair) for pair in zip(normals, added, strict=True)]
            rows = rows_of[step.period]
            centres, variances, values = (each[:, cells.area[rows]] for each in normals)
            yield rows, centres, variances, values

    def _deviations(self, initial: np.ndarray, rate: float, noise: Noise) -> dict[int, np.ndarray]:
        """Draw the unseen areas' random walks, both ways from the last fitted period."""
        last = self._n_periods - 1
        path = {last: np.sqrt(initial) * noise(len(initial))}
        for periods in (self._wanted[self._wanted > last], self._wanted[self._wanted < last][::-1]):
            reached = last
            for period in periods.tolist():
                step = math.sqrt(rate * abs(period - reached)) * noise(len(initial))
                path[period], reached = path[reached] + step, period
        return path
