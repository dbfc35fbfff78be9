"""A sweep must leave the joint distribution of parameters and data as it is (Geweke, 2004).

Each replicate draws both from the model and then runs sweeps. Replicates are independent, so the
mean change of any statistic, over its standard error, is standard normal if the sampler is right.
"""

import numpy as np
import pytest
from plain_model import PRIOR, count_cut_edges, draw_joint, graph_of, grid_graph, precision
from support import EFFORT

from bstc_sklearn._bstc.core.model.determinant import tabulate_log_determinant
from bstc_sklearn._bstc.core.model.problem import Problem
from bstc_sklearn._bstc.core.model.structures import ALPHA, AREA, JOINT, SEPARATE, SHARED, expand
from bstc_sklearn._bstc.core.model.work import allocate_work
from bstc_sklearn._bstc.core.moves.scans import plan_scans, run_scans
from bstc_sklearn._bstc.core.running.tuning import initial_tuning
from bstc_sklearn._bstc.core.sweeps.loop import prepare, run_spectral
from bstc_sklearn._bstc.core.sweeps.trace import allocate_trace

# About 20 statistics in each of about 50 cases: a right sampler fails one in 150 runs of them all.
LIMIT = 4.5
SMALL_MAP = graph_of(6, [(0, 1), (1, 2), (0, 2), (2, 3), (3, 4)])
VARIANTS = {"joint": JOINT, "separate": SEPARATE, "area": AREA, "shared": SHARED}
UNEVEN = PRIOR._replace(xi_a=3.0, xi_b=1.5, rho_a=2.0, rho_b=1.5, sigma2_scale=0.6)
IDLE = {"opening_rate": 0.0, "freeing_rate": 0.0, "split_effort": 0.0, "n_patches": 0.0}


def statistics(state, prior, W, X, y):
    labels, groups = state.labels[0], state.labels[int(prior.persistence != JOINT)]
    sigma2, tau2, rho, alpha, xi_alpha = state.scalars[:5]
    coef, xi, w = state.coef[labels], state.xi[groups], state.w
    noise = y - np.einsum("ipt,ip->it", X, coef) - w
    u = w - xi[:, None] * np.column_stack([0 * xi, w[:, :-1]])
    sizes = np.bincount(labels)
    return {
        "log sigma2": np.log(sigma2),
        "log tau2": np.log(tau2),
        "logit rho": np.log(rho / (1 - rho)),
        "logit rho squared": np.log(rho / (1 - rho)) ** 2,
        "log alpha": np.log(alpha),
        "log xi_alpha": np.log(xi_alpha),
        "alpha by clusters": np.log(alpha) * len(sizes),
        "clusters": len(sizes),
        "clusters of xi": groups.max(),
        "singletons": (sizes == 1).sum(),
        "pairs": (sizes == 2).sum(),
        "largest": sizes.max(),
        "neighbours together": labels[0] == labels[1],
        "cut edges": count_cut_edges(W, labels),
        "ends together": labels[0] == labels[-1],
        "xi": xi.mean(),
        "xi squared": np.square(xi).mean(),
        "xi by cluster": state.xi[: groups.max() + 1].mean(),
        "coef": coef.sum(),
        "coef squared": np.square(state.coef[: len(sizes)]).sum() / len(sizes),
        "coef by w": np.tanh(coef[:, :1].sum(axis=1) * w.mean(axis=1)).mean(),
        "noise": np.nanmean(np.square(noise)) / sigma2,
        "innovations": (u * (precision(W, rho) @ u)).mean() / tau2,
    }


