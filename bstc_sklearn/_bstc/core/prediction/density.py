"""The joint log predictive density of new rows, with the effects and coefficients integrated out.

For each draw it is p(old and new y | parameters) / p(old y | parameters), and each of the two
takes one sparse factorisation of the effects' posterior precision.

On a large panel only the recent periods are factorised, given a draw of the effects just before
them. The average over draws is still exact, and hardly noisier, since the data soon override it.

Under another family the old data are Gaussian given a draw of their latent variables. That leaves
the new rows' linear predictors a normal distribution, over which `particles` integrates.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from bstc_sklearn._numerics.diagnostics import diagnose
from bstc_sklearn._numerics.memory import check_memory

from ..families import FAMILIES
from ..families.family import Noise
from ..families.gibbs_block import FamilyBlock
from ..model.draws import Draws, Means
from ..model.problem import Problem
from ..model.structures import SHAPE, SIGMA2
from .fixed_varying import FixedVaryingTerms
from .marginal import Given, Marginal
from .particles import log_integral
from .recursion import decay
from .scenarios import Cells, redraw_effects, with_effects
from .unseen_areas import all_labels, draw_unseen_areas

MAX_DENSITY_CELLS = 250_000
# Their covariance is dense under a family other than the Gaussian.
MAX_DENSITY_ROWS, _DENSE_COPIES = 4000, 6
# Clusters beyond this many coefficients keep their drawn values, which is as right but noisier.
_MAX_INTEGRATED = 200
_RECENT_CELLS, _MIN_RECENT_PERIODS = 10_000, 5


def log_predictive_density(
    problem: Problem, draws: Draws, means: Means, cells: Cells, y: np.ndarray, n_draws: int | None
) -> tuple[float, float]:
    """Return the log density of ``y`` (n,) at the cells, and its Monte Carlo standard error."""
    (n_areas, n_periods), n_unseen = problem.y.shape, cells.links.shape[0]
    skipped = 0
    if cells.period.min() >= n_periods and not n_unseen:
        skipped = max(n_periods - max(_RECENT_CELLS // n_areas, _MIN_RECENT_PERIODS), 0)
    first, stop = min(int(cells.period.min()), 0), max(int(cells.period.max()) + 1, n_periods)
    n_cells = (n_areas + n_unseen) * (stop - first - skipped)
    if n_cells > MAX_DENSITY_CELLS:
        raise ValueError(
            f"This log predictive density needs a factorisation over {n_cells:,} cells, above its "
            f"limit of {MAX_DENSITY_CELLS:,} (areas times periods)."
        )
    usual = min(max(400_000 // n_cells, 6), 2000)
    if problem.family != "gaussian":
        if len(cells) > MAX_DENSITY_ROWS:
            raise ValueError(
                f"Under family={problem.family!r} a log predictive density takes at most "
                f"{MAX_DENSITY_ROWS:,} rows, not {len(cells):,}. Score one period at a time."
            )
        what = f"The joint density of {len(cells):,} rows"
        check_memory(_DENSE_COPIES * 8 * len(cells) ** 2, what, "Score one period at a time.")
        usual = min(usual, max(20_000 // len(cells), 6), 500)
    draws = with_effects(problem, draws, means)
    draws = draws.spread(min(n_draws or usual, len(draws)))
    ratios = _log_ratios(problem, draws, cells, y, range(first, stop - skipped), skipped)
    value = float(logsumexp(ratios)) - math.log(len(ratios))
    if len(ratios) == 1:
        return value, math.nan
    effective = np.fmin(diagnose(ratios[None, None])[0, 0], len(ratios))
    weights = np.exp(ratios - value)
    error = float(weights.std(ddof=1) / np.sqrt(effective))
    # When one draw dominates the average, the delta method stops at 1, far below the real error.
    if weights.max() > len(ratios) / 2:
        error = max(error, float(ratios.std(ddof=1)))
    return value, error


def _log_ratios(
    problem: Problem, draws: Draws, cells: Cells, y: np.ndarray, periods: range, skipped: int
) -> np.ndarray:
    """Return each draw's log density. ``periods`` count from the first that is not skipped."""
    recent, fixed_varying = problem.y[:, skipped:], problem.fixed_varying
    area, period = np.nonzero(~np.isnan(recent))
    both = Cells(
        np.concatenate([area, cells.area]),
        np.concatenate([skipped + period, cells.period]),
        np.concatenate([problem.X[area, :, skipped + period], cells.X]),
        cells.links,
    )
    terms, both = FixedVaryingTerms(problem, both), replace(both, period=both.period - skipped)
    # The skipped periods say much about the coefficients and the fixed effects, which therefore
    # keep their draws.
    if fixed_varying and not skipped:
        centres = np.pad(fixed_varying.centres, [(0, cells.links.shape[0]), (0, 0)])
        both = replace(both, X=both.X - centres[both.area])
    old = both.take(np.arange(len(area)))
    most_free = 0 if skipped else _MAX_INTEGRATED // max(cells.X.shape[1], 1)
    before = Marginal(problem, old, range(recent.shape[1]), most_free)
    after = Marginal(problem, both, periods, most_free)
    observed, rng = np.append(recent[area, period], y), np.random.default_rng(0)
    sizes, n_old = np.append(problem.size[area, skipped + period], cells.sizes), len(old)
    block = None if problem.family == "gaussian" else FamilyBlock.of(problem)
    new_rows, new_coef, new_xi = draw_unseen_areas(problem, draws, cells.links, rng)
    ratios, clusters = np.empty(len(draws)), all_labels(draws, new_rows)
    for index in range(len(draws)):
        one, known = draws.take(np.array([index])), np.zeros(len(both))
        labels, xi = one.labels[0, 0], one.xi_of(slice(None), problem.prior.persistence)[0]
        if skipped:
            start = redraw_effects(problem, one, rng)[0, :, skipped - 1]
            known = decay(start[both.area], xi[both.area], both.period + 1)
        loadings = old_loadings = None
        if one.fixed_varying is not None:
            added, loadings = terms.split(one.fixed_varying, clusters[index], is_free=not skipped)
            known, old_loadings = known + added, loadings[:n_old]
        coef = np.concatenate([one.coef, new_coef[index]])
        given = Given(clusters[index], coef, np.append(xi, new_xi[index]), one, loadings)
        noise = Noise(*one.scalars[0, [SIGMA2, SHAPE]])
        if block is None:
            values, precisions = observed - known, sizes / noise.sigma2
            given_old = Given(labels, one.coef, xi, one, old_loadings)
            ratios[index] = after.log_density(values, precisions, given)
            ratios[index] -= before.log_density(values[:n_old], precisions[:n_old], given_old)
        else:
            eta = np.einsum("ip,ipt->it", one.coef[labels], problem.X)
            eta += redraw_effects(problem, one, rng)[0]
            eta += fixed_varying.on_grid(one.fixed_varying, 0) if fixed_varying else 0.0
            data = block.linearised(problem.data, eta, one.scalars[0], rng)
            values, weights = (
                np.append(each[area, skipped + period], np.zeros(len(y)))
                for each in (data.y, data.weight)
            )
            normal = after.predict(values - known, weights / noise.sigma2, given)
            family = FAMILIES[problem.family]
            ratios[index] = log_integral(family, y, cells.sizes, noise, *normal, rng)
    return ratios
