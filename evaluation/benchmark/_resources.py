"""Compilation, growth with the size of the panel, and the use of two cores."""

import os
import tempfile
from unittest import mock

from bstc_sklearn.datasets import make_areal_panel
from evaluation.benchmark._measure import (
    Options,
    Table,
    first_fit,
    in_new_process,
    model_for,
    peak_megabytes,
    time_fit,
)

# Each size is a grid's shape and the periods, with the row that is ten times smaller.
_SIZES = [
    ((25, 40), 13, None),
    ((100, 100), 13, 0),
    ((250, 400), 13, 1),
    ((25, 40), 130, 0),
    ((25, 40), 1300, 3),
]
_QUICK_SIZES = [((4, 5), 4, None), ((10, 20), 4, 0)]


def compilation(options: Options) -> Table:
    """Time a first fit with an empty cache, and one in a second process."""
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        runs = {name: in_new_process(_first_fit_and_memory) for name in ("first", "second")}
    return [
        {"Process": name, "First fit, s": f"{seconds:.1f}", "Peak MB": f"{megabytes:.0f}"}
        for name, (seconds, megabytes) in runs.items()
    ]


def _first_fit_and_memory() -> tuple[float, float]:
    return first_fit(), peak_megabytes()


def scaling(options: Options) -> Table:
    """Time a sweep on simulated grids of seven clusters, and measure a fit's memory."""
    table: Table = []
    costs = []
    for shape, n_periods, smaller in _QUICK_SIZES if options.quick else _SIZES:
        runs = [in_new_process(_cost, shape, n_periods, seed) for seed in range(options.seeds)]
        sweep, megabytes, setup, clusters = (
            sum(each) / len(runs) for each in zip(*runs, strict=True)
        )
        costs.append((sweep, megabytes))
        growth = ["", ""]
        if smaller is not None:
            growth = [
                f"{now / then:.1f}" for now, then in zip(costs[-1], costs[smaller], strict=True)
            ]
        table.append(
            {
                "Areas": f"{shape[0] * shape[1]:,}",
                "Periods": f"{n_periods:,}",
                "Clusters": f"{clusters:.1f}",
                "Sweep, ms": f"{1000 * sweep:.1f}",
                "Growth in time": growth[0],
                "Added MB": f"{megabytes:.0f}",
                "Growth in memory": growth[1],
                "Shortest fit, s": f"{setup:.1f}",
            }
        )
    return table


def _cost(shape: tuple[int, int], n_periods: int, seed: int) -> tuple[float, float, float, float]:
    """Return seconds a sweep, MB added by fit and predict, seconds of a short fit, and clusters."""
    first_fit()
    before = peak_megabytes()
    panel = make_areal_panel(shape, n_periods, random_state=seed)
    thin = 32 * min(max(400_000 // len(panel.data), 1), 16)
    model = model_for(panel, init=panel.labels, n_chains=1, n_warmup=40, n_draws=1, thin=thin)
    setup = time_fit(model.set_params(random_state=seed, warm_start=True), panel)
    # The difference leaves out what a fit does only once.
    short, long = (time_fit(model.set_params(n_draws=n), panel) for n in (1, 3))
    last = panel.data[panel.data[panel.time] == n_periods]
    model.predict(last.assign(**{panel.time: n_periods + 1}))
    clusters = float(model.posterior_draws("n_clusters").mean())
    return (long - short) / (2 * thin), max(peak_megabytes() - before, 1.0), setup, clusters


def cores(options: Options) -> Table:
    """Time two chains on one core and on two."""
    first_fit()
    table, panel = [], make_areal_panel(random_state=0)
    length = {"n_warmup": 8, "n_draws": 8} if options.quick else {"n_draws": 1000, "thin": 10}
    for seed in range(options.seeds):
        model = model_for(panel, n_chains=2, random_state=seed, **length)
        one, two = (time_fit(model.set_params(n_jobs=n), panel) for n in (1, 2))
        times = {"One core, s": f"{one:.1f}", "Two cores, s": f"{two:.1f}"}
        table.append({"Seed": str(seed), **times, "Ratio": f"{one / two:.2f}"})
    return table
