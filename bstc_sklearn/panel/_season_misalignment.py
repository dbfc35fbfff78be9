"""A warning for models whose season is a fixed number of steps."""

import numpy as np

from ._layout import Layout
from ._messages import show, warn

_CYCLES_THAT_MATTER = 3


def warn_of_season_misalignment(layout: Layout, season: int | None, last_step: int) -> None:
    """Warn if ``season`` steps are not one calendar cycle, late in the fit or to ``last_step``."""
    if not season:
        return
    steps = np.arange(max(layout.n_periods - _CYCLES_THAT_MATTER * season, 0), last_step + 1)
    cycle = layout.cycle(season, steps)
    misaligned = np.flatnonzero(cycle.phase[season:] != cycle.phase[:-season])
    if len(misaligned):
        causes = "a clock change" if cycle.name != "year" else "a year of 53 weeks or a leap day"
        period = layout._axis.labels(steps[[season + misaligned[0]]])[0]
        warn(
            f"This model counts a season as {season} steps, but {causes} shifts the calendar at "
            f"{show(period)}, so its seasonal peaks may be a step off. PanelForecaster follows "
            "the calendar."
        )
