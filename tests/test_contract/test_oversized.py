"""Under a cap on memory, an oversized request ends soon, in a result or in a clear refusal."""

import json
import os
import re
import subprocess
import sys
import warnings

import estimators
import numpy as np
import pandas as pd
import pytest

# The seconds leave room for compiling.
CAP, CPU_SECONDS = 3 * 2**30, 120


def attempt(case, name):
    rng = np.random.default_rng(0)
    n_areas, n_periods, n_covariates = {"covariates": (130, 8, 249), "clusters": (1000, 3, 20)}.get(
        case, (4, 5, 1)
    )
    X = pd.DataFrame(rng.normal(size=(n_areas * n_periods, n_covariates))).add_prefix("x")
    X["area"], X["year"] = np.divmod(np.arange(len(X)), n_periods)
    if case == "stray period":
        X.loc[len(X) - 1, "year"] = 90_000
    options = {
        "adjacency": {
            area: [(area - 1) % n_areas, (area + 1) % n_areas] for area in range(n_areas)
        },
        "coordinates": pd.DataFrame(rng.normal(size=(n_areas, 2))),
        "n_chains": 10**8 if case == "chains" else 4,
    }
    if case not in ("samples", "far row"):
        options |= {"n_warmup": "auto", "n_draws": "auto"}
    if case == "clusters":  # 6 bytes for each area and draw would make this 1.2 GB
        options |= {"partition": {area: area % 100 for area in range(n_areas)}, "n_draws": 50_000}
    model = estimators.fit(name, X, rng.normal(size=len(X)), **options)
    if case == "samples":
        model.sample_y(X[-1:].assign(year=n_periods), 30_000_000)
    if case == "far row":
        model.predict_interval(far := X[-1:].assign(year=90_000))
        model.sample_y(far, 10)
        model.predict(far.assign(area=n_areas))


def outcome(case, name):
    finished = subprocess.run(
        [sys.executable, __file__, case, name],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
    )
    assert finished.returncode == 0, finished.stderr[-2000:]
    return json.loads(finished.stdout)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
@pytest.mark.parametrize(
    "case, name, expected",
    [
        ("stray period", "BSTC", "would need.*stray value"),
        ("stray period", "ST.CARar", "would need.*stray value"),
        ("stray period", "Dynamic", "stray period"),
        ("stray period", "frequentist", "^done$"),
        ("covariates", "BSTC", "would need.*fewer covariates"),
        ("covariates", "Dynamic", "fewer covariates"),
        ("covariates", "frequentist", "^done$"),
        ("samples", "BSTC", "^done$"),
        ("far row", "BSTC", "check X for a stray period"),
        ("chains", "BSTC", "would need.*Lower n_chains"),
        ("chains", "Dynamic", "would need.*Lower n_chains"),
        ("samples", "Dynamic", "fewer samples"),
        ("clusters", "Clusterer", "100 clusters.*would need.*lower n_draws"),
    ],
)
def test_an_oversized_request_ends_soon(case, name, expected):
    assert re.search(expected, outcome(case, name))


if __name__ == "__main__":
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS))
    warnings.simplefilter("ignore")
    case, name = sys.argv[1:]
    try:
        for each in estimators.FREQUENTIST if name == "frequentist" else [name]:
            attempt(case, each)
        print(json.dumps("done"))
    except ValueError as error:
        print(json.dumps(str(error)))
