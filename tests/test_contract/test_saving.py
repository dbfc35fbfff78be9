"""Fitted estimators are saved as plain data that outlives the code that made it."""

import functools
import json
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from estimators import (
    ALL,
    AREAS,
    BAYESIAN,
    COORDINATES,
    FITTED,
    MODELS,
    SHORT_CHAINS,
    STRICT_WARNINGS,
    X,
    Y,
    assert_same,
    estimator_class,
    fit,
    make,
    outcome,
    reference,
)
from saved_answers import assert_as_recorded, fixed_questions, random_answers
from saved_models import SAVED, VARIANTS, modules_named_by, response_of
from sklearn.exceptions import NotFittedError

from bstc_sklearn._base import estimator
from bstc_sklearn._bstc.dynamic.core.history import History, Term
from bstc_sklearn.base import STATE_FORMAT

pytestmark = STRICT_WARNINGS
every_model = pytest.mark.parametrize("name", ALL)
PACKAGES = {"bstc_sklearn", "competitors", "evaluation"}
PICKLES = sorted(SAVED.glob("format_*/*.pickle"))
ANSWERED = [path for path in PICKLES if path.with_name("answers.json").exists()]


def label(path):
    return f"{path.parent.name}-{path.stem}"


every_pickle = pytest.mark.parametrize("path", PICKLES, ids=label)


def not_plain(value, path="state"):
    """List the places that hold anything but arrays of numbers or text, and built-ins."""
    if type(value) is dict:
        return not_plain(list(value), path) + [
            place for key, item in value.items() for place in not_plain(item, f"{path}.{key}")
        ]
    if type(value) in (list, tuple):
        return [place for item in value for place in not_plain(item, path)]
    if isinstance(value, np.ndarray | np.generic):
        is_plain = type(value).__module__ == "numpy" and not value.dtype.hasobject
    else:
        is_plain = type(value) in (type(None), bool, int, float, str, bytes)
    return [] if is_plain else [f"{path}: {type(value).__name__}"]


def assert_public(saved, name):
    """A model that holds other models may name their packages too."""
    assert {MODELS[name.partition("+")[0]][0]} <= modules_named_by(saved) <= PACKAGES


def revived(cls, saved):
    model = cls.__new__(cls)
    model.__setstate__(saved)
    return model


@every_model
def test_pickle_and_joblib_give_the_same_model(name, tmp_path):
    model = fit(name)
    joblib.dump(model, tmp_path / "model.joblib")
    for loaded in (
        pickle.loads(pickle.dumps(model)),
        joblib.load(tmp_path / "model.joblib"),
        joblib.load(tmp_path / "model.joblib", mmap_mode="r"),
    ):
        assert set(vars(loaded)) == set(vars(model))
        assert_same(outcome(loaded), reference(name))
        pd.testing.assert_frame_equal(loaded.summary(), model.summary())


@every_model
def test_an_unfitted_model_stays_unfitted(name):
    loaded = pickle.loads(pickle.dumps(make(name)))
    with pytest.raises(NotFittedError):
        loaded.predict(X)
    assert_same(outcome(loaded.fit(X, Y)), reference(name))


@every_model
def test_the_fitted_state_is_plain_and_versioned(name):
    dates = pd.to_datetime(X["year"].astype(str)).dt.tz_localize("Europe/Rome")
    model = fit(name, X.assign(area=X["area"].astype(str), year=dates))
    outcome(model, X.assign(year=dates))  # whatever a prediction caches must stay out too
    saved = model.__getstate__()
    assert set(saved) == {*model.get_params(deep=False), "_state"}
    assert saved["_state"]["format"] == STATE_FORMAT
    assert not_plain(saved["_state"]) == []


def test_what_is_not_plain_would_be_noticed():
    state = {"a": [np.array([None])], "b": {"c": pd.Index([1])}, "d": np.zeros(1)}
    assert not_plain(state) == ["state.a: ndarray", "state.b.c: Index"]


@every_model
def test_a_pickle_names_only_public_packages(name):
    saved = pickle.dumps(fit(name, coordinates=COORDINATES.to_numpy()))
    assert_public(saved, name)


def test_priors_are_pickled_under_their_public_name():
    from bstc_sklearn import Priors

    assert modules_named_by(pickle.dumps(make("BSTC", priors=Priors()))) == {"bstc_sklearn"}


@pytest.mark.parametrize("name", BAYESIAN)
def test_the_size_suits_the_draws(name):
    def size(n_draws):
        return len(pickle.dumps(fit(name, n_draws=n_draws)))

    # At most a double for each area's effects, three coefficients, persistence and label.
    numbers_a_draw = len(AREAS) * (X["year"].nunique() + 5) + 10
    assert size(220) - size(20) <= 8 * numbers_a_draw * 200 * SHORT_CHAINS["n_chains"]


@every_model
def test_a_newer_format_is_refused(name):
    saved = fit(name).__getstate__()
    saved["_state"]["format"] += 1
    with pytest.raises(ValueError, match=f"format {STATE_FORMAT + 1} by a newer release.*Upgrade"):
        revived(estimator_class(name), saved)


@every_model
def test_a_parameter_added_later_gets_its_default(name):
    saved = fit(name).__getstate__()
    del saved["time"]
    loaded = revived(estimator_class(name), saved)
    assert loaded.get_params()["time"] is None
    assert_same(outcome(loaded), reference(name))


