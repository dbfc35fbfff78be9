"""Check the Bayesian estimators' arguments, and turn them into what the core takes."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bstc_sklearn._base.checks import check_choice, check_count, read_labels
from bstc_sklearn._base.response import read_size_place
from bstc_sklearn.panel import Layout, mark_features

from ..core.families import FAMILIES
from ..core.model.structures import AREA, JOINT, SEPARATE, SHARED, Spec
from ..core.running.sampling import Schedule
from .priors import Priors, positive_pair, success_probability

_PERSISTENCE = {"joint": JOINT, "separate": SEPARATE, "area": AREA, "shared": SHARED}
_AS_GIVEN = "standardize", "fit_intercept", "family"


class Model(NamedTuple):
    """The regression that an estimator's arguments ask for."""

    priors: Priors
    prior: Spec  # the variant, with all hyperparameters but those of the coefficients
    start: np.ndarray | None  # the labels that chains start from, or None for random ones
    is_shared: np.ndarray  # which features have the same coefficient in every cluster
    has_area_effects: bool
    has_period_effects: bool
    intercept_varies: bool
    is_varying: np.ndarray  # which features have a time-varying coefficient
    standardize: bool
    fit_intercept: bool
    family: str
    size_place: int | None  # of the exposure or the weights among the features


def read_model(estimator: Any, layout: Layout, has_clusters: bool = True) -> Model:
    """Read the arguments that say what to fit. Without clusters, xi lies on (0, 1)."""
    for name in ("standardize", "fit_intercept"):
        check_choice(name, getattr(estimator, name), (True, False))
    priors = estimator._default_priors() if estimator.priors is None else estimator.priors
    if has_clusters:
        prior = _read_prior(priors, estimator.mixture, estimator.persistence, xi_low=-1.0)
        prior, start = read_clustering(estimator, layout, prior)
    else:
        prior = _read_prior(priors, "dp", "shared", xi_low=0.0)
        start = np.zeros(len(layout.units), dtype=np.int64)
    is_shared = mark_features(layout, estimator.shared if has_clusters else (), "shared")
    as_given = {name: getattr(estimator, name) for name in _AS_GIVEN}
    fixed = _read_fixed_effects(estimator.fixed_effects)
    varying = _read_varying(layout, estimator.varying)
    place = _read_size_place(layout, estimator.family, estimator.exposure, estimator.weights)
    return Model(priors, prior, start, is_shared, *fixed, *varying, **as_given, size_place=place)


def _read_size_place(layout: Layout, family: Any, exposure: Any, weights: Any) -> int | None:
    check_choice("family", family, FAMILIES)
    if FAMILIES[family].is_count:
        if weights is not None:
            raise ValueError(
                f"weights are for continuous responses. With family={family!r}, name the "
                "population, the expected count or the trials with exposure=."
            )
        return read_size_place(layout, exposure, "exposure")
    if exposure is not None:
        raise ValueError(
            f"exposure is for counts, but family is {family!r}. Choose family='poisson', "
            "'negative_binomial' or 'binomial'; or, for a rate, name its denominator with weights=."
        )
    return read_size_place(layout, weights, "weights")


def intercept_name(layout: Layout) -> str:
    """Name the intercept. A covariate called "intercept" keeps its name, and ours gives way."""
    name = "intercept"
    while name in layout.features:
        name += "_"
    return name


def _read_fixed_effects(given: Any) -> tuple[bool, bool]:
    """Return whether areas have fixed effects, and whether periods do."""
    if given is None or isinstance(given, bool | np.bool_):
        return bool(given), False
    if not isinstance(given, str) or given not in ("area", "period", "both"):
        raise ValueError(f'fixed_effects must be None, "area", "period" or "both", not {given!r}.')
    return given != "period", given != "area"


def _read_varying(layout: Layout, given: Any) -> tuple[bool, np.ndarray]:
    """Return whether the intercept varies, and which features do."""
    name = intercept_name(layout)
    if isinstance(given, str) and given != name:  # it may be "all"
        return False, mark_features(layout, given, "varying")
    others = [key for key in _listed(given) if str(key) != name]
    return len(others) < len(_listed(given)), mark_features(layout, others, "varying")


def _listed(given: Any) -> list[Any]:
    return list(given) if pd.api.types.is_list_like(given) else [] if given is None else [given]


def for_time_varying(priors: Priors, varying: Any) -> Priors:
    """Adapt default priors to time-varying coefficients, in place.

    Paths are shrunk, so the marginal likelihood hardly penalises a needless cluster, and alpha
    must. Persistent random effects can mimic a time-varying intercept, so xi is drawn toward 0.
    """
    names = [str(key).rstrip("_") for key in _listed(varying)]
    if names:
        priors.alpha = 1.0, 20.0
    if "intercept" in names:
        priors.xi = 6.0, 6.0
    return priors


def read_clustering(estimator: Any, layout: Layout, prior: Spec) -> tuple[Spec, np.ndarray | None]:
    """Add ``cohesion`` and ``partition`` to a prior, and give the labels that chains start from."""
    is_fixed = estimator.partition is not None
    prior = prior._replace(cohesion=_read_cohesion(estimator.cohesion), fixed_partition=is_fixed)
    if is_fixed:
        return prior, read_labels(layout, estimator.partition, "partition")[0]
    return prior, _read_start(layout, estimator.init)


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


def _read_prior(priors: Priors, mixture: str, persistence: str, xi_low: float) -> Spec:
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
        fixed_partition=True,
    )


def _read_start(layout: Layout, init: Any) -> np.ndarray | None:
    """Return the labels that chains start from, or None for random ones."""
    if init is None:
        return None
    if isinstance(init, str):
        check_choice("init", init, ("one", "singletons"))
        return np.arange(len(layout.units)) * (init == "singletons")
    return read_labels(layout, init, "init")[0]


def _read_cohesion(cohesion: Any) -> float:
    """Refuse a cohesion that is not a number from zero up."""
    if isinstance(cohesion, bool) or not (
        isinstance(cohesion, Real) and 0 <= float(cohesion) < np.inf
    ):
        raise ValueError(f"cohesion must be a number of at least 0, such as 0.5, not {cohesion!r}.")
    return float(cohesion)
