"""Stage 3: seasonal profiles, each cycle's estimated from the other cycles (leave-one-out)."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bstc_sklearn._numerics import averages
from bstc_sklearn._numerics.averages import centred_mean, filled, forward_fill, ratio, subsample

from .history import Phases
from .regression import pooled_ridge
from .transform import area_scales

_MAX_ROWS, _MAX_PASSES = 12_000, 12
# From this length up, neighbouring phases are alike.
_LONG_CYCLE = 24


class Seasonal(NamedTuple):
    """A quantity in the fitted periods (I, T), and at each phase of future ones (I, n_phases)."""

    fitted: np.ndarray
    future: np.ndarray


def fit_seasons(z: np.ndarray, cycles: Sequence[Phases], scale: np.ndarray) -> list[Seasonal]:
    """Estimate and subtract each cycle's profile in turn, the shortest first."""
    profiles = []
    for cycle in cycles:
        profiles.append(_fit_season(z, cycle, scale))
        z = z - profiles[-1].fitted
    return profiles


def is_lone_phase(z: np.ndarray, cycles: Sequence[Phases]) -> np.ndarray:
    """Mark the periods (1, T) whose phase no other cycle has. Their profile is their own value."""
    is_seen = np.where(np.isnan(z).all(axis=0, keepdims=True), np.nan, 1.0)
    is_lone = np.zeros(is_seen.shape, dtype=bool)
    for cycle in cycles:
        table = _by_phase(is_seen, cycle)
        others = _sum_others(filled(table), 1.0)
        is_lone |= np.isnan(_from_table(_fill_phases(ratio(others, others, np.nan)), cycle).fitted)
    return is_lone


def at_same_phase(values: np.ndarray, cycle: Phases) -> Seasonal:
    """Average the values at the same phase of earlier cycles, shrunk toward zero."""
    table = _by_phase(values, cycle)
    total, count = (_sum_earlier(each, 0.9) for each in (filled(table), ~np.isnan(table) * 1.0))
    return _from_table(total / (count + 2), cycle)


