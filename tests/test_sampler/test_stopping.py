"""What a fit says about its chains, while they run and when they stop."""

import io
import sys
import types
import warnings
from dataclasses import replace

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from bstc_sklearn import BSTCRegressor
from bstc_sklearn._bstc.core.running import diagnosis, progress
from bstc_sklearn._bstc.inputs import settings
from bstc_sklearn._bstc.results.convergence import fit_message
from bstc_sklearn._numerics.diagnostics import diagnose
from bstc_sklearn.datasets import make_areal_panel

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

PANEL = make_areal_panel((4, 5), n_periods=6, n_clusters=2, n_features=1, random_state=0)


def make(kind=BSTCRegressor, **arguments):
    short = {"n_chains": 3, "n_warmup": 60, "n_draws": 40, "random_state": 0}
    return kind(PANEL.adjacency, unit="area", time="period", **(short | arguments))


def fit(model):
    return model.fit(PANEL.data, PANEL.target)


@pytest.fixture(scope="module")
def settled():
    with warnings.catch_warnings():
        warnings.simplefilter("error", ConvergenceWarning)
        return fit(make(n_draws="auto"))


def test_auto_stops_at_its_cap_and_says_what_to_do():
    with pytest.warns(ConvergenceWarning, match=r"ESS of \S+ is \d+.*Raise max_draws"):
        model = fit(make(n_draws="auto", max_draws=25, thin=2))
    assert model.n_sweeps_ == 60 + 50
    assert not model.converged_


def test_the_warning_names_the_worst_quantity():
    with pytest.warns(ConvergenceWarning, match="Raise n_draws") as caught:
        model = fit(make())
    assert f"R-hat of {model.diagnostics()['r_hat'].idxmax()} is" in str(caught[0].message)
    with pytest.warns(ConvergenceWarning, match="too short to judge"):
        fit(make(n_draws=2))


@pytest.mark.parametrize("length", [{"n_draws": "auto", "max_draws": 2000}, {"n_draws": 2000}])
@pytest.mark.parametrize("name, target", [("target_ess", 50_000), ("target_r_hat", 1.00001)])
def test_a_missed_target_is_reported_though_the_chains_converged(length, name, target):
    with pytest.warns(ConvergenceWarning, match=f"short of their targets.*{name}={target}"):
        assert fit(make(**length, **{name: target})).converged_


def message_about(model, **changes):
    run = replace(model._posterior.run, draws=replace(model._posterior.run.draws, **changes))
    run = replace(run, diagnostics=diagnosis.diagnose_run(run.draws, model._posterior.problem, 3))
    table = model.diagnostics().assign(ess=run.diagnostics[0], r_hat=run.diagnostics[1])
    return fit_message(run, model._posterior.problem, model._posterior.schedule, table)


