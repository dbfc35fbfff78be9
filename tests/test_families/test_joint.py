"""Sweeps under every family leave the joint distribution of parameters and data as it is."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from plain_families import COUNTS, draw_y
from plain_model import PRIOR, draw_joint, graph_of, precision
from support import EFFORT

from bstc_sklearn._bstc.core.model.determinant import tabulate_log_determinant
from bstc_sklearn._bstc.core.model.problem import Problem
from bstc_sklearn._bstc.core.model.structures import AREA, JOINT, SEPARATE, SHAPE, SHARED, expand
from bstc_sklearn._bstc.core.model.work import ChainContext
from bstc_sklearn._bstc.core.running.chain import Target, advance
from bstc_sklearn._bstc.core.running.tuning import initial_tuning

LIMIT = 4.5
GRAPH = graph_of(6, [(0, 1), (1, 2), (0, 2), (2, 3), (3, 4)])
UNEVEN = PRIOR._replace(xi_a=3.0, xi_b=1.5, rho_a=2.0, rho_b=3.0, sigma2_scale=0.6, tau2_scale=1.0)
# The floor of the family's shape, and the gamma prior of the rest.
SHAPES = {"student_t": (2.0, 2.0, 0.7), "negative_binomial": (1e-9, 1.5, 3.0)}


def statistics(point, y, problem):
    labels, groups = point["labels"][0], point["labels"][int(problem.prior.persistence != JOINT)]
    (sigma2, tau2, rho), shape = point["scalars"][:3], point["scalars"][SHAPE] or 1.0
    own, xi, w = point["coef"][labels], point["xi"][groups], point["w"]
    eta = np.einsum("ipt,ip->it", problem.X, problem.unwhiten(own, point["shared"])) + w
    u = w - xi[:, None] * np.column_stack([0 * xi, w[:, :-1]])
    if problem.family in COUNTS:
        noise = np.log((y + 0.5) / (problem.size + 1 - y * (problem.family == "binomial"))) - eta
    else:
        noise = (y - eta) * np.sqrt(problem.size / sigma2)
    return {
        "log tau2": np.log(tau2),
        "xi": xi.mean(),
        "coef": own.mean(),
        "noise": np.nanmean(np.tanh(noise)),
        "noise size": np.nanmean(np.log1p(100 * noise**2)),
        "log sigma2": np.log(sigma2),
        "logit rho": np.log(rho / (1 - rho)),
        "log shape": np.log(shape),
        "log shape squared": np.log(shape) ** 2,
        "shape by noise": np.log(shape) * np.nanmean(np.tanh(noise**2)),
        "clusters": labels.max(),
        "neighbours together": labels[0] == labels[1],
        "xi squared": np.square(xi).mean(),
        "coef squared": np.square(own).mean(),
        "shared": np.sum(point["shared"]),
        "shared squared": np.square(point["shared"]).sum(),
        "level": np.tanh(w.mean()),
        "level size": np.log(np.square(u.mean(axis=0)).mean() / tau2),
        "innovations": (u * (precision(GRAPH.toarray(), rho) @ u)).mean() / tau2,
    }


def without_sweeps(target, point, rng):
    """Make only the moves that the family's own likelihood judges."""
    state, data = expand(point, target.prior), copy.deepcopy(target.data)
    block = copy.copy(target.family_block)
    block.__dict__["is_sparse"] = True
    update = block.join(ChainContext(data, target.prior, state, target.determinant, rng))
    for sweep in range(20):
        update(sweep)
    return point | {name: getattr(state, name) for name in ("labels", "coef", "xi", "w", "scalars")}


