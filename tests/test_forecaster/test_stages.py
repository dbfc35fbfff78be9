"""Each stage alone, against a closed form, a library or the truth of a simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special, stats

from bstc_sklearn._forecaster.core.history import Phases
from bstc_sklearn._forecaster.core.members.count_regression import (
    DISPERSION_MEAN,
    CountRows,
    fit_counts,
)
from bstc_sklearn._forecaster.core.members.count_terms import Rates
from bstc_sklearn._forecaster.core.members.spread import SCORES, error_shape
from bstc_sklearn._forecaster.core.regression import pooled_ridge, solve_ridge
from bstc_sklearn._forecaster.core.seasons import fit_seasons
from bstc_sklearn._forecaster.core.terms import level_terms
from bstc_sklearn._forecaster.core.transform import POWERS, fit_transform
from bstc_sklearn._numerics import averages

RING = sparse.csr_array(np.roll(np.eye(5), 1, axis=0) + np.roll(np.eye(5), -1, axis=0))


def cycle_of(length, n_periods):
    number, phase = np.divmod(np.arange(n_periods), length)
    return Phases("cycle", length, length, phase, number)


@given(st.integers(0, 999))
def test_the_averages_are_those_of_pandas(seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((4, 30)) < 0.2, np.nan, rng.normal(size=(4, 30)))
    values[:, 0], frame = 1.0, pd.DataFrame(values.T, copy=False)
    for found, expected in [
        (averages.ewma(values, 0.2), frame.ewm(alpha=0.2).mean().T),
        (averages.centred_mean(values, 7), frame.rolling(7, 1, center=True).mean().T),
        (averages.median(values, 1)[:, 0], frame.median()),
        (averages.forward_fill(values), frame.ffill().T),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("power", POWERS)
def test_the_power_of_a_simulation_is_found_and_undone(power):
    rng = np.random.default_rng(0)
    z = np.linspace(0, 3, 300) + (0.01 * rng.standard_t(4, (30, 300))).cumsum(axis=1)
    y = special.inv_boxcox(z * (1 + 3 * power), power) * np.geomspace(1, 1e6, 30)[:, None]
    transform = fit_transform(y, None, 0, False)
    assert transform.power == power
    found = transform.undo(transform.apply(y), np.arange(30), np.zeros(30))
    np.testing.assert_allclose(found, y, rtol=1e-9)


def test_a_season_is_recovered_and_no_value_explains_itself():
    rng, scale, cycle = np.random.default_rng(0), np.ones((5, 1)), cycle_of(12, 120)
    pattern = 5 * rng.normal(size=(5, 12))
    pattern -= pattern.mean(axis=1, keepdims=True)
    noise = rng.normal(size=(5, 120))
    (profile,) = fit_seasons(0.1 * np.arange(120) + pattern[:, cycle.phase] + noise, [cycle], scale)
    # A mean of ten cycles has an error of 0.32, and with its own value a correlation of 0.32.
    assert np.std(profile.future - pattern) < 0.45
    missed = profile.fitted - pattern[:, cycle.phase]
    assert np.corrcoef(missed.ravel(), noise.ravel())[0, 1] < 3 / np.sqrt(noise.size)


def test_the_ridge_is_the_normal_posterior():
    rng = np.random.default_rng(0)
    X, y, mean, sd = rng.normal(size=(9, 3)), rng.normal(size=9), np.ones(3), np.array([0.1, 1, 9])
    stacked = sm.OLS(np.append(y, mean / sd), np.vstack([X, np.diag(1 / sd)])).fit()
    found = solve_ridge(X.T @ X, X.T @ y, mean, sd)
    np.testing.assert_allclose(found.coef, stacked.params, rtol=1e-8)
    np.testing.assert_allclose(found.covariance, stacked.normalized_cov_params, rtol=1e-8)


def test_the_regression_resists_outliers_and_learns_common_terms_slowly():
    rng = np.random.default_rng(0)
    X = np.stack(np.broadcast_arrays(rng.normal(size=(60, 200)), rng.normal(size=(60, 1))), axis=2)
    y = X @ [0.5, -1.0] + rng.normal(size=(60, 200)) + rng.normal(size=(60, 1))
    y[rng.random(y.shape) < 0.01] = 100
    coef, covariance = pooled_ridge(X, y, np.ones(y.shape), np.ones(60), np.zeros(2), np.full(2, 9))
    errors = 1 / np.sqrt([y.size, len(y)])
    assert (np.abs(coef - [0.5, -1.0]) < 4 * errors).all()
    assert np.sqrt(covariance[1, 1]) == pytest.approx(errors[1], rel=0.4)


@pytest.mark.parametrize("kind", ["levels", "counts"])
def test_no_term_looks_past_its_origin(kind):
    def terms(y):
        if kind == "counts":
            return list(Rates(y, np.ones(y.shape)).terms(RING))
        return list(level_terms(y, averages.change(y), np.ones((5, 1)), RING))

    y = np.random.default_rng(0).poisson(9, (5, 40)) * 1.0
    whole, cut = terms(y), terms(y[:, :25])
    assert len({term.name for term in whole}) == len(whole)
    for term, earlier in zip(whole, cut, strict=True):
        np.testing.assert_allclose(term.values[:, :25], earlier.values, atol=1e-9)


def test_the_shape_of_many_errors_is_their_distribution():
    errors = np.random.default_rng(0).gumbel(size=200_000)
    inner = np.abs(SCORES) <= 2
    expected = stats.gumbel_r.ppf(special.ndtr(SCORES[inner]))
    assert error_shape(errors, np.ones(len(errors)), 1e9, 1)[inner] == pytest.approx(
        expected, abs=0.06
    )


def test_the_count_regression_agrees_with_statsmodels():
    rng, n = np.random.default_rng(0), 4000
    X = np.column_stack([np.ones(n), rng.normal(size=n)])
    y = rng.poisson(np.exp(X @ [2, 0.5]) * rng.gamma(4, 1 / 4, n)) * 1.0
    rows = CountRows(y, X, np.full(n, 1.8), np.zeros((n, 2)), np.ones(n))
    coef, spread, _ = fit_counts(rows, np.zeros(2), np.full(2, 9), (np.zeros(2), DISPERSION_MEAN))
    reference = sm.NegativeBinomial(y, X, offset=rows.offset).fit(disp=0)
    found = np.append(coef, np.exp(spread[0]))
    assert (np.abs(found - reference.params) < 2 * reference.bse).all()
