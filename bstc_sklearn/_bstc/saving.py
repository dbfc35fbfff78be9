"""The saved form of a sampled fit.

The keys below are the format, and stay as they are. When a field of the core is renamed, map its
key to the new name. The codes in `structures`, and the order of the scalars, are saved too.
"""

from typing import Any

import numpy as np
from scipy import sparse

from .core.model.draws import Draws, Means
from .core.model.fixed_varying import FixedVarying
from .core.model.problem import Problem
from .core.model.structures import Spec
from .core.running.sampling import Schedule
from .core.running.stretches import Run
from .core.running.tuning import initial_tuning
from .scaling import Scaling


def _keys(named_alike: str) -> dict[str, str]:
    return {key: key for key in named_alike.split()}


_RENAMED = {"extras": "fixed_varying"}
_KEYS: dict[type, dict[str, str]] = {
    Scaling: _keys("y_centre y_scale x_centre x_scale has_intercept size_place size_scale"),
    Problem: _keys(
        "y X coef_mean coef_root determinant shared_root loading weights family exposure "
        "shape_name shape_prior"
    ),
    FixedVarying: _keys(
        "centres area_mean area_sd area_start period_start frequencies drift_sd step_sd spread "
        "walk_of walk_terms walk_names walk_steps n_named"
    ),
    Spec: _keys(
        "xi_a xi_b xi_low sigma2_shape sigma2_scale tau2_shape tau2_scale rho_a rho_b alpha_shape "
        "alpha_rate components persistence fixed_partition cohesion fixed_sigma2 has_xi "
        "omega_mean"
    ),
    Schedule: _keys(
        "sampler n_chains n_warmup n_draws thin target_ess target_r_hat max_draws first_stretch"
    ),
    Run: _keys("stride diagnostics"),
    Draws: _keys("scalars counts labels coef xi last_effects shared effects") | _RENAMED,
    Means: _keys("n_sweeps effects coef xi log_likelihood log_mean_likelihood") | _RENAMED,
    dict: _keys("labels coef xi w scalars shared shocks rng sweep") | _RENAMED,  # a chain
}


def save(item: Any) -> dict[str, Any]:
    """Return the fields of one of the classes above, by their keys."""
    read = item.get if isinstance(item, dict) else item.__getattribute__
    return {key: read(field) for key, field in _KEYS[type(item)].items()}


def load(kind: type, saved: dict[str, Any], **others: Any) -> Any:
    """Undo `save`."""
    return kind(**{field: saved[key] for key, field in _KEYS[kind].items()}, **others)


def save_fit(problem: Problem, schedule: Schedule, seed: int, run: Run) -> dict[str, Any]:
    """Return plain arrays and built-ins."""
    parts = {"draws": save(run.draws), "means": save(run.means), "tuning": run.tuning._asdict()}
    snapshots = run.means.snapshots
    parts["means"]["snapshots"] = None if snapshots is None else save(snapshots)
    return {
        "problem": save(problem),
        "extras": problem.fixed_varying and save(problem.fixed_varying),
        "prior": save(problem.prior),
        "schedule": save(schedule),
        "seed": seed,
        "run": save(run) | parts | {"chains": list(map(save, run.chains))},
    }


def load_fixed_varying(state: dict[str, Any]) -> FixedVarying | None:
    """Return a fit's fixed effects and time-varying coefficients, if it has any."""
    return state["extras"] and load(FixedVarying, state["extras"])


def load_fit(state: dict[str, Any], graph: sparse.csr_array) -> tuple[Problem, Schedule, int, Run]:
    """Undo `save_fit`."""
    saved, kept = state["run"], state["run"]["means"]["snapshots"]
    means = load(Means, saved["means"], snapshots=kept and load(Draws, kept))
    parts = {"draws": load(Draws, saved["draws"]), "means": means}
    # Any tuning is valid, so it has no format: what is not recognised starts afresh.
    tuning = initial_tuning(graph.shape[0])
    known = {name: value for name, value in saved["tuning"].items() if name in tuning._fields}
    parts["tuning"] = tuning._replace(**known)
    prior, added = load(Spec, state["prior"]), load_fixed_varying(state)
    return (
        load(Problem, state["problem"], graph=graph, prior=prior, fixed_varying=added),
        load(Schedule, state["schedule"]),
        state["seed"],
        load(Run, saved, chains=[load(dict, each) for each in saved["chains"]], **parts),
    )


def migrate(state: dict[str, Any], found_format: int) -> dict[str, Any]:
    """Bring a state of an older format up to date, one format at a time."""
    state = _from_format_1(state) if found_format == 1 else state
    return _from_format_2(state) if found_format <= 2 else state


def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    """Give the fit no fixed effects and no time-varying coefficients."""
    run, none = state["run"], {"extras": None}
    snapshots = run["means"]["snapshots"]
    parts = {
        "draws": run["draws"] | none,
        "means": run["means"] | none | {"snapshots": snapshots and snapshots | none},
        "chains": [each | {"extras": np.zeros(0)} for each in run["chains"]],
    }
    return state | none | {"run": run | parts}


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Add what format 1 lacked, at the values that give the paper's model."""
    run, (_, n_terms, n_periods) = state["run"], state["problem"]["X"].shape

    def widened(saved: dict[str, Any]) -> dict[str, Any]:
        shape = saved["scalars"].shape[:-1]
        scalars = np.concatenate([saved["scalars"], np.zeros((*shape, 2))], axis=-1)
        return saved | {"scalars": scalars, "shared": np.zeros((*shape, 0))}

    added: dict[str, dict[str, Any]] = {
        "scaling": {"size_place": None, "size_scale": 1.0},
        "problem": {"shared_root": np.zeros((n_terms, 0)), "loading": None, "weights": None}
        | {"family": "gaussian", "exposure": None, "shape_name": "", "shape_prior": (0.0, 1.0)},
        "prior": {"cohesion": 0.0, "fixed_sigma2": 0.0, "has_xi": True, "omega_mean": 0.0},
        "schedule": {"first_stretch": None},
        "run": {
            "draws": widened(run["draws"]) | {"effects": None},
            "means": run["means"] | {"snapshots": None},
            "chains": [widened(each) | {"shocks": np.zeros(n_periods)} for each in run["chains"]],
        },
    }
    return state | {name: state[name] | keys for name, keys in added.items()}
