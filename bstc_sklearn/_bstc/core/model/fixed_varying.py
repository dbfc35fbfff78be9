"""Fixed effects of areas and periods, and time-varying coefficients, which the paper lacks.

    eta_it = a_i + g_t + x_it' beta_(s_i)(t) + w_it

An area's fixed effect has a wide normal prior, set where its covariates are `FixedVarying.centres`.
Those of the periods sum to zero, and are a random walk about a drift and the calendar's seasons.
A time-varying coefficient ("walk" in names) is a few cosines of time, further columns of X. Their
prior SDs are a random walk's, times a scale that is standard normal and the same in all clusters.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# The prior of the SD of the period effects' steps is worth this many observed steps.
STEP_PRIOR_COUNT = 1.0
_MOST_COSINES = 12


class Values(NamedTuple):
    """Views of the parts of `State.fixed_varying`, or of its draws. An absent part is empty."""

    area: np.ndarray  # (..., I), fixed effects: in a chain at the centres, in draws at X = 0
    period: np.ndarray  # (..., T), fixed effects
    drift: np.ndarray  # (..., 1 + 2 F), the coefficients of `FixedVarying.course`
    step_sd: np.ndarray  # (..., 1), of the period effects' random walk
    walk_scale: np.ndarray  # (..., V), the scale of each time-varying coefficient, of either sign


@dataclass(frozen=True, eq=False)
class FixedVarying:
    """Priors and starting values, for V time-varying coefficients and F seasonal frequencies."""

    centres: np.ndarray  # (I, p), subtracted from X; zero without area fixed effects
    area_mean: np.ndarray  # (I,) or (0,), the prior mean of the area fixed effects
    area_sd: float
    area_start: np.ndarray  # (I,) or (0,)
    period_start: np.ndarray  # (T,) or (0,)
    frequencies: np.ndarray  # (F,), in cycles a period
    drift_sd: float
    step_sd: float  # the scale of the prior of `Values.step_sd`
    spread: float  # the rough SD of the linear predictor less the fixed effects
    walk_of: np.ndarray  # (p,), the time-varying coefficient that a column of X serves, or -1
    walk_terms: np.ndarray  # (V,), the column whose coefficient varies, or -1 for a constant 1
    walk_names: list[str]
    walk_steps: np.ndarray  # (V,), the SD of a coefficient's step at a scale of 1
    n_named: int  # the columns of X before those that were added

    @property
    def has_areas(self) -> bool:
        """Whether each area has a fixed effect."""
        return len(self.area_start) > 0

    @property
    def has_periods(self) -> bool:
        """Whether each period has a fixed effect."""
        return len(self.period_start) > 0

    def start(self) -> np.ndarray:
        """Return a chain's first `State.fixed_varying`."""
        walk = [*np.zeros(1 + 2 * len(self.frequencies)), self.step_sd] if self.has_periods else []
        scales = np.ones(len(self.walk_terms))
        return np.concatenate([self.area_start, self.period_start, walk, scales])

    def split(self, values: np.ndarray | None) -> Values:
        """Name the parts of values (..., n)."""
        assert values is not None
        sizes = [1 + 2 * len(self.frequencies), 1] if self.has_periods else [0, 0]
        ends = np.cumsum([len(self.area_start), len(self.period_start), *sizes])
        return Values(*np.split(values, ends, axis=-1))

    def walks_of(self, root: np.ndarray) -> np.ndarray:
        """Return `walk_of` for each column of one of a `Problem`'s roots."""
        return np.where(root != 0, self.walk_of[:, None], -1).max(axis=0, initial=-1)

    def scales(self, values: np.ndarray | None, root: np.ndarray) -> np.ndarray:
        """Return what the columns of a root are multiplied by in each draw, (..., columns)."""
        scale = self.split(values).walk_scale
        return np.append(scale, np.ones((*scale.shape[:-1], 1)), axis=-1)[..., self.walks_of(root)]

    def on_grid(self, values: np.ndarray | None, draw: int) -> np.ndarray | float:
        """Return the sum of one draw's fixed effects, which broadcasts to (I, T)."""
        parts = self.split(values)
        of_areas = parts.area[draw, :, None] if self.has_areas else 0.0
        return of_areas + (parts.period[draw] if self.has_periods else 0.0)

    def unseen_area_prior(self, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and SD (D, 1) of an unseen area's fixed effect, from others (D, n)."""
        n, mean = effects.shape[1], effects.mean(axis=1, keepdims=True)
        if n == 1:
            return mean, np.full_like(mean, self.spread)
        return mean, effects.std(axis=1, ddof=1, keepdims=True) * np.sqrt(1 + 1 / n)

    def complete(self, terms: np.ndarray, periods: np.ndarray, n_periods: int) -> np.ndarray:
        """Append the added columns to the named terms (n, n_named) of some rows."""
        walks = walk_columns(terms, periods, n_periods, self.walk_terms.tolist())
        constant = np.ones((len(terms), len(self.walk_of) - self.n_named - walks.shape[1]))
        return np.hstack([terms, walks, constant])


def course(periods: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Return the design (n, 1 + 2 F) of a trend and seasons, scaled to a largest step of 1."""
    angles = 2 * np.pi * np.outer(periods, frequencies)
    waves = np.hstack([np.cos(angles), np.sin(angles)])
    return np.column_stack([periods, waves / np.tile(2 * np.sin(np.pi * frequencies), 2)])


def cosines(periods: np.ndarray, n_periods: int) -> np.ndarray:
    """Return the slowest components (n, J) of a random walk less its mean over the fit.

    Each has a mean square of 1. Outside the fit they keep their nearest value.
    """
    n_cosines = min(n_periods - 1, int(np.ceil(np.sqrt(n_periods))) + 2, _MOST_COSINES)
    times = (np.clip(periods, 0, n_periods - 1) + 0.5) / n_periods
    return np.sqrt(2) * np.cos(np.pi * np.outer(times, np.arange(1, n_cosines + 1)))


def walk_columns(
    terms: np.ndarray, periods: np.ndarray, n_periods: int, walking: list[int]
) -> np.ndarray:
    """Return the products (..., n, V J) of some of the terms (..., n, p) with `cosines`."""
    padded = np.concatenate([terms, np.ones((*terms.shape[:-1], 1))], axis=-1)
    products = padded[..., walking, None] * cosines(periods, n_periods)[:, None]
    return products.reshape(*terms.shape[:-1], products.shape[-2] * products.shape[-1])


def cosine_sds(n_periods: int) -> np.ndarray:
    """Return the SDs (J,) of the coefficients of `cosines` in a random walk with steps of SD 1."""
    orders = np.arange(1, cosines(np.zeros(0), n_periods).shape[1] + 1)
    return 1 / (2 * np.sqrt(n_periods) * np.sin(np.pi * orders / (2 * n_periods)))
