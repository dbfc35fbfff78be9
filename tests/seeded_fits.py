"""Short seeded fits of every sampler and variant, reduced to a few numbers each.

``python tests/seeded_fits.py FILE`` writes them. A refactoring must leave them as they are; a
change to the moves alters the random stream, and then they are written again.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
from estimators import AREAS, FITTED, X_ALL, Y_ALL, X, Y, fit

VARIANTS = {
    f"{sampler} {mixture} {persistence}": (
        "BSTC",
        {"sampler": sampler, "mixture": mixture, "persistence": persistence},
    )
    for sampler in ("collapsed", "paper")
    for mixture in ("dp", "mfm")
    for persistence in ("joint", "separate", "area", "shared")
} | {
    "fixed partition": ("BSTC", {"partition": {area: area % 2 for area in AREAS}}),
    "clusterer": ("Clusterer", {}),
    "ST.CARar": ("ST.CARar", {}),
    "ST.CARar, complete": ("ST.CARar", {}),
    "ST.CARar, paper": ("ST.CARar", {"sampler": "paper"}),
}


def figures(variant):
    name, options = VARIANTS[variant]
    is_complete = variant.endswith("complete") or name == "Clusterer"
    kept = (X["area"] != 6) | is_complete
    y = Y.where((np.arange(len(Y)) % 11 > 0) | is_complete)
    model = fit(name, X[kept], y[kept], n_warmup=60, n_draws=40, **options)
    found = [model.posterior_draws(each) for each in ("coef", "xi", "sigma2", "tau2", "rho")]
    found += [model.random_effects_, model.waic(), model.predict(X_ALL)]
    if name != "Clusterer":
        found += [model.sample_y(X_ALL, 3), model.predict_interval(X_ALL[~FITTED].iloc[:8])]
        found += [model.log_predictive_density(X_ALL[~FITTED], Y_ALL[~FITTED], n_draws=4)]
    flat = [np.ravel(each) for each in found]
    return [float(f"{each @ np.cos(np.arange(len(each))):.10g}") for each in flat]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    lines = [f"{json.dumps(each)}: {json.dumps(figures(each))}" for each in VARIANTS]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
