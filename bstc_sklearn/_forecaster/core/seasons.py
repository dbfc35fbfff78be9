"""Stage 3: estimate each cycle's profile from the other cycles, so no value explains itself."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bstc_sklearn._numerics import averages
from bstc_sklearn._numerics.averages import centred_mean, filled, forward_fill, ratio, spread_evenly

from .history import Phases
from .regression import pooled_ridge
from .transform import area_scales

_MOST_ROWS, _MOST_PASSES = 12_000, 12
# From this length up, neighbouring phases are alike.
_LONG_CYCLE = 24


class Seasonal(NamedTuple):
    """A quantity in the fitted periods (I, T), and at each phase of later ones (I, n_phases)."""

    fitted: np.ndarray
    later: np.ndarray


def fit_seasons(z: np.ndarray, cycles: Sequence[Phases], scale: np.ndarray) -> list[Seasonal]:
    """Take the cycles out in turn, the shortest first."""
    profiles = []
    for cycle in cycles:
        profiles.append(_fit_season(z, cycle, scale))
        z = z - profiles[-1].fitted
    return profiles


def is_alone(z: np.ndarray, cycles: Sequence[Phases]) -> np.ndarray:
    """Mark the periods (1, T) whose phase no other cycle has. Their profile is their own value."""
    is_seen = np.where(np.isnan(z).all(axis=0, keepdims=True), np.nan, 1.0)
    found = np.zeros(is_seen.shape, dtype=bool)
    for cycle in cycles:
        table = _by_phase(is_seen, cycle)
        others = _others(filled(table), 1.0)
        found |= np.isnan(_from_table(_bridge(ratio(others, others, np.nan)), cycle).fitted)
    return found


def at_same_phase(values: np.ndarray, cycle: Phases) -> Seasonal:
    """Average the values at the same phase of earlier cycles, shrunk toward zero."""
    table = _by_phase(values, cycle)
    total, count = (_earlier(each, 0.9) for each in (filled(table), ~np.isnan(table) * 1.0))
    return _from_table(total / (count + 2), cycle)


def _fit_season(z: np.ndarray, cycle: Phases, scale: np.ndarray) -> Seasonal:
    # Until the profile is out, only windows of a whole cycle are free of it.
    is_seen = ~np.isnan(z)
    is_inside = (is_seen.cumsum(axis=1) > 0) & (is_seen[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    trend = centred_mean(np.where(is_inside, forward_fill(z), np.nan), cycle.length, least=0.97)
    profile = _profile(z - filled(forward_fill(trend), averages.mean(z, 1)), cycle, scale)
    for _ in range(_MOST_PASSES):
        adjusted = z - profile.fitted
        profile = _profile(z - centred_mean(adjusted, cycle.length), cycle, scale)
        # Only in data almost free of noise does the trend's error still matter.
        left = np.nanmean(area_scales(adjusted) / scale)
        if not 1e-7 < left < 0.06:
            break
    return profile


def _profile(detrended: np.ndarray, cycle: Phases, scale: np.ndarray) -> Seasonal:
    estimates = list(_estimates(detrended, cycle, scale))
    weights = _weigh(detrended, [each.fitted for each in estimates], cycle, scale)
    profile = Seasonal(np.zeros(detrended.shape), np.zeros((len(detrended), cycle.n_phases)))
    for weight, estimate in zip(weights, estimates, strict=True):
        for total, part in zip(profile, estimate, strict=True):
            total += weight * part
    alone = np.flatnonzero(is_alone(detrended, [cycle]))
    profile.fitted[:, alone] = profile.later[:, cycle.phase[alone]]
    return profile


def _estimates(detrended: np.ndarray, cycle: Phases, scale: np.ndarray) -> Iterator[Seasonal]:
    """Yield estimates of long and short memory, smoothed or not, by area and for all areas."""
    table = _without_shocks(_by_phase(detrended, cycle))
    tables = [(table, 0.9), (table, 0.5)]
    if cycle.length >= _LONG_CYCLE:
        held = table[:, cycle.number, cycle.phase]
        for share in (1 / 26, 1 / 7):
            width = max(cycle.length * share, 2.0)
            smooth = centred_mean(centred_mean(held, width), 0.7 * width)
            tables.append((_by_phase(np.where(np.isnan(held), np.nan, smooth), cycle), 0.97))
    found = [_mean_of_others(each, keep) for each, keep in tables]
    # It takes several cycles to tell a fixed holiday from one that moves.
    if _LONG_CYCLE <= cycle.length <= detrended.shape[1] / 2.5:
        found.append(_standing_out(found[0] - found[2]))
    for own in found:
        shared = filled(averages.common_part(own.reshape(len(own), -1), scale))
        shared = shared.reshape(1, *own.shape[1:])
        yield _from_table(filled(own, shared), cycle)
        if len(own) > 1:
            yield _from_table(shared, cycle)


def _without_shocks(table: np.ndarray) -> np.ndarray:
    """Draw a value to its phase's median if it is far from that, and from the cycles beside it."""
    middle = averages.median(table, 1)
    apart = np.abs(table - middle)
    usual = averages.typical_size(apart.reshape(len(table), -1), 1)[..., None]
    for shift in (1, -1):  # the empty last cycle keeps the two ends apart
        apart = np.fmin(apart, np.abs(table - np.roll(table, shift, axis=1)))
    return middle + (table - middle) * np.clip(2 - ratio(apart, 4.5 * usual), 0, 1)


