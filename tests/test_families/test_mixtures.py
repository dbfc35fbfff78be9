"""The one approximation: the normals that stand in for exp(a s - exp(s))."""

import numpy as np
import pytest
from plain_families import law

from bstc_sklearn._core.families.mixtures import REACH, locate, tabulate
from bstc_sklearn._core.families.response import Response
from bstc_sklearn._core.model.structures import N_SCALARS, SHAPE, Data


def test_the_error_is_bounded_for_every_a():
    tables = tabulate()
    for a in [0.0, *np.geomspace(1e-3, 1e12, 300), *np.linspace(0.05, 70, 700)]:
        level, centre, scale, tilt = locate(a)
        height, mean, precision = tables.components[level, : tables.sizes[level]].T
        z = np.linspace(*tables.ends[level], 1000)
        s, peak = centre + z / scale, np.log(a) if a else -np.inf
        fall = a * (np.expm1(s - peak) - (s - peak)) if a else np.exp(s)
        mixture = np.exp(height - precision * (z[:, None] - mean) ** 2 / 2).sum(axis=1)
        error, mass = np.log(mixture) + tilt * s + fall, np.exp(-fall) / np.exp(-fall).sum()
        error = np.abs(error - mass @ error)
        assert fall[-1] > REACH - 0.3 and (fall[0] > REACH - 0.3 or s[0] < -40), a
        assert mass @ error / 2 < 1e-3, a
        assert error[fall < REACH / 2].max() < 0.01, a
        assert error[fall < REACH].max() < 0.05, a


@pytest.mark.parametrize(
    "family, y, size, mean, sd",
    [
        ("poisson", 0, 1, -6, 3),
        ("poisson", 1, 1, 0, 5),
        ("poisson", 7, 2, 0, 1),
        ("poisson", 10**7, 10**9, 0, 1),
        ("binomial", 3, 10**6, -10, 2),
        ("binomial", 49, 50, 0, 2),
        ("binomial", 1, 1, 0, 2),
        ("negative_binomial", 0, 10, 0, 2),
        ("negative_binomial", 5000, 10, 5, 2),
        # Priors so far from the count that the posterior lies beyond the mixtures.
        ("poisson", 0, 100, 0, 0.2),
        ("poisson", 500, 1000, 0, 0.02),
        ("poisson", 40, 1, 0, 0.2),
        ("poisson", 1, 1, -25, 1),
    ],
)
def test_one_cell_under_a_normal_prior_has_its_exact_posterior(family, y, size, mean, sd):
    n, rng, scalars = 20_000, np.random.default_rng(0), np.ones(N_SCALARS)
    scalars[SHAPE], empty = 0.3, np.zeros(0, dtype=np.int64)
    response = Response(family, np.full((n, 1), y), np.full((n, 1), size), (1.0, 1.0), tabulate())
    data = Data(*np.zeros((3, n, 1)), np.zeros((n, 0, 1)), empty, empty, empty)
    eta = np.full((n, 1), float(mean))
    for _ in range(40):
        given = response.linearised(data, eta, scalars, rng)
        precision = given.weight + sd**-2
        eta = rng.normal((given.weight * given.y + mean / sd**2) / precision, precision**-0.5)
    grid = eta.mean() + eta.std() * np.linspace(-15, 15, 3001)
    logs = law(family, size, grid).logpmf(y) - (grid - mean) ** 2 / (2 * sd**2)
    weights = np.exp(logs - logs.max())
    centre = np.average(grid, weights=weights)
    spread = np.average((grid - centre) ** 2, weights=weights) ** 0.5
    # Beyond the mixtures a step is right only to second order, which may cost 0.06 SDs.
    allowed = 4 / np.sqrt(n) + 0.06 * (sd < 1)
    assert abs(eta.mean() - centre) < allowed * spread
    assert abs(eta.std() - spread) < allowed * spread
