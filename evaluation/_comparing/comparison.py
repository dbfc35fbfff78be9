"""The result of a comparison, and how it is shown."""

import html
import textwrap
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bstc_sklearn.base import exported_from

from .._plots import LABELS, plot_by_period, plot_by_step, plot_relative_rmse, plot_winners
from .printing import contenders, notes, ranked, step_table, summary_table
from .scaled import SCORES

_BY_PERIOD = ("rmse", "mae", "crps", "log_predictive")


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
        - ``failed``, ``unconverged``: how many fits failed, and how many did not converge.
        - ``crps``: the mean of the periods' continuous ranked probability scores, in the units of
          y. Lower is better. NaN unless every period with an ``rmse`` has one.
        - ``expected_coverage``: the probability that the model itself gives its intervals. It is
          ``level``, or more for counts, whose intervals end on whole numbers.
        - ``scaled_mae``, ``scaled_crps``: each row's score over its area's mean absolute change
          over a season in the training periods, averaged by fold and then over the folds. An area
          with no such change is left out.
        - ``relative_crps``: ``scaled_crps`` over that of the seasonal last value.
    by_period : DataFrame
        Columns ``model``, ``period``, ``rmse``, ``mae``, ``log_predictive`` and ``crps``.
    predictions : DataFrame
        Columns ``model``, ``unit``, ``period``, ``y`` and ``predicted``, and with ``all_steps``
        also ``step``.
    intervals : DataFrame
        Columns ``lower`` and ``upper``, for the rows of ``predictions``.
    problems : DataFrame
        Columns ``model``, ``period``, ``stage`` and ``message``. The stage is ``"fit"`` or
        ``"predict"`` for a failed fold, ``"interval"``, ``"crps"``, ``"log_predictive"`` or
        ``"waic"`` for a score that raised an error, or ``"convergence"``. The period is the fold's
        first test period, and None for the fit on all rows.
    level : float
        The probability of the intervals.
    by_horizon : DataFrame
        Columns ``model``, ``step``, ``rmse``, ``mae``, ``crps``, ``scaled_mae``, ``scaled_crps``,
        ``relative_crps`` and ``coverage``. A step counts from the last training period.
    by_area : DataFrame
        The same, with ``unit`` for ``step``.
    """

    summary: pd.DataFrame
    by_period: pd.DataFrame
    predictions: pd.DataFrame
    intervals: pd.DataFrame
    problems: pd.DataFrame
    level: float
    by_horizon: pd.DataFrame = field(default_factory=pd.DataFrame)
    by_area: pd.DataFrame = field(default_factory=pd.DataFrame)

    def plot(self, score: str | None = None, *, ax: Any = None, by: str | None = None) -> Any:
        """Plot a score by period or by step, or the relative RMSE by model.

        Parameters
        ----------
        score : str, optional
            A score of ``by_period`` or ``by_horizon``, or ``"relative_rmse"``, which draws each
            model's ratio to the last value with its interval. By default, the one that ranks the
            printed table.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        by : {"period", "step"}, optional
            By default, by step after ``all_steps``, and otherwise by period.

        Returns
        -------
        matplotlib.axes.Axes
        """
        score = score or self._ranking_score()
        if score == "relative_rmse":
            return plot_relative_rmse(self.summary, self.level, ax)
        if by is None:
            is_by_step = score in SCORES and (self._has_all_steps or score not in _BY_PERIOD)
            by = "step" if is_by_step else "period"
        if by not in ("period", "step"):
            raise ValueError(f"by must be 'period' or 'step', not {by!r}.")
        scores = SCORES if by == "step" else _BY_PERIOD
        if score not in scores:
            raise ValueError(
                f"By {by}, score must be 'relative_rmse' or one of {list(scores)}, not {score!r}."
            )
        if by == "step":
            return plot_by_step(self.by_horizon, score, self.level, ax)
        return plot_by_period(self.by_period, score, ax)

    def plot_map(self, geometry: Any, score: str | None = None, *, ax: Any = None) -> Any:
        """Colour each area by the model that is best there, paler if its lead is under 5%.

        Parameters
        ----------
        geometry : GeoDataFrame or GeoSeries
            Shapes, matched to the areas by label.
        score : {"crps", "mae", "rmse"}, optional
            By default CRPS, or MAE if some model has none.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        score = score or ("crps" if self._all_have("crps") else "mae")
        if score not in SCORES or score == "coverage":
            raise ValueError(f"score must be 'crps', 'mae' or 'rmse', not {score!r}.")
        if self.by_area["unit"].isna().any():
            raise ValueError(
                "A map needs the column of areas. Name it to compare_models with unit=."
            )
        scores = self.by_area.pivot(index="unit", columns="model", values=score)
        scores = scores[contenders(self.summary)].reindex(columns=self.summary.index)
        units = scores.dropna(how="all").rename_axis(self.by_area.attrs.get("unit"))
        return plot_winners(units, score, geometry, ax)

    def __repr__(self) -> str:
        tables = [f"{title}\n{table.to_string()}" for title, table in self._tables().items()]
        lines = [textwrap.fill(note, 100, subsequent_indent="  ") for note in self._notes()]
        return "\n".join(["\n\n".join(tables), *lines])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{html.escape(note)}</li>" for note in self._notes())
        tables = "".join(
            f"<p><b>{html.escape(title)}</b></p>{table.to_html()}"
            for title, table in self._tables().items()
        )
        # The classes stop notebooks from typesetting what lies between two dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{tables}<ul>{items}</ul></div>'

    @property
    def _has_all_steps(self) -> bool:
        return "step" in self.predictions

    def _all_have(self, score: str) -> bool:
        """Tell whether every model that made a forecast has a score."""
        return bool(self.summary[score][self.summary["mae"].notna()].notna().all())

    def _ranking_score(self) -> str:
        wanted = ("scaled_crps", "scaled_mae") if self._has_all_steps else ()
        return next(filter(self._all_have, wanted), "rmse")

    def _tables(self) -> dict[str, pd.DataFrame]:
        score = self._ranking_score()
        summary = ranked(self.summary, score)
        periods = self.by_period["period"].drop_duplicates().astype(str).tolist()
        title = f"Forecasts of {periods[0]}"
        if len(periods) > 1:
            span = f"{len(periods)} periods, {periods[0]} to {periods[-1]}"
            title = f"Forecasts of {span}, best {LABELS[score]} first"
        tables = {title: summary_table(summary, self.level, self._has_all_steps)}
        if self._has_all_steps:
            title = f"By steps ahead: {LABELS[score]}, the best in brackets"
            tables[title] = step_table(self.by_horizon, summary, score)
        return tables

    def _notes(self) -> list[str]:
        return notes(self.summary, self.problems, self.level, self._has_all_steps)