def z_scores(
    sampler,
    prior,
    n,
    graph=SMALL_MAP,
    n_sweeps=8,
    believed=None,
    after=None,
    opening_rate=0.5,
    root=None,
    freeing_rate=0.7,
    split_effort=100.0,
    n_patches=2.0,
    is_weighted=False,
    n_coef=2,
    n_scans=0,
):
    rng, W = np.random.default_rng(0), graph.toarray()
    n_areas, n_periods = len(W), 4
    X = np.stack([np.ones((n_areas, n_periods)), rng.normal(size=(n_areas, n_periods))], axis=1)
    X = X[:, :n_coef].copy()
    weights = rng.gamma(2.0, size=(n_areas, n_periods)) if is_weighted else None
    blank = np.zeros((n_areas, n_periods))
    if root is None:
        blank[1, 1] = blank[2, -1] = blank[3, 0] = blank[4] = np.nan
    determinant, changes = tabulate_log_determinant(graph, n_periods), []
    data = Problem(
        blank,
        X,
        graph,
        prior,
        np.zeros(n_coef),
        np.eye(n_coef),
        determinant,
        np.zeros((n_coef, 0)),
        weights=weights,
    ).data
    tuning = initial_tuning(n_areas)._replace(
        opening_rates=np.full(n_areas, opening_rate),
        guest_rates=rng.uniform(0.2, 0.9, n_areas) * min(1, 12 / n_areas),
        birth_weights=rng.uniform(0.1, 1.0, (3, n_areas)) * [[1.0], [3.0], [2.0]],
        habits=rng.uniform(0.1, 0.9, n_areas),
        recoil=0.7,
        freeing_rate=freeing_rate,
        split_effort=split_effort,
        patch_weights=rng.uniform(0.2, 1.0, n_areas),
        n_patches=n_patches,
        xi_centre=0.7,
        xi_spread=0.5,
        root=np.zeros((4, 4)) if root is None else root,
    )
    run, scratch = prepare(sampler, data, prior, n_clusters=1)
    assert (run is run_spectral) == (root is not None)
    work, trace, forms = allocate_work(data), allocate_trace(data, prior, 1), plan_scans(data).forms
    for replicate in range(n):
        point, y = draw_joint(prior, W, X, rng, weights)
        data.y[:] = y * (data.weight > 0)
        if run is run_spectral:
            scratch.columns[-1] = y.T @ scratch.vectors
            scratch.log_densities[:] = np.nan
        state = expand(point, prior)
        before = statistics(state, prior, W, X, y + blank)
        first = replicate % 64
        sweeps = (first, first, first + n_sweeps, 10**9)
        run(data, believed or prior, tuning, state, work, scratch, trace, determinant, rng, sweeps)
        if n_scans:
            run_scans(data, believed or prior, tuning, state, work, forms, n_scans, rng)
        if after:
            after(state, prior, rng)
        now = statistics(state, prior, W, X, y + blank)
        changes.append([float(now[name]) - float(before[name]) for name in now])
    changes = np.array(changes)
    # A sampler that stood still would keep the joint distribution too.
    moved = dict(zip(now, (changes != 0).mean(axis=0), strict=True))
    learnt = (
        ["innovations"]
        + ["log tau2"] * (n_sweeps > 0)
        + ["xi"] * prior.has_xi
        + ["coef"] * (n_coef > 0)
    )
    assert min(moved[name] for name in learnt) > 0.5, moved
    assert prior.fixed_partition or moved["clusters"] > 0.25, "the cluster count stood still"
    scores = changes.mean(axis=0) / np.maximum(changes.std(axis=0), 1e-12) * np.sqrt(n)
    return dict(zip(now, scores.round(2).tolist(), strict=True))


def worst(scores):
    assert np.isfinite(list(scores.values())).all()
    return max(abs(score) for score in scores.values())


