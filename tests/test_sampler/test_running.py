"""Run lengths, warm starts and parallel chains."""

import os
import pickle
import signal
import threading

import numpy as np
import pytest
from joblib import parallel_config
from sklearn.base import clone

from bstc_sklearn import BSTCRegressor, Priors
from bstc_sklearn._bstc.core.running import allowance, chain, diagnosis, sampling
from bstc_sklearn.datasets import make_areal_panel
from competitors import STCARarRegressor

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

PANEL = make_areal_panel((4, 5), n_periods=6, n_clusters=2, n_features=1, random_state=0)
LOOPS = {
    "collapsed": (BSTCRegressor, {}),
    "paper": (BSTCRegressor, {"sampler": "paper"}),
    "spectral": (STCARarRegressor, {}),
}


def make(loop="collapsed", **arguments):
    kind, own = LOOPS[loop]
    short = {"n_chains": 3, "n_warmup": 60, "n_draws": 40, "random_state": 0}
    return kind(PANEL.adjacency, unit="area", time="period", **(short | own | arguments))


def fit(model):
    return model.fit(PANEL.data, PANEL.target)


def assert_same_draws(first, second):
    for name in ("coef", "xi", "sigma2", "rho"):
        np.testing.assert_array_equal(first.posterior_draws(name), second.posterior_draws(name))
    np.testing.assert_array_equal(first.random_effects_, second.random_effects_)


@pytest.mark.parametrize("loop", LOOPS)
def test_draws_depend_on_the_seed_alone(loop, monkeypatch):
    expected = fit(make(loop, thin=3))
    assert_same_draws(fit(make(loop, thin=3, n_jobs=2)), expected)
    other = fit(make(loop, thin=3, random_state=1))
    assert (other.posterior_draws("rho") != expected.posterior_draws("rho")).all()
    monkeypatch.setattr(chain, "_SLICE_SECONDS", 0.0)
    assert_same_draws(fit(make(loop, thin=3)), expected)


def test_draws_survive_a_trace_that_keeps_filling_up(monkeypatch):
    expected, allocate = fit(make(thin=2)), chain.allocate_trace

    def cramped(data, prior, n_draws, *widths):
        trace = allocate(data, prior, 7)
        return trace._replace(coef=trace.coef[:25], xi=trace.xi[:25])

    monkeypatch.setattr(chain, "allocate_trace", cramped)
    assert_same_draws(fit(make(thin=2)), expected)


@pytest.mark.parametrize("loop", LOOPS)
def test_a_warm_start_goes_on_where_a_saved_fit_stopped(loop):
    whole = fit(make(loop, n_draws=64))
    part = pickle.loads(pickle.dumps(fit(make(loop, n_draws=40, warm_start=True))))
    fit(part.set_params(n_draws=24))
    assert part.n_sweeps_ == whole.n_sweeps_ == 124
    np.testing.assert_allclose(part.posterior_draws("coef"), whole.posterior_draws("coef"), 0, 1e-6)
    np.testing.assert_allclose(part.random_effects_, whole.random_effects_, 0, 1e-6)
    assert part.waic() == pytest.approx(whole.waic())


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"priors__rho": (1, 1)}, "model"),
        ({"mixture": "mfm"}, "model"),
        ({"n_chains": 2}, "n_chains"),
        ({"adjacency": None}, "graph"),
        ({"standardize": False}, "data"),
    ],
)
def test_a_warm_start_refuses_another_problem(change, cause):
    model = fit(make(warm_start=True)).set_params(**change)
    with pytest.raises(ValueError, match=f"the {cause} changed"):
        fit(model)
    assert model.partition_draws_.shape == (3, 40, 20)


@pytest.mark.parametrize("thin", [1, 2])
@pytest.mark.parametrize(
    "least_ess, max_draws, n_draws", [(1e9, None, 150), (0, None, 100), (1e9, 120, 120)]
)
def test_only_an_unusable_run_passes_the_cap(least_ess, max_draws, n_draws, thin, monkeypatch):
    monkeypatch.setattr(allowance, "_LIMITS", {True: (0, 100, 999), False: (1e99, 0, 150)})
    monkeypatch.setattr(diagnosis, "WARN_ESS", least_ess)
    monkeypatch.setattr(diagnosis, "WARN_R_HAT", np.inf)
    model = fit(make(n_draws="auto", target_ess=1000, max_draws=max_draws, thin=thin))
    assert model.n_sweeps_ == 60 + thin * n_draws