def _fit_season(z: np.ndarray, cycle: Phases, scale: np.ndarray) -> Seasonal:
    # Before seasonal adjustment, only a moving average of a whole cycle is free of the season.
    is_seen = ~np.isnan(z)
    is_inside = (is_seen.cumsum(axis=1) > 0) & (is_seen[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    trend = centred_mean(np.where(is_inside, forward_fill(z), np.nan), cycle.length, min_share=0.97)
    profile = _profile(z - filled(forward_fill(trend), averages.mean(z, 1)), cycle, scale)
    for _ in range(_MAX_PASSES):
        adjusted = z - profile.fitted
        profile = _profile(z - centred_mean(adjusted, cycle.length), cycle, scale)
        # Iterate only on almost noise-free data, where the trend's error still matters.
        remainder = np.nanmean(area_scales(adjusted) / scale)
        if not 1e-7 < remainder < 0.06:
            break
    return profile


def _profile(detrended: np.ndarray, cycle: Phases, scale: np.ndarray) -> Seasonal:
    estimates = list(_estimates(detrended, cycle, scale))
    weights = _stacking_weights(detrended, [each.fitted for each in estimates], cycle, scale)
    profile = Seasonal(np.zeros(detrended.shape), np.zeros((len(detrended), cycle.n_phases)))
    for weight, estimate in zip(weights, estimates, strict=True):
        for total, part in zip(profile, estimate, strict=True):
            total += weight * part
    lone = np.flatnonzero(is_lone_phase(detrended, [cycle]))
    profile.fitted[:, lone] = profile.future[:, cycle.phase[lone]]
    return profile


def _estimates(detrended: np.ndarray, cycle: Phases, scale: np.ndarray) -> Iterator[Seasonal]:
    """Yield candidate profiles: slowly and quickly discounted, smoothed, by area and pooled."""
    table = _without_outliers(_by_phase(detrended, cycle))
    tables = [(table, 0.9), (table, 0.5)]
    if cycle.length >= _LONG_CYCLE:
        cleaned = table[:, cycle.number, cycle.phase]
        for share in (1 / 26, 1 / 7):
            width = max(cycle.length * share, 2.0)
            smooth = centred_mean(centred_mean(cleaned, width), 0.7 * width)
            tables.append((_by_phase(np.where(np.isnan(cleaned), np.nan, smooth), cycle), 0.97))
    estimates = [_mean_of_others(each, discount) for each, discount in tables]
    # It takes several cycles to tell a fixed holiday from one that moves.
    if _LONG_CYCLE <= cycle.length <= detrended.shape[1] / 2.5:
        estimates.append(_spikes(estimates[0] - estimates[2]))
    for own in estimates:
        shared = filled(averages.common_part(own.reshape(len(own), -1), scale))
        shared = shared.reshape(1, *own.shape[1:])
        yield _from_table(filled(own, shared), cycle)
        if len(own) > 1:
            yield _from_table(shared, cycle)


def _without_outliers(table: np.ndarray) -> np.ndarray:
    """Shrink a value to its phase's median if it is far from that and the adjacent cycles."""
    median = averages.median(table, 1)
    distance = np.abs(table - median)
    usual = averages.typical_size(distance.reshape(len(table), -1), 1)[..., None]
    for shift in (1, -1):  # the empty last cycle keeps the two ends apart
        distance = np.fmin(distance, np.abs(table - np.roll(table, shift, axis=1)))
    return median + (table - median) * np.clip(2 - ratio(distance, 4.5 * usual), 0, 1)


def _mean_of_others(table: np.ndarray, discount: float) -> np.ndarray:
    total, count = (_sum_others(each, discount) for each in (filled(table), ~np.isnan(table) * 1.0))
    return _fill_phases(ratio(total, count, np.nan))


def _spikes(rough: np.ndarray) -> np.ndarray:
    """Keep the spikes that are too large to be noise, such as holidays, which smoothing removes."""
    usual = averages.typical_size(rough[:, -1], 1)[..., None]
    return rough * np.clip(ratio(np.abs(rough), usual) / 2 - 1.25, 0, 1)


def _stacking_weights(
    detrended: np.ndarray, estimates: list[np.ndarray], cycle: Phases, scale: np.ndarray
) -> np.ndarray:
    """Weight the candidate profiles by regressing the detrended changes on theirs."""
    n_areas, n_periods = detrended.shape
    lags = sorted({max(round(cycle.length * share), 1) for share in (0, 1 / 8, 1 / 3)})
    areas = subsample(n_areas, max(_MAX_ROWS // (n_periods * len(lags)), 30))
    half_life = max(8 * cycle.length, 200)
    span = min(n_periods, int(4 * half_life))
    ends = n_periods - span + subsample(span, _MAX_ROWS // (len(areas) * len(lags)))
    columns = [np.broadcast_to(each, detrended.shape)[areas].T for each in (detrended, *estimates)]
    block = np.stack(columns, axis=2)
    block[is_lone_phase(detrended, [cycle])[0], :, 0] = np.nan
    padded = np.concatenate([block, np.full((lags[-1], *block.shape[1:]), np.nan)])
    changes = [block[ends] - padded[ends - lag] for lag in lags]
    if n_periods < 2 * cycle.length:  # few phases have been seen twice, so the levels must help
        changes.append(block[ends])
    sizes = np.concatenate([averages.typical_size(each[..., 0], 0) for each in changes])
    sizes = np.fmax(np.repeat(sizes, len(ends), axis=0), 0.1 * scale[areas].T)
    weights = 0.5 ** ((n_periods - ends) / half_life) * span / len(ends) / len(lags)
    prior = np.append(0.95, np.zeros(len(estimates) - 1))
    y, X = np.split(np.concatenate(changes), [1], axis=2)
    sd, weights = np.full(len(estimates), 0.3), np.tile(weights, len(changes))
    return pooled_ridge(filled(X), y[..., 0], sizes, weights, prior, sd).coef


def _by_phase(values: np.ndarray, cycle: Phases) -> np.ndarray:
    """Lay values out as (I, cycles, phases), with one more cycle for later periods."""
    table = np.full((len(values), cycle.number[-1] + 2, cycle.n_phases), np.nan)
    table[:, cycle.number, cycle.phase] = values
    return table


def _from_table(table: np.ndarray, cycle: Phases) -> Seasonal:
    return Seasonal(table[:, cycle.number, cycle.phase], table[:, -1].copy())


def _sum_earlier(table: np.ndarray, discount: float) -> np.ndarray:
    """Sum the earlier cycles, each weighted ``discount`` times as much as the next."""
    sums = np.zeros(table.shape)
    sums[:, 1:] = averages.discounted_sum(table, discount)[:, :-1]
    return sums


def _sum_others(table: np.ndarray, discount: float) -> np.ndarray:
    """Sum the earlier cycles, and the later ones too where the earlier are few."""
    later = _sum_earlier(table[:, ::-1], discount)[:, ::-1]
    return _sum_earlier(table, discount) + 0.75 ** np.arange(table.shape[1])[:, None] * later


def _fill_phases(table: np.ndarray) -> np.ndarray:
    """Give a phase without a value, such as a first week 53, the mean of those beside it."""
    if table.shape[2] < _LONG_CYCLE or not np.isnan(table).any():
        return table
    return filled(table, (np.roll(table, 1, axis=2) + np.roll(table, -1, axis=2)) / 2)