@pytest.mark.parametrize("sampler", ["collapsed", "paper"])
@pytest.mark.parametrize("components", [0.0, 0.3], ids=["dp", "mfm"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_every_variant_keeps_the_joint_distribution(sampler, components, variant, n=1000):
    prior = UNEVEN._replace(components=components, persistence=VARIANTS[variant])
    scores = z_scores(sampler, prior, n)
    assert worst(scores) < LIMIT, scores


@pytest.mark.slow
@pytest.mark.parametrize(
    "sampler, components, variant",
    [
        ("collapsed", 0.0, "joint"),
        ("collapsed", 0.3, "separate"),
        ("collapsed", 0.3, "area"),
        ("collapsed", 0.0, "shared"),
        ("paper", 0.3, "joint"),
        ("paper", 0.0, "separate"),
        ("paper", 0.0, "area"),
        ("paper", 0.3, "shared"),
    ],
)
def test_every_pair_of_those_choices_keeps_it_in_a_longer_run(sampler, components, variant):
    test_every_variant_keeps_the_joint_distribution(sampler, components, variant, 5000 * EFFORT)


@pytest.mark.parametrize(
    "prior",
    [PRIOR, PRIOR._replace(persistence=SHARED, fixed_partition=True, xi_low=0.0, rho_a=1.0)],
    ids=["the paper's priors", "a fixed partition"],
)
def test_other_priors_keep_it(prior):
    scores = z_scores("collapsed", prior, 3000)
    assert worst(scores) < LIMIT, scores


@pytest.mark.parametrize("graph", [SMALL_MAP, grid_graph(3, 6, n_islands=6)], ids=["6", "24"])
@pytest.mark.parametrize("n", [2000, pytest.param(10_000 * EFFORT, marks=pytest.mark.slow)])
def test_it_holds_when_only_the_block_moves_change_the_cluster_count(graph, n):
    scores = z_scores("collapsed", UNEVEN._replace(alpha_rate=4.0), n, graph, opening_rate=0.0)
    assert worst(scores) < LIMIT, scores


@pytest.mark.parametrize("sampler", ["collapsed", "paper"])
@pytest.mark.parametrize("variant, components", [("joint", 0.0), ("separate", 0.3)])
def test_it_holds_with_cohesion(sampler, variant, components):
    prior = UNEVEN._replace(cohesion=0.6, persistence=VARIANTS[variant], components=components)
    scores = z_scores(sampler, prior, 1500)
    assert worst(scores) < LIMIT, scores


@pytest.mark.parametrize(
    "move, rate", [("freeing_rate", 0.7), ("split_effort", 100.0), ("n_patches", 8.0)]
)
def test_each_block_move_keeps_it_alone_with_cohesion_and_weights(move, rate):
    options = IDLE | {move: rate, "n_sweeps": 24, "is_weighted": True}
    scores = z_scores("collapsed", UNEVEN._replace(cohesion=0.6), 2000, **options)
    assert worst(scores) < LIMIT, scores


@pytest.mark.slow
@pytest.mark.parametrize(
    "graph, prior",
    [
        (grid_graph(4, 4), PRIOR._replace(rho_a=20.0)),
        (SMALL_MAP, UNEVEN._replace(persistence=SEPARATE, components=0.3)),
    ],
    ids=["tied neighbours", "separate mfm"],
)
def test_patches_keep_it_alone(graph, prior):
    scores = z_scores("collapsed", prior, 2500 * EFFORT, graph, **IDLE | {"n_patches": 16.0})
    assert worst(scores) < LIMIT, scores


@pytest.mark.parametrize(
    "changes, n_coef",
    [({"fixed_sigma2": 1.0}, 2), ({"has_xi": False, "persistence": SHARED}, 2), ({}, 0)],
    ids=["fixed sigma2", "no xi", "no coefficients"],
)
def test_it_holds_with_weights_and_parts_of_the_model_absent(changes, n_coef):
    scores = z_scores(
        "collapsed", UNEVEN._replace(**changes), 1000, is_weighted=True, n_coef=n_coef
    )
    assert worst(scores) < LIMIT, scores


@pytest.mark.parametrize("n_coef", [0, 2])
@pytest.mark.parametrize("changes", [{}, {"components": 0.3, "cohesion": 0.6}], ids=["dp", "mfm"])
@pytest.mark.parametrize("n", [2000, pytest.param(7500 * EFFORT, marks=pytest.mark.slow)])
def test_scans_keep_it_alone(changes, n_coef, n):
    options = {"n_sweeps": 0, "n_scans": 30, "is_weighted": True, "n_coef": n_coef}
    scores = z_scores("collapsed", UNEVEN._replace(**changes), n, **options)
    assert worst(scores) < LIMIT, scores


@pytest.mark.parametrize("moves", [{}, {"n_sweeps": 0, "n_scans": 30}], ids=["sweeps", "scans"])
def test_it_fails_if_cohesion_is_ignored(moves):
    scores = z_scores("collapsed", UNEVEN._replace(cohesion=0.6), 500, believed=UNEVEN, **moves)
    assert scores["cut edges"] > LIMIT


def test_it_fails_if_the_block_moves_do_nothing():
    with pytest.raises(AssertionError, match="cluster count stood still"):
        z_scores("collapsed", UNEVEN, 50, **IDLE)


@pytest.mark.parametrize("sampler", ["collapsed", "paper"])
def test_it_fails_without_the_jacobian_of_rho(sampler):
    # Dropping the factor rho (1 - rho) lowers each shape of the beta prior by one.
    wrong = PRIOR._replace(rho_a=PRIOR.rho_a - 1, rho_b=PRIOR.rho_b - 1)
    assert abs(z_scores(sampler, PRIOR, 1000, believed=wrong)["logit rho"]) > LIMIT


@pytest.mark.parametrize("sampler", ["collapsed", "paper"])
def test_it_fails_with_the_update_of_alpha_as_printed(sampler):
    def printed(state, prior, rng):
        alpha, n_areas = state.scalars[ALPHA], len(state.w)
        rate = prior.alpha_rate - np.log(rng.beta(alpha + 1, n_areas))
        odds = (alpha + 1) / (n_areas * rate)
        shape = alpha + state.counts[0] - (rng.random() > odds / (1 + odds))
        state.scalars[ALPHA] = rng.gamma(shape) / rate

    assert abs(z_scores(sampler, PRIOR, 1000, after=printed)["log alpha"]) > LIMIT


@pytest.mark.parametrize("is_tuned", [False, True])
@pytest.mark.parametrize("n", [2000, pytest.param(10_000 * EFFORT, marks=pytest.mark.slow)])
def test_the_shortcut_for_one_cluster_keeps_it(is_tuned, n):
    prior = UNEVEN._replace(persistence=SHARED, fixed_partition=True, xi_low=0.0, alpha_rate=1e12)
    root = np.tril(np.full((4, 4), 0.2)) + 0.6 * np.eye(4)
    scores = z_scores("collapsed", prior, n, root=is_tuned * root)
    assert worst(scores) < LIMIT, scores
