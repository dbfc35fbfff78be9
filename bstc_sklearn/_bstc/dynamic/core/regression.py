"""A panel as a regression of its changes, in the form that the sampler takes.

    (y_it - y_i,t-1) / s_it = terms_it' coef_i / s_it + c_t v_t / s_it + u_it

u_t is the CAR field of BSTC with no persistence, c_t is a shock common to all areas, and the scales
s and v follow from the past, as the terms do.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bstc_sklearn._numerics.memory import check_memory

from ...core.model.structures import SHARED, Spec
from .covariates import CovariateGrid
from .history import History, TermSettings
from .scales import mean_or_zero

MAX_TERMS = 600
# Periods before this window enter the terms, but are not regressed.
_MIN_WINDOW, _CYCLES_IN_WINDOW = 160, 4
# A cluster's departure from a shared coefficient, as a share of that coefficient's prior SD.
_DEPARTURE = 0.4
# Independent noise beside the CAR field forecasts no better and slows mixing, so it is near zero.
SPEC = Spec(
    xi_a=1.0,
    xi_b=1.0,
    xi_low=-1.0,
    sigma2_shape=1.0,
    sigma2_scale=1.0,
    tau2_shape=1.5,
    tau2_scale=0.5,
    rho_a=1.0,
    rho_b=1.0,
    alpha_shape=2.0,
    alpha_rate=4.0,
    components=0.0,
    persistence=SHARED,
    fixed_partition=True,
    fixed_sigma2=1e-6,
    has_xi=False,
    omega_mean=1.0,
)


def find_window(y: np.ndarray, season: int) -> slice:
    """Return the periods of y (I, T) whose changes are regressed, and the one before them."""
    stop = int(np.flatnonzero(~np.isnan(y).all(axis=0))[-1]) + 1
    return slice(max(stop - 1 - max(_MIN_WINDOW, _CYCLES_IN_WINDOW * season), 0), stop)


@dataclass(frozen=True, eq=False)
class Panel:
    """The fitted data. NaN marks what is unobserved."""

    y: np.ndarray  # (I, T), scaled: see `Scales`
    x: np.ndarray  # (k, I, T), standardised
    graph: sparse.csr_array
    recipe: TermSettings

    def start(self, covariates: CovariateGrid) -> History:
        """Return the history before the first period. Areas that start late are backcast."""
        is_known = ~np.isnan(self.y)
        first, is_present = is_known.argmax(axis=1), is_known.any(axis=1)
        common = np.append(0.0, np.cumsum(mean_or_zero(np.diff(self.y, axis=1), axis=0)))
        level = np.nan_to_num(self.y[np.arange(len(first)), first] - common[first])
        level = np.where(is_present, level, impute_areas(self.graph, is_present, level))
        return History(self.recipe, self.graph, level, covariates.first())


def impute_areas(links: sparse.csr_array, is_present: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Average values (..., I) over the present areas that each row links to, or else over all."""
    counts, present = links @ is_present.astype(float), values * is_present
    overall = present.sum(axis=-1, keepdims=True) / is_present.sum()
    return np.where(counts > 0, (links @ present.T).T / np.maximum(counts, 1), overall)


class Regression(NamedTuple):
    """The scaled changes of n periods, and the p terms that vary over them."""

    y: np.ndarray  # (I, n), NaN where unobserved
    X: np.ndarray  # (I, p, n)
    loading: np.ndarray  # (I, n)
    names: list[str]
    prior_sds: np.ndarray  # (p,)
    varies: np.ndarray  # (p,)
    units: np.ndarray  # (p,), see `Term.unit`
    sizes: np.ndarray  # (p,), the root mean square of each term before it is scaled

    def roots(self, has_clusters: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the prior covariance roots of the clusters' departures and of what they share."""
        shared = np.diag(self.prior_sds)
        return np.ascontiguousarray(_DEPARTURE * shared[:, self.varies & has_clusters]), shared


def regress(panel: Panel) -> Regression:
    """Run through the panel, and collect the terms of the periods in its window."""
    recipe, n_areas = panel.recipe, len(panel.y)
    window, covariates = find_window(panel.y, recipe.season), CovariateGrid(recipe.process, panel.x)
    history = panel.start(covariates)
    # The seasonal terms are zero in the first cycle, so skip it if there are over two cycles.
    first = max(window.start + 1, (recipe.season + 1) * (window.stop > 2 * recipe.season + 1))
    described, n_periods = list(history.terms(history.x)), max(window.stop - first, 1)
    _check_size(n_areas, len(described), n_periods)
    y, X = np.full((n_areas, n_periods), np.nan), np.zeros((n_areas, len(described), n_periods))
    scales, loading = np.ones_like(y), np.zeros_like(y)
    for period in range(window.stop):
        x, values = covariates.at(period, history.x), panel.y[:, period]
        if period >= first:
            column = period - first
            y[:, column] = values - panel.y[:, period - 1]
            scales[:, column], loading[:, column] = history.error_scales()
            for row, term in enumerate(history.terms(x)):
                X[:, row, column] = term.values
        history.append(values, x, ~np.isnan(values))
    is_seen = ~np.isnan(y)
    cells = X.transpose(1, 0, 2)[:, is_seen]
    is_kept = cells.std(axis=1) > 1e-7 if is_seen.any() else np.zeros(len(cells), dtype=bool)
    is_kept[0] = True  # the drift
    sizes, kept = np.sqrt(mean_or_zero(cells[is_kept] ** 2, axis=1)), np.flatnonzero(is_kept)
    terms = [described[row] for row in kept]
    # A gap between levels can be many changes wide, so its prior is narrowed in proportion.
    widths = np.where([term.is_gap for term in terms], np.maximum(sizes, 1.0), 1.0)
    return Regression(
        y / scales,
        X[:, is_kept] * (is_seen / scales)[:, None],
        loading * is_seen / scales,
        [term.name for term in terms],
        np.array([term.prior_sd for term in terms]) / widths,
        np.array([term.varies for term in terms]),
        np.array([term.unit or recipe.scales.step for term in terms]),
        sizes,
    )


def _check_size(n_areas: int, n_terms: int, n_periods: int) -> None:
    advice = "Each covariate gives six terms: use fewer covariates, or lower n_lags."
    if n_terms > MAX_TERMS:
        raise ValueError(
            f"The dynamic model has {n_terms:,} terms, above the limit of {MAX_TERMS}. {advice}"
        )
    what = f"{n_terms:,} terms of {n_areas:,} areas in {n_periods:,} periods"
    check_memory(4 * 8 * n_areas * n_terms * n_periods, what, advice)
