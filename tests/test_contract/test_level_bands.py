"""A warning foresees clusters that are little more than bands of level."""

import warnings

import numpy as np
import pytest
from estimators import STRICT_WARNINGS

from bstc_sklearn import BSTCRegressor
from bstc_sklearn._bstc.inputs.level_bands import level_ratio
from bstc_sklearn._bstc.results import posterior
from bstc_sklearn.datasets import make_areal_panel

pytestmark = STRICT_WARNINGS
PANEL = make_areal_panel((20, 20), 6, 1, random_state=0)
X, AREA = PANEL.data, PANEL.data["area"].to_numpy()
LEVELS, NOISE = (
    np.random.default_rng(0).normal(size=400),
    np.random.default_rng(1).normal(size=2400),
)


class Sampling(Exception):
    """The wait would begin here."""


@pytest.fixture
def build_problem(monkeypatch):
    """Give the problem of a fit, which is stopped before its first sweep."""

    def stop(problem, *others):
        raise Sampling(problem)

    def build_problem(X, y, **options):
        with pytest.raises(Sampling) as stopped:
            BSTCRegressor(unit=X.columns[0], time=X.columns[1], **options).fit(X, y)
        return stopped.value.args[0]

    monkeypatch.setattr(posterior, "sample", stop)
    return build_problem


@pytest.mark.parametrize("ratio", [0.5, 1, 4])
def test_the_ratio_is_recovered_beside_trends_covariates_and_gaps(build_problem, ratio):
    warnings.filterwarnings("ignore", ".*bands of level")
    y = 1e3 * (ratio * LEVELS[AREA] / LEVELS.std() + NOISE + 3 * X["x1"] + X["period"] ** 2)
    y[np.random.default_rng(2).random(len(y)) < 0.2] = np.nan
    # Three standard errors, from 1,500 degrees of freedom within areas and 400 between them.
    error = np.hypot(ratio / np.sqrt(2 * 1500), np.sqrt(0.2 / 400 * (1 + 0.1 / ratio**2)))
    assert level_ratio(build_problem(X, y)) == pytest.approx(ratio, abs=3 * error)


def test_the_warning_names_fixed_effects_before_any_sampling(build_problem):
    with pytest.warns(UserWarning, match='bands of level.*fixed_effects="area"') as caught:
        build_problem(X, 3 * LEVELS[AREA] + NOISE)
    assert caught[0].filename == __file__
    counts = np.random.default_rng(2).poisson(np.exp(3 + LEVELS[AREA]))
    with pytest.warns(UserWarning, match="bands of level"):
        build_problem(X, counts, family="poisson")


def test_it_is_quiet_where_the_clusters_need_not_hold_the_levels(build_problem):
    y = 3 * LEVELS[AREA] + NOISE
    assert level_ratio(build_problem(X, y, partition=PANEL.labels)) > 2
    assert level_ratio(build_problem(X.assign(size=LEVELS[AREA]), y)) < 0.5
    people = np.exp(8 + LEVELS[AREA])
    cases = np.random.default_rng(2).poisson(1e-5 * people)
    assert level_ratio(build_problem(X.assign(n=people), cases, family="poisson", exposure="n")) < 1


@pytest.mark.parametrize("seed", range(20))
def test_it_is_quiet_on_the_papers_simulations(build_problem, seed):
    panel = make_areal_panel(random_state=seed)
    assert level_ratio(build_problem(panel.data, panel.target)) < 1.5


def test_it_is_quiet_on_italy(build_problem, italy):
    assert level_ratio(build_problem(*italy[:2])) < 1.5
