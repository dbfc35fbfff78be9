"""Plots of comparisons and simulations."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from bstc_sklearn.plots import plot_cluster_map

# Okabe and Ito's colours, less the yellow that is faint as a line. Markers tell repeats apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^vP<X>*"
_SMALL_LEAD = 0.05  # a map is pale where the best model's lead over the next is smaller than this
LABELS = {
    "rmse": "RMSE",
    "mae": "MAE",
    "crps": "CRPS",
    "log_predictive": "log predictive density",
    "scaled_mae": "scaled MAE",
    "scaled_crps": "scaled CRPS",
    "relative_crps": "CRPS relative to the seasonal last value",
    "coverage": "coverage",
}


def plot_by_period(by_period: pd.DataFrame, score: str, ax: Any) -> Any:
    """Draw one line a model, over the test periods."""
    ax = _axes(ax)
    periods = by_period["period"].drop_duplicates()
    _draw_models(ax, by_period, np.arange(len(periods)), score)
    ticks = np.arange(0, len(periods), -(-len(periods) // 10))
    labels = periods.astype(str).to_numpy()[ticks]
    slant = {"rotation": 30, "ha": "right"} if max(map(len, labels)) > 4 else {}
    ax.set_xticks(ticks, labels, parse_math=False, **slant)
    ax.set_xlabel("Test period")
    return ax


def plot_by_step(by_horizon: pd.DataFrame, score: str, level: float, ax: Any) -> Any:
    """Draw one line a model, over the steps ahead."""
    ax = _axes(ax)
    _draw_models(ax, by_horizon, by_horizon["step"].unique(), score)
    if score in ("relative_crps", "coverage"):
        ax.axhline(level if score == "coverage" else 1, color="0.6", linewidth=1, zorder=0)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set_xlabel("Steps ahead")
    return ax


def _draw_models(ax: Any, table: pd.DataFrame, x: np.ndarray, score: str) -> None:
    """Draw the lines and their legend. A model keeps its colour whichever the score."""
    lines, models = [], table.groupby("model", sort=False)
    for (name, rows), colour, marker in zip(models, cycle(_COLOURS), cycle(_MARKERS)):
        if rows[score].notna().any():
            style = {"color": colour, "marker": marker, "markersize": 4}
            lines += ax.plot(x, rows[score].to_numpy(), label=str(name), **style)
    ax.set_ylabel(LABELS[score][0].upper() + LABELS[score][1:])
    if ax.lines:
        others = [each for each in ax.get_legend_handles_labels()[0] if each not in lines]
        _legend(ax, others, lines, loc="upper left", bbox_to_anchor=(1, 1))


def _legend(ax: Any, others: list[Any], own: list[Any], **options: Any) -> None:
    # Entries are named afterwards, or one that starts with an underscore would be left out.
    handles = others + own
    legend = ax.legend(handles, [" "] * len(handles), frameon=False, **options)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), parse_math=handle not in own)


def plot_winners(scores: pd.DataFrame, score: str, geometry: Any, ax: Any) -> Any:
    """Map the lowest of ``scores``, which has a row an area and a column a model."""
    if scores.empty:
        raise ValueError(f"No model has a {LABELS[score]} to map.")
    values = np.nan_to_num(scores.to_numpy(), nan=np.inf)
    winner = values.argmin(axis=1)
    best, second = np.sort(np.c_[values, np.full(len(values), np.inf)], axis=1)[:, :2].T
    ax = plot_cluster_map(pd.Series(winner, scores.index), geometry, ax=ax, annotate=False)

    from matplotlib.colors import to_rgba_array
    from matplotlib.patches import Patch

    palette = to_rgba_array([_COLOURS[at % len(_COLOURS)] for at in range(scores.shape[1])])
    colours = palette[winner]
    colours[best >= (1 - _SMALL_LEAD) * second, 3] = 0.4
    ax.collections[-1].set_facecolor(colours)
    wins = np.bincount(winner, minlength=len(palette))
    swatches = [
        Patch(facecolor=colour, label=f"{name} ({n_areas:,})")
        for name, colour, n_areas in zip(scores.columns, palette, wins, strict=True)
    ]
    swatches.append(Patch(facecolor="0.85", label=f"Pale: a lead under {_SMALL_LEAD:.0%}"))
    place = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "alignment": "left"}
    _legend(ax, [], swatches, title=f"Best {LABELS[score]} (areas)", **place)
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
        centres = found - 0.4 + (position + 0.5) * width
        label = f"{mixture.upper()}, {n_periods} periods"
        colour = _COLOURS[position % len(_COLOURS)]
        ax.bar(centres, row.to_numpy(), width, color=colour, label=label)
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
