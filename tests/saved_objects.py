"""What else users save: models of other kinds of panel, searches, layouts and results.

``python tests/saved_objects.py`` adds those that the current format's folder ``objects`` lacks,
with what they answer. Run it with the lowest versions that ``pyproject.toml`` allows, since pandas
does not open the pickles of its later versions.
"""

import functools
import json
import pickle
import warnings

import numpy as np
import pandas as pd
from estimators import AREAS, X_ALL, Y_ALL, X, Y, fit, make
from saved_models import SAVED
from sklearn.model_selection import GridSearchCV

import evaluation
from bstc_sklearn import Priors, partitions
from bstc_sklearn.base import STATE_FORMAT
from bstc_sklearn.panel import read_ids, read_panel

CALENDARS = {
    "months": pd.date_range("2015-01", periods=40, freq="MS"),
    "days": pd.date_range("2022-01-03", periods=40),
    "working days": pd.bdate_range("2022-01-03", periods=40),
    "first Fridays": pd.date_range("2015-01", periods=40, freq="WOM-1FRI"),
    "weeks": pd.date_range("2020-09-07", periods=40, freq="7D").strftime("%G-W%V"),
}
N_AHEAD, UNSEEN, UNOBSERVED = 4, 12, 6
CHAIN = {area: [area + 1] for area in AREAS[:-1]} | {12: []}


def dated_panel(calendar, kind="values"):
    """Give all rows and y. There are gaps, a category, sizes, and an area without any y."""
    random, shape = np.random.RandomState(1), (len(AREAS), 40)
    size = np.round(np.geomspace(20, 40_000, len(AREAS))[:, None] * np.linspace(1, 1.2, 40))
    x = np.round(random.normal(size=shape), 2)
    x[:, -1] += 4  # beyond the covariate's past
    eta = 0.2 * x + 0.3 * np.sin(np.arange(40) * np.pi / 6) - 3
    eta += np.cumsum(0.05 * random.normal(size=shape), axis=1)
    y = random.binomial(size.astype(int), np.exp(eta).round(4)).astype(float)
    y = {"counts": y, "values": 0.37 * y + 0.1, "logs": eta.round(3)}[kind]
    y[random.uniform(size=shape) < 0.05] = np.nan
    y[UNOBSERVED - 1] = np.nan
    ids = pd.MultiIndex.from_product([AREAS, CALENDARS[calendar]], names=["area", "when"])
    offer = pd.Categorical(random.choice(["no", "some", "big"], y.size))
    return ids.to_frame(index=False).assign(x=x.ravel(), size=size.ravel(), offer=offer), y.ravel()


def dated(name, calendar, kind, **options):
    """Fit all but one area and the last periods, and ask about every area near the end."""
    X, y = dated_panel(calendar, kind)
    step = np.arange(len(X)) % 40
    is_fitted, asked = (step < 40 - N_AHEAD) & (X["area"] != UNSEEN), X[step >= 34]

    def ask(model):
        answers = [model.predict(asked), model.predict_interval(asked, 0.8)]
        if name == "Forecaster":
            answers += [model.sample_y(asked, 400, 0).mean(axis=1)]
            answers += [model.summary().select_dtypes("number").fillna(0)]
        later = model.forecast(N_AHEAD, X)["period"].iloc[:N_AHEAD]
        return [*answers, later.to_numpy() == CALENDARS[calendar][-N_AHEAD:]]

    return lambda: fit(name, X[is_fitted], y[is_fitted], time="when", **options), ask


def clustered(name, rows=X, y=Y, **options):
    def ask(model):
        held = model.cluster_summary()["size"]
        return [model.predict(rows), model.area_table(), model.similarity(), held]

    return lambda: fit(name, rows, y, **options), ask


