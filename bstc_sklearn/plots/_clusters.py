"""Pictures of an estimated partition and of its uncertainty."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bstc_sklearn.partitions import label_certainty, similarity_matrix

from ._canvas import (
    cluster_swatches,
    color_bar,
    escape_text,
    matplotlib,
    side_legend,
    single_axes,
    whole_ticks,
)
from ._colors import ACCENT, GREY, INK, N_HUES, cluster_colors, ink_on
from ._inputs import by_area, clusters_of, labels_for, partition_of, shapes_for
from ._shapes import anchors, borders, map_axes, outlines, paint

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HATCH = "////"
_MAX_NUMBERED_AREAS = 150
_MAX_NAMED_AREAS = 60
_MAX_MATRIX_ROWS = 1000


def plot_cluster_map(
    model: Any,
    geometry: Any,
    *,
    ax: Axes | None = None,
    labels: Any = None,
    min_certainty: float = 0.8,
    annotate: bool | None = None,
) -> Axes:
    """Colour each area by its cluster, and hatch those whose label is uncertain.

    Parameters
    ----------
    model : estimator, Series or dict
        A fitted estimator with clusters; or labels by area, which are drawn without hatching.
    geometry : GeoDataFrame or GeoSeries
        Shapes, matched to the areas by label. Other areas are left out.
    ax : Axes, optional
        Where to draw. By default a new figure.
    labels : Series or dict, optional
        A partition to draw instead of ``model.unit_labels_``, such as one under another loss.
    min_certainty : float, default=0.8
        Areas are hatched where :func:`~bstc_sklearn.partitions.label_certainty` is below this.
        0 hatches none.
    annotate : bool, optional
        Whether to print the labels on the map: on every area, or beyond 150 areas in the middle
        of each cluster. By default only with more than ten clusters, when hues repeat.

    Returns
    -------
    Axes
        What was drawn on.
    """
    if not 0 <= min_certainty <= 1:
        raise ValueError(f"min_certainty must lie between 0 and 1; got {min_certainty!r}.")
    if hasattr(model, "fit"):
        clusters = clusters_of(model)
        partition = partition_of(clusters, labels)
        others = clusters.partitions
        certainty = clusters.certainty if labels is None else label_certainty(partition, others)
        is_uncertain = np.asarray(certainty) < min_certainty
    elif labels is None:
        partition = by_area(model, geometry, "labels")
        partition = labels_for(partition, partition.index, "labels")
        is_uncertain = np.zeros(len(partition), dtype=bool)
    else:
        raise TypeError("labels= needs a fitted model. To draw labels alone, pass them first.")
    shapes = shapes_for(geometry, partition.index)
    palette = cluster_colors(partition)
    colors = np.array([palette[label] for label in partition])

    swatches = cluster_swatches(partition)
    ax = map_axes(ax, shapes, margin=2.1 if len(swatches) < 16 else 3.4)
    paths = outlines(shapes)
    paint(ax, paths, facecolor=colors, edgecolor="white", **borders(len(paths), 0.8))
    if is_uncertain.any():
        _hatch(ax, paths[is_uncertain], colors[is_uncertain])
        label = f"Under {100 * min_certainty:g}% sure"
        patch = matplotlib("patches").Patch
        swatches.append(patch(facecolor="white", edgecolor=INK, lw=0, hatch=_HATCH, label=label))
    if len(palette) > N_HUES if annotate is None else annotate:
        _print_labels(ax, shapes, partition, colors)
    side_legend(ax, swatches, "Cluster")
    return ax


def plot_similarity(model: Any, *, ax: Axes | None = None, labels: Any = None) -> Axes:
    """Show how often each pair of areas shares a cluster.

    Areas are sorted by cluster, and within it so that similar ones lie together. Of more than
    1,000 areas, 1,000 are shown, with each cluster in proportion.

    Parameters
    ----------
    model : estimator
        A fitted estimator with clusters.
    ax : Axes, optional
        Where to draw. By default a new figure.
    labels : Series or dict, optional
        A partition to sort by instead of ``model.unit_labels_``.

    Returns
    -------
    Axes
        What was drawn on.
    """
    clusters = clusters_of(model)
    partition = partition_of(clusters, labels)
    palette = cluster_colors(partition)
    ranks = pd.Index(list(palette)).get_indexer(partition)
    order = np.argsort(ranks, kind="stable")
    if len(order) > _MAX_MATRIX_ROWS:
        order = order[np.linspace(0, len(order) - 1, _MAX_MATRIX_ROWS).round().astype(int)]
    matrix = similarity_matrix(clusters.partitions[:, order])
    within = _order_within_clusters(matrix, ranks[order])
    order, matrix = order[within], matrix[np.ix_(within, within)]

    ax = single_axes(ax, (7.2, 6.2))
    n_shown = len(order)
    image = ax.imshow(matrix, cmap="Purples", vmin=0, vmax=1, extent=(0, n_shown, n_shown, 0))
    color_bar(ax, image, "Probability of sharing a cluster")
    _mark_blocks(ax, np.bincount(ranks[order], minlength=len(palette)), palette)
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    if n_shown <= _MAX_NAMED_AREAS:
        ax.set_yticks(np.arange(n_shown) + 0.5, list(map(escape_text, partition.index[order])))
        ax.tick_params(axis="y", labelsize=min(9, 330 / n_shown))
    else:
        ax.set_yticks([])
        sample = "" if n_shown == len(partition) else f" ({n_shown:,} of {len(partition):,})"
        ax.set_ylabel(f"Areas{sample}, by cluster")
    ax.set(xlabel="Cluster", title="Posterior similarity")
    return ax


def plot_cluster_count(model: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the posterior of the number of clusters, and mark the number in the point estimate.

    The two may differ, since draws often hold small clusters that come and go.

    Parameters
    ----------
    model : estimator
        A fitted estimator with clusters.
    ax : Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    Axes
        What was drawn on.
    """
    clusters = clusters_of(model)
    counts, frequency = np.unique(clusters.cluster_counts, return_counts=True)
    estimate = clusters.labels.nunique()
    ax = single_axes(ax, (6.0, 3.5))
    ax.bar(counts, frequency / frequency.sum(), color=ACCENT)
    top = frequency.max() / frequency.sum()
    height = frequency[counts == estimate].sum() / frequency.sum() + 0.05 * top
    ax.plot(estimate, height, "v", color=INK, label="Estimated partition")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)
    whole_ticks(ax.xaxis)
    low, high = min(counts[0], estimate), max(counts[-1], estimate)
    ax.set(
        xlim=(max(low - 1.6, 0.4), high + 1.6),
        ylim=(0, 1.12 * top),
        xlabel="Number of clusters",
        ylabel="Posterior probability",
    )
    return ax


