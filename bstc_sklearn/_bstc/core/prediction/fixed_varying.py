"""What fixed effects and time-varying coefficients add to any cell's linear predictor, by draw.

A cell has a known part, and a part that is normal with mean zero: an unseen area's fixed effect,
and the steps that the random walks take between the fit and the cell's period.
"""

import numpy as np
from scipy import sparse

from ..model.fixed_varying import FixedVarying, course
from ..model.problem import Problem
from .scenarios import Cells

# Each is a dense column of the factorisation.
_MOST_FREE_PERIODS = 40


class FixedVaryingTerms:
    """Methods take `Draws.fixed_varying` (D, n), and give zeros if the model has none."""

    def __init__(self, problem: Problem, cells: Cells) -> None:
        self._problem, self._cells = problem, cells
        self._edge = np.clip(cells.period, 0, problem.y.shape[1] - 1)
        self._distance = cells.period - self._edge
        self._is_unseen = cells.area >= len(problem.y)

    def mean(self, values: np.ndarray | None) -> np.ndarray | float:
        """Return the known part, (D, cells)."""
        if (setup := self._problem.fixed_varying) is None or values is None:
            return 0.0
        total = self.of_periods(values)
        if setup.has_areas:
            effects = np.hstack([setup.split(values).area, self._unseen(setup, values)[0]])
            total += effects[:, np.minimum(self._cells.area, len(self._problem.y))]
        return total

    def of_periods(self, values: np.ndarray) -> np.ndarray:
        """Return the period fixed effects' share of `mean`."""
        setup = self._problem.fixed_varying
        if setup is None or not setup.has_periods:
            return np.zeros((len(values), len(self._cells)))
        periods, place = np.unique(self._cells.period, return_inverse=True)
        edges, parts = np.clip(periods, 0, len(setup.period_start) - 1), setup.split(values)
        onward = course(periods, setup.frequencies) - course(edges, setup.frequencies)
        return (parts.period[:, edges] + parts.drift @ onward.T)[:, place]

    def variance(self, values: np.ndarray | None) -> np.ndarray | float:
        """Return the variance of the other part, (D, cells)."""
        if (setup := self._problem.fixed_varying) is None or values is None:
            return 0.0
        sds, loadings = self._walks(setup, values)
        total = np.square(sds) @ np.square(loadings) * np.abs(self._distance)
        return total + np.square(self._unseen(setup, values)[1]) * self._is_unseen

    def draw(
        self, values: np.ndarray | None, clusters: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray | float:
        """Draw that part jointly, (D, cells). ``clusters`` (D, areas) count from 0 in each draw."""
        if (setup := self._problem.fixed_varying) is None or values is None:
            return 0.0
        area, n_fitted = self._cells.area, len(self._problem.y)
        effects = rng.standard_normal((len(values), clusters.shape[1] - n_fitted + 1))
        total = effects[:, np.maximum(area - n_fitted, -1)] * self._is_unseen
        total *= self._unseen(setup, values)[1]
        marks, place = np.unique(np.append(self._distance, 0), return_inverse=True)
        gaps, (sds, loadings) = np.diff(marks, prepend=marks[0]), self._walks(setup, values)
        for sd, loading, is_own in zip(sds.T, loadings, self._is_own(setup), strict=True):
            pairs = np.arange(len(values))[:, None] * clusters.shape[1] * 2 + clusters * is_own
            walkers, walker = np.unique(pairs, return_inverse=True)
            paths = np.cumsum(np.sqrt(gaps) * rng.standard_normal((len(walkers), len(marks))), 1)
            paths -= paths[:, place[-1:]]
            total += sd[:, None] * loading * paths[walker.reshape(pairs.shape)[:, area], place[:-1]]
        return total

    def split(
        self, values: np.ndarray, clusters: np.ndarray, is_free: bool
    ) -> tuple[np.ndarray, sparse.csr_array]:
        """Return one draw's known part (cells,), and the other's loadings on standard normals.

        With ``is_free`` the fitted fixed effects are unknown too, as in their prior, though those
        of periods only if they are few. That holds for covariates less `FixedVarying.centres`.
        """
        setup, area = self._problem.fixed_varying, self._cells.area
        assert setup is not None
        known, blocks = self.of_periods(values)[0], [sparse.csr_array((len(area), 0))]
        if is_free and 0 < len(setup.period_start) <= _MOST_FREE_PERIODS:
            known, blocks = 0 * known, [self._prior_of_periods(setup, values)]
        if setup.has_areas:
            mean, sd = (np.full(len(clusters), each.item()) for each in self._unseen(setup, values))
            fitted = np.flatnonzero(self._problem.is_observed)
            mean[fitted] = (setup.area_mean if is_free else setup.split(values).area[0])[fitted]
            sd[fitted] = setup.area_sd * is_free
            known = known + mean[area]
            blocks.append(_indicators(area, sd[area]))
        sds, loadings = self._walks(setup, values)
        marks = np.unique(np.append(self._distance, 0))
        for sd, loading, is_own in zip(sds[0], loadings, self._is_own(setup), strict=True):
            for low, high in zip(marks[:-1], marks[1:], strict=True):
                is_past = self._distance >= high if high > 0 else self._distance <= low
                steps = is_past * loading * sd * np.sqrt(high - low)
                blocks.append(_indicators(clusters[area] * is_own, steps))
        return known, sparse.hstack(blocks, format="csr")

    def _prior_of_periods(self, setup: FixedVarying, values: np.ndarray) -> sparse.csr_array:
        """Return the loadings of `of_periods` on the drift, the seasons and the fitted steps."""
        fitted, step_sd = np.arange(len(setup.period_start)), setup.split(values).step_sd.item()
        periods = np.append(fitted, self._cells.period)
        steps = step_sd * (periods[:, None] >= fitted[1:])
        table = np.hstack([setup.drift_sd * course(periods, setup.frequencies), steps])
        return sparse.csr_array(table[len(fitted) :] - table[: len(fitted)].mean(axis=0))

    def _unseen(self, setup: FixedVarying, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the SD (D, 1) of an unseen area's fixed effect."""
        if not setup.has_areas:
            return np.zeros((len(values), 1)), np.zeros((len(values), 1))
        return setup.unseen_area_prior(setup.split(values).area[:, self._problem.is_observed])

    def _walks(self, setup: FixedVarying, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the random walks' step SDs (D, walks), and their loadings (walks, cells)."""
        parts, X = setup.split(values), np.vstack([self._cells.X.T, np.ones(len(self._cells))])
        sds = np.hstack([parts.step_sd, parts.walk_scale * setup.walk_steps])
        return sds, X[[-1] * setup.has_periods + setup.walk_terms.tolist()]

    def _is_own(self, setup: FixedVarying) -> list[bool]:
        """Mark which of `_walks` each cluster takes by itself."""
        own = setup.walks_of(self._problem.coef_root)
        return [False] * setup.has_periods + [v in own for v in range(len(setup.walk_terms))]


def _indicators(groups: np.ndarray, values: np.ndarray) -> sparse.csr_array:
    """Put each row's value in the column of its group, for the groups that have any."""
    rows = np.flatnonzero(values)
    distinct, columns = np.unique(groups[rows], return_inverse=True)
    return sparse.csr_array((values[rows], (rows, columns)), shape=(len(groups), len(distinct)))
