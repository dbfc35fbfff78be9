"""The continuous model and the count model, combined by area by averaging their quantiles."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .blend import count_weights, event_sizes, reweight_after_shocks, reweight_by_pinball_loss
from .copula import Copula, fit_copula
from .covariates import CovariateScaler, fit_scaler
from .history import Cells, History
from .members.continuous import MAX_GROWTH, ContinuousModel, fit_continuous
from .members.counts import CountModel, fit_count_model

# Rows are predicted in blocks of about this many values, to bound the memory.
_BLOCK = 500_000


@dataclass(frozen=True)
class Forecaster:
    """A fit of I areas. ``*_place`` (I,) is an area's row in that model, or -1."""

    scaler: CovariateScaler
    continuous: ContinuousModel | None
    continuous_place: np.ndarray
    counts: CountModel | None
    count_place: np.ndarray
    count_weight: np.ndarray  # the count model's weight in the average
    event_size: np.ndarray  # the amount of y that the count model takes for one event
    usual_exposure: np.ndarray  # each area's mean exposure
    size: np.ndarray  # each area's mean y per unit of exposure
    is_count: bool
    largest: float  # the largest y, plus one
    copula: Copula

    def quantiles(self, cells: Cells, scores: np.ndarray) -> np.ndarray:
        """Give the values (n, k) at normal scores (n or 1, k)."""
        values = self._quantiles(cells, scores)
        return np.rint(self._damp_extremes(values, cells)) if self.is_count else values

    def moments(self, cells: Cells) -> np.ndarray:
        """Give the mean and the SD (n, 2)."""
        moments = self._blend(cells, 2, lambda model, own, _: model.moments(own))
        return self._damp_extremes(moments, cells) if self.is_count else moments

    def _damp_extremes(self, counts: np.ndarray, cells: Cells) -> np.ndarray:
        """Compress logarithmically what lies far above the largest y and above the row's median."""
        high = np.flatnonzero((counts > MAX_GROWTH * self.largest).any(axis=1))
        median = self._quantiles(cells.take(high), np.zeros((1, 1)))
        knee = np.maximum(MAX_GROWTH * self.largest, 1.2 * median)
        excess = np.maximum(counts[high] - knee, 0)
        counts[high] += 0.3 * knee * np.log1p(excess / (0.3 * knee)) - excess
        return counts

    def _quantiles(self, cells: Cells, scores: np.ndarray) -> np.ndarray:
        width = scores.shape[1]
        scores = np.broadcast_to(scores, (len(cells.area), width))
        return self._blend(cells, width, lambda model, own, at: model.quantiles(own, scores[at]))

    def _blend(self, cells: Cells, width: int, predict: Callable[..., np.ndarray]) -> np.ndarray:
        exposure = cells.exposure / self.usual_exposure[cells.area]
        cells = cells._replace(x=np.nan_to_num(self.scaler.apply(cells.x)), exposure=exposure)
        total, block = np.zeros((len(cells.area), width)), max(_BLOCK // max(width, 13), 1)
        for model, place, weight in (
            (self.continuous, self.continuous_place, 1 - self.count_weight),
            (self.counts, self.count_place, self.count_weight * self.event_size),
        ):
            used = np.flatnonzero(weight[cells.area])
            for start in range(0, len(used), block):
                rows = used[start : start + block]
                own = cells.take(rows)
                values = predict(model, own._replace(area=place[own.area]), rows)
                total[rows] += weight[own.area, None] * values
        return total


def fit_forecaster(
    history: History, power: float | None, is_count: bool, allows_counts: bool
) -> Forecaster:
    """Fit each model that some area needs. Without ``allows_counts``, only the continuous one."""
    n_areas, is_seen = len(history.y), ~np.isnan(history.y)
    scaler, raw = fit_scaler(history.x), history
    usual = (history.exposure * is_seen).sum(axis=1) / is_seen.sum(axis=1)
    scaled = np.moveaxis(scaler.apply(np.moveaxis(history.x, 0, 2)), 2, 0)
    exposure = history.exposure / (usual[:, None] if history.exposure.size > 1 else usual[0])
    history = replace(history, x=scaled, exposure=exposure)
    weight = count_weights(history, is_count) if allows_counts else np.zeros(n_areas)
    event_size = np.ones((n_areas, 1)) if is_count or not weight.any() else event_sizes(history.y)
    continuous, counts, scores = None, None, np.full(history.y.shape, np.nan)
    continuous_areas = np.flatnonzero(weight < 1)
    # The count model learns the common movement from areas of large counts too, at zero weight.
    count_areas = np.flatnonzero((weight > 0) | (is_count and weight.any()))
    if len(continuous_areas):
        continuous, errors = fit_continuous(history.of_areas(continuous_areas), power, is_count)
        scores[continuous_areas] = errors.one_step
    if len(count_areas):
        in_events = replace(history, y=history.y / event_size).of_areas(count_areas)
        counts, count_errors = fit_count_model(in_events)
        is_mainly = weight[count_areas] > 0.75
        scores[count_areas[is_mainly]] = count_errors.one_step[is_mainly]
        if weight.mean() > 0.75:
            errors = count_errors
    forecaster = Forecaster(
        scaler,
        continuous,
        _places(continuous_areas, n_areas),
        counts,
        _places(count_areas, n_areas),
        weight,
        event_size[:, 0],
        usual,
        np.nanmean(history.y, axis=1) / usual,
        is_count,
        float(np.nanmax(history.y)) + 1,
        fit_copula(errors._replace(one_step=scores), history.graph),
    )
    members = [replace(forecaster, count_weight=np.full(n_areas, each)) for each in (0.0, 1.0)]
    weight = reweight_by_pinball_loss(weight, raw, [each.quantiles for each in members])
    if continuous is not None and counts is not None:
        both = np.intersect1d(continuous_areas, count_areas)
        latest = count_errors.one_step[forecaster.count_place[both]]
        weight[both] = reweight_after_shocks(weight[both], latest)
    return replace(forecaster, count_weight=weight)


def _places(areas: np.ndarray, n_areas: int) -> np.ndarray:
    places = np.full(n_areas, -1)
    places[areas] = np.arange(len(areas))
    return places
