"""The result of a comparison, and how it is shown."""

import html
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bstc_sklearn.base import exported_from
from evaluation._plots import plot_by_period, plot_relative_rmse

_STAGES = {
    "fit": "the fit failed",
    "predict": "the forecast failed",
    "interval": "no interval",
    "crps": "no CRPS",
    "log_predictive": "no log density",
    "waic": "no WAIC",
    "convergence": "not converged",
}


@exported_from("evaluation")
@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """What :func:`compare_models` found. It prints as a table, in a notebook too.

    Attributes
    ----------
    summary : DataFrame
        One row a model, in the order given.

        - ``rmse``, ``mae``: means over the test periods, in the units of y. Failed folds are left
          out.
        - ``lml``, ``lml_error``: the sum of the periods' log predictive densities, and its Monte
          Carlo standard error. NaN unless every period has one.
        - ``waic``: from a fit on all rows. Lower is better.
        - ``coverage``: the share of test values within their predictive interval.
        - ``fit_seconds``: the mean time of one fold's fit.
        - ``relative_rmse``, ``relative_lower``, ``relative_upper``: ``rmse`` over that of each
          area's last value on the same rows, with a confidence interval that counts a period as
          one observation.
        - ``failed``, ``unconverged``: how many fits were so.
        - ``crps``: the mean of the periods' continuous ranked probability scores, in the units of
          y. Lower is better. NaN unless every period with an ``rmse`` has one.
        - ``expected_coverage``: the probability that the model itself gives its intervals. It is
          ``level``, or more where they are whole numbers.
    by_period : DataFrame
        Columns ``model``, ``period``, ``rmse``, ``mae``, ``log_predictive`` and ``crps``.
    predictions : DataFrame
        Columns ``model``, ``unit``, ``period``, ``y`` and ``predicted``.
    intervals : DataFrame
        Columns ``lower`` and ``upper``, for the rows of ``predictions``.
    problems : DataFrame
        Columns ``model``, ``period``, ``stage`` and ``message``. The stage is ``"fit"`` or
        ``"predict"`` for a failed fold, ``"interval"``, ``"crps"``, ``"log_predictive"`` or
        ``"waic"`` for a score that raised an error, or ``"convergence"``. The period is the fold's
        first test period, and None for the fit on all rows.
    level : float
        The probability of the intervals.
    """

    summary: pd.DataFrame
    by_period: pd.DataFrame
    predictions: pd.DataFrame
    intervals: pd.DataFrame
    problems: pd.DataFrame
    level: float

    def plot(self, score: str = "rmse", *, ax: Any = None) -> Any:
        """Plot a score by period, or the relative RMSE by model.

        Parameters
        ----------
        score : {"rmse", "mae", "crps", "log_predictive", "relative_rmse"}, default "rmse"
            The last draws each model's ratio to the last value, with its interval.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        if score == "relative_rmse":
            return plot_relative_rmse(self.summary, self.level, ax)
        if score not in ("rmse", "mae", "crps", "log_predictive"):
            raise ValueError(
                "score must be 'rmse', 'mae', 'crps', 'log_predictive' or 'relative_rmse', "
                f"not {score!r}."
            )
        return plot_by_period(self.by_period, score, ax)

    def __repr__(self) -> str:
        notes = [textwrap.fill(note, 100, subsequent_indent="  ") for note in self._notes()]
        return "\n".join([self._title(), self._table().to_string(), *notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self._notes())
        title = html.escape(self._title())
        # The classes stop notebooks from typesetting what lies between two dollar signs.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{title}</b></p>'
            f"{self._table().to_html()}<ul>{notes}</ul></div>"
        )

    def _title(self) -> str:
        periods = self.by_period["period"].drop_duplicates().astype(str).tolist()
        if len(periods) == 1:
            return f"Forecasts of {periods[0]}"
        return (
            f"Forecasts of {len(periods)} periods, {periods[0]} to {periods[-1]}, best RMSE first"
        )

    def _table(self) -> pd.DataFrame:
        # A model with failed folds may have been spared the hard periods, so it goes last.
        summary = self.summary.assign(partial=self.summary["failed"] > 0)
        cells = {
            f"{name}{' *' if row['failed'] or row['unconverged'] else ''}": {
                "RMSE": _show(row["rmse"], "#.4g"),
                "MAE": _show(row["mae"], "#.4g"),
                "CRPS": _show(row["crps"], "#.4g"),
                "vs last value": _show_ratio(row),
                "LML": _show(row["lml"], ".1f")
                + (f" ± {row['lml_error']:.2f}" if row["lml_error"] > 0 else ""),
                "WAIC": _show(row["waic"], ".1f"),
                "coverage": _show(row["coverage"], ".0%")
                + (f" of {row['expected_coverage']:.0%}" if self._is_wider(row) else ""),
                "s/fit": _show(row["fit_seconds"], ".2f"),
            }
            for name, row in summary.sort_values(["partial", "rmse"]).iterrows()
        }
        return pd.DataFrame.from_dict(cells, orient="index")

    def _is_wider(self, summary: Any) -> bool:
        return bool(np.any(summary["expected_coverage"] > self.level + 0.005))

    def _notes(self) -> list[str]:
        notes = [
            f"Intervals are {100 * self.level:g}%. 'vs last value' is a ratio of RMSEs. "
            "± is Monte Carlo error."
        ]
        if self._is_wider(self.summary):
            notes.append("Intervals of whole numbers hold more: 'of' is the coverage to expect.")
        for (name, stage), rows in self.problems.groupby(["model", "stage"], sort=False):
            where = ", ".join("all rows" if p is None else str(p) for p in rows["period"])
            notes.append(f"* {name}: {_STAGES[stage]} ({where}). {rows['message'].iloc[0]}")
        return notes


def _show(value: float, style: str) -> str:
    return "-" if np.isnan(value) else format(value, style)


def _show_ratio(row: pd.Series) -> str:
    lower, upper = row["relative_lower"], row["relative_upper"]
    interval = f" [{lower:.2f}, {upper:.2f}]" if lower < upper else ""
    return _show(row["relative_rmse"], ".2f") + interval
