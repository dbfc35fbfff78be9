"""A run's estimate of its memory, against what it allocates, and what it does when short."""

import tracemalloc

import numpy as np
import pytest

from bstc_sklearn import BSTCRegressor
from bstc_sklearn._bstc.core.running import budget, pool
from bstc_sklearn._bstc.results import posterior
from bstc_sklearn._numerics import memory
from bstc_sklearn.datasets import make_areal_panel

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

PANEL = make_areal_panel((10, 10), n_periods=4, n_clusters=2, n_features=20, random_state=0)
SINGLETONS = {"partition": dict(enumerate(range(100)))}


def fit(panel=PANEL, **arguments):
    short = {"n_chains": 2, "n_warmup": 8, "n_draws": 8, "random_state": 0}
    model = BSTCRegressor(panel.adjacency, unit="area", time="period", **(short | arguments))
    return model.fit(panel.data, panel.target)


@pytest.fixture
def allow(monkeypatch):
    monkeypatch.setattr(memory, "_ALWAYS_GRANTED", 0)
    return lambda n_bytes: monkeypatch.setattr(memory, "available_memory", lambda: int(n_bytes))


@pytest.fixture
def needs(monkeypatch):
    found, check = [], budget.check_memory
    monkeypatch.setattr(budget, "check_memory", lambda n, *text: (found.append(n), check(n, *text)))
    return found


@pytest.mark.parametrize(
    "design, arguments",
    [
        ({"shape": (8, 8), "n_periods": 4, "n_features": 40}, {}),
        ({"shape": (2, 2), "n_periods": 300}, {}),
        ({"shape": (30, 30), "n_periods": 40}, {"shared": ["x1", "x2"]}),
        ({"shape": (10, 10), "n_periods": 4, "n_features": 20}, {"n_draws": 800, **SINGLETONS}),
    ],
    ids=["terms", "periods", "shared terms", "draws of many clusters"],
)
def test_the_estimate_is_close_to_what_is_allocated(design, arguments, needs, monkeypatch):
    """If this fails, `chain.advance` allocates something that `budget._rehearse` does not."""
    panel, sample, peaks = (
        make_areal_panel(**design, n_clusters=2, random_state=0),
        posterior.sample,
        [],
    )

    def traced(*given):
        tracemalloc.start()
        try:
            return sample(*given)
        finally:
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()

    fit(panel, **(arguments | {"n_draws": 1}))  # compiling is not counted
    needs.clear()
    monkeypatch.setattr(posterior, "sample", traced)
    monkeypatch.setattr(budget, "_MARGIN_PERCENT", 0)
    fit(panel, **arguments)
    assert 0.95 * peaks[0] < needs[0] + max(needs[1:]) < 2 * peaks[0]


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ({"n_chains": 10**8}, "Lower n_chains"),
        ({"n_draws": 10**8}, "lower n_draws"),
        ({"n_draws": 30_000, **SINGLETONS}, "in about 100 clusters.*lower n_draws"),
    ],
)
def test_too_much_is_refused_before_any_sweep(arguments, cause, allow, monkeypatch):
    allow(1e9)
    monkeypatch.delattr(pool, "advance")
    with pytest.raises(ValueError, match=rf"(?=.*would need .* limit of 1\.0 GB).*{cause}"):
        fit(**arguments)


def test_chains_take_turns_when_their_scratch_space_does_not_fit(allow, needs, monkeypatch):
    used, parallel = [], pool.Parallel
    monkeypatch.setattr(pool, "Parallel", lambda n_jobs, **_: used.append(n_jobs) or parallel(1))
    expected = fit(n_jobs=2).posterior_draws("rho")
    assert set(used) == {2}
    used.clear()
    allow(1.1 * max(needs))
    np.testing.assert_array_equal(fit(n_jobs=2).posterior_draws("rho"), expected)
    assert set(used) == {1}


def test_an_automatic_run_is_thinned_to_fit(allow):
    allow(6e7)
    model = fit(n_draws="auto", max_draws=900, target_ess=100, target_r_hat=1.0001, **SINGLETONS)
    assert model.n_sweeps_ > 850
    assert model.partition_draws_.shape[1] < 500


def test_draws_are_watched_as_their_clusters_grow(allow, needs, monkeypatch):
    monkeypatch.setattr(budget, "_PIECE_BYTES", 0)
    whole = fit(n_draws=200, init="one", n_warmup=0)
    assert whole.partition_draws_.shape[1] == whole.n_sweeps_ == 200
    means = whole.posterior_draws("xi").mean(axis=(0, 1))
    np.testing.assert_allclose(whole.persistence_, means, atol=1e-12)
    allow(1.01 * max(needs))
    advance = pool.advance

    def shattering(*given, report):
        point, draws, means = advance(*given, report=report)
        return point | {"coef": np.zeros((100, 21)), "xi": np.zeros(100)}, draws, means

    monkeypatch.setattr(pool, "advance", shattering)
    with pytest.raises(ValueError, match="would need"):
        fit(n_draws=200, init="one", n_warmup=0)


def test_draws_by_area_are_refused_when_they_do_not_fit(allow):
    model = fit()
    allow(5e4)
    assert model.posterior_draws("xi").shape == (2, 8, 100)
    for call in (lambda: model.posterior_draws("coef"), model.similarity):
        with pytest.raises(ValueError, match="100 areas would need"):
            call()
