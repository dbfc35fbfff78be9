"""Check the Bayesian estimators' arguments, and turn them into what the core takes."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .._core.model.structures import AREA, JOINT, SEPARATE, SHARED, Spec
from .._core.running.sampling import Schedule
from ..panel import Layout
from .checks import check_choice, check_count
from .priors import Priors, positive_pair, success_probability

_PERSISTENCE = {"joint": JOINT, "separate": SEPARATE, "area": AREA, "shared": SHARED}


def read_schedule(estimator: Any, sampler: str) -> Schedule:
    """Read the arguments that say how to sample."""

    def length(name: str, least: int) -> int | None:
        value = getattr(estimator, name)
        is_auto = isinstance(value, str) and value == "auto"
        return None if is_auto else check_count(name, value, least, ' or "auto"')

    def number(name: str, above: float) -> float:
        value = getattr(estimator, name)
        if not isinstance(value, Real) or not above < float(value) < np.inf:
            raise ValueError(f"{name} must be a number above {above}, not {value!r}.")
        return float(value)

    check_choice("sampler", sampler, ("collapsed", "paper"))
    cap = estimator.max_draws
    return Schedule(
        sampler=sampler,
        n_chains=check_count("n_chains", estimator.n_chains, 1),
        n_warmup=length("n_warmup", 0),
        n_draws=length("n_draws", 1),
        thin=check_count("thin", estimator.thin, 1),
        target_ess=number("target_ess", 0),
        target_r_hat=number("target_r_hat", 1),
        max_draws=None if cap is None else check_count("max_draws", cap, 1, " or None"),
    )


def read_prior(
    priors: Priors, mixture: str, persistence: str, xi_low: float, is_fixed: bool
) -> Spec:
    """Read the variant and the hyperparameters, but for those of the coefficients."""
    if not isinstance(priors, Priors):
        raise ValueError(f"priors must be a Priors object or None, not {priors!r}.")
    check_choice("mixture", mixture, ("dp", "mfm"))
    check_choice("persistence", persistence, _PERSISTENCE)
    return Spec(
        *positive_pair(priors, "xi"),
        xi_low,
        *positive_pair(priors, "sigma2"),
        *positive_pair(priors, "tau2"),
        *positive_pair(priors, "rho"),
        *positive_pair(priors, "alpha"),
        components=success_probability(priors) if mixture == "mfm" else 0.0,
        persistence=_PERSISTENCE[persistence],
        fixed_partition=is_fixed,
    )


def read_labels(layout: Layout, labels: Any, name: str) -> tuple[np.ndarray, pd.Index]:
    """Match labels to the areas, and return their codes (I,) and sorted distinct values."""
    aligned = layout.align(labels, name)
    if aligned.ndim == 2:
        if aligned.shape[1] != 1:
            raise ValueError(f"{name} must hold one label for each area, not a table of them.")
        aligned = aligned.iloc[:, 0]
    if aligned.isna().any():
        raise ValueError(f"{name} has no label for area {aligned.isna().idxmax()!r}.")
    codes, values = pd.factorize(aligned, sort=True)
    return codes.astype(np.int64), values


def read_start(layout: Layout, init: Any) -> np.ndarray | None:
    """Return the labels that chains start from, or None for random ones."""
    if init is None:
        return None
    if isinstance(init, str):
        check_choice("init", init, ("one", "singletons"))
        return np.arange(len(layout.units)) * (init == "singletons")
    return read_labels(layout, init, "init")[0]


def read_columns(layout: Layout, given: Any, name: str) -> np.ndarray:
    """Mark the features that come from the given columns of X, or all of them for "all"."""
    sources = layout.feature_columns
    if isinstance(given, str) and given == "all" and given not in sources:
        return np.ones(len(sources), dtype=bool)
    names = given if pd.api.types.is_list_like(given) else [] if given is None else [given]
    wanted = {find_column(layout, each, name) for each in names}
    return np.array([source in wanted for source in sources], dtype=bool)


def find_column(layout: Layout, key: Any, name: str) -> str:
    """Find a covariate by name, by position, or behind the prefix of a ColumnTransformer."""
    covariates = list(dict.fromkeys(layout.feature_columns))
    found = [column for column in covariates if column.endswith(f"__{key}")]
    if str(key) in covariates:
        found = [str(key)]
    elif isinstance(key, Integral) and 0 <= int(key) < len(layout.columns):
        found = [layout.columns[int(key)]]
    if len(found) != 1 or found[0] not in covariates:
        raise ValueError(f"{name} names {key!r}, but the covariates of X are {covariates}.")
    return found[0]


def read_cohesion(cohesion: Any) -> float:
    """Refuse a cohesion that is not a number from zero up."""
    if isinstance(cohesion, bool) or not (
        isinstance(cohesion, Real) and 0 <= float(cohesion) < np.inf
    ):
        raise ValueError(f"cohesion must be a number of at least 0, such as 0.5, not {cohesion!r}.")
    return float(cohesion)
