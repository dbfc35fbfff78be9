"""The tables and notes that a comparison prints."""

import numpy as np
import pandas as pd

_MAX_COLUMNS = 12
_STAGES = {
    "fit": "the fit failed",
    "predict": "the forecast failed",
    "interval": "no interval",
    "crps": "no CRPS",
    "log_predictive": "no log density",
    "waic": "no WAIC",
    "convergence": "not converged",
}


def ranked(summary: pd.DataFrame, score: str) -> pd.DataFrame:
    """Put the best first. A model with failed folds goes last: it may have missed the hardest."""
    return summary.assign(partial=summary["failed"] > 0).sort_values(["partial", score])


def contenders(summary: pd.DataFrame) -> pd.Index:
    """Name the models that can be called the best: those with the fewest failed folds."""
    return summary.index[summary["failed"] == summary["failed"].min()]


def summary_table(summary: pd.DataFrame, level: float, is_scaled: bool) -> pd.DataFrame:
    """Write the scores of each model, without those that none has."""
    cells = {
        f"{name}{' *' if row['failed'] or row['unconverged'] else ''}": {
            "scaled CRPS": _format(row["scaled_crps"] if is_scaled else np.nan, ".3f"),
            "vs seasonal": _format(row["relative_crps"] if is_scaled else np.nan, ".2f"),
            "RMSE": _format(row["rmse"], "#.4g"),
            "MAE": _format(row["mae"], "#.4g"),
            "CRPS": _format(np.nan if is_scaled else row["crps"], "#.4g"),
            "vs last value": _format_ratio(row),
            "LML": _format(np.nan if is_scaled else row["lml"], ".1f")
            + (f" ± {row['lml_error']:.2f}" if row["lml_error"] > 0 and not is_scaled else ""),
            "WAIC": _format(row["waic"], ".1f"),
            "coverage": _format(row["coverage"], ".0%")
            + (f" of {row['expected_coverage']:.0%}" if _exceeds_level(row, level) else ""),
            "s/fit": _format(row["fit_seconds"], ".2f"),
        }
        for name, row in summary.iterrows()
    }
    table = pd.DataFrame.from_dict(cells, orient="index")
    return table.loc[:, (table != "-").any() | (table.columns == "RMSE")]


def step_table(by_horizon: pd.DataFrame, summary: pd.DataFrame, score: str) -> pd.DataFrame:
    """Write a score by model and step, the best in brackets. Many steps are averaged in bins."""
    scores = by_horizon.pivot(index="model", columns="step", values=score).loc[summary.index]
    width = -(-scores.shape[1] // _MAX_COLUMNS)
    columns, eligible = {}, contenders(summary)
    for first in range(0, scores.shape[1], width):
        run = scores.iloc[:, first : first + width]
        means, ends = run.mean(axis=1), dict.fromkeys(run.columns[[0, -1]])
        is_best = (means == means[eligible].min()) & means.index.isin(eligible)
        texts = [_format(each, ".2f" if score.startswith("scaled") else "#.3g") for each in means]
        columns["-".join(map(str, ends))] = [
            f"[{text}]" if best else f"{text} " for text, best in zip(texts, is_best, strict=True)
        ]
    return pd.DataFrame(columns, summary.index.rename(None)).rename_axis(columns="step")


def notes(
    summary: pd.DataFrame, problems: pd.DataFrame, level: float, is_scaled: bool
) -> list[str]:
    """Explain the columns, and list what went wrong."""
    found = [f"Intervals are {100 * level:g}%. 'vs last value' is a ratio of RMSEs. "]
    if is_scaled:
        found[0] += (
            "Scaled scores count each area's errors against its usual seasonal change, and "
            "'vs seasonal' is the scaled CRPS over that of the seasonal last value."
        )
    else:
        found[0] += "± is Monte Carlo error."
    if _exceeds_level(summary, level):
        found.append("Intervals of whole numbers hold more: 'of' is the coverage to expect.")
    for (name, stage), rows in problems.groupby(["model", "stage"], sort=False):
        where = ", ".join("all rows" if p is None else str(p) for p in rows["period"])
        found.append(f"* {name}: {_STAGES[stage]} ({where}). {rows['message'].iloc[0]}")
    return found


def _exceeds_level(summary: pd.DataFrame | pd.Series, level: float) -> bool:
    return bool(np.any(summary["expected_coverage"] > level + 0.005))


def _format(value: float, style: str) -> str:
    return "-" if np.isnan(value) else format(value, style)


def _format_ratio(row: pd.Series) -> str:
    lower, upper = row["relative_lower"], row["relative_upper"]
    interval = f" [{lower:.2f}, {upper:.2f}]" if lower < upper else ""
    return _format(row["relative_rmse"], ".2f") + interval