def z_scores(family, scale, n, n_shared=0, sampler="collapsed", wrong=None, **variant):
    rng, is_count = np.random.default_rng(0), family in COUNTS
    prior = UNEVEN._replace(fixed_sigma2=float(is_count), **variant)
    X, blank = rng.normal(0, 0.6, (6, 2 + n_shared, 4)), np.zeros((6, 4))
    X[:, 0] = 1.0
    blank[1, 1] = blank[2, -1] = blank[3, 0] = blank[4] = np.nan
    size = scale * rng.lognormal(0, 1, (6, 4))
    size = np.ceil(size) if family == "binomial" else size
    own_root, shared_root = np.hsplit(np.eye(2 + n_shared), [2])
    floor, *shape_prior = SHAPES.get(family, (0.0, 0.0, 1.0))
    mean, table = np.full(2 + n_shared, -0.3), tabulate_log_determinant(GRAPH, 4)
    problem = Problem(blank, X, GRAPH, prior, mean, own_root, table, shared_root)
    problem = replace(problem, family=family, shape_prior=tuple(shape_prior))
    problem, changes = replace(problem, **{"exposure" if is_count else "weights": size}), []
    for replicate in range(n):
        point = draw_joint(prior, GRAPH.toarray(), X[:, :2], rng)[0]
        point |= {"shared": rng.normal(size=n_shared), "sweep": replicate % 64}
        point["rng"] = np.random.PCG64(replicate + 1).state
        point["scalars"][SHAPE] = floor + rng.gamma(shape_prior[0]) / shape_prior[1]
        coef = problem.unwhiten(point["coef"][point["labels"][0]], point["shared"])
        eta = np.einsum("ipt,ip->it", X, coef) + point["w"]
        y = draw_y(rng, family, size, eta, *point["scalars"][[0, SHAPE]]) + blank
        target = Target.of(replace(problem, y=y, **wrong or {}), sampler or "collapsed")
        if sampler:
            after = advance(target, initial_tuning(6), point, 1, 6)[0]
        else:
            after = without_sweeps(target, point, rng)
        now, before = statistics(after, y, problem), statistics(point, y, problem)
        changes.append([float(now[name]) - float(before[name]) for name in now])
    changes = np.array(changes)
    moved = dict(zip(now, (changes != 0).mean(axis=0), strict=True))
    assert min(list(moved.values())[:5]) > 0.9 and moved["clusters"] > 0.25, moved
    assert family not in SHAPES or moved["log shape"] > 0.9, moved
    scores = changes.mean(axis=0) / np.maximum(changes.std(axis=0), 1e-12) * np.sqrt(n)
    return dict(zip(now, scores.round(2).tolist(), strict=True))


def assert_kept(scores):
    assert np.abs(list(scores.values())).max() < LIMIT, scores


@pytest.mark.parametrize("family", ["gaussian", "student_t", *COUNTS])
def test_every_family_keeps_it_with_a_shared_coefficient(family):
    assert_kept(z_scores(family, 3.0, 300, n_shared=1))


@pytest.mark.slow
@pytest.mark.parametrize(
    "family, scale, options",
    [
        ("gaussian", 1.0, {}),
        ("student_t", 1.0, {"n_shared": 1}),
        ("poisson", 0.3, {}),
        ("poisson", 300.0, {"n_shared": 1}),
        ("poisson", 3.0, {"sampler": "paper", "persistence": SEPARATE}),
        ("negative_binomial", 1.0, {}),
        ("negative_binomial", 300.0, {"n_shared": 1}),
        ("binomial", 2.0, {"n_shared": 1}),
        ("binomial", 300.0, {}),
    ],
)
def test_it_holds_for_few_events_and_for_many(family, scale, options):
    assert_kept(z_scores(family, scale, 2000 * EFFORT, **options))


@pytest.mark.parametrize(
    "family, scale, n, variant",
    [
        ("negative_binomial", 1.0, 300, {}),
        pytest.param("poisson", 0.5, 1500, {}, marks=pytest.mark.slow),
        pytest.param("poisson", 5.0, 1000, {"persistence": AREA}, marks=pytest.mark.slow),
        pytest.param("binomial", 2.0, 1000, {"persistence": SHARED}, marks=pytest.mark.slow),
        pytest.param("negative_binomial", 2.0, 1000, {"components": 0.3}, marks=pytest.mark.slow),
    ],
)
def test_the_moves_for_few_events_keep_it_on_their_own(family, scale, n, variant):
    assert_kept(z_scores(family, scale, n * EFFORT, sampler=None, **variant))


def test_it_fails_without_the_jacobian_of_the_shape():
    scores = z_scores("negative_binomial", 3.0, 300, wrong={"shape_prior": (0.5, 3.0)})
    assert scores["log shape"] < -LIMIT
