"""The dynamic model's cost: on real panels relative to BSTC on Italy, and as a panel grows."""

import time

from bstc_sklearn import DynamicBSTCRegressor
from bstc_sklearn.datasets import fetch_italy_unemployment, make_areal_panel

from ._measure import (
    Options,
    Table,
    cpu_seconds,
    first_fit,
    in_new_process,
    model_for,
    peak_megabytes,
)
from ._panels import read_panels

# A grid's shape and the periods, then the index of the size that is ten times smaller.
_SIZES = [((15, 20), 15, None), ((50, 60), 15, 0), ((150, 200), 15, 1), ((15, 20), 150, 0)]
_QUICK_SIZES = [((4, 5), 4, None), ((10, 20), 4, 0)]


def convergence(options: Options) -> Table:
    """Fit each panel whole, and compare its CPU time with that of BSTC's default fit of Italy."""
    first_fit(kind=DynamicBSTCRegressor)
    italy, lengths = fetch_italy_unemployment(path=options.italy), options.lengths
    bstc = model_for(italy, random_state=0, **lengths)
    italy_seconds = cpu_seconds(bstc.fit, italy.data, italy.target)
    mixture = None if options.mixture == "none" else options.mixture
    for name, panel in read_panels(options, balanced=True):
        model = model_for(panel, DynamicBSTCRegressor, season=panel.get("season"), **lengths)
        model.set_params(mixture=mixture, random_state=0)
        seconds = cpu_seconds(model.fit, panel.data, panel.target)
        checks = model.diagnostics()
        yield {
            "Panel": name,
            "CPU s": f"{seconds:.1f}",
            "Over BSTC on Italy": f"{seconds / italy_seconds:.2f}",
            "Largest R-hat": f"{checks['r_hat'].max():.3f}",
            "Smallest ESS": f"{checks['ess'].min():.0f}",
            "Clusters": str(model.n_clusters_),
            "Peak MB so far": f"{peak_megabytes():.0f}",
        }


def scaling(options: Options) -> Table:
    """Measure a default fit and a forecast of three periods on simulated grids."""
    costs = []
    for shape, n_periods, smaller in _QUICK_SIZES if options.quick else _SIZES:
        costs.append(in_new_process(_cost, shape, n_periods))
        row = {"Areas": f"{shape[0] * shape[1]:,}", "Periods": f"{n_periods:,}"}
        for place, (name, kind) in enumerate([("CPU s", "time"), ("Added MB", "memory")]):
            growth = "" if smaller is None else f"{costs[-1][place] / costs[smaller][place]:.1f}"
            row |= {name: f"{costs[-1][place]:.1f}", f"Growth in {kind}": growth}
        yield row


def _cost(shape: tuple[int, int], n_periods: int) -> tuple[float, float]:
    first_fit(kind=DynamicBSTCRegressor)
    before = peak_megabytes()
    panel = make_areal_panel(shape, n_periods, n_features=1, random_state=0)
    model = model_for(panel, DynamicBSTCRegressor, lagged="all", random_state=0)
    began = time.process_time()
    cpu_seconds(model.fit, panel.data, panel.target)
    model.forecast(3)
    return time.process_time() - began, max(peak_megabytes() - before, 1.0)
