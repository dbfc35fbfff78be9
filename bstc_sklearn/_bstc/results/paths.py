"""Read the fitted levels and the coefficients' paths, in the user's units."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from bstc_sklearn._base.checks import check_level

from ..core.model.draws import Draws, Means
from ..core.model.fixed_varying import FixedVarying, cosines
from ..inputs.design import Design
from .posterior import Posterior

_MOST_DRAWS, _MOST_LABELS = 4000, 5_000_000


class PathsMixin:
    """The public method of the estimators that take ``varying``."""

    _design: Design
    _posterior: Posterior
    _state: dict[str, Any]

    def coef_paths(self, level: float = 0.9) -> pd.DataFrame:
        """Give each cluster's path in time of the coefficients that ``varying`` names.

        In each draw a cluster of ``unit_labels_`` has the path that most of its areas have, so the
        intervals allow for doubt about the partition. Beside ``area_effects_`` the intercept's path
        has a mean of zero. Beside ``period_effects_`` it is measured from the average area's.

        Parameters
        ----------
        level : float, default=0.9
            The probability of the central interval in each period.

        Returns
        -------
        DataFrame of shape (n_clusters * n_varying * n_periods, 6)
            ``cluster``, ``term``, ``period``, and in the user's units the posterior ``mean`` and
            the interval's ends ``lower`` and ``upper``.
        """
        check_is_fitted(self)
        draws, labels = self._posterior.run.draws, self._state["labels"]
        return _tabulate(self._design, draws, labels, check_level(level))


def area_levels(design: Design, fixed_varying: FixedVarying, means: Means) -> np.ndarray:
    """Return the posterior means (I,) of the areas' levels, at covariates of zero."""
    scaling = design.scaling
    slopes = design.restore_coef(means.coef)
    return (
        scaling.restore_response(fixed_varying.split(means.fixed_varying).area)
        - slopes @ scaling.x_centre
    )


def period_levels(design: Design, fixed_varying: FixedVarying, means: Means) -> np.ndarray:
    """Return those (T,) of the periods, with the path of the intercept that all areas share."""
    common = means.coef.mean(axis=0)
    constant = common[fixed_varying.n_named :] @ (
        fixed_varying.walk_of[fixed_varying.n_named :] < 0
    )
    levels = design.scaling.y_scale * (fixed_varying.split(means.fixed_varying).period + constant)
    return levels + _swing(design, fixed_varying, common, -1)


def _tabulate(
    design: Design, draws: Draws, labels: np.ndarray, probabilities: list[float]
) -> pd.DataFrame:
    """Summarise the paths of the clusters ``labels`` (I,)."""
    fixed_varying, first = design.fixed_varying, int(design.scaling.has_intercept)
    if fixed_varying is None or not fixed_varying.walk_names:
        raise ValueError(
            'No coefficient varies in time. Name some, as in varying=["intercept"], '
            "or see cluster_summary() for the constant ones."
        )
    draws = draws.spread(min(len(draws), _MOST_DRAWS, max(_MOST_LABELS // len(labels), 200)))
    rows, parts = draws.offsets[:, :1] + draws.labels[:, 0], []
    shares = np.bincount(rows.ravel())[:, None] / len(labels)
    average = np.add.reduceat(shares * draws.coef, draws.offsets[:, 0])
    for cluster in range(labels.max() + 1):
        coef = draws.coef[draws.typical_rows(np.flatnonzero(labels == cluster))]
        for name, term in zip(fixed_varying.walk_names, fixed_varying.walk_terms, strict=True):
            is_relative = term < 0 and fixed_varying.has_periods
            paths = _swing(design, fixed_varying, coef - average * is_relative, term)
            if term >= 0 or first:
                paths += design.restore_coef(coef)[:, max(term, 0), None]
            lower, upper = np.quantile(paths, probabilities, axis=0)
            ids = {"cluster": cluster, "term": name, "period": design.layout.periods}
            parts.append(
                pd.DataFrame(ids).assign(mean=paths.mean(axis=0), lower=lower, upper=upper)
            )
    return pd.concat(parts, ignore_index=True)


def _swing(design: Design, fixed_varying: FixedVarying, coef: np.ndarray, term: int) -> np.ndarray:
    """Return a term's path less its mean (..., T), from the sampler's coefficients (..., p).

    A slope turns about its covariate's centre, so it moves the intercept (-1) too.
    """
    scaling, n_periods = design.scaling, design.layout.n_periods
    waves, first = cosines(np.arange(n_periods), n_periods), int(scaling.has_intercept)
    total = np.zeros((*coef.shape[:-1], waves.shape[1]))
    for walk, walking in enumerate(fixed_varying.walk_terms):
        factor = float(walking == term)
        if walking >= 0:
            factor -= scaling.x_centre[walking - first] * (term < 0)
            factor /= scaling.x_scale[walking - first]
        total += factor * coef[..., fixed_varying.walk_of == walk]
    return scaling.y_scale * total @ waves.T
