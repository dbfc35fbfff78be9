"""The saved form of a sampled fit.

The keys below are the format, and stay as they are. When a field of the core is renamed, give its
key as ``key="new_name"``. The codes in `structures`, and the order of the scalars, are saved too.
"""

from typing import Any, NamedTuple

from scipy import sparse

from .._core.model.draws import Draws, Means
from .._core.model.problem import Problem
from .._core.model.structures import Spec, Tuning
from .._core.running.sampling import Schedule
from .._core.running.stretches import Run
from .design import Scaling


def _keys(named_alike: str, **renamed: str) -> dict[str, str]:
    return {key: key for key in named_alike.split()} | renamed


_KEYS: dict[type, dict[str, str]] = {
    Scaling: _keys("y_centre y_scale x_centre x_scale has_intercept"),
    Problem: _keys("y X coef_mean coef_root determinant"),
    Spec: _keys(
        "xi_a xi_b xi_low sigma2_shape sigma2_scale tau2_shape tau2_scale rho_a rho_b alpha_shape "
        "alpha_rate components persistence fixed_partition"
    ),
    Schedule: _keys("sampler n_chains n_warmup n_draws thin target_ess target_r_hat max_draws"),
    Run: _keys("stride diagnostics"),
    Draws: _keys("scalars counts labels coef xi last_effects"),
    Means: _keys("n_sweeps effects coef xi log_likelihood log_mean_likelihood"),
    Tuning: _keys(
        "opening_rates guest_rates founding_weights freeing_rate split_effort typical_xi "
        "centre root"
    ),
    dict: _keys("labels coef xi w scalars rng sweep"),  # a chain
}


class Fit(NamedTuple):
    """All that sampling leaves behind."""

    scaling: Scaling
    problem: Problem
    schedule: Schedule
    seed: int
    run: Run


def _save(item: Any) -> dict[str, Any]:
    read = item.get if isinstance(item, dict) else item.__getattribute__
    return {key: read(field) for key, field in _KEYS[type(item)].items()}


def _load(kind: type, saved: dict[str, Any], **others: Any) -> Any:
    return kind(**{field: saved[key] for key, field in _KEYS[kind].items()}, **others)


def save_fit(fit: Fit) -> dict[str, Any]:
    """Return plain arrays and built-ins."""
    run = fit.run
    parts = {"draws": _save(run.draws), "means": _save(run.means), "tuning": _save(run.tuning)}
    return {
        "scaling": _save(fit.scaling),
        "problem": _save(fit.problem),
        "prior": _save(fit.problem.prior),
        "schedule": _save(fit.schedule),
        "seed": fit.seed,
        "run": _save(run) | parts | {"chains": list(map(_save, run.chains))},
    }


def load_fit(state: dict[str, Any], graph: sparse.csr_array) -> Fit:
    """Undo `save_fit`."""
    saved, kinds = state["run"], {"draws": Draws, "means": Means, "tuning": Tuning}
    parts = {name: _load(kind, saved[name]) for name, kind in kinds.items()}
    return Fit(
        _load(Scaling, state["scaling"]),
        _load(Problem, state["problem"], graph=graph, prior=_load(Spec, state["prior"])),
        _load(Schedule, state["schedule"]),
        state["seed"],
        _load(Run, saved, chains=[_load(dict, each) for each in saved["chains"]], **parts),
    )
