"""Say in plain terms what `PanelForecaster` chose, and what drives its forecast."""

import numpy as np
import pandas as pd

from .core import terms
from .core.drivers import LAGGED
from .core.forecaster import Forecaster
from .core.members.counts import CountModel

# Short, so that the table prints whole in 80 columns.
_MEANINGS = {
    terms.TREND: "The average change goes on",
    terms.MOMENTUM: "Last changes go on, or are undone",
    terms.REVERSION: "Moves toward its level of late, or away",
    terms.ALL_AREAS: "What all areas did lately",
    terms.NEIGHBOURS: "What its neighbours did lately",
    terms.JUMPS: "How much of an unusual jump lasts",
    LAGGED: "What they foretell of the next period",
}
_POWERS = {0.0: "The log of y", 0.25: "y's fourth root", 0.5: "y's square root", 1.0: "y itself"}


def summarise(forecaster: Forecaster, seasons: list[int], names: list[str]) -> pd.DataFrame:
    """Give a row for each choice, and then one for each driver. ``names`` are the covariates'."""
    mainly_counts = forecaster.count_weight.mean() > 0.5
    model = forecaster.counts if mainly_counts else forecaster.continuous
    assert model is not None
    meanings = dict(_MEANINGS)
    centre = model.log_mean if isinstance(model, CountModel) else model.centre
    for name, slopes in zip(names, (model.effects.slopes + centre.slopes[0]).T, strict=True):
        meanings[f"covariate {name}"] = _direction(slopes)
    columns = [f"step {step}" for step in model.drivers.steps]
    drivers = pd.DataFrame.from_dict(model.drivers.shares, orient="index", columns=columns)
    drivers = drivers.sort_values(columns[0], ascending=False, kind="stable").round(3)
    season = "The usual rise and fall in this cycle"
    drivers["meaning"] = [meanings.get(name, season) for name in drivers.index]
    choices = _choices(forecaster, seasons)
    table = drivers.reindex([*choices, *drivers.index]).rename_axis("topic")
    table.loc[list(choices), "meaning"] = list(choices.values())
    return table


def _choices(forecaster: Forecaster, seasons: list[int]) -> dict[str, str]:
    weight, copula = forecaster.count_weight.mean(), forecaster.copula
    family = "Counts" if forecaster.is_count else "Continuous"
    if weight:
        family += f", {weight:.0%} by negative binomial"
    scale = "The log of the expected count"
    if forecaster.continuous is not None:
        power = forecaster.continuous.transform.power
        scale = f"{_POWERS.get(power, f'y to the power {power:g}')}, scaled by area"
    cycles = " and ".join(map(str, seasons))
    return {
        "family": family,
        "transform": scale,
        "seasons": f"Cycles of {cycles} periods" if seasons else "None, or too short a history",
        "errors": f"{copula.common[0]:.0%} common to all areas, at one step",
    }


def _direction(slopes: np.ndarray) -> str:
    if not slopes.any():
        return "What its past values foretell"
    rising = np.mean(slopes > 0)
    verb, share = ("rises", rising) if rising >= 0.5 else ("falls", 1 - rising)
    return f"y {verb} with it in {share:.0%} of the areas"
