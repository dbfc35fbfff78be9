"""How the clusters depend on the loss, and on the variant of the model."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.metrics import rand_score
from sklearn.utils.validation import check_is_fitted

from bstc_sklearn import BSTCRegressor
from bstc_sklearn.base import exported_from
from bstc_sklearn.panel import read_ids

from .._parallel import run_tasks
from .._scores import neg_mae_scorer, neg_rmse_scorer

_SEARCHES = (("binder", "lau_green"), ("binder", "salso"), ("vi", "salso"))
_VARIANTS: dict[str, dict[str, Any]] = {
    "BSTC": {"mixture": "dp", "persistence": "joint"},
    "BSTC-MFM": {"mixture": "mfm", "persistence": "joint"},
    "BSTC-2DPs": {"mixture": "dp", "persistence": "separate"},
    "BSTC-XI (area)": {"mixture": "dp", "persistence": "area"},
    "BSTC-XI (shared)": {"mixture": "dp", "persistence": "shared"},
}


@exported_from("evaluation")
class VariantComparison(NamedTuple):
    """The tables of :func:`compare_variants`."""

    partitions: pd.DataFrame
    """By loss, method and variant: ``n_clusters``, the size of the ``largest``, the number of
    ``singletons``, the ``rand_index`` with the first variant, and each tracked cluster's size."""

    fit: pd.DataFrame
    """By variant: ``waic``, in-sample ``rmse`` and ``mae``, whether it ``converged``, and the
    posterior's ``mean_n_clusters``."""

    labels: pd.DataFrame
    """The partitions themselves: areas by (loss, method, variant)."""


def loss_sensitivity(
    model: BSTCRegressor,
    X: Any,
    y: Any,
    *,
    costs: Sequence[float] = (0.5, 1.0, 1.5, 2.0, 3.0),
    n_jobs: int | None = None,
    verbose: bool | None = None,
) -> pd.DataFrame:
    """Tabulate how the estimated partition, and the fit under it, depend on the loss.

    From the model's draws it estimates a partition for each cost, under Binder's loss (searched
    by Lau-Green and by SALSO) and the variation of information (by SALSO). It then refits the
    model with each distinct partition held fixed.

    Parameters
    ----------
    model : BSTCRegressor
        A fitted model, which is left as it is.
    X, y : DataFrame and array-like
        The data that it was fitted on.
    costs : sequence of float
        Costs ``a`` of separating areas that belong together. Joining them wrongly costs 1.
    n_jobs, verbose : optional
        As in :func:`compare_models`.

    Returns
    -------
    DataFrame
        Indexed by ``loss``, ``method`` and ``cost``. The columns are ``n_clusters``; the refit's
        ``waic``, in-sample ``rmse`` and ``mae`` in the units of y, and whether it ``converged``;
        and the ``rand_index`` with ``model.unit_labels_``.
    """
    _check_regressor(model)
    check_is_fitted(model)
    if not len(costs):
        raise ValueError("costs must hold at least one cost.")
    estimates = {
        (loss, method, cost): model.estimate_partition(loss=loss, cost=(cost, 1.0), method=method)
        for loss, method in _SEARCHES
        for cost in costs
    }
    distinct = {tuple(labels): labels for labels in estimates.values()}
    tasks = [
        partial(_refit, clone(model).set_params(partition=labels, init=None), X, y)
        for labels in distinct.values()
    ]
    done = run_tasks(tasks, n_jobs=n_jobs, verbose=verbose, label="Refitting")
    refits = dict(zip(distinct, done, strict=True))
    records = {
        key: {
            "n_clusters": labels.nunique(),
            **refits[tuple(labels)],
            "rand_index": rand_score(model.unit_labels_, labels),
        }
        for key, labels in estimates.items()
    }
    return pd.DataFrame.from_dict(records, orient="index").rename_axis(["loss", "method", "cost"])


def compare_variants(
    model: BSTCRegressor,
    X: Any,
    y: Any,
    *,
    variants: Mapping[str, Mapping[str, Any]] | None = None,
    track: Mapping[str, Hashable] | None = None,
    n_jobs: int | None = None,
    verbose: bool | None = None,
) -> VariantComparison:
    """Fit variants of a model, and tabulate their partitions and their fit.

    Parameters
    ----------
    model : BSTCRegressor
        The model to vary, which is cloned.
    X, y : DataFrame and array-like
        The long panel and its response.
    variants : dict of str to dict, optional
        The arguments that each variant changes, such as ``{"wide": {"priors__coef_cov": 10}}``.
        By default the paper's: BSTC, MFM, two partitions, and both readings of BSTC-XI.
    track : dict of str to area, optional
        Areas whose cluster's size is reported, each under the column name given.
    n_jobs, verbose : optional
        As in :func:`compare_models`.

    Returns
    -------
    VariantComparison
        The tables ``partitions``, ``fit`` and ``labels``.
    """
    _check_regressor(model)
    variants = _VARIANTS if variants is None else variants
    if not variants:
        raise ValueError("variants must hold at least one variant.")
    track = track or {}
    areas = read_ids(X, unit=model.unit, time=model.time).units
    if unknown := [area for area in track.values() if areas is None or area not in areas]:
        raise ValueError(f"track names areas that are not in X: {unknown}.")

    tasks = [
        partial(_fit_variant, clone(model).set_params(**changes), X, y)
        for changes in variants.values()
    ]
    done = run_tasks(tasks, n_jobs=n_jobs, verbose=verbose, label="Fitting variants")
    estimates = {
        (*search, name): found[search]
        for search in _SEARCHES
        for name, (_, found) in zip(variants, done, strict=True)
    }
    records = {
        key: _describe(labels, estimates[*key[:2], next(iter(variants))], track)
        for key, labels in estimates.items()
    }
    levels = ["loss", "method", "variant"]
    return VariantComparison(
        partitions=pd.DataFrame.from_dict(records, orient="index").rename_axis(levels),
        fit=pd.DataFrame([fit for fit, _ in done], index=pd.Index(list(variants), name="variant")),
        labels=pd.DataFrame(estimates).rename_axis(columns=levels),
    )


def _check_regressor(model: Any) -> None:
    if not isinstance(model, BSTCRegressor):
        raise TypeError(f"model must be a BSTCRegressor, not {type(model).__name__}.")


def _refit(model: BSTCRegressor, X: Any, y: Any) -> dict[str, Any]:
    model.fit(X, y)
    return {
        "waic": model.waic(),
        "rmse": -neg_rmse_scorer(model, X, y),
        "mae": -neg_mae_scorer(model, X, y),
        "converged": model.converged_,
    }


def _fit_variant(
    model: BSTCRegressor, X: Any, y: Any
) -> tuple[dict[str, Any], dict[tuple[str, str], pd.Series]]:
    fit = _refit(model, X, y)
    fit["mean_n_clusters"] = np.mean(model.posterior_draws("n_clusters"))
    return fit, {
        (loss, method): model.estimate_partition(loss=loss, method=method)
        for loss, method in _SEARCHES
    }


def _describe(
    labels: pd.Series, reference: pd.Series, track: Mapping[str, Hashable]
) -> dict[str, float]:
    sizes = labels.value_counts()
    return {
        "n_clusters": len(sizes),
        "largest": sizes.max(),
        "singletons": (sizes == 1).sum(),
        "rand_index": rand_score(reference, labels),
        **{name: sizes.loc[labels.loc[area]] for name, area in track.items()},
    }
