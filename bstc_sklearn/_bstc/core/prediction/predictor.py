"""The posterior distribution of the linear predictor of any rows, noise left out.

A row's marginal is a mixture of normals over posterior draws. The summaries use fixed seeds, so
they are the same at every call.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..families.family import Noise
from ..model.draws import Draws, Means
from ..model.innovations import Innovations
from ..model.problem import Problem
from ..model.structures import RHO, SHAPE, SIGMA2, TAU2
from .fixed_varying import FixedVaryingTerms
from .recursion import added_variance, decay
from .scenarios import Cells, check_effort, simulate, usable_draws
from .unseen_areas import all_labels, draw_unseen_areas

_MIXTURE_ITEMS = 1_000_000
_SAMPLED_ITEMS = 10_000_000
_SIMULATED_ITEMS = 25_000_000


class Mixture(NamedTuple):
    """Some rows' linear predictors under D draws."""

    rows: np.ndarray  # (n,), positions among the cells
    centres: np.ndarray  # (D, n)
    variances: np.ndarray  # (D, n), all zero or all positive
    noise: Noise  # each (D, 1)


def noise_of(draws: Draws) -> Noise:
    """Return the family's parameters, each (D, 1)."""
    return Noise(draws.scalars[:, SIGMA2, None], draws.scalars[:, SHAPE, None])