def _mean_of_others(table: np.ndarray, keep: float) -> np.ndarray:
    total, count = (_others(each, keep) for each in (filled(table), ~np.isnan(table) * 1.0))
    return _bridge(ratio(total, count, np.nan))


def _standing_out(rough: np.ndarray) -> np.ndarray:
    """Keep what is too large to be noise, such as a holiday, which smoothing would wipe out."""
    usual = averages.typical_size(rough[:, -1], 1)[..., None]
    return rough * np.clip(ratio(np.abs(rough), usual) / 2 - 1.25, 0, 1)


def _weigh(
    detrended: np.ndarray, estimates: list[np.ndarray], cycle: Phases, scale: np.ndarray
) -> np.ndarray:
    """Regress changes over short spans on those of the estimates."""
    n_areas, n_periods = detrended.shape
    lags = sorted({max(round(cycle.length * share), 1) for share in (0, 1 / 8, 1 / 3)})
    areas = spread_evenly(n_areas, max(_MOST_ROWS // (n_periods * len(lags)), 30))
    half_life = max(8 * cycle.length, 200)
    span = min(n_periods, int(4 * half_life))
    ends = n_periods - span + spread_evenly(span, _MOST_ROWS // (len(areas) * len(lags)))
    columns = [np.broadcast_to(each, detrended.shape)[areas].T for each in (detrended, *estimates)]
    block = np.stack(columns, axis=2)
    block[is_alone(detrended, [cycle])[0], :, 0] = np.nan
    padded = np.concatenate([block, np.full((lags[-1], *block.shape[1:]), np.nan)])
    changes = [block[ends] - padded[ends - lag] for lag in lags]
    if n_periods < 2 * cycle.length:  # few phases have been seen twice, so the levels must help
        changes.append(block[ends])
    sizes = np.concatenate([averages.typical_size(each[..., 0], 0) for each in changes])
    sizes = np.fmax(np.repeat(sizes, len(ends), axis=0), 0.1 * scale[areas].T)
    worth = 0.5 ** ((n_periods - ends) / half_life) * span / len(ends) / len(lags)
    prior = np.append(0.95, np.zeros(len(estimates) - 1))
    y, X = np.split(np.concatenate(changes), [1], axis=2)
    sd = np.full(len(estimates), 0.3)
    return pooled_ridge(filled(X), y[..., 0], sizes, np.tile(worth, len(changes)), prior, sd).coef


def _by_phase(values: np.ndarray, cycle: Phases) -> np.ndarray:
    """Lay values out as (I, cycles, phases), with one more cycle for later periods."""
    table = np.full((len(values), cycle.number[-1] + 2, cycle.n_phases), np.nan)
    table[:, cycle.number, cycle.phase] = values
    return table


def _from_table(table: np.ndarray, cycle: Phases) -> Seasonal:
    return Seasonal(table[:, cycle.number, cycle.phase], table[:, -1].copy())


def _earlier(table: np.ndarray, keep: float) -> np.ndarray:
    """Sum the earlier cycles, each ``keep`` times the next."""
    sums = np.zeros(table.shape)
    sums[:, 1:] = averages.discounted_sum(table, keep)[:, :-1]
    return sums


def _others(table: np.ndarray, keep: float) -> np.ndarray:
    """Sum the earlier cycles, and the later ones too where the earlier are few."""
    later = _earlier(table[:, ::-1], keep)[:, ::-1]
    return _earlier(table, keep) + 0.75 ** np.arange(table.shape[1])[:, None] * later


def _bridge(table: np.ndarray) -> np.ndarray:
    """Give a phase without a value, such as a first week 53, the mean of those beside it."""
    if table.shape[2] < _LONG_CYCLE or not np.isnan(table).any():
        return table
    return filled(table, (np.roll(table, 1, axis=2) + np.roll(table, -1, axis=2)) / 2)
