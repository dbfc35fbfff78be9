"""The posterior predictive distribution of rows: its mean, spread, quantiles and joint draws.

A row's marginal is a mixture of normals over posterior draws. The summaries use fixed seeds, so
they are the same at every call.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from ..model.draws import Draws, Means
from ..model.innovations import Innovations
from ..model.problem import Problem
from ..model.structures import RHO, SIGMA2, TAU2
from .newcomers import draw_newcomers
from .recursion import accumulate, carry
from .scenarios import Cells, simulate

MAX_SAMPLED_VALUES = 500_000_000
_MIXTURE_ITEMS = 1_000_000
_SIMULATED_ITEMS = 25_000_000


class Predictive:
    """Predictions on the standardised scale."""

    def __init__(self, problem: Problem, draws: Draws, means: Means) -> None:
        self._problem, self._draws, self._means = problem, draws, means
        self._n_areas, self._n_periods = problem.y.shape

    def mean(self, cells: Cells) -> np.ndarray:
        """Return the predictive means, (n,)."""
        inside, outside, unseen = self._classify(cells)
        result = np.empty(len(cells))
        result[inside] = self._smoothed(cells.take(inside))
        for rows in _batches(outside, _MIXTURE_ITEMS // len(self._draws)):
            result[rows] = self._forecasts(self._draws, cells.take(rows)).mean(axis=0)
        for rows, centres, _ in self._simulated_mixtures(cells, unseen):
            result[rows] = centres.mean(axis=0)
        return result

    def std(self, cells: Cells) -> np.ndarray:
        """Return the predictive standard deviations, noise included, (n,)."""
        result = np.empty(len(cells))
        for rows, centres, variances in self._mixtures(cells):
            result[rows] = np.sqrt(centres.var(axis=0) + variances.mean(axis=0))
        return result

    def quantiles(self, cells: Cells, probabilities: list[float]) -> np.ndarray:
        """Return the predictive quantiles, (n, len(probabilities))."""
        result = np.empty((len(cells), len(probabilities)))
        for rows, centres, variances in self._mixtures(cells):
            for column, probability in enumerate(probabilities):
                result[rows, column] = mixture_quantile(centres, np.sqrt(variances), probability)
        return result

    def sample(self, cells: Cells, n_samples: int, seed: int) -> np.ndarray:
        """Return joint draws, (n, n_samples)."""
        if n_samples * max(len(cells), self._n_areas) > MAX_SAMPLED_VALUES:
            raise ValueError(
                f"{n_samples:,} samples of {len(cells):,} rows on {self._n_areas:,} areas pass the "
                f"limit of {MAX_SAMPLED_VALUES:,} values. Ask for fewer at a time."
            )
        own, passed_on = np.random.SeedSequence(seed).spawn(2)
        rng = np.random.default_rng(own)
        draws = self._draws.take(np.resize(rng.permutation(len(self._draws)), n_samples))
        centres, variances = self._simulate(draws, cells, passed_on, jointly=True)
        return (centres + np.sqrt(variances) * rng.standard_normal(centres.shape)).T

    def _classify(self, cells: Cells) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Find the rows of fitted areas in fitted and other periods, and those of unseen areas."""
        is_fitted = cells.area < self._n_areas
        is_inside = (cells.period >= 0) & (cells.period < self._n_periods)
        degree = np.concatenate([np.zeros(self._n_areas), np.diff(cells.links.indptr)])[cells.area]
        unseen = [np.flatnonzero(degree > 0), np.flatnonzero(~is_fitted & (degree == 0))]
        return np.flatnonzero(is_fitted & is_inside), np.flatnonzero(is_fitted & ~is_inside), unseen

    def _smoothed(self, cells: Cells) -> np.ndarray:
        regression = np.einsum("np,np->n", cells.X, self._means.coef[cells.area])
        return regression + self._means.effects[cells.area, cells.period]

    def _forecasts(self, draws: Draws, cells: Cells) -> np.ndarray:
        """Return each draw's mean for fitted areas outside the fitted periods, (D, n)."""
        ahead = np.maximum(cells.period + 1 - self._n_periods, 0)
        xi = draws.xi_of(cells.area, self._problem.prior.persistence)
        regression = np.einsum("dnp,np->dn", draws.coef_of(cells.area), cells.X)
        return regression + (ahead > 0) * carry(draws.last_effects[:, cells.area], xi, ahead)

    def _mixtures(self, cells: Cells) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield rows, with the centres and variances (draws, rows) of their mixtures."""
        inside, outside, unseen = self._classify(cells)
        for rows, centres, variances in self._simulated_mixtures(cells, [inside]):
            yield rows, centres - centres.mean(axis=0) + self._smoothed(cells.take(rows)), variances
        yield from self._simulated_mixtures(cells, unseen)
        if len(outside):
            draws = self._draws.spread(min(len(self._draws), 2000))
            shocks = Innovations(self._problem.graph).variance(draws.scalars[:, RHO])
            for rows in _batches(outside, _MIXTURE_ITEMS // len(draws)):
                some = cells.take(rows)
                xi = draws.xi_of(some.area, self._problem.prior.persistence)
                variances = shocks[:, some.area] * draws.scalars[:, TAU2, None]
                variances = accumulate(variances, xi, some.period + 1 - self._n_periods)
                yield rows, self._forecasts(draws, some), variances + draws.scalars[:, SIGMA2, None]

    def _simulated_mixtures(
        self, cells: Cells, groups: list[np.ndarray]
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        n_draws = min(max(2_000_000 // self._problem.y.size, 100), 2000)
        for group in groups:
            for rows in _batches(group, _SIMULATED_ITEMS // n_draws):
                draws, seed = self._draws.spread(n_draws), np.random.SeedSequence(0)
                centres, variances = self._simulate(draws, cells.take(rows), seed, jointly=False)
                for part in _batches(np.arange(len(rows)), _MIXTURE_ITEMS // n_draws):
                    yield rows[part], centres[:, part], variances[:, part]

    def _simulate(
        self, draws: Draws, cells: Cells, seed: np.random.SeedSequence, jointly: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return centres and variances (D, n), given which the rows are independent normals.

        Unless ``jointly``, unseen areas share their draws of the parameters and their own shocks
        go into the variance, so that a row's result does not depend on the other rows.
        """
        own, passed_on = seed.spawn(2)
        rng, n_unseen = np.random.default_rng(own), cells.links.shape[0]
        n_distinct = n_unseen if jointly else 1
        _, coef, xi = draw_newcomers(self._problem, draws, n_distinct, rng, stratify=not jointly)
        shocks = draws.scalars[:, TAU2, None] / cells.own_precision(draws.scalars[:, RHO])
        centres = np.empty((len(draws), len(cells)))
        variances = np.repeat(draws.scalars[:, SIGMA2, None], len(cells), axis=1)
        order = np.argsort(cells.period, kind="stable")
        periods, starts = np.unique(cells.period[order], return_index=True)
        rows_of = dict(zip(periods.tolist(), np.split(order, starts[1:]), strict=True))
        paths = np.zeros((len(draws), n_unseen))
        for batch, period, w, drift in simulate(self._problem, draws, cells, passed_on):
            if jointly:
                drift = drift + np.sqrt(shocks[batch]) * rng.standard_normal(drift.shape)
            paths[batch] = (period > 0) * carry(paths[batch], xi[batch]) + drift
            rows = rows_of.get(period, order[:0])
            fitted = rows[cells.area[rows] < self._n_areas]
            unseen = rows[cells.area[rows] >= self._n_areas]
            area, new = cells.area[fitted], cells.area[unseen] - self._n_areas
            own_coef = draws.coef[draws.offsets[batch, :1] + draws.labels[batch, 0][:, area]]
            centres[batch, fitted] = (own_coef * cells.X[fitted]).sum(axis=2) + w[:, area]
            new_coef = coef[batch][:, new] if jointly else coef[batch]
            centres[batch, unseen] = (new_coef * cells.X[unseen]).sum(axis=2) + paths[batch][:, new]
            if not jointly:
                variances[batch, unseen] += accumulate(shocks[batch][:, new], xi[batch], period + 1)
        return centres, variances


def _batches(rows: np.ndarray, size: int) -> Iterator[np.ndarray]:
    size = max(size, 1)
    return (rows[start : start + size] for start in range(0, len(rows), size))


def mixture_quantile(centres: np.ndarray, scales: np.ndarray, probability: float) -> np.ndarray:
    """Solve for a quantile of equal mixtures of normals (components, n), by safeguarded Newton."""
    own = centres + ndtri(probability) * scales
    low, high = own.min(axis=0), own.max(axis=0)
    value, tolerance = own.mean(axis=0), 1e-10 * min(probability, 1 - probability) + 1e-15
    for _ in range(100):
        z = (value - centres) / scales
        excess = ndtr(z).mean(axis=0) - probability
        is_open = np.abs(excess) > tolerance
        if not is_open.any():
            break
        low, high = np.where(excess < 0, value, low), np.where(excess > 0, value, high)
        density = (np.exp(-0.5 * z * z) / scales).mean(axis=0) / np.sqrt(2 * np.pi)
        newton = value - excess / np.maximum(density, 1e-300)
        step = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
        value = np.where(is_open, step, value)
    return value