class Predictor:
    """The linear predictor on the standardised scale."""

    def __init__(self, problem: Problem, draws: Draws, means: Means) -> None:
        self._problem, self._draws, self._means = problem, draws, means
        self._n_areas, self._n_periods = problem.y.shape

    def mean(self, cells: Cells) -> np.ndarray:
        """Return the posterior means, (n,)."""
        inside, outside, unseen = self._classify(cells)
        result = np.empty(len(cells))
        result[inside] = self._smoothed(cells.take(inside))
        for rows in _batches(outside, _MIXTURE_ITEMS // len(self._draws)):
            result[rows] = self._forecasts(self._draws, cells.take(rows)).mean(axis=0)
        for each in self._simulated_mixtures(cells, unseen):
            result[each.rows] = each.centres.mean(axis=0)
        return result

    def mixtures(self, cells: Cells) -> Iterator[Mixture]:
        """Yield every row's mixture, a batch of rows at a time."""
        inside, outside, unseen = self._classify(cells)
        for each in self._simulated_mixtures(cells, [inside]):
            spread = each.centres - each.centres.mean(axis=0)
            yield each._replace(centres=spread + self._smoothed(cells.take(each.rows)))
        yield from self._simulated_mixtures(cells, unseen)
        if len(outside):
            draws = self._draws.spread(min(len(self._draws), 2000))
            shocks = Innovations(self._problem.graph).variance(draws.scalars[:, RHO])
            for rows in _batches(outside, _MIXTURE_ITEMS // len(draws)):
                some = cells.take(rows)
                xi = draws.xi_of(some.area, self._problem.prior.persistence)
                variances = shocks[:, some.area] * draws.scalars[:, TAU2, None]
                variances = added_variance(variances, xi, some.period + 1 - self._n_periods)
                variances += FixedVaryingTerms(self._problem, some).variance(draws.fixed_varying)
                yield Mixture(rows, self._forecasts(draws, some), variances, noise_of(draws))

    def sample(
        self, cells: Cells, n_samples: int, rng: np.random.Generator, seed: np.random.SeedSequence
    ) -> Iterator[tuple[slice, np.ndarray, Noise]]:
        """Yield joint draws (batch, n), a batch of samples at a time."""
        check_effort(self._problem, cells, n_samples)
        pool = usable_draws(self._problem, self._draws, self._means, cells)
        held = self._n_areas if pool.effects is None else self._problem.y.size
        width = max(len(cells) * (1 + cells.X.shape[1] // 4), held, pool.coef.size // len(pool), 16)
        order, step = rng.permutation(len(pool)), max(_SAMPLED_ITEMS // width, 1)
        for start in range(0, n_samples, step):
            stop = min(start + step, n_samples)
            draws = pool.take(order[np.arange(start, stop) % len(order)])
            yield slice(start, stop), self._simulate(draws, cells, seed, True)[0], noise_of(draws)

    def _classify(self, cells: Cells) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Find the rows of fitted areas in fitted and other periods, and those of unseen areas."""
        is_fitted = cells.area < self._n_areas
        is_inside = (cells.period >= 0) & (cells.period < self._n_periods)
        degree = np.concatenate([np.zeros(self._n_areas), np.diff(cells.links.indptr)])[cells.area]
        unseen = [np.flatnonzero(degree > 0), np.flatnonzero(~is_fitted & (degree == 0))]
        return np.flatnonzero(is_fitted & is_inside), np.flatnonzero(is_fitted & ~is_inside), unseen

    def _smoothed(self, cells: Cells) -> np.ndarray:
        regression = np.einsum("np,np->n", cells.X, self._means.coef[cells.area])
        if (values := self._means.fixed_varying) is not None:
            regression += np.ravel(FixedVaryingTerms(self._problem, cells).mean(values[None]))
        return regression + self._means.effects[cells.area, cells.period]

    def _forecasts(self, draws: Draws, cells: Cells) -> np.ndarray:
        """Return each draw's mean for fitted areas outside the fitted periods, (D, n)."""
        ahead = np.maximum(cells.period + 1 - self._n_periods, 0)
        xi = draws.xi_of(cells.area, self._problem.prior.persistence)
        regression = np.einsum("dnp,np->dn", draws.coef_of(cells.area), cells.X)
        regression += FixedVaryingTerms(self._problem, cells).mean(draws.fixed_varying)
        return regression + (ahead > 0) * decay(draws.last_effects[:, cells.area], xi, ahead)

    def _simulated_mixtures(self, cells: Cells, groups: list[np.ndarray]) -> Iterator[Mixture]:
        for group in filter(len, groups):
            draws = usable_draws(self._problem, self._draws, self._means, cells.take(group))
            n_draws = min(max(2_000_000 // self._problem.y.size, 100), 2000)
            draws = draws.spread(n_draws if draws.effects is None else max(n_draws, len(draws)))
            for rows in _batches(group, _SIMULATED_ITEMS // len(draws)):
                seed = np.random.SeedSequence(0)
                centres, variances = self._simulate(draws, cells.take(rows), seed, jointly=False)
                for part in _batches(np.arange(len(rows)), _MIXTURE_ITEMS // len(draws)):
                    yield Mixture(rows[part], centres[:, part], variances[:, part], noise_of(draws))

    def _simulate(
        self, draws: Draws, cells: Cells, seed: np.random.SeedSequence, jointly: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return centres and variances (D, n), given which the rows are independent normals.

        Unless ``jointly``, unseen areas share their random numbers and their own shocks
        go into the variance, so that a row's result does not depend on the other rows.
        """
        own, passed_on = seed.spawn(2)
        rng, n_unseen = np.random.default_rng(own), cells.links.shape[0]
        are_alike = not (jointly or self._problem.prior.cohesion)
        links = cells.links[:1] if are_alike else cells.links
        joined, coef, xi = draw_unseen_areas(self._problem, draws, links, rng, stratify=not jointly)
        shocks = draws.scalars[:, TAU2, None] / cells.own_precision(draws.scalars[:, RHO])
        centres, variances = np.zeros((2, len(draws), len(cells)))
        order = np.argsort(cells.period, kind="stable")
        periods, starts = np.unique(cells.period[order], return_index=True)
        rows_of = dict(zip(periods.tolist(), np.split(order, starts[1:]), strict=True))
        paths = np.zeros((len(draws), n_unseen))
        for batch, period, w, drift in simulate(self._problem, draws, cells, passed_on):
            if jointly:
                drift = drift + np.sqrt(shocks[batch]) * rng.standard_normal(drift.shape)
            paths[batch] = (period > 0) * decay(paths[batch], xi[batch]) + drift
            rows = rows_of.get(period, order[:0])
            fitted = rows[cells.area[rows] < self._n_areas]
            unseen = rows[cells.area[rows] >= self._n_areas]
            area, new = cells.area[fitted], cells.area[unseen] - self._n_areas
            own_coef = draws.coef[draws.offsets[batch, :1] + draws.labels[batch, 0][:, area]]
            centres[batch, fitted] = (own_coef * cells.X[fitted]).sum(axis=2) + w[:, area]
            own_place = 0 * new if are_alike else new
            new_coef, new_xi = coef[batch][:, own_place], xi[batch][:, own_place]
            centres[batch, unseen] = (new_coef * cells.X[unseen]).sum(axis=2) + paths[batch][:, new]
            if not jointly:
                variances[batch, unseen] = added_variance(shocks[batch][:, new], new_xi, period + 1)
        if draws.fixed_varying is not None:
            terms = FixedVaryingTerms(self._problem, cells)
            centres += terms.mean(draws.fixed_varying)
            if jointly:
                centres += terms.draw(draws.fixed_varying, all_labels(draws, joined), rng)
            else:
                variances += terms.variance(draws.fixed_varying)
        return centres, variances


def _batches(rows: np.ndarray, size: int) -> Iterator[np.ndarray]:
    size = max(size, 1)
    return (rows[start : start + size] for start in range(0, len(rows), size))
