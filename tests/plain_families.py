"""Each family as SciPy's distribution, independent of the package's, and panels from it."""

from functools import cache

import numpy as np
from estimators import X_ALL, fit
from scipy import special, stats

COUNTS = ["poisson", "negative_binomial", "binomial"]
FAMILIES = ["gaussian", "student_t", *COUNTS]
SHAPES = {"student_t": 4.0, "negative_binomial": 0.3}


def in_scipy(family, size, eta, sigma2=1.0, shape=None):
    """Give SciPy's distribution, and then its parameters."""
    shape = SHAPES.get(family) if shape is None else shape
    if family == "gaussian":
        return stats.norm, eta, np.sqrt(sigma2 / size)
    if family == "student_t":
        return stats.t, shape, eta, np.sqrt(sigma2 / size)
    if family == "poisson":
        return stats.poisson, size * np.exp(eta)
    if family == "binomial":
        return stats.binom, np.asarray(size).astype(int), special.expit(eta)
    return stats.nbinom, 1 / shape, 1 / (1 + shape * size * np.exp(eta))


def law(*arguments, **options):
    distribution, *parameters = in_scipy(*arguments, **options)
    return distribution(*parameters)


def draw_y(rng, *arguments):
    """Draw from `law` without freezing it, which costs SciPy a millisecond."""
    distribution, *parameters = in_scipy(*arguments)
    return distribution.rvs(*parameters, random_state=rng)


def arguments(family):
    return {"family": family, "exposure" if family in COUNTS else "weights": "n"}


@cache
def small_panel(family):
    """Give the twelve areas' X, with the column n, their y, and which rows are in the past."""
    rng = np.random.default_rng(0)
    X = X_ALL.assign(n=rng.integers(5, 60, len(X_ALL)))
    eta = -1 + 0.5 * X["x1"] + rng.normal(0, 0.3, len(X))
    y = law(family, X["n"], eta).rvs(random_state=rng).astype(float)
    return X, y, (X["year"] <= 2006).to_numpy()


def small_fit(family, name="BSTC", **options):
    X, y, past = small_panel(family)
    return fit(name, X[past], y[past], **arguments(family) | options)
