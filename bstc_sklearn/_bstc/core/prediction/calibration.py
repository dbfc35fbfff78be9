"""How often intervals hold the data, beside how often they would if the model were right."""

import numpy as np
from scipy import stats

from ..families.family import Family, Noise
from .predictor import Predictor
from .scenarios import Cells

_BAND = [0.05, 0.95]
_N_DRAWS = 100


def fitted_coverage(
    family: Family, predictor: Predictor, cells: Cells, y: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Return the coverage (levels, 3) of observed cells given posterior draws, and its band.

    Given a draw of all parameters and effects, the model makes the cells' quantiles independent
    and uniform, for the fitted y as for a replicate. A count's quantile is drawn within its step.
    """
    rng, inside = np.random.default_rng(0), np.zeros(len(levels))
    for rows, centres, _, noise in predictor.mixtures(cells):
        step = slice(None, None, max(len(centres) // _N_DRAWS, 1))
        given = cells.sizes[rows], centres[step], Noise(*(each[step] for each in noise))
        quantiles = family.cdf(y[rows], *given)
        if family.is_count:
            quantiles -= rng.random(quantiles.shape) * np.exp(family.log_density(y[rows], *given))
        inside += _coverage(quantiles, levels).mean(axis=1) * len(rows)
    band = stats.binom.ppf(_BAND, len(y), levels[:, None])
    return np.column_stack([inside, band]) / len(y)


def held_out_coverage(samples: np.ndarray, y: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the same for y (n,) among joint predictive samples (n, S), with ties split at random.

    The band comes from the samples themselves, and so allows for the rows' dependence.
    """
    values = np.column_stack([y, samples])
    shuffle = np.random.default_rng(0).random(values.shape)
    ranks = np.argsort(np.lexsort((shuffle, values), axis=1), axis=1)
    coverage = _coverage((ranks.T + 0.5) / values.shape[1], levels)
    return np.column_stack([coverage[:, 0], *np.quantile(coverage[:, 1:], _BAND, axis=1)])


def _coverage(quantiles: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the share (levels, D) of quantiles (D, n) inside each central interval."""
    distance = np.abs(2 * quantiles - 1)
    return np.array([(distance <= level).mean(axis=1) for level in levels])