def test_shared_parameters_and_forecasts_are_each_judged_on_their_own(settled):
    draws = settled._posterior.run.draws
    in_first_chain = (np.arange(len(draws)) < len(draws) // 3)[:, None]

    def with_one_chain_off(name):
        is_moved = (draws.scalars == settled.posterior_draws(name).reshape(-1, 1)).all(axis=0)
        return draws.scalars + 5 * in_first_chain * is_moved

    message = message_about(settled, scalars=with_one_chain_off("alpha"))
    assert "What is unsettled is the partition" in message
    assert "shared parameters can be trusted" in message
    assert "forecasts can be trusted" in message

    message = message_about(settled, scalars=with_one_chain_off("tau2"))
    assert "What is unsettled" not in message
    assert "shared parameters cannot yet be trusted" in message

    effects = draws.last_effects + 50 * in_first_chain * (np.arange(20) < 2)
    message = message_about(settled, scalars=with_one_chain_off("alpha"), last_effects=effects)
    assert "shared parameters can be trusted" in message
    assert "forecasts of 2 of 20 areas cannot yet be trusted" in message


def test_forecast_diagnostics_are_those_of_the_next_mean(settled):
    terms, area = settled._posterior.problem.X[7, :, -1], settled.units_[7]
    effect = settled._posterior.run.draws.last_effects[:, 7].reshape(3, -1)
    mean = settled.posterior_draws("coef")[:, :, 7] @ terms
    mean += settled.posterior_draws("xi")[:, :, 7] * effect
    np.testing.assert_allclose(settled.forecast_diagnostics().loc[area], diagnose(mean[None])[:, 0])


@pytest.mark.parametrize(
    "variant", [{}, {"persistence": "separate"}, {"shared": ["x1"]}, {"partition": PANEL.labels}]
)
def test_every_quantity_is_watched_in_whatever_order(variant, monkeypatch):
    monkeypatch.setattr(diagnosis, "_BATCH_ITEMS", 2000)
    model = fit(make(n_draws="auto", max_draws=1400, target_r_hat=1.0001, **variant))
    draws = np.concatenate(
        [model.posterior_draws("coef"), model.posterior_draws("xi")[..., None]], 3
    )
    expected = diagnose(draws.reshape(3, -1, 60).transpose(2, 0, 1))
    np.testing.assert_allclose(model.diagnostics().iloc[-60:], expected.T)


def test_cluster_summary_checks_its_own_chains(settled):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ConvergenceWarning)
        settled.cluster_summary()
    short = fit(make(n_draws=10))
    for method in (short.cluster_summary, short.cluster_draws):
        with pytest.warns(ConvergenceWarning, match="held fixed.*not converged") as caught:
            method()
        assert caught[0].filename == __file__


def test_a_model_without_xi_reports_none(monkeypatch):
    def without_xi(*given, read=settings._read_prior, **named):
        return read(*given, **named)._replace(has_xi=False)

    monkeypatch.setattr(settings, "_read_prior", without_xi)
    model = fit(make(persistence="shared"))
    assert model.diagnostics().index[-3:].tolist() == ["x1[18]", "intercept[19]", "x1[19]"]
    expected = diagnose(model.posterior_draws("coef")[None, :, :, 19, 1])[:, 0]
    np.testing.assert_allclose(model.diagnostics().iloc[-1], expected)
    assert "xi" not in model.summary().index
    assert "xi" not in model.to_arviz().posterior
    assert model.cluster_draws().columns.unique("parameter").tolist() == ["intercept", "x1"]
    assert model.cluster_summary().columns[-1] == "x1_upper"


def test_the_progress_bar_counts_every_sweep(capsys):
    fit(make(verbose=1, n_jobs=2))
    assert "300/300" in capsys.readouterr().err


def shows_progress(call, monkeypatch, is_terminal=True, patience=0.0):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        patch.setattr(progress, "_PATIENCE_SECONDS", patience)
        patch.setattr(progress.multiprocessing, "parent_process", lambda: None)
        patch.setattr(progress.threading, "main_thread", progress.threading.current_thread)
        call()
    return "sweep" in stream.getvalue()


def test_a_long_fit_shows_progress_only_where_somebody_watches(monkeypatch):
    def alone():
        fit(make())

    def in_folds():
        fold = np.flatnonzero(PANEL.data["period"] < 6), np.flatnonzero(PANEL.data["period"] == 6)
        cross_val_score(make(), PANEL.data, PANEL.target, cv=[fold], error_score="raise")

    assert shows_progress(alone, monkeypatch)
    assert shows_progress(lambda: fit(make_pipeline(make())), monkeypatch)
    assert not shows_progress(alone, monkeypatch, patience=3600)
    assert not shows_progress(alone, monkeypatch, is_terminal=False)
    assert not shows_progress(in_folds, monkeypatch)
    assert not shows_progress(lambda: fit(make(verbose=False)), monkeypatch)
    assert not shows_progress(lambda: fit(make(verbose=-1)), monkeypatch)
    notebook = types.SimpleNamespace(get_ipython=lambda: types.SimpleNamespace(kernel=object()))
    monkeypatch.setitem(sys.modules, "IPython", notebook)
    assert shows_progress(alone, monkeypatch, is_terminal=False)
