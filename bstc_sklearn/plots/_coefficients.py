"""Maps and densities of the coefficients and of the persistence."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bstc_sklearn._base.checks import check_level

from ._canvas import escape_text, grid_of_axes, single_axes
from ._colors import INK, N_COLORS, cluster_colors
from ._inputs import check_among, check_parameters, coefficients_of, fitted, shapes_for
from ._maps import plot_choropleth
from ._shapes import map_size

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_coefficient_map(
    model: Any, geometry: Any, parameter: str, *, ax: Axes | None = None, **options: Any
) -> Axes:
    """Map each area's posterior mean of one parameter, averaged over all drawn partitions.

    Parameters
    ----------
    model : estimator
        A fitted Bayesian estimator.
    geometry : GeoDataFrame or GeoSeries
        Shapes, matched to the areas by label.
    parameter : str
        A covariate, ``"intercept"``, or ``"xi"`` for the persistence. In the user's units.
    ax : Axes, optional
        Where to draw. By default a new figure.
    **options
        Passed to :func:`plot_choropleth`.

    Returns
    -------
    Axes
        What was drawn on.
    """
    means = coefficients_of(model)
    check_among("parameter", parameter, means)
    ax = plot_choropleth(means[parameter].rename("Posterior mean"), geometry, ax=ax, **options)
    ax.set_title(describe(parameter))
    return ax


def plot_coefficient_density(
    model: Any,
    parameter: str,
    *,
    ax: Axes | None = None,
    draws: pd.DataFrame | None = None,
    level: float = 0.9,
) -> Axes:
    """Draw each cluster's posterior density of one parameter, given the partition.

    The densities are scaled to one height. Under each are its median and its central interval.
    Only the first 30 clusters are drawn.

    Parameters
    ----------
    model : estimator
        A fitted estimator with clusters.
    parameter : str
        A covariate, ``"intercept"``, or ``"xi"`` for the persistence. In the user's units.
    ax : Axes, optional
        Where to draw. By default a new figure.
    draws : DataFrame, optional
        The result of ``model.cluster_draws(labels)``. By default that is called, which samples
        again; pass it to save the time, or to use another partition.
    level : float, default=0.9
        Probability inside the intervals.

    Returns
    -------
    Axes
        What was drawn on.
    """
    model = fitted(model, "cluster_draws")
    check_among("parameter", parameter, coefficients_of(model))
    check_level(level)
    by_cluster = _cluster_draws(model, draws).xs(parameter, axis=1, level=1)
    palette = dict(list(cluster_colors(by_cluster.columns).items())[:N_COLORS])

    ax = single_axes(ax, (6.0, _density_height(len(palette))))
    for row, (name, color) in enumerate(palette.items()):
        values = by_cluster[name].to_numpy()
        if np.ptp(values) > 0:
            grid, heights = _density(values)
            ax.fill_between(grid, -row, 0.8 * heights - row, facecolor=color, linewidth=0)
        low, median, high = np.quantile(values, [(1 - level) / 2, 0.5, (1 + level) / 2])
        ax.plot([low, high], [-row, -row], color=INK, linewidth=1.5, solid_capstyle="butt")
        ax.plot(median, -row, "o", color=INK, markersize=4)
    left, right = ax.get_xlim()
    if left < 0 < right:
        ax.axvline(0, color="0.6", linewidth=0.8, linestyle=":", zorder=0)
    ax.set_yticks(-np.arange(len(palette)), list(map(escape_text, palette)))
    ax.locator_params(axis="x", nbins=6)
    n_clusters = by_cluster.shape[1]
    ax.set(
        ylim=(0.75 - len(palette), 1),
        ylabel="Cluster"
        + (f" (first {N_COLORS} of {n_clusters})" if n_clusters > N_COLORS else ""),
        xlabel=f"Density, median and {100 * level:g}% interval",
        title=describe(parameter),
    )
    return ax


def plot_coefficients(
    model: Any,
    geometry: Any,
    parameters: str | Sequence[str] | None = None,
    *,
    ax: Any = None,
    draws: pd.DataFrame | None = None,
    level: float = 0.9,
) -> np.ndarray:
    """Set :func:`plot_coefficient_map` beside :func:`plot_coefficient_density`, row by row.

    Parameters
    ----------
    model : estimator
        A fitted estimator with clusters.
    geometry : GeoDataFrame or GeoSeries
        Shapes, matched to the areas by label.
    parameters : str or list of str, optional
        By default all of ``model.terms_``, then ``"xi"``.
    ax : array of Axes of shape (n_parameters, 2), optional
        Where to draw. By default a new figure.
    draws : DataFrame, optional
        The result of ``model.cluster_draws(labels)``. By default that is called, once.
    level : float, default=0.9
        Probability inside the intervals.

    Returns
    -------
    ndarray of Axes of shape (n_parameters, 2)
        What was drawn on.
    """
    model = fitted(model, "cluster_draws")
    known = list(coefficients_of(model))
    chosen = known if parameters is None else check_parameters(parameters, known)
    check_level(level)
    width, height = map_size(shapes_for(geometry, model.units_), longest=3.6)
    draws = _cluster_draws(model, draws)
    height = max(height + 0.5, _density_height(draws.columns.unique(0).size) - 0.8)
    axes = grid_of_axes(
        ax, (len(chosen), 2), (width + 5.4, height * len(chosen)), width_ratios=[width, 3.6]
    )
    for (left, right), parameter in zip(axes, chosen, strict=True):
        plot_coefficient_map(model, geometry, parameter, ax=left)
        plot_coefficient_density(model, parameter, ax=right, draws=draws, level=level)
        right.set_title("Given the partition")
    return axes


def describe(parameter: str) -> str:
    """Give the title of a plot of one parameter."""
    names = {"intercept": "Intercept", "xi": "Persistence ξ"}
    return names.get(parameter, f"Coefficient of {escape_text(parameter)}")


def _cluster_draws(model: Any, draws: pd.DataFrame | None) -> pd.DataFrame:
    if draws is None:
        return model.cluster_draws()
    if not isinstance(draws, pd.DataFrame) or draws.columns.nlevels != 2:
        raise TypeError("draws must be the result of model.cluster_draws().")
    return draws


def _density_height(n_clusters: int) -> float:
    return max(2.8, 1.8 + 0.25 * min(n_clusters, N_COLORS))


def _density(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Estimate a density with a peak of 1, within the range of the draws, as xi is bounded."""
    from scipy.stats import gaussian_kde

    grid = np.linspace(np.quantile(values, 0.001), np.quantile(values, 0.999), 200)
    heights = gaussian_kde(values)(grid)
    return grid, heights / heights.max()
