"""Compilation, growth with the size of the panel, and the use of two cores."""

import os
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

from bstc_sklearn.datasets import make_areal_panel

from ._measure import Options, Table, first_fit, in_new_process, model_for, peak_megabytes, time_fit

# A grid's shape and the periods, then the index of the size that is ten times smaller.
_SIZES = [
    ((25, 40), 13, None),
    ((100, 100), 13, 0),
    ((250, 400), 13, 1),
    ((25, 40), 130, 0),
    ((25, 40), 1300, 3),
]
_QUICK_SIZES = [((4, 5), 4, None), ((10, 20), 4, 0)]
_SHORT_CHAIN = {"n_chains": 1, "n_warmup": 100, "n_draws": 100}


def compilation(options: Options) -> Table:
    """Time a first fit with an empty cache, and one in a second process."""
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        runs = {name: in_new_process(_first_fit_and_memory) for name in ("first", "second")}
    for name, (seconds, megabytes) in runs.items():
        yield {"Process": name, "First fit, s": f"{seconds:.1f}", "Peak MB": f"{megabytes:.0f}"}


def _first_fit_and_memory() -> tuple[float, float]:
    return first_fit(), peak_megabytes()


def scaling(options: Options) -> Table:
    """Measure the CPU time and the memory of a whole fit, on simulated grids of seven clusters."""
    costs: list[dict[str, float]] = []
    for shape, n_periods, smaller in _QUICK_SIZES if options.quick else _SIZES:
        runs = [_costs(shape, n_periods, seed) for seed in range(options.seeds)]
        means = {name: sum(run[name] for run in runs) / len(runs) for name in runs[0]}
        row = {"Areas": f"{shape[0] * shape[1]:,}", "Periods": f"{n_periods:,}"}
        row["Clusters"] = f"{means.pop('clusters'):.1f}"
        for name, cost in means.items():
            growth = "" if smaller is None else f" (x {cost / costs[smaller][name]:.1f})"
            row[name] = f"{cost:.1f}{growth}"
        costs.append(means)
        yield row


def _costs(shape: tuple[int, int], n_periods: int, seed: int) -> dict[str, float]:
    """Fit with SciPy's factorisation, and with CHOLMOD too where it is installed."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sksparse.py").touch()  # hides the real one from the new process
        with mock.patch.object(sys, "path", [folder, *sys.path]):
            seconds, megabytes, clusters = in_new_process(_cost, shape, n_periods, seed)
    found = {"clusters": clusters, "Fit with SuperLU, s": seconds}
    if find_spec("sksparse"):
        found["Fit with CHOLMOD, s"] = in_new_process(_cost, shape, n_periods, seed)[0]
    return found | {"Added MB": megabytes}


def _cost(shape: tuple[int, int], n_periods: int, seed: int) -> tuple[float, float, float]:
    """Return the CPU seconds of a fit, the MB added by it and a forecast, and the mean clusters."""
    first_fit()
    before = peak_megabytes()
    panel = make_areal_panel(shape, n_periods, random_state=seed)
    model, began = model_for(panel, **_SHORT_CHAIN, random_state=seed), time.process_time()
    time_fit(model, panel)
    seconds = time.process_time() - began
    last = panel.data[panel.data[panel.time] == n_periods]
    model.predict(last.assign(**{panel.time: n_periods + 1}))
    clusters = float(model.posterior_draws("n_clusters").mean())
    return seconds, max(peak_megabytes() - before, 1.0), clusters


def cores(options: Options) -> Table:
    """Time two chains on one core and on two."""
    first_fit()
    panel = make_areal_panel(random_state=0)
    lengths = options.lengths or {"n_draws": 1000, "thin": 10}
    for seed in range(options.seeds):
        model = model_for(panel, n_chains=2, random_state=seed, **lengths)
        one, two = (time_fit(model.set_params(n_jobs=n), panel) for n in (1, 2))
        times = {"One core, s": f"{one:.1f}", "Two cores, s": f"{two:.1f}"}
        yield {"Seed": str(seed), **times, "Ratio": f"{one / two:.2f}"}
