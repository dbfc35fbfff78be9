"""Pictures of comparisons and simulations."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

# Okabe and Ito's colours, less the yellow that is faint as a line. Markers tell repeats apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^vP<X>*"
_LABELS = {"rmse": "RMSE", "mae": "MAE", "crps": "CRPS", "log_predictive": "Log predictive density"}


def plot_by_period(by_period: pd.DataFrame, score: str, ax: Any) -> Any:
    """Draw one line a model. A model keeps its colour whichever the score."""
    ax = _axes(ax)
    periods = by_period["period"].drop_duplicates()
    lines, models = [], by_period.groupby("model", sort=False)
    for (name, rows), colour, marker in zip(models, cycle(_COLOURS), cycle(_MARKERS)):
        if rows[score].notna().any():
            style = {"color": colour, "marker": marker, "markersize": 4}
            lines += ax.plot(rows[score].to_numpy(), label=str(name), **style)
    ticks = np.arange(0, len(periods), -(-len(periods) // 10))
    labels = periods.astype(str).to_numpy()[ticks]
    is_long = max(map(len, labels)) > 4
    ax.set_xticks(
        ticks, labels, parse_math=False, **({"rotation": 30, "ha": "right"} if is_long else {})
    )
    ax.set(xlabel="Test period", ylabel=_LABELS[score])
    if ax.lines:
        # Entries are named afterwards, or one that starts with an underscore would be left out.
        others = [each for each in ax.get_legend_handles_labels()[0] if each not in lines]
        handles, place = others + lines, {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        legend = ax.legend(handles, [" "] * len(handles), frameon=False, **place)
        for text, handle in zip(legend.get_texts(), handles, strict=True):
            text.set(text=handle.get_label(), parse_math=handle not in lines)
    return ax


def plot_relative_rmse(summary: pd.DataFrame, level: float, ax: Any) -> Any:
    """Draw each model's ratio to the last value with its interval, best at the top."""
    ax = _axes(ax)
    rows = summary.dropna(subset="relative_rmse").sort_values("relative_rmse", ascending=False)
    height = np.arange(len(rows))
    ax.axvline(1, color="0.6", linewidth=1)
    ax.hlines(height, rows["relative_lower"], rows["relative_upper"], color=_COLOURS[0])
    ax.plot(rows["relative_rmse"].to_numpy(), height, "o", color=_COLOURS[0])
    ax.set_yticks(height, rows.index, parse_math=False)
    ax.set_xlabel(f"RMSE relative to the last value, with {100 * level:g}% interval")
    return ax


def plot_cluster_counts(counts: pd.DataFrame, truth: int, ax: Any) -> Any:
    """Draw a group of bars for each estimated count; ``counts`` has one row a setting."""
    ax = _axes(ax)
    found, width = counts.columns.to_numpy(), 0.8 / len(counts)
    for position, ((n_periods, mixture), row) in enumerate(counts.iterrows()):
        ax.bar(
            found - 0.4 + (position + 0.5) * width,
            row.to_numpy(),
            width,
            color=_COLOURS[position % len(_COLOURS)],
            label=f"{mixture.upper()}, {n_periods} periods",
        )
    ax.set_xticks(np.arange(min(*found, truth), max(*found, truth) + 1))
    ax.yaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel=f"Estimated number of clusters (truly {truth})", ylabel="Replicates")
    ax.legend(frameon=False)
    return ax


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need the 'plots' extra: install bstc-sklearn[plots].") from error
    ax = pyplot.subplots(figsize=(7.5, 4), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax
