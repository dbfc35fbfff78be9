"""Attribute the forecast changes to groups of terms, the drivers, for the summary."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .history import TrainingSample
from .terms import Term

LAGGED = "lagged covariates"
_FAR_STEP = 6


@dataclass(frozen=True)
class Drivers:
    """Each driver's share of the forecast changes at two steps, and each term's coefficients."""

    steps: list[int]
    shares: dict[str, list[float]]
    coef: dict[str, list[float]]


def measure_drivers(
    terms: Sequence[Term],
    design: Callable[[int], np.ndarray],
    coef: Sequence[np.ndarray],
    offsets: dict[str, np.ndarray],
    lagged: np.ndarray,
    sample: TrainingSample,
) -> Drivers:
    """Average each driver's absolute contribution, through its terms and its offset (I, T)."""
    places = sorted({0, int(np.searchsorted(sample.steps, _FAR_STEP, "right")) - 1})
    if lagged.shape[1] > 1:
        offsets = offsets | {LAGGED: lagged}
    names = list(dict.fromkeys([*(term.driver for term in terms), *offsets]))
    belongs = np.array([[term.driver == name for name in names] for term in terms])
    shares = []
    for place in places:
        step = sample.steps[place]
        parts = design(step) @ (coef[place][:, None] * belongs)
        for name, values in offsets.items():
            parts[..., names.index(name)] += sample.change(values, step)
        sizes = sample.weights(step, 0.0) @ np.abs(parts).sum(axis=1)
        shares.append(sizes / (sizes.sum() or 1.0))
    return Drivers(
        [sample.steps[place] for place in places],
        dict(zip(names, np.transpose(shares).tolist(), strict=True)),
        {term.name: [float(coef[place][at]) for place in places] for at, term in enumerate(terms)},
    )
