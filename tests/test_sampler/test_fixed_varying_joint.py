"""Sweeps with levels and walks leave the joint distribution of parameters and data as it is."""

from dataclasses import replace

import numpy as np
import pytest
from plain_families import COUNTS, draw_y
from plain_model import PRIOR, draw_joint, graph_of, precision
from support import EFFORT

from bstc_sklearn._bstc.core.model.determinant import tabulate_log_determinant
from bstc_sklearn._bstc.core.model.fixed_varying import FixedVarying
from bstc_sklearn._bstc.core.model.problem import Problem
from bstc_sklearn._bstc.core.model.structures import AREA, JOINT, SEPARATE, SHAPE
from bstc_sklearn._bstc.core.running.chain import Target, advance
from bstc_sklearn._bstc.core.running.tuning import initial_tuning

# Up to 30 statistics in each of about 15 cases.
LIMIT = 4.5
GRAPH, T = graph_of(6, [(0, 1), (1, 2), (0, 2), (2, 3), (3, 4)]), 5
UNEVEN = PRIOR._replace(xi_a=3.0, xi_b=1.5, rho_a=2.0, rho_b=1.5, sigma2_scale=0.6, tau2_scale=1.0)
AREA_SD, DRIFT_SD, STEP_SD, FREQUENCY = 0.8, 0.3, 0.4, 0.25
# The clusters own the first three columns of X. Columns 1 and 2 are one walk, and 4 and 5 another.
WALK_OF = np.array([-1, 0, 0, -1, 1, 1])
SHAPES = {"student_t": (2.0, 2.0, 0.7), "negative_binomial": (1e-9, 1.5, 3.0)}
MOST_EVENTS = 1e4


def build_problem(parts, family, prior, rng):
    blank, has_walks = np.zeros((6, T)), "walks" in parts
    blank[1, 1] = blank[2, -1] = blank[3, 0] = blank[4] = blank[:, 2] = np.nan
    area_mean = rng.normal(0, 0.5, 6 * ("areas" in parts))
    fixed_varying = FixedVarying(
        centres=rng.normal(0, 0.3, (6, 6)) * ("areas" in parts),
        area_mean=area_mean,
        area_sd=AREA_SD,
        area_start=area_mean,
        period_start=np.zeros(T * ("periods" in parts)),
        frequencies=np.array([FREQUENCY]),
        drift_sd=DRIFT_SD,
        step_sd=STEP_SD,
        spread=1.0,
        walk_of=WALK_OF if has_walks else np.full(6, -1),
        walk_terms=np.array([0, 3][: 2 * has_walks], dtype=int),
        walk_names=["own", "shared"][: 2 * has_walks],
        walk_steps=np.ones(2 * has_walks),
        n_named=6,
    )
    X = rng.normal(0, 0.4, (6, 6, T)) + rng.normal(0, 0.4, (6, T))
    (own, shared), table = np.hsplit(np.eye(6), [3]), tabulate_log_determinant(GRAPH, T)
    mean, size = np.where(WALK_OF < 0, -0.3, 0.0), np.ceil(3 * rng.lognormal(0, 1, (6, T)))
    problem = Problem(
        blank, X, GRAPH, prior, mean, own, table, shared, family=family, fixed_varying=fixed_varying
    )
    problem = replace(problem, shape_prior=SHAPES.get(family, (0.0, 0.0, 1.0))[1:])
    return replace(problem, **{"exposure" if family in COUNTS else "weights": size})


def course(drift):
    angles = 2 * np.pi * FREQUENCY * np.arange(T)
    return drift @ [np.arange(T), np.cos(angles) / np.sqrt(2), np.sin(angles) / np.sqrt(2)]


def draw_fixed_varying(fixed_varying, rng):
    area = fixed_varying.area_mean + AREA_SD * rng.normal(size=len(fixed_varying.area_mean))
    drift, step_sd = rng.normal(0, DRIFT_SD, 3), STEP_SD / abs(rng.normal())
    period = course(drift) + np.cumsum(rng.normal(0, step_sd, T))
    of_periods = [*period - period.mean(), *drift, step_sd] * fixed_varying.has_periods
    return np.concatenate([area, of_periods, rng.normal(size=len(fixed_varying.walk_terms))])


def linear_predictor(point, problem):
    fixed_varying, values = (
        problem.fixed_varying,
        problem.fixed_varying.split(point["fixed_varying"]),
    )
    white = np.hstack([point["coef"][point["labels"][0]], np.tile(point["shared"], (6, 1))])
    coef = problem.coef_mean + white * np.append(values.walk_scale, 1.0)[fixed_varying.walk_of]
    eta = np.einsum("ipt,ip->it", problem.X - fixed_varying.centres[..., None], coef) + point["w"]
    eta += values.area[:, None] if fixed_varying.has_areas else 0.0
    return eta + (values.period if fixed_varying.has_periods else 0.0)


