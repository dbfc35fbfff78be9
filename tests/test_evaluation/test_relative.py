import numpy as np
import pytest
from scipy import stats

from evaluation._comparing.relative import relative_error


def test_against_a_constant_baseline_it_is_students_interval_on_the_log_scale():
    errors = np.array([1.0, 1.4, 0.7, 1.1, 1.3])
    ratio, lower, upper = relative_error(errors, np.full(5, 2.0), level=0.9)
    half_width = stats.ttest_1samp(errors, 0).confidence_interval(0.9).high - errors.mean()
    assert ratio == pytest.approx(0.55)
    assert np.log([ratio / lower, upper / ratio]) == pytest.approx([half_width / 1.1] * 2)


def share_covered(*, n_periods, overlap, horizon, n_trials=2000):
    """Two equally good models, whose errors have a shock common to all areas of a period."""
    rng, n_covered = np.random.default_rng(0), 0
    for _ in range(n_trials):
        news = rng.standard_normal((2, n_periods + overlap - 1))
        shock = np.lib.stride_tricks.sliding_window_view(news, overlap, axis=1).mean(axis=2)
        errors = 2 + shock[..., None] + rng.standard_normal((2, n_periods, 50))
        rmse = np.sqrt(np.mean(errors**2, axis=2))
        _, lower, upper = relative_error(*rmse, level=0.9, horizon=horizon)
        n_covered += lower <= 1 <= upper
    return n_covered / n_trials


FOUR_STANDARD_ERRORS = 4 * np.sqrt(0.9 * 0.1 / 2000)


def test_the_interval_keeps_its_level_when_areas_are_correlated():
    covered = share_covered(n_periods=9, overlap=1, horizon=1)
    assert covered == pytest.approx(0.9, abs=FOUR_STANDARD_ERRORS)


def test_overlapping_forecasts_need_and_get_a_wider_interval():
    assert share_covered(n_periods=60, overlap=3, horizon=1) < 0.75
    covered = share_covered(n_periods=60, overlap=3, horizon=3)
    assert covered == pytest.approx(0.9, abs=FOUR_STANDARD_ERRORS)


def test_only_paired_periods_count_and_one_gives_no_interval():
    result = relative_error(np.array([1.0, np.nan, 5]), np.array([2.0, 9, np.nan]), level=0.9)
    np.testing.assert_equal(result, (0.5, np.nan, np.nan))
    assert np.isnan(relative_error(np.ones(3), np.zeros(3), level=0.9)).all()