def search():
    scoring = {name: getattr(evaluation, name) for name in SCORERS}
    scoring["half"] = functools.partial(evaluation.coverage_scorer, level=0.5)
    cv = evaluation.RollingOriginSplit("year", max_splits=2)
    grid = {"fit_intercept": [True, False]}
    return GridSearchCV(make("BSTC"), grid, scoring=scoring, refit=SCORERS[0], cv=cv).fit(X, Y)


def ask_search(saved):
    later = X_ALL["year"] == 2007
    rows = saved.best_estimator_, X_ALL[later], Y_ALL[later]
    return [[scorer(*rows) for scorer in saved.scoring.values()], *next(saved.cv.split(X))]


def layout(calendar):
    X, y = dated_panel(calendar)

    def read():
        layout, rows = read_panel(X[:-2], y[:-2], unit="area", time="when", adjacency=CHAIN)
        return layout, rows, layout.cycle(4, range(45)), read_ids(X, unit="area", time="when")

    def ask(saved):
        layout, rows, cycle, ids = saved
        later = layout.read(X[::7])
        found = later.unit, later.period, later.covariates, layout.neighbours().toarray()
        return [*found, rows.period[::7], cycle.phase, ids.period[::7]]

    return read, ask


def numbers(*tables):
    return [table.select_dtypes("number").fillna(0) for table in tables]


SCORERS = [name for name in evaluation.__all__ if name.endswith("_scorer")]
WIDE = Y.to_numpy().reshape(len(AREAS), -1)
DRAWS = np.random.RandomState(0).randint(3, size=(20, 6))
# How each object is made, and what it is asked.
OBJECTS = {
    "forecaster-exposure": dated("Forecaster", "months", "counts", exposure="size"),
    "forecaster-lagged": dated("Forecaster", "days", "values", exposure="size", lagged="all"),
    "forecaster-signed": dated("Forecaster", "working days", "logs", season=[5, 20]),
    "forecaster-weeks": dated("Forecaster", "weeks", "counts", family="gaussian", power=0.5),
    "dynamic-months": dated("Dynamic", "first Fridays", "logs", lagged="all"),
    "bstc-poisson": dated("BSTC", "months", "counts", family="poisson", exposure="size"),
    "bstc-weights": dated("BSTC", "months", "logs", weights="size", fixed_effects="period"),
    "st-carar-binomial": dated("ST.CARar", "weeks", "counts", family="binomial", exposure="size"),
    "bstc-priors": clustered("BSTC", persistence="separate", priors=Priors(rho=(2, 2))),
    "bstc-paper": clustered("BSTC", sampler="paper", mixture="mfm", persistence="area"),
    "clusterer-wide": clustered("Clusterer", WIDE, None, unit=None, time=None, adjacency=None),
    "search": (search, ask_search),
    "layout-working-days": layout("working days"),
    "layout-first-fridays": layout("first Fridays"),
    "interval": (lambda: partitions.entropy(DRAWS), list),
    "variants": (
        lambda: evaluation.compare_variants(make("BSTC"), X, Y),
        lambda saved: numbers(saved.partitions, saved.fit),
    ),
    "comparison": (
        lambda: evaluation.compare_models(
            {"Pooled": make("Pooled")}, X, Y, cv=evaluation.RollingOriginSplit("year")
        ),
        lambda saved: [*numbers(saved.summary), bool(str(saved))],
    ),
}


def answers_of(name, saved):
    return np.concatenate([np.ravel(each).astype(float) for each in OBJECTS[name][1](saved)])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = SAVED / f"format_{STATE_FORMAT}" / "objects"
    folder.mkdir(exist_ok=True)
    for name, (build, _) in OBJECTS.items():
        if not (path := folder / f"{name}.pickle").exists():
            saved = pickle.dumps(build(), protocol=4)
            answers = [float(f"{each:.9g}") for each in answers_of(name, pickle.loads(saved))]
            path.write_bytes(saved)
            path.with_suffix(".json").write_text(json.dumps(answers) + "\n")