def statistics(point, y, problem):
    labels, groups = point["labels"][0], point["labels"][int(problem.prior.persistence != JOINT)]
    (sigma2, tau2, rho), values = (
        point["scalars"][:3],
        problem.fixed_varying.split(point["fixed_varying"]),
    )
    own, xi, w = point["coef"][labels], point["xi"][groups], point["w"]
    u, eta = (
        w - xi[:, None] * np.column_stack([0 * xi, w[:, :-1]]),
        linear_predictor(point, problem),
    )
    if problem.family in COUNTS:
        noise = np.log((y + 0.5) / (problem.size + 1 - y * (problem.family == "binomial"))) - eta
    else:
        noise = (y - eta) * np.sqrt(problem.size / sigma2)
    found = {
        "log tau2": np.log(tau2),
        "logit rho": np.log(rho / (1 - rho)),
        "xi": xi.mean(),
        "coef": own.mean(),
        "coef squared": np.square(own).mean(),
        "shared": np.sum(point["shared"]),
        "shared squared": np.square(point["shared"]).sum(),
        "noise": np.nanmean(np.tanh(noise)),
        "noise size": np.nanmean(np.log1p(100 * noise**2)),
        "common innovations": np.log(np.square(u.mean(axis=0)).mean() * (1 - rho) / tau2),
        "innovations": (u * (precision(GRAPH.toarray(), rho) @ u)).mean() / tau2,
    }
    if problem.fixed_varying.has_areas:
        level = values.area - problem.fixed_varying.area_mean
        found |= {"level": level.mean(), "level squared": np.square(level).mean()}
        found |= {"mean level squared": level.mean() ** 2, "level by w": np.tanh(level @ w[:, 0])}
    if problem.fixed_varying.has_periods:
        assert abs(values.period.sum()) < 1e-8 * (1 + np.abs(values.period).max())
        steps = np.diff(values.period - course(values.drift)) / values.step_sd
        found |= {"steps": steps.mean(), "steps squared": np.square(steps).mean()}
        found |= {"log step SD": np.log(values.step_sd[0]), "drift": values.drift @ values.drift}
        found["steps by w"] = np.tanh(steps @ u.mean(axis=0)[1:])
    for name, scale in zip(problem.fixed_varying.walk_names, values.walk_scale, strict=True):
        found |= {f"log {name} scale": np.log(abs(scale)), f"{name} scale squared": scale**2}
    return found | {"log sigma2": np.log(sigma2), "clusters": labels.max()}


def z_scores(parts, n, family="gaussian", sampler="collapsed", wrong=None, **variant):
    rng, changes = np.random.default_rng(0), []
    prior = UNEVEN._replace(fixed_sigma2=float(family in COUNTS), **variant)
    problem, (floor, shape, rate) = (
        build_problem(parts, family, prior, rng),
        SHAPES.get(family, (0, 0, 1)),
    )
    believed = replace(problem, fixed_varying=replace(problem.fixed_varying, **wrong or {}))
    tuning = initial_tuning(6)
    while len(changes) < n:
        point = draw_joint(prior, GRAPH.toarray(), problem.X[:, :3], rng)[0]
        point |= {
            "shared": rng.normal(size=3),
            "fixed_varying": draw_fixed_varying(problem.fixed_varying, rng),
        }
        point |= {"sweep": len(changes) % 64, "rng": np.random.PCG64(len(changes) + 1).state}
        point["scalars"][SHAPE] = floor + rng.gamma(shape) / rate
        eta = linear_predictor(point, problem)
        eta = np.minimum(eta, 25.0) if family in COUNTS else eta
        y = draw_y(rng, family, problem.size, eta, *point["scalars"][[0, SHAPE]])
        # Choosing among replicates by their data alone leaves the test valid.
        if np.nanmax(y + problem.y) > MOST_EVENTS:
            continue
        y = y + problem.y
        after = advance(Target.of(replace(believed, y=y), sampler), tuning, point, 1, 6)[0]
        now, before = statistics(after, y, problem), statistics(point, y, problem)
        changes.append([float(now[name]) - float(before[name]) for name in now])
    changes = np.array(changes)
    moved = (changes != 0).mean(axis=0)
    assert moved[:-2].min() > 0.9 and moved[-1] > 0.25, dict(zip(now, moved, strict=True))
    scores = changes.mean(axis=0) / np.maximum(changes.std(axis=0), 1e-12) * np.sqrt(n)
    return dict(zip(now, scores.round(2).tolist(), strict=True))


def assert_kept(scores):
    assert np.abs(list(scores.values())).max() < LIMIT, scores


ALL = "areas periods walks"


def test_all_parts_together_keep_it():
    assert_kept(z_scores(ALL, 600))


@pytest.mark.slow
@pytest.mark.parametrize("parts", [*ALL.split(), ALL])
def test_each_part_keeps_it(parts):
    assert_kept(z_scores(parts, 1500 * EFFORT))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"family": "student_t"},
        {"family": "poisson"},
        {"family": "negative_binomial"},
        {"family": "binomial"},
        {"sampler": "paper", "persistence": AREA},
        {"persistence": SEPARATE, "components": 0.3, "cohesion": 0.6},
    ],
    ids=str,
)
def test_every_family_and_variant_keeps_it(options):
    assert_kept(z_scores(ALL, 500 * EFFORT, **options))


@pytest.mark.parametrize(
    "wrong, name", [({"area_sd": 1.2}, "level squared"), ({"step_sd": 1.0}, "log step SD")]
)
def test_it_fails_with_a_wrong_prior(wrong, name):
    assert z_scores(ALL, 200, wrong=wrong)[name] > LIMIT
