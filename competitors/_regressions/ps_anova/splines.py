"""The P-spline ANOVA surface in two coordinates and time, in mixed-model form.

Every column of the design is a function of the area times a function of the period. The design
is therefore held as those two small factors and never as a rows-by-columns matrix.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np

AXES = ("x", "y", "time")
TIME = 2
SEGMENTS = (18, 18, 6)
# What divides an axis's segments in main effects, two-way terms and the three-way term.
NESTING = ((1, 2, 3), (1, 2, 3), (1, 2, 2))
PADDING = 0.01  # beyond the data on each side of an axis, in standard deviations


@dataclass(frozen=True)
class MarginalBasis:
    """Cubic B-splines on equal segments of one axis, under a second-difference penalty."""

    low: float
    high: float
    segments: int

    @cached_property
    def penalty(self) -> tuple[np.ndarray, np.ndarray]:
        """The non-zero eigenvalues (segments + 1,) and their eigenvectors, as columns."""
        differences = np.diff(np.eye(self.segments + 3), n=2, axis=0)
        values, vectors = np.linalg.eigh(differences.T @ differences)
        # Saved coefficients must not depend on the sign that a LAPACK build happens to pick.
        return values[2:], vectors[:, 2:] * np.sign(vectors[0, 2:])

    @property
    def spacing(self) -> float:
        """The distance between knots."""
        return (self.high - self.low) / self.segments

    def curves(self, values: np.ndarray) -> np.ndarray:
        """Evaluate the penalised columns, (values, segments + 1), within the range."""
        from scipy.interpolate import BSpline

        knots = np.arange(-3.0, self.segments + 4.0)
        return BSpline(knots, self.penalty[1], 3)((values - self.low) / self.spacing)


@dataclass(frozen=True)
class Block:
    """A tensor product in a term: each axis gives its linear or its penalised (curved) columns."""

    term: tuple[int, ...]
    curved: dict[int, MarginalBasis]

    def width(self, axis: int) -> int:
        """Count the columns that `axis` contributes."""
        return self.curved[axis].segments + 1 if axis in self.curved else 1

    @property
    def spatial_width(self) -> int:
        """The number of columns that the two coordinates make together."""
        return self.width(0) * self.width(1)

    def factor(self, axis: int, values: np.ndarray) -> np.ndarray:
        """Evaluate the columns that `axis` contributes, (values, width)."""
        if axis in self.curved:
            return self.curved[axis].curves(values)
        return values[:, None] if axis in self.term else np.ones((len(values), 1))

    def eigenvalues(self, axis: int) -> np.ndarray:
        """Give each column's penalty along a curved axis, (spatial columns, time columns)."""
        widths = [self.width(other) for other in range(3)]
        shape = [-1 if other == axis else 1 for other in range(3)]
        values = self.curved[axis].penalty[0].reshape(shape)
        return np.broadcast_to(values, widths).reshape(-1, widths[TIME])


