"""Time-varying coefficients."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._canvas import cluster_swatches, grid_of_axes, side_legend, time_positions
from ._coefficients import describe
from ._colors import N_COLORS, cluster_colors
from ._inputs import check_parameters, clusters_of, fitted

_COLUMNS = {"cluster", "term", "period", "mean", "lower", "upper"}


def plot_coefficient_paths(
    model: Any,
    terms: str | Sequence[str] | None = None,
    *,
    ax: Any = None,
    paths: pd.DataFrame | None = None,
    level: float = 0.9,
) -> np.ndarray:
    """Draw each cluster's path of the coefficients that vary in time, with its interval.

    Larger clusters have thicker lines. Only the first 30 are drawn.

    Parameters
    ----------
    model : estimator
        A BSTC estimator, fitted with ``varying``.
    terms : str or list of str, optional
        Covariates, or ``"intercept"`` for the trajectories. By default all that have a path.
    ax : Axes or array of Axes of shape (n_terms,), optional
        Where to draw. By default a new figure.
    paths : DataFrame, optional
        The result of ``model.coef_paths(level)``. By default that is called.
    level : float, default=0.9
        Probability inside the intervals, unless ``paths`` is given.

    Returns
    -------
    ndarray of Axes of shape (n_terms,)
        What was drawn on.
    """
    model = fitted(model, "coef_paths")
    paths = model.coef_paths(level) if paths is None else paths
    if not isinstance(paths, pd.DataFrame) or not set(paths) >= _COLUMNS:
        raise TypeError("paths must be the result of model.coef_paths().")
    known = paths["term"].unique().tolist()
    chosen = known if terms is None else check_parameters(terms, known, "terms")
    palette = dict(list(cluster_colors(paths["cluster"]).items())[:N_COLORS])
    labels = clusters_of(model).labels
    sizes = labels.value_counts()
    widths, opacity = 1 + 2 * sizes / sizes.max(), np.clip(0.8 / len(palette), 0.08, 0.2)

    axes = grid_of_axes(ax, (len(chosen), 1), (7.5, 1 + 2.8 * len(chosen)))[:, 0]
    for each, term in zip(axes, chosen, strict=True):
        positions = time_positions(each, model.periods_)
        for cluster, color in palette.items():
            path = paths[(paths["term"] == term) & (paths["cluster"] == cluster)]
            ends = path["lower"], path["upper"]
            each.fill_between(positions, *ends, color=color, alpha=opacity, linewidth=0)
            each.plot(positions, path["mean"], color=color, lw=widths[cluster], label=str(cluster))
        each.set(title=describe(term), ylabel="Posterior mean and interval")
    side_legend(axes[0], cluster_swatches(labels), "Cluster")
    return axes
