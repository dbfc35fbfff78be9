"""Axes, legends and time scales that the plots share."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bstc_sklearn._optional import import_extra
from bstc_sklearn.panel._messages import count

from ._colors import GREY, N_COLORS, cluster_colors

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEGEND_ROWS = 16


def matplotlib(submodule: str) -> ModuleType:
    """Import a part of matplotlib, or name the extra that provides it."""
    return import_extra(f"matplotlib.{submodule}", "plots")


def single_axes(ax: Axes | None, size: tuple[float, float] = (7.5, 4.0)) -> Axes:
    """Return the caller's axes, or those of a new figure of ``size`` inches."""
    if ax is None:
        return grid_of_axes(None, (1, 1), size)[0, 0]
    if not isinstance(ax, matplotlib("axes").Axes):
        raise TypeError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    return ax


def grid_of_axes(
    ax: Any, shape: tuple[int, int], size: tuple[float, float], **options: Any
) -> np.ndarray:
    """Return the caller's axes arranged in ``shape``, or those of a new figure."""
    if ax is not None:
        axes = np.asarray(ax, dtype=object)
        if axes.size != shape[0] * shape[1]:
            raise ValueError(
                f"ax must hold {shape[0]} by {shape[1]} Axes, a row for each parameter; "
                f"got {axes.size}."
            )
        return axes.reshape(shape)
    layout = matplotlib("layout_engine").ConstrainedLayoutEngine(h_pad=0.07, w_pad=0.07)
    figure = matplotlib("pyplot").figure(figsize=size, layout=layout)
    axes = figure.subplots(*shape, squeeze=False, **options)
    for each in axes.flat:
        each.spines[["top", "right"]].set_visible(False)
    return axes


def side_legend(ax: Axes, handles: list[Any], title: str | None = None) -> None:
    """Put a legend to the right of the axes, where it covers nothing."""
    ax.set_anchor("E")  # as for a colour bar
    n_columns = -(-len(handles) // _LEGEND_ROWS)
    legend = ax.legend(
        handles=handles,
        labels=[""] * len(handles),
        title=title,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        ncols=n_columns,
        frameon=False,
        alignment="left",
        fontsize="small" if n_columns > 1 else None,
        columnspacing=1.0,
    )
    # Set afterwards, since a legend may drop a label that starts with an underscore.
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(escape_text(handle.get_label()))


def cluster_swatches(labels: pd.Series) -> list[Any]:
    """Make a legend entry for each cluster, with its size. The grey ones share an entry."""
    patch, sizes = matplotlib("patches").Patch, labels.value_counts().to_dict()
    colors = list(cluster_colors(labels).items())
    swatches = [
        patch(facecolor=color, label=f"{name} ({count(sizes[name], 'area')})")
        for name, color in colors[:N_COLORS]
    ]
    if rest := colors[N_COLORS:]:
        n_areas = count(sum(sizes[name] for name, _ in rest), "area")
        swatches.append(patch(facecolor=GREY, label=f"{len(rest)} more ({n_areas})"))
    return swatches


def color_bar(ax: Axes, mappable: Any, label: str | None) -> Any:
    """Add a colour bar that follows the height of the axes, whatever their aspect."""
    bar = ax.figure.colorbar(mappable, cax=ax.inset_axes((1.03, 0.15, 0.035, 0.7)), label=label)
    bar.outline.set_visible(False)
    ax.set_anchor("E")  # or a layout engine leaves too little room beside axes of fixed aspect
    return bar


def time_positions(ax: Axes, periods: pd.Index) -> np.ndarray:
    """Set up the horizontal axis for ``periods``, and return where each one lies on it."""
    ticker, dates = matplotlib("ticker"), matplotlib("dates")
    ax.set_xlabel(as_title(periods.name or "period"))
    if isinstance(periods, pd.PeriodIndex):
        periods = periods.to_timestamp()
    if isinstance(periods, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=3, maxticks=9)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return dates.date2num(periods.tz_localize(None).to_numpy())
    whole_ticks(ax.xaxis)
    # Codes such as 200512 and 200601 are numbers, but not evenly spaced ones.
    if periods.dtype.kind in "iuf" and len(np.unique(np.diff(periods).round(9))) <= 1:
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.10g}"))
        return periods.to_numpy(dtype=float)
    names = dict(enumerate(map(escape_text, periods.astype(str))))
    ax.locator_params(axis="x", nbins=6)
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda x, _: names.get(x, "")))
    return np.arange(len(periods), dtype=float)


def whole_ticks(axis: Any) -> None:
    """Tick an axis at integers only."""
    locator = matplotlib("ticker").MaxNLocator("auto", integer=True, min_n_ticks=1)
    locator.set_params(steps=[1, 2, 5, 10])
    axis.set_major_locator(locator)


def as_title(name: Any) -> str:
    """Turn a column's name into an axis label."""
    text = "" if name is None else str(name).replace("_", " ")
    return escape_text(text if len(text) == 1 else text[:1].upper() + text[1:])


def escape_text(name: Any) -> str:
    """Keep matplotlib from typesetting a name that holds dollar signs as mathematics.

    Parameters
    ----------
    name : object
        The name of an area, a column or a model, for a figure of your own.

    Returns
    -------
    str
        Text that matplotlib draws as the name.
    """
    is_parsed = import_extra("matplotlib", "plots").rcParams["text.parse_math"]
    return str(name).replace("$", r"\$") if is_parsed else str(name)