@dataclass(frozen=True)
class Surface:
    """The bases of all terms. Each field has one entry for x, y and time.

    Attributes
    ----------
    centre, scale : ndarray
        What standardises each axis.
    low, high : ndarray
        The range of the data, standardised.
    segments : ndarray of int
        Segments of the main effects; 0 for an axis that is only linear, -1 for a constant one.
    """

    centre: np.ndarray
    scale: np.ndarray
    low: np.ndarray
    high: np.ndarray
    segments: np.ndarray

    @classmethod
    def spanning(cls, points: np.ndarray, segments: Sequence[int] | None = None) -> "Surface":
        """Build the bases over `points`, the (rows, 3) values of x, y and time."""
        # Centroids that differ only by rounding are one position.
        extent = np.ptp(points[:, :TIME], axis=0).max() or 1.0
        rounded = np.round((points - points.min(axis=0)) / (extent, extent, 1.0), 8)
        distinct = np.array([len(np.unique(axis)) for axis in rounded.T])
        counts = np.minimum(SEGMENTS, distinct // 2) if segments is None else np.array(segments)
        centre = points.mean(axis=0)
        scale = np.where(distinct > 1, points.std(axis=0, ddof=int(len(points) > 1)), 1.0)
        low, high = (points.min(axis=0) - centre) / scale, (points.max(axis=0) - centre) / scale
        return cls(centre, scale, low, high, np.where(distinct > 2, counts, distinct - 2))

    @cached_property
    def blocks(self) -> list[Block]:
        """The blocks of columns. The unpenalised ones come first, led by the intercept."""
        varying = [axis for axis in range(3) if self.segments[axis] >= 0]
        terms = [term for order in range(4) for term in combinations(varying, order)]
        blocks = [Block(term, margins) for term in terms for margins in self._choices(term)]
        return sorted(blocks, key=lambda block: bool(block.curved))

    def _choices(self, term: tuple[int, ...]) -> Iterator[dict[int, MarginalBasis]]:
        margins = {
            axis: MarginalBasis(
                self.low[axis] - PADDING,
                self.high[axis] + PADDING,
                max(1, int(self.segments[axis]) // NESTING[axis][len(term) - 1]),
            )
            for axis in term
            if self.segments[axis] > 0
        }
        for chosen in product([False, True], repeat=len(margins)):
            yield {axis: margins[axis] for axis, keep in zip(margins, chosen, strict=True) if keep}

    @property
    def n_unpenalised(self) -> int:
        """The number of leading columns that are products of straight lines."""
        return sum(not block.curved for block in self.blocks)

    @property
    def n_columns(self) -> int:
        """The number of columns of the design."""
        return sum(block.spatial_width * block.width(TIME) for block in self.blocks)

    @cached_property
    def space_index(self) -> np.ndarray:
        """For each column of the design, its column of `space`."""
        repeats = [[block.width(TIME)] * block.spatial_width for block in self.blocks]
        flat = np.concatenate(repeats)
        return np.repeat(np.arange(len(flat)), flat)

    @cached_property
    def penalty_keys(self) -> list[tuple[tuple[int, ...], int]]:
        """The (term, axis) of each smoothing parameter."""
        keys = {(block.term, axis) for block in self.blocks for axis in block.curved}
        return sorted(keys, key=lambda key: (len(key[0]), key))

    def penalties(self) -> np.ndarray:
        """Give the diagonal of each penalty, (smoothing parameters, columns)."""
        result = np.zeros((len(self.penalty_keys), self.n_columns))
        start = 0
        for block in self.blocks:
            end = start + block.spatial_width * block.width(TIME)
            for axis in block.curved:
                row = self.penalty_keys.index((block.term, axis))
                result[row, start:end] = block.eigenvalues(axis).ravel()
            start = end
        return result

    def space(self, coordinates: np.ndarray) -> np.ndarray:
        """Evaluate the spatial factors, (areas, spatial columns).

        A place outside the fitted box takes the values of the nearest point in it.
        """
        standard = (coordinates - self.centre[:2]) / self.scale[:2]
        x, y = np.clip(standard, self.low[:2], self.high[:2]).T
        pairs = (
            block.factor(0, x)[:, :, None] * block.factor(1, y)[:, None] for block in self.blocks
        )
        return np.hstack([pair.reshape(len(x), -1) for pair in pairs])

    def span(self) -> np.ndarray:
        """Give the first and the last period of the data."""
        ends = np.array([self.low[TIME], self.high[TIME]])
        return np.round(ends * self.scale[TIME] + self.centre[TIME])

    def time(self, periods: np.ndarray) -> np.ndarray:
        """Evaluate each column's time factor, (periods, columns).

        Outside the data the factors have zero second differences from one period to the next,
        which is the continuation that the penalty prefers. Adding knots instead would prolong
        the last cubic piece, whose curvature rests on the last period or two alone.
        """
        nearest = np.clip(periods, *self.span())
        beyond = periods - nearest
        at_end = self._time_within(nearest)
        inside = self._time_within(nearest - np.sign(beyond))
        return at_end + np.abs(beyond)[:, None] * (at_end - inside)

    def _time_within(self, periods: np.ndarray) -> np.ndarray:
        times = (periods - self.centre[TIME]) / self.scale[TIME]
        return np.hstack([np.tile(b.factor(TIME, times), b.spatial_width) for b in self.blocks])

    def slope_variances(self, smoothing: np.ndarray) -> np.ndarray:
        """Give the variance of one period's change of slope, for each column of `space`.

        In units of the noise variance. One more spline coefficient would have the summed
        penalties as its precision; knots that are m periods apart divide its variance by m³.
        """
        weight = dict(zip(self.penalty_keys, smoothing, strict=True))
        variances = []
        for block in self.blocks:
            precision = np.full(block.spatial_width, np.inf)
            if TIME in block.curved:
                precision[:] = weight[block.term, TIME]
                for axis in block.curved.keys() - {TIME}:
                    precision += weight[block.term, axis] * block.eigenvalues(axis)[:, 0]
                precision *= (block.curved[TIME].spacing * self.scale[TIME]) ** 3
            variances.append(1 / precision)
        return np.concatenate(variances)

    def extrapolation_covariance(self, periods: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Give the covariance that slope shocks of variance 1 outside the data cause, pairwise."""
        one, other = (p - np.clip(p, *self.span()) for p in (periods, others))
        near, far = np.minimum(abs(one), abs(other)), np.maximum(abs(one), abs(other))
        return (one * other > 0) * near * (near + 1) * (3 * far - near + 1) / 6