def test_past_the_cap_a_run_stops_once_it_is_usable(monkeypatch):
    monkeypatch.setattr(allowance, "_LIMITS", {True: (0, 20, 20), False: (0, 10**5, 10**5)})
    model = fit(make(n_draws="auto", target_ess=10_000))
    assert model.converged_
    assert model.diagnostics()["ess"].min() < 10_000


def test_a_run_that_never_agrees_keeps_two_thirds_of_its_draws(monkeypatch):
    monkeypatch.setattr(sampling, "WARN_R_HAT", 0.0)
    model = fit(make(n_draws="auto", target_ess=1300, target_r_hat=1.00001, max_draws=1500))
    assert 1000 <= model.partition_draws_.shape[1] < model.n_sweeps_ - 60 == 1500


def test_the_cap_counts_work(monkeypatch):
    monkeypatch.setattr(allowance, "_LIMITS", {True: (5e5, 1, 10**5), False: (1e6, 1, 10**5)})
    # A sweep of one fixed cluster costs 20 x (6 + 5) x (2 + 6) units, and it gets twice 5e5.
    held = {"partition": dict.fromkeys(PANEL.data["area"], 0), "n_draws": "auto", "target_ess": 1e5}
    for loop, pace in [("collapsed", 1), ("paper", 4)]:
        assert fit(make(loop, **held)).n_sweeps_ - 60 == pytest.approx(1e6 / 1760 / pace, abs=2)


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
def test_auto_runs_until_the_targets_are_met():
    model = fit(make(n_draws="auto", target_ess=1200, target_r_hat=1.005))
    assert model.diagnostics()["ess"].min() >= 1200
    assert model.diagnostics()["r_hat"].max() <= 1.005
    assert model.partition_draws_.shape[1] <= 2001 < model.n_sweeps_ - 60


@pytest.mark.parametrize("init, count", [("one", 1), ("singletons", 20), (PANEL.labels, 2)])
def test_chains_start_where_they_are_told(init, count, monkeypatch):
    starts, expand = [], chain.expand
    monkeypatch.setattr(chain, "expand", lambda at, prior: starts.append(at) or expand(at, prior))
    fit(make(init=init))
    assert len(set(starts[0]["labels"][0])) == count


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"n_draws": 0}, "n_draws must be an integer of at least 1"),
        ({"n_warmup": "long"}, "n_warmup must be"),
        ({"thin": 1.5}, "thin must be"),
        ({"target_r_hat": 1}, "target_r_hat must be a number above 1"),
        ({"sampler": "gibbs"}, "sampler must be one of"),
        ({"mixture": "py"}, "mixture must be one of"),
        ({"persistence": None}, "persistence must be one of"),
        ({"init": "two"}, "init must be one of"),
        ({"priors": {"rho": (1, 1)}}, "priors must be a Priors"),
        ({"priors": Priors(tau2=(1, 0))}, "Priors.tau2 must be two positive"),
        ({"priors": Priors(coef_mean=[0, 0, 0])}, r"2 terms: \['intercept', 'x1'\]"),
        ({"priors": Priors(coef_cov=[[1, 2], [2, 1]])}, "positive definite"),
        ({"priors": Priors(components=1), "mixture": "mfm"}, "Priors.components"),
        ({"partition": PANEL.labels.where(PANEL.labels.index != 3)}, "no label for area.*3"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(make(**arguments))


def test_searching_over_priors_leaves_the_callers_alone():
    priors = Priors(tau2=(4, 1))
    model = make(priors=priors).set_params(priors__rho=(2, 2))
    assert (priors.rho, model.priors.rho, model.priors.tau2) == ((6, 1), (2, 2), (4, 1))
    assert make("spectral").set_params(priors__tau2=(4, 1)).priors.rho == (1, 1)


def test_dask_gives_the_same_draws_when_a_worker_is_lost():
    distributed = pytest.importorskip("distributed")
    model = make(n_chains=4, n_draws=100, thin=40)
    expected = fit(clone(model))
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client:
        killed, is_over = [], threading.Event()

        def kill_a_busy_worker():
            while not killed and not is_over.wait(0.01):
                for worker in cluster.workers.values():
                    if client.processing().get(worker.worker_address):
                        os.kill(worker.pid, signal.SIGKILL)
                        killed.append(worker)
                        return

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        try:
            with parallel_config(backend="dask"):
                fit(model)
        finally:
            is_over.set()
            killer.join()
    assert killed
    assert_same_draws(model, expected)
