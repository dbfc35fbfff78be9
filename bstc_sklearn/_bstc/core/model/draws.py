"""Posterior draws, kept compactly, and the running sums over what is not kept."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from bstc_sklearn._numerics.thinning import evenly_spaced

from .structures import AREA, SHARED


@dataclass(frozen=True, eq=False)
class Draws:
    """D draws: integer labels, and tables of the clusters' parameters. See `structures.Trace`."""

    scalars: np.ndarray  # (D, N_SCALARS)
    counts: np.ndarray  # (D, 2)
    labels: np.ndarray  # (D, 1 or 2, I)
    coef: np.ndarray  # (counts[:, 0].sum(), p)
    xi: np.ndarray  # (counts[:, 1].sum(),)
    last_effects: np.ndarray  # (D, I), float32
    shared: np.ndarray  # (D, q), under a standard normal prior; `coef` includes their effect
    effects: np.ndarray | None = None  # (D, I, T), float32; only in `Means.snapshots`
    fixed_varying: np.ndarray | None = None  # (D, n), see `fixed_varying.Values`

    def __len__(self) -> int:
        return len(self.scalars)

    @cached_property
    def offsets(self) -> np.ndarray:
        """Where each draw starts in the two tables, (D, 2)."""
        return np.cumsum(self.counts, axis=0) - self.counts

    def coef_of(self, areas: np.ndarray | slice) -> np.ndarray:
        """Expand the coefficients to (D, areas, p)."""
        return self.coef[self.offsets[:, :1] + self.labels[:, 0, areas]]

    def typical_rows(self, areas: np.ndarray) -> np.ndarray:
        """Return the row of `coef` that most of the areas have in each draw, (D,)."""
        rows = self.offsets[:, :1] + self.labels[:, 0, areas]
        return rows[np.arange(len(rows)), np.bincount(rows.ravel())[rows].argmax(axis=1)]

    def mean_coef(self) -> np.ndarray:
        """Return each area's posterior mean coefficients, (I, p)."""
        rows = self.offsets[:, :1] + self.labels[:, 0]
        means = np.array([each[rows].mean(axis=0) for each in self.coef.T])
        return means.reshape(-1, rows.shape[1]).T

    def xi_labels(self, areas: np.ndarray | slice, persistence: int) -> np.ndarray:
        """Return the labels that index xi, which broadcast to (D, areas)."""
        if persistence in (AREA, SHARED):
            return np.arange(self.labels.shape[2])[None, areas] * (persistence == AREA)
        return self.labels[:, -1, areas]

    def xi_of(self, areas: np.ndarray | slice, persistence: int) -> np.ndarray:
        """Expand xi to (D, areas)."""
        return self.xi[self.offsets[:, 1:] + self.xi_labels(areas, persistence)]

    def take(self, chosen: np.ndarray) -> "Draws":
        """Select draws by position."""
        counts = self.counts[chosen]
        shifts = self.offsets[chosen] - (np.cumsum(counts, axis=0) - counts)
        coef_rows, xi_rows = (
            np.repeat(shifts[:, k], counts[:, k]) + np.arange(counts[:, k].sum()) for k in (0, 1)
        )
        return Draws(
            self.scalars[chosen],
            counts,
            self.labels[chosen],
            self.coef[coef_rows],
            self.xi[xi_rows],
            self.last_effects[chosen],
            self.shared[chosen],
            None if self.effects is None else self.effects[chosen],
            None if self.fixed_varying is None else self.fixed_varying[chosen],
        )

    def spread(self, n: int) -> "Draws":
        """Select ``n`` evenly spaced draws, with repeats if there are fewer."""
        return self.take(evenly_spaced(len(self), n))

    @staticmethod
    def concatenate(parts: Sequence["Draws"]) -> "Draws":
        """Join draws end to end."""
        columns = ([getattr(part, field.name) for part in parts] for field in fields(Draws))
        return Draws(*(None if each[0] is None else np.concatenate(each) for each in columns))  # type: ignore[arg-type]


def most_snapshots(n_cells: int) -> int:
    """Return how many draws keep all their effects."""
    return min(max(5_000_000 // n_cells, 100), 2000)


@dataclass(frozen=True, eq=False)
class Means:
    """Posterior means over a number of sweeps.

    Only under the Gaussian family can the effects be drawn again from a draw's parameters. Under
    the others some evenly spaced draws keep theirs, as ``snapshots`` with whitened coefficients.
    """

    n_sweeps: int
    effects: np.ndarray  # (I, T)
    coef: np.ndarray  # (I, p)
    xi: np.ndarray  # (I,)
    log_likelihood: np.ndarray  # (I,), the mean of each area's log likelihood given w
    log_mean_likelihood: np.ndarray  # (I,)
    snapshots: Draws | None = None
    fixed_varying: np.ndarray | None = None  # (n,)

    def merge(self, other: "Means") -> "Means":
        """Return the means over both sets of sweeps."""
        total = self.n_sweeps + other.n_sweeps
        mine, theirs = self.n_sweeps / total, other.n_sweeps / total
        logs = np.log(mine) + self.log_mean_likelihood, np.log(theirs) + other.log_mean_likelihood
        values, others = self.fixed_varying, other.fixed_varying
        return Means(
            total,
            mine * self.effects + theirs * other.effects,
            mine * self.coef + theirs * other.coef,
            mine * self.xi + theirs * other.xi,
            mine * self.log_likelihood + theirs * other.log_likelihood,
            np.logaddexp(*logs),
            self._merge_snapshots(other, mine),
            None if values is None or others is None else mine * values + theirs * others,
        )

    def _merge_snapshots(self, other: "Means", mine: float) -> Draws | None:
        """Keep snapshots of both in proportion to their sweeps."""
        if self.snapshots is None or other.snapshots is None:
            return None
        sides = (self.snapshots, mine), (other.snapshots, 1 - mine)
        total = min(most_snapshots(self.effects.size), *(len(each) / part for each, part in sides))
        return Draws.concatenate([each.spread(round(total * part) or 1) for each, part in sides])

    def waic(self) -> float:
        """Return the paper's WAIC: by area, given w, with the first form of the penalty."""
        penalty = 2 * (self.log_mean_likelihood - self.log_likelihood)
        return float(-2 * (self.log_mean_likelihood - penalty).sum())
