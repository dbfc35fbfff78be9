"""The normals that stand in for exp(a s - exp(s))."""

import numpy as np
import pytest
from plain_families import law
from scipy import special, stats

from bstc_sklearn._bstc.core.families.gibbs_block import FamilyBlock
from bstc_sklearn._bstc.core.families.mixtures import (
    HIGHEST,
    KNOT,
    LOG_SHARE,
    LOWEST,
    PRECISION,
    REACH,
    SLOPE,
    draw_normal,
    tabulate,
)
from bstc_sklearn._bstc.core.model.structures import N_SCALARS, SHAPE, Data


def shares(s):
    """Give each component over exp(-exp(s)), (len(s), components)."""
    parts = tabulate().components.T
    gap = s[:, None] - parts[KNOT]
    logs = parts[LOG_SHARE] - parts[SLOPE] * (1 + gap) - parts[PRECISION] * gap**2 / 2
    return np.exp(np.where(gap > parts[REACH], -np.inf, logs + np.exp(s)[:, None]))


def test_the_components_add_up_to_the_kernel_along_the_whole_line():
    s = np.append(np.linspace(LOWEST, -20, 200), np.linspace(-20, HIGHEST, 1000))
    assert np.abs(shares(s).sum(axis=1) - 1).max() < 1e-3


@pytest.mark.parametrize("s", [LOWEST + 0.01, -9.0, 0.3, 7.0, HIGHEST - 1e-6])
def test_a_component_is_drawn_by_its_share(s):
    tables, rng, n = tabulate(), np.random.default_rng(0), 2000
    precisions = [draw_normal(0.0, s, tables, rng)[1] for _ in range(n)]
    drawn = np.searchsorted(tables.components[:, PRECISION], precisions)
    expected = shares(np.array([s]))[0].cumsum()
    found = np.bincount(drawn, minlength=len(expected)).cumsum() / n
    assert np.abs(found - expected).max() < stats.kstwo.isf(1e-4, n)


@pytest.mark.parametrize("count", [0, 1, 5, 80])
@pytest.mark.parametrize("mean", [-25, -5, 0, 7])
@pytest.mark.parametrize("sd", [0.1, 1, 10])
def test_the_chain_of_one_cell_settles_on_its_exact_posterior(count, mean, sd):
    def log_posterior(s):
        return count * s - np.exp(s) - (s - mean) ** 2 / (2 * sd**2)

    s = np.linspace(-90, 10, 20_001)
    low, high = s[log_posterior(s) > log_posterior(s).max() - 20][[0, -1]]
    s = np.linspace(low, high + min(high - low, 5), 500)
    chances = shares(s)
    is_used = chances.any(axis=0)
    chances, parts = chances[:, is_used], tabulate().components[is_used].T
    pull = parts[KNOT] * parts[PRECISION] + count - parts[SLOPE] + mean / sd**2
    logs = pull[:, None] * s - (parts[PRECISION, :, None] + sd**-2) * s**2 / 2
    there, back = chances / chances.sum(axis=1, keepdims=True), special.softmax(logs, axis=1)
    exact = special.softmax(log_posterior(s))
    settled = exact @ there @ np.linalg.matrix_power(back @ there, 4096) @ back
    assert np.abs(settled - exact).sum() / 2 < 1e-3


@pytest.mark.parametrize(
    "family, y, size, mean, sd",
    [
        ("poisson", 0, 1, -6, 3),
        ("poisson", 1, 1, 0, 5),
        ("poisson", 7, 2, 0, 1),
        ("poisson", 10**7, 10**9, 0, 1),
        ("poisson", 10**12, 10**9, 0, 1),
        ("binomial", 3, 10**6, -10, 2),
        ("binomial", 49, 50, 0, 2),
        ("binomial", 1, 1, 0, 2),
        ("negative_binomial", 0, 10, 0, 2),
        ("negative_binomial", 5000, 10, 5, 2),
        # Priors at odds with the count.
        ("poisson", 0, 1, 7, 1),
        ("poisson", 0, 100, 0, 0.2),
        ("poisson", 500, 1000, 0, 0.02),
        ("poisson", 40, 1, 0, 0.2),
        ("poisson", 1, 1, -25, 1),
        ("binomial", 0, 10**4, -1, 0.5),
        ("binomial", 10**4, 10**4, 1, 0.5),
        ("negative_binomial", 0, 1, 7, 0.3),
    ],
)
def test_one_cell_under_a_normal_prior_has_its_exact_posterior(family, y, size, mean, sd):
    n, rng, scalars = 20_000, np.random.default_rng(0), np.ones(N_SCALARS)
    scalars[SHAPE], empty = 0.3, np.zeros(0, dtype=np.int64)
    block = FamilyBlock(family, np.full((n, 1), y), np.full((n, 1), size), (1.0, 1.0), tabulate())
    data = Data(*np.zeros((3, n, 1)), np.zeros((n, 0, 1)), empty, empty, empty)
    eta = np.full((n, 1), np.log((y + 0.5) / (size + 0.5 - y * (family == "binomial"))))
    for _ in range(40):
        given = block.linearised(data, eta, scalars, rng)
        precision = given.weight + sd**-2
        eta = rng.normal((given.weight * given.y + mean / sd**2) / precision, precision**-0.5)
    grid = eta.mean() + eta.std() * np.linspace(-15, 15, 3001)
    logs = law(family, size, grid).logpmf(y) - (grid - mean) ** 2 / (2 * sd**2)
    weights = np.exp(logs - logs.max())
    centre = np.average(grid, weights=weights)
    spread = np.average((grid - centre) ** 2, weights=weights) ** 0.5
    assert abs(eta.mean() - centre) < 4 * spread / np.sqrt(n)
    assert abs(eta.std() - spread) < 4 * spread / np.sqrt(n)
