"""What the paper's model lacks: levels of areas and of periods, and coefficients that walk in time.

    eta_it = a_i + g_t + x_it' beta_(s_i)(t) + w_it

An area's level has a wide normal prior, which is set where its covariates equal `FixedVarying.centres`.
The periods' levels sum to zero, and are a random walk about a drift and the calendar's seasons.
A coefficient's walk is a few cosines of time, which are further columns of X. Their prior SDs are
those of a random walk, times a scale that is standard normal and the same in all clusters.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# The prior of the SD of the periods' steps is worth this many steps.
STEP_PRIOR_COUNT = 1.0
_MOST_COSINES = 12


class Values(NamedTuple):
    """Views of the parts of `State.fixed_varying`, or of its draws. An absent part is empty."""

    area: np.ndarray  # (..., I), in a chain at the centres, and in draws at terms of zero
    period: np.ndarray  # (..., T)
    drift: np.ndarray  # (..., 1 + 2 F), the coefficients of `FixedVarying.course`
    step_sd: np.ndarray  # (..., 1), of the periods' walk
    walk_scale: np.ndarray  # (..., V), of either sign


@dataclass(frozen=True, eq=False)
class FixedVarying:
    """The priors and the starting values, for V walks and F seasonal frequencies."""

    centres: np.ndarray  # (I, p), zero without areas' levels
    area_mean: np.ndarray  # (I,) or (0,)
    area_sd: float
    area_start: np.ndarray  # (I,) or (0,)
    period_start: np.ndarray  # (T,) or (0,)
    frequencies: np.ndarray  # (F,), in cycles a period
    drift_sd: float
    step_sd: float  # the scale of its prior
    spread: float  # the rough SD of what the levels leave of the linear predictor
    walk_of: np.ndarray  # (p,), the walk that each column of X belongs to, or -1
    walk_terms: np.ndarray  # (V,), the column whose coefficient walks, or -1 for a constant 1
    walk_names: list[str]
    walk_steps: np.ndarray  # (V,), the SD of a walk's step at a scale of 1
    n_named: int  # the columns of X before those that were added

    @property
    def has_areas(self) -> bool:
        """Whether each area has a level."""
        return len(self.area_start) > 0

    @property
    def has_periods(self) -> bool:
        """Whether each period has a level."""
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
        """Return the walk of each column of one of a `Problem`'s roots, or -1."""
        return np.where(root != 0, self.walk_of[:, None], -1).max(axis=0, initial=-1)

    def scales(self, values: np.ndarray | None, root: np.ndarray) -> np.ndarray:
        """Return what the columns of a root are multiplied by in each draw, (..., columns)."""
        scale = self.split(values).walk_scale
        return np.append(scale, np.ones((*scale.shape[:-1], 1)), axis=-1)[..., self.walks_of(root)]

    def on_grid(self, values: np.ndarray | None, draw: int) -> np.ndarray | float:
        """Return one draw's levels, which broadcast to (I, T)."""
        parts = self.split(values)
        of_areas = parts.area[draw, :, None] if self.has_areas else 0.0
        return of_areas + (parts.period[draw] if self.has_periods else 0.0)

    def unseen_area_prior(self, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the SD (D, 1) of one more area's level, from the others' (D, n)."""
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
    """Return a trend and seasonal waves (n, 1 + 2 F), scaled so that their largest step is 1."""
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
    """Return the SDs (J,) of the coefficients of `cosines` in a walk with steps of SD 1."""
    orders = np.arange(1, cosines(np.zeros(0), n_periods).shape[1] + 1)
    return 1 / (2 * np.sqrt(n_periods) * np.sin(np.pi * orders / (2 * n_periods)))