def _order_within_clusters(matrix: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Sort each cluster along the first principal component of its rows, from its core outwards."""
    score = np.zeros(len(ranks))
    for rank in np.unique(ranks):
        inside = ranks == rank
        centred = matrix[inside] - matrix[inside].mean(axis=0)
        component = np.linalg.eigh(centred @ centred.T)[1][:, -1]
        score[inside] = -component if component @ centred[:, inside].sum(axis=1) > 0 else component
    return np.lexsort((score, ranks))


def _hatch(ax: Axes, paths: np.ndarray, colors: np.ndarray) -> None:
    inks = pd.Series(colors).map({color: ink_on(color) for color in set(colors)}).to_numpy()
    for ink in np.unique(inks):
        paint(
            ax,
            paths[inks == ink],
            facecolor="none",
            edgecolor=ink,
            alpha=0.55,
            linewidth=0,
            hatch=_HATCH,
        )


def _print_labels(ax: Axes, shapes: Any, partition: pd.Series, colors: np.ndarray) -> None:
    chosen = np.arange(len(shapes))
    points = pd.DataFrame(anchors(shapes))
    if len(shapes) > _MAX_NUMBERED_AREAS:
        offsets = points - points.groupby(partition.to_numpy()).transform("median")
        chosen = np.argsort(np.hypot(*offsets.to_numpy().T), kind="stable")
        chosen = chosen[~partition.iloc[chosen].duplicated().to_numpy() & (colors[chosen] != GREY)]
    for position in chosen:
        (x, y), color = points.iloc[position], colors[position]
        ax.text(
            x,
            y,
            escape_text(partition.iloc[position]),
            color=ink_on(color),
            fontsize="x-small",
            ha="center",
            va="center",
            bbox={"facecolor": color, "linewidth": 0, "boxstyle": "round,pad=0.1"},
        )


def _mark_blocks(ax: Axes, sizes: np.ndarray, palette: dict[Any, str]) -> None:
    """Run the clusters' colours along two sides of the matrix, and name those with room."""
    rectangle, total = matplotlib("patches").Rectangle, sizes.sum()
    gap, thickness = 0.008 * total, 0.025 * total
    ticks: list[float] = []
    names = []
    for (name, color), size, end in zip(palette.items(), sizes, np.cumsum(sizes), strict=True):
        start = end - size
        ax.add_patch(rectangle((start, total + gap), size, thickness, facecolor=color))
        ax.add_patch(rectangle((-gap - thickness, start), thickness, size, facecolor=color))
        if size and (not ticks or start + size / 2 - ticks[-1] > 0.022 * total * len(str(name))):
            ticks.append(start + size / 2)
            names.append(escape_text(name))
    ax.set_xticks(ticks, names)
    ax.set(xlim=(-gap - thickness, total), ylim=(total + gap + thickness, 0))
