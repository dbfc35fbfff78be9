"""Where a rate is likely to be high, and whether the model's intervals can be trusted."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from bstc_sklearn.panel import read_ids

from ._canvas import escape_text, single_axes
from ._colors import ACCENT
from ._inputs import fitted, transformed
from ._maps import one_period, plot_choropleth

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_exceedance_map(
    model: Any,
    geometry: Any,
    threshold: float,
    *,
    period: Any = None,
    X: Any = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Map the posterior probability that each area's rate is above a threshold.

    Parameters
    ----------
    model : estimator
        A fitted Bayesian estimator with ``rates``, or a pipeline that ends in one.
    geometry : GeoDataFrame or GeoSeries
        Shapes, matched to the areas by label.
    threshold : float
        A rate per unit of exposure, or for a continuous response a value of y.
    period : label, optional
        By default the last one among the rows.
    X : DataFrame or array of shape (n_rows, n_columns), optional
        Rows to map, such as later ones. By default the cells that the fit observed.
    ax : Axes, optional
        Where to draw. By default a new figure.
    **options
        Passed to :func:`plot_choropleth`.

    Returns
    -------
    Axes
        What was drawn on.
    """
    estimator = fitted(model, "rates")
    if threshold is None:
        raise ValueError("threshold must be a rate, such as 1 for relative risks, not None.")
    rates = estimator.rates(transformed(model, X), threshold=threshold)
    ids = read_ids(rates, unit="unit", time="period")
    table = rates.pivot(index="unit", columns="period", values="exceedance")
    table = table.rename_axis(index=estimator.units_.name)
    period = rates["period"].iloc[ids.period.argmax()] if period is None else period
    chances = one_period(table, period).rename("Probability")
    options = {"cmap": "RdBu_r", "limits": (0.0, 1.0)} | options
    ax = plot_choropleth(chances, geometry, ax=ax, **options)
    ax.set_title(escape_text(f"Rate above {threshold:.3g}, {period}"))
    return ax


def plot_calibration(model: Any, X: Any = None, y: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw the coverage of central intervals against their level, from ``model.calibration``.

    A line below the band means intervals that are too narrow, and one above it too wide.

    Parameters
    ----------
    model : estimator
        A fitted Bayesian estimator with ``calibration``, or a pipeline that ends in one.
    X : DataFrame or array of shape (n_rows, n_columns), optional
        Later or held-out rows. By default the fit itself is checked.
    y : array of shape (n_rows,), optional
        What happened in those rows.
    ax : Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    Axes
        What was drawn on.
    """
    table = fitted(model, "calibration").calibration(transformed(model, X), y)
    ax, levels = single_axes(ax, (4.8, 4.5)), table.index.to_numpy()
    ax.fill_between(
        levels, table["lower"], table["upper"], color="0.85", label="90% of simulated data sets"
    )
    ax.plot([0, 1], [0, 1], color="0.4", lw=0.8, ls="--")
    label = "Fitted cells" if X is None else "Held-out rows"
    ax.plot(levels, table["coverage"].to_numpy(), "o-", color=ACCENT, ms=4, label=label)
    ax.set(xlabel="Level of the interval", ylabel="Share inside", xlim=(0, 1), ylim=(0, 1))
    ax.legend(frameon=False, loc="upper left")
    return ax
