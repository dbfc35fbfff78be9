"""Pictures of the Markov chains."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._canvas import escape_text, grid_of_axes, matplotlib, whole_ticks
from ._inputs import check_parameters, fitted

_SYMBOLS = {"sigma2": "σ²", "tau2": "τ²", "rho": "ρ", "alpha": "α", "n_clusters": "Clusters"}


def plot_traces(
    model: Any, parameters: str | Sequence[str] | None = None, *, ax: Any = None
) -> np.ndarray:
    """Draw each chain's path, one row for each parameter, with its R-hat and ESS.

    Chains that have mixed overlap and show no drift. Values are on the scale that the sampler saw.

    Parameters
    ----------
    model : estimator
        A fitted Bayesian estimator.
    parameters : str or list of str, optional
        Rows of ``model.summary()``. By default all that vary.
    ax : Axes or array of Axes of shape (n_parameters,), optional
        Where to draw. By default a new figure.

    Returns
    -------
    ndarray of Axes of shape (n_parameters,)
        What was drawn on.
    """
    model = fitted(model, "posterior_draws")
    summary = model.summary()
    varying = summary.index[summary["sd"] > 0]
    chosen = list(varying) if parameters is None else check_parameters(parameters, summary.index)
    traces = [_trace(model, name) for name in chosen]

    axes = grid_of_axes(ax, (len(chosen), 1), (7.5, 0.9 + 1.3 * len(chosen)), sharex=True)[:, 0]
    colors = matplotlib("pyplot").get_cmap("viridis")(np.linspace(0, 0.85, len(traces[0])))
    width = np.clip(300 / traces[0].shape[1], 0.5, 1.2)
    for row, name, chains in zip(axes, chosen, traces, strict=True):
        for number, (chain, color) in enumerate(zip(chains, colors, strict=True)):
            row.plot(chain, color=color, linewidth=width, alpha=0.7, label=str(number))
        if (chains % 1 == 0).all():
            whole_ticks(row.yaxis)
        ess, r_hat = summary.loc[name, ["ess", "r_hat"]]
        if np.isfinite(ess):
            row.set_title(f"R-hat {r_hat:.3f}, ESS {ess:,.0f}", loc="right", fontsize="small")
        row.set_ylabel(escape_text(_SYMBOLS.get(name, name)))
        row.margins(x=0)
    axes[-1].set_xlabel("Draw")
    if 1 < len(colors) <= 8:
        keys = [matplotlib("lines").Line2D([], [], color=color) for color in colors]
        axes[0].legend(
            keys,
            [f"Chain {number}" for number in range(len(keys))],
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=4,
            frameon=False,
            fontsize="small",
            borderaxespad=0,
            handlelength=1.2,
            columnspacing=1.0,
        )
    return axes


def _trace(model: Any, name: str) -> np.ndarray:
    """Return (n_chains, n_draws). A summary has xi or a coefficient only if it is shared."""
    if name in model.terms_ and name not in _SYMBOLS:
        return model.posterior_draws("coef")[:, :, 0, model.terms_.index(name)]
    draws = model.posterior_draws(name)
    return draws[:, :, 0] if name == "xi" else draws
