"""Turn the results of the folds into the tables of a comparison."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bstc_sklearn.panel import Ids

from .._scores import coverage, mae, rmse
from .comparison import Comparison
from .fold import FitResult
from .relative import relative_error
from .scaled import SCORES, scores_by

FAILED_STAGES = ("fit", "predict")


@dataclass(frozen=True)
class Folds:
    """What every model was tested on."""

    ids: Ids
    y: np.ndarray  # (n_rows,)
    splits: list[tuple[np.ndarray, np.ndarray]]  # the positions of the training and test rows
    horizon: int
    all_steps: bool
    level: float

    @property
    def tests(self) -> list[np.ndarray]:
        """The test rows, by fold."""
        return [test for _, test in self.splits]

    @property
    def steps_ahead(self) -> np.ndarray:
        """The steps from the last observed training period to each of `rows`."""
        observed = np.where(np.isnan(self.y), -1, self.ids.period)
        origins = [observed[train].max(initial=-1) for train, _ in self.splits]
        return self.ids.period[self.rows] - np.repeat(origins, list(map(len, self.tests)))

    @property
    def rows(self) -> np.ndarray:
        """The test rows of all folds, end to end."""
        return np.concatenate(self.tests)

    def observed_periods(self, rows: np.ndarray) -> np.ndarray:
        """List the periods in which some of ``rows`` are observed."""
        return np.unique(self.ids.period[rows][~np.isnan(self.y[rows])])


def tabulate(
    folds: Folds,
    by_model: dict[str, list[FitResult]],
    whole_panel: dict[str, FitResult],
    baselines: pd.DataFrame,
) -> Comparison:
    """Build the result. ``baselines`` has a row for each of ``folds.rows``."""
    forecasts, by_period, summary, problems = [], [], {}, []
    for name, results in by_model.items():
        whole = whole_panel.get(name, FitResult())
        forecasts.append(_forecasts(folds, results).join(baselines).assign(model=name))
        by_period.append(_by_period(folds, results, forecasts[-1]).assign(model=name))
        summary[name] = _summary(folds, results, whole, forecasts[-1], by_period[-1])
        problems += [(name, *problem) for problem in _problems(folds, results, whole)]

    rows, periods = pd.concat(forecasts, ignore_index=True), pd.concat(by_period, ignore_index=True)
    columns = ["model", "unit", "period", "y", "predicted"]
    problem_columns = ["model", "period", "stage", "message"]
    by_area = _scores_by(forecasts, "area")
    areas = pd.Index([None]) if folds.ids.units is None else folds.ids.units
    by_area.insert(1, "unit", areas[by_area.pop("area")])
    by_area.attrs["unit"] = areas.name  # by which a map's ids are found
    return Comparison(
        summary=pd.DataFrame.from_dict(summary, orient="index").rename_axis("model"),
        by_period=periods[["model", "period", "rmse", "mae", "log_predictive", "crps"]],
        predictions=rows[[*columns, "step"] if folds.all_steps else columns],
        intervals=rows[["lower", "upper"]],
        problems=pd.DataFrame(problems, columns=problem_columns, dtype=object),
        level=folds.level,
        by_horizon=_scores_by(forecasts, "step").query("step > 0").reset_index(drop=True),
        by_area=by_area,
    )


def _scores_by(forecasts: list[pd.DataFrame], key: str) -> pd.DataFrame:
    tables = [
        scores_by(each, key).reset_index().assign(model=each["model"].iloc[0]) for each in forecasts
    ]
    return pd.concat(tables, ignore_index=True)[["model", key, *SCORES]]


def _forecasts(folds: Folds, results: list[FitResult]) -> pd.DataFrame:
    blocks = [np.full((len(test), 5), np.nan) for test in folds.tests]
    for block, result in zip(blocks, results, strict=True):
        if result.predicted is not None:
            block[:, 0] = result.predicted
        if result.bounds is not None:
            block[:, 1:3], block[:, 3] = result.bounds, result.expected_coverage
        if result.crps is not None:
            block[:, 4] = result.crps
    ids, rows = folds.ids, folds.rows
    columns = ["predicted", "lower", "upper", "expected_coverage", "crps"]
    return pd.DataFrame(np.concatenate(blocks), columns=columns).assign(
        unit=None if ids.units is None or ids.unit is None else ids.units[ids.unit[rows]],
        period=ids.periods[ids.period[rows]],
        y=folds.y[rows],
        area=0 if ids.unit is None else ids.unit[rows],
        step=folds.steps_ahead,
        fold=np.repeat(np.arange(len(blocks)), list(map(len, blocks))),
    )


def _by_period(folds: Folds, results: list[FitResult], forecasts: pd.DataFrame) -> pd.DataFrame:
    densities: dict[int, list[tuple[float, float]]] = {}
    for test, result in zip(folds.tests, results, strict=True):
        for step in folds.observed_periods(test):
            densities.setdefault(step, []).append(result.densities.get(step, (np.nan, np.nan)))

    y, steps = forecasts["y"].to_numpy(), folds.ids.period[folds.rows]
    errors = y - forecasts["predicted"].to_numpy()
    last_value, records = forecasts["last_value"].to_numpy(), []
    for step in sorted(densities):
        scored = (steps == step) & ~np.isnan(errors)
        values, standard_errors = np.transpose(densities[step])
        record = {"log_predictive": values.sum(), "variance": np.square(standard_errors).sum()}
        if scored.any():
            record |= {"rmse": rmse(errors[scored]), "mae": mae(errors[scored])}
            record["crps"] = forecasts["crps"].to_numpy()[scored].mean()
        if scored.any() and not np.isnan(last_value[scored]).any():
            record["baseline"] = rmse((y - last_value)[scored])
        records.append(record)
    columns = ["rmse", "mae", "crps", "log_predictive", "variance", "baseline"]
    table = pd.DataFrame(records, columns=columns)
    return table.assign(period=folds.ids.periods[sorted(densities)])


def _summary(
    folds: Folds,
    results: list[FitResult],
    whole: FitResult,
    forecasts: pd.DataFrame,
    by_period: pd.DataFrame,
) -> dict[str, float]:
    errors, baseline = by_period["rmse"].to_numpy(), by_period["baseline"].to_numpy()
    ratio, lower, upper = relative_error(errors, baseline, level=folds.level, horizon=folds.horizon)
    bounded = forecasts[["y", "lower", "upper"]].dropna().to_numpy()
    stages = [stage for result in [*results, whole] for stage, _ in result.problems]
    scaled = scores_by(forecasts, "model").iloc[0]
    return {
        "rmse": by_period["rmse"].mean(),
        "mae": by_period["mae"].mean(),
        # A sum that lacked a period could not be compared with the other models' sums.
        "lml": by_period["log_predictive"].sum(skipna=False),
        "waic": whole.waic,
        "coverage": coverage(*bounded.T) if len(bounded) else np.nan,
        "fit_seconds": pd.Series([result.fit_seconds for result in results]).mean(),
        "lml_error": np.sqrt(by_period["variance"].sum(skipna=False)),
        "relative_rmse": ratio,
        "relative_lower": lower,
        "relative_upper": upper,
        "failed": sum(stage in FAILED_STAGES for stage in stages),
        "unconverged": stages.count("convergence"),
        "crps": by_period["crps"][by_period["rmse"].notna()].mean(skipna=False),
        "expected_coverage": forecasts["expected_coverage"][forecasts["y"].notna()].mean(),
        **scaled[["scaled_mae", "scaled_crps", "relative_crps"]],
    }


def _problems(folds: Folds, results: list[FitResult], whole: FitResult) -> list[tuple[Any, ...]]:
    periods = [folds.ids.periods[folds.observed_periods(test)[0]] for test in folds.tests]
    return [
        (period, stage, message)
        for period, result in zip([*periods, None], [*results, whole], strict=True)
        for stage, message in result.problems
    ]
