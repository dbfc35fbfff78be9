"""One line for each area, over time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bstc_sklearn.panel import read_ids, read_target

from ._canvas import (
    as_title,
    cluster_swatches,
    matplotlib,
    side_legend,
    single_axes,
    time_positions,
)
from ._colors import ACCENT, INK, N_HUES, cluster_colors
from ._inputs import fitted, labels_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_series(
    X: Any,
    y: Any,
    *,
    unit: Any = None,
    time: Any = None,
    groups: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a thin line for each area, and a thick one for the mean of each group.

    Lines break where values are missing. The means are left out with more than ten groups.

    Parameters
    ----------
    X : DataFrame or array of shape (n_rows, n_columns)
        A long table. Only its ids are read.
    y : array-like of shape (n_rows,)
        The values to draw.
    unit, time : str or int, optional
        The id columns or index levels, as for the estimators.
    groups : Series or dict, optional
        A label by area to colour by, such as ``model.unit_labels_`` or a region.
    ax : Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    Axes
        What was drawn on.
    """
    ids = read_ids(X, unit=unit, time=time)
    if ids.unit is None or ids.units is None:
        raise ValueError("Name the ids of X with unit= and time=, or index it by (unit, time).")
    if len(ids.periods) == 1:
        raise ValueError("A series needs at least 2 periods. Name their column with time=.")
    table = np.full((len(ids.units), len(ids.periods)), np.nan)
    table[ids.unit, ids.period] = read_target(X, y)
    ax = _draw_series(pd.DataFrame(table, ids.units, ids.periods), groups, ax)
    ax.set_ylabel(as_title(getattr(y, "name", None)))
    return ax


def plot_random_effects_series(model: Any, *, groups: Any = None, ax: Axes | None = None) -> Axes:
    """Draw the posterior mean of each area's random effect over time, as :func:`plot_series` does.

    Parameters
    ----------
    model : estimator
        A fitted Bayesian estimator.
    groups : Series or dict, optional
        A label by area to colour by. By default the model's clusters, if it has any.
    ax : Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    Axes
        What was drawn on.
    """
    model = fitted(model, "random_effects_")
    groups = getattr(model, "unit_labels_", None) if groups is None else groups
    ax = _draw_series(model.random_effects_, groups, ax)
    ax.axhline(0, color="0.6", linewidth=0.8, linestyle=":", zorder=0)
    ax.set(ylabel="Posterior mean, in the units of y", title="Random effects")
    return ax


def _draw_series(table: pd.DataFrame, groups: Any, ax: Axes | None) -> Axes:
    """Draw a table of areas by periods."""
    if groups is None:
        labels, palette = pd.Series("All", table.index), {"All": ACCENT}
    else:
        labels = labels_for(groups, table.index, "groups")
        palette = cluster_colors(labels)
    ax = single_axes(ax, (7.5 if len(palette) < 16 else 9.0, 4.0))
    x = time_positions(ax, table.columns)
    has_means = len(palette) <= N_HUES
    for name, members in table.groupby(labels.to_numpy(), sort=True):
        _draw_areas(ax, x, members.to_numpy(), palette[name], 0.5 if has_means else 0.9)
        if has_means:
            halo = matplotlib("patheffects").withStroke(linewidth=4, foreground="white")
            mean = members.mean().to_numpy()
            ax.plot(x, mean, color=palette[name], linewidth=2.2, path_effects=[halo], zorder=3)
    ax.autoscale_view()

    line, color = matplotlib("lines").Line2D, ACCENT if groups is None else INK
    handles = [] if groups is None else cluster_swatches(labels)
    if has_means:
        handles.append(line([], [], color=color, linewidth=0.7, alpha=0.5, label="One area"))
        handles.append(line([], [], color=color, linewidth=2.2, label="Mean"))
    side_legend(ax, handles, as_title(labels.name) or None)
    return ax


def _draw_areas(ax: Axes, x: np.ndarray, values: np.ndarray, color: str, opacity: float) -> None:
    alpha = float(np.clip(3 / np.sqrt(len(values)), 0.03, opacity))
    segments = np.stack(np.broadcast_arrays(x, values), axis=-1)
    lines = matplotlib("collections").LineCollection(segments, color=color, lw=0.7, alpha=alpha)
    lines.set_rasterized(len(values) > 1000)
    ax.add_collection(lines)
    # A value between two missing ones is part of no line.
    is_seen = np.pad(~np.isnan(values), ((0, 0), (1, 1)))
    is_alone = is_seen[:, 1:-1] & ~is_seen[:, :-2] & ~is_seen[:, 2:]
    if is_alone.any():
        at, height = segments[is_alone].T
        ax.scatter(at, height, s=6, color=color, alpha=alpha, linewidth=0)
