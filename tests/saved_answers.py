"""What saved models answer beyond their predictions.

``python tests/saved_answers.py`` writes ``answers.json`` beside the saved models of the current
format. Run it after ``saved_models.py``, with the same code.
"""

import json
import pickle
import warnings
from unittest import mock

import numpy as np
from estimators import FITTED, X_ALL, X
from saved_models import SAVED, response_of
from scrambling import other_streams

from bstc_sklearn.base import STATE_FORMAT

N_REPEATS, N_STREAMS = 60, 30


def assert_as_recorded(ask, recorded):
    """Compare figures to six digits, or within their Monte Carlo error if they are simulated.

    That error is their spread over other random streams, so an exact figure has none.
    """
    rounding = 1e-6 * (1 + np.abs(recorded))
    if (np.abs(np.asarray(ask()) - recorded) <= rounding).all():
        return
    repeats = []
    for number in range(N_STREAMS):
        with mock.patch("numpy.random.default_rng", other_streams(number)):
            repeats.append(ask())
    # Five SDs, since hundreds of figures are compared and each SD is an estimate.
    limit = rounding + 5 * np.std(repeats, axis=0, ddof=1)
    np.testing.assert_array_less(np.abs(np.mean(repeats, axis=0) - recorded), limit)


def fixed_questions(model):
    """Give the questions with the same answer at every call. Some simulate from fixed seeds."""
    later, y = X_ALL["year"] == X["year"].max() + 1, response_of(model)
    questions = {
        "summary": lambda: model.summary().select_dtypes("number").iloc[:, 0].fillna(0),
        "predict_interval": lambda: model.predict_interval(X_ALL[~FITTED], 0.8),
        "log_predictive_density": lambda: model.log_predictive_density(X_ALL[later], y[later]),
        "waic": lambda: model.waic(),
        "similarity": lambda: model.similarity(),
        "label_certainty": lambda: model.label_certainty(),
        "cluster_summary": lambda: model.cluster_summary()["size"],
        "area_effects_": lambda: model.area_effects_,
        "period_effects_": lambda: model.period_effects_,
    }
    if getattr(model, "varying", ()):
        questions["coef_paths"] = lambda: model.coef_paths()[["mean", "lower", "upper"]]
    return {name: ask for name, ask in questions.items() if hasattr(model, name)}


def random_answers(model, seed=0):
    """Give the answers that need new random numbers. The model is continued in place."""
    answers = {}
    if hasattr(model, "sample_y"):
        samples = model.sample_y(X_ALL[X_ALL["area"] <= 2], 400, random_state=seed)
        answers["sample_y"] = np.array([samples.mean(axis=1), samples.std(axis=1)])
    if hasattr(model, "cluster_summary"):
        answers["cluster_summary"] = model.cluster_summary().drop(columns="size").to_numpy()
    if hasattr(model, "warm_start"):
        model.set_params(warm_start=True, n_draws=1000).fit(X, response_of(model)[FITTED])
        found = model.diagnostics().index
        means = [model.posterior_draws(n).mean() for n in ("sigma2", "tau2", "rho") if n in found]
        persistence = getattr(model, "persistence_", [])
        answers["warm_start"] = np.concatenate([means, persistence, *model.coef_.T.values])
    return answers


def reseeded(saved, seed):
    model = pickle.loads(saved)
    if hasattr(model, "warm_start"):
        saved = model.__getstate__()
        saved["_state"]["seed"] = seed
        for number, chain in enumerate(saved["_state"]["run"]["chains"]):
            chain["rng"] = np.random.default_rng([seed, number]).bit_generator.state
        model = type(model).__new__(type(model))
        model.__setstate__(saved)
    return model


def record(saved):
    """Give the exact answers, and the mean and Monte Carlo error of the others."""
    repeats = [random_answers(reseeded(saved, seed), seed) for seed in range(1, N_REPEATS + 1)]
    stacks = {name: np.array([each[name] for each in repeats]) for name in repeats[0]}
    exact = {name: np.asarray(ask()) for name, ask in fixed_questions(pickle.loads(saved)).items()}
    return {
        "exact": {name: values.round(9).tolist() for name, values in exact.items()},
        "random": {
            name: np.round([values.mean(axis=0), values.std(axis=0)], 5).tolist()
            for name, values in stacks.items()
        },
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = SAVED / f"format_{STATE_FORMAT}"
    answers = {path.stem: record(path.read_bytes()) for path in sorted(folder.glob("*.pickle"))}
    (folder / "answers.json").write_text(json.dumps(answers) + "\n")
