"""Short seeded fits of every sampler and variant, reduced to a few numbers each.

``python tests/seeded_fits.py FILE`` writes them. A refactoring must leave them as they are; a
change to the moves alters the random stream, and then they are written again.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
from estimators import AREAS, FITTED, X_ALL, Y_ALL, X, fit

from bstc_sklearn.base import COUNT_FAMILIES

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
    "t, shared, cohesion": ("BSTC", {"family": "student_t", "shared": ["x2"], "cohesion": 0.5}),
    "poisson": ("BSTC", {"family": "poisson"}),
    "fixed effects, paths": ("BSTC", {"fixed_effects": "both", "varying": ["intercept", "x1"]}),
    "counts, fixed effects": ("BSTC", {"fixed_effects": "area", "family": "negative_binomial"}),
    "dynamic": ("Dynamic", {"mixture": "dp", "season": 2, "lagged": ["x2"]}),
    "forecaster": ("Forecaster", {"season": 2}),
    "forecaster, counts": ("Forecaster", {"family": "negative_binomial", "lagged": ["x2"]}),
}


def figures(variant):
    name, options = VARIANTS[variant]
    is_complete = variant.endswith("complete") or name == "Clusterer"
    kept = (X["area"] != 6) | is_complete
    y_all = np.ceil(Y_ALL.abs()) if options.get("family") in COUNT_FAMILIES else Y_ALL
    y = y_all[FITTED].where((np.arange(len(X)) % 11 > 0) | is_complete)
    model, found = fit(name, X[kept], y[kept], n_warmup=60, n_draws=40, **options), []
    if hasattr(model, "posterior_draws"):
        learnt = {"coef", *model.diagnostics().index.str.partition("[").get_level_values(0)}
        names = [each for each in ("coef", "xi", "sigma2", "tau2", "rho") if each in learnt]
        found += [model.posterior_draws(each) for each in names]
    if hasattr(model, "waic"):
        found += [model.random_effects_, model.waic()]
    found += [model.predict(X_ALL)]
    if name != "Clusterer":
        found += [model.sample_y(X_ALL, 3), model.predict_interval(X_ALL[~FITTED].iloc[:8])]
    if hasattr(model, "log_predictive_density"):
        found += [model.log_predictive_density(X_ALL[~FITTED], y_all[~FITTED], n_draws=4)]
    flat = [np.ravel(each) for each in found]
    return [float(f"{each @ np.cos(np.arange(len(each))):.10g}") for each in flat]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    lines = [f"{json.dumps(each)}: {json.dumps(figures(each))}" for each in VARIANTS]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