def test_only_an_older_format_is_migrated(monkeypatch):
    class Renamed(estimator_class("Pooled")):
        @classmethod
        def _migrate(cls, state, found_format):
            state = super()._migrate(state, found_format)
            return {"layout": state.pop(f"layout_{found_format}"), **state}

    saved = fit("Pooled").__getstate__()
    assert_same(outcome(revived(Renamed, saved)), reference("Pooled"))
    saved["_state"][f"layout_{STATE_FORMAT}"] = saved["_state"].pop("layout")
    monkeypatch.setattr(estimator, "STATE_FORMAT", STATE_FORMAT + 1)
    model = revived(Renamed, saved)
    assert_same(outcome(model), reference("Pooled"))
    assert model.__getstate__()["_state"]["format"] == STATE_FORMAT + 1


def test_every_format_has_saved_models():
    assert {path.parent.name for path in PICKLES} == {
        f"format_{number}" for number in range(1, STATE_FORMAT + 1)
    }


def keys_of(value):
    """Give the nested keys of a state. A sampler's tuning is no part of the format."""
    if isinstance(value, dict):
        return {key: keys_of(item) for key, item in value.items() if key != "tuning"}
    return [keys_of(item) for item in value[:1]] if isinstance(value, list) else None


@pytest.mark.parametrize("name", [*ALL, *VARIANTS])
def test_a_new_fit_has_the_keys_of_its_format(name):
    model = make(name.partition("+")[0], **VARIANTS.get(name, {}))
    found = keys_of(model.fit(X, response_of(model)[FITTED]).__getstate__()["_state"])
    saved = pickle.loads((SAVED / f"format_{STATE_FORMAT}" / f"{name}.pickle").read_bytes())
    assert found == keys_of(saved.__getstate__()["_state"])


def test_a_sampled_model_s_migration_calls_its_parent_s(monkeypatch):
    def mark(cls, state, found_format):
        return state | {"marked": found_format}

    monkeypatch.setattr(estimator.PanelEstimator, "_migrate", classmethod(mark))
    for name in BAYESIAN:
        assert pickle.loads((SAVED / f"format_2/{name}.pickle").read_bytes())._state["marked"] == 2


def assert_predicts_as_recorded(model, path):
    expected = json.loads((path.parent / "expected.json").read_text())
    assert_as_recorded(lambda: outcome(model, pd.DataFrame(expected["X"])), expected[path.stem])


def assert_answers_as_recorded(model, path):
    expected = json.loads((path.parent / "answers.json").read_text())[path.stem]["exact"]
    for question, values in expected.items():
        assert_as_recorded(fixed_questions(model)[question], values)


@every_pickle
def test_saved_models_of_every_format_predict_as_they_did(path, any_basis):
    assert_public(path.read_bytes(), path.stem)
    model = pickle.loads(path.read_bytes())
    assert_predicts_as_recorded(model, path)
    assert len(model.summary())


@pytest.mark.parametrize(
    "name, keys, factor, check",
    [
        ("BSTC", ("run", "means", "coef"), 1.001, assert_predicts_as_recorded),
        ("BSTC", ("run", "draws", "xi"), 0.9, assert_answers_as_recorded),
        ("Dynamic", ("run", "draws", "coef"), 1.001, assert_predicts_as_recorded),
        ("Dynamic", ("run", "draws", "scalars"), 0.999, assert_answers_as_recorded),
        # This changes only simulated figures: the SD two steps ahead, by ten Monte Carlo errors.
        ("Dynamic+clusters", ("panel", "law", "local_sd"), 8, assert_predicts_as_recorded),
    ],
)
def test_a_wrong_parameter_would_be_noticed(name, keys, factor, check):
    path = SAVED / "format_2" / f"{name}.pickle"
    model = pickle.loads(path.read_bytes())
    saved = model.__getstate__()
    part = functools.reduce(dict.get, keys[:-1], saved["_state"])
    part[keys[-1]] = factor * part[keys[-1]]
    with pytest.raises(AssertionError, match="not strictly ordered|not less-ordered"):
        check(revived(type(model), saved), path)


def test_the_dynamic_model_finds_its_terms_by_name(monkeypatch):
    def with_one_more_in_another_order(history, x, terms=History.terms):
        return [Term("new", 1.0, 1.0), *reversed(list(terms(history, x)))]

    path = SAVED / "format_2" / "Dynamic+clusters.pickle"
    model = pickle.loads(path.read_bytes())
    assert set(model.__getstate__()["_state"]["terms"]) == {"names", "sizes"}
    expected = outcome(model)
    monkeypatch.setattr(History, "terms", with_one_more_in_another_order)
    assert_same(outcome(model), expected)


@pytest.mark.parametrize("path", ANSWERED, ids=label)
def test_saved_models_of_every_format_give_the_other_answers_that_they_did(path):
    expected = json.loads((path.parent / "answers.json").read_text())[path.stem]
    assert_answers_as_recorded(pickle.loads(path.read_bytes()), path)
    found = random_answers(pickle.loads(path.read_bytes()))
    for question, (mean, error) in expected["random"].items():
        # Hundreds of figures are compared, and those of short chains have heavy tails.
        limit = 6 * np.array(error) + 1e-5  # they are recorded to five decimals
        np.testing.assert_array_less(abs(found[question] - mean), limit, question)


@pytest.mark.parametrize(
    "path", [p for p in PICKLES if p.stem.partition("+")[0] in BAYESIAN], ids=label
)
def test_a_warm_start_keeps_the_saved_draws(path):
    model = pickle.loads(path.read_bytes())
    before = {name: model.posterior_draws(name) for name in ("rho", "xi", "coef")}
    model.set_params(warm_start=True).fit(X, response_of(model)[FITTED])
    for name, draws in before.items():
        n_kept = draws.shape[1]
        assert model.posterior_draws(name).shape[1] == 2 * n_kept
        np.testing.assert_array_equal(model.posterior_draws(name)[:, :n_kept], draws)
