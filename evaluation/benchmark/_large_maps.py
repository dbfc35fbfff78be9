"""Convergence on a map of thousands of areas, and the effect of ``cohesion`` there."""

import pickle
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import adjusted_rand_score
from sklearn.utils import Bunch

from bstc_sklearn.datasets import make_areal_panel

from ._measure import Options, Table, first_fit, model_for, time_fit
from ._panels import read_panels

_SHARED, _MAX_R_HAT = ["sigma2", "tau2", "rho", "degrees_of_freedom"], 1.05


def convergence(options: Options) -> Table:
    """Fit the last panel with normal errors, with t errors, and with weights if it has any."""
    warnings.filterwarnings("ignore", message=".*islands")
    name, panel = list(read_panels(options))[-1]
    variants: dict[str, dict[str, Any]] = {"gaussian": {}, "student_t": {"family": "student_t"}}
    if options.log_weights:
        variants["weights"] = {"weights": "weight"}
    for variant, arguments in variants.items():
        data = panel.data
        if "weights" in arguments:
            data = data.assign(weight=np.exp(panel.frame[options.log_weights]))
        first_fit(family=arguments.get("family", "gaussian"))
        model = model_for(panel, n_jobs=options.jobs, random_state=0, **arguments)
        model.set_params(max_draws=options.max_draws, **options.lengths)
        seconds = time_fit(model, Bunch(data=data, target=panel.target))
        yield {"Panel": name, "Model": variant, "Seconds": f"{seconds:.0f}"} | _r_hats(model)
        if options.save:
            Path(options.save).mkdir(parents=True, exist_ok=True)
            Path(options.save, f"{variant}_{name}.pickle").write_bytes(pickle.dumps(model))


def _r_hats(model: Any) -> dict[str, str]:
    r_hat, forecasts = model.diagnostics()["r_hat"], model.forecast_diagnostics()["r_hat"]
    by_area = r_hat[r_hat.index.str.endswith("]")].to_numpy().reshape(len(model.units_), -1)
    return {
        "Sweeps a chain": f"{model.n_sweeps_:,}",
        "R-hat, shared": f"{r_hat[r_hat.index.isin(_SHARED)].max():.3f}",
        "R-hat, forecasts": f"{forecasts.max():.3f}",
        "Areas' forecasts settled": f"{(forecasts <= _MAX_R_HAT).mean():.1%}",
        "Areas' coefficients settled": f"{(~(by_area > _MAX_R_HAT).any(axis=1)).mean():.1%}",
        "Clusters in the draws": f"{model.posterior_draws('n_clusters').mean():.1f}",
        "`n_clusters_`": str(model.n_clusters_),
    }


def cohesion(options: Options) -> Table:
    """Give the clusters found on grids of five regions, with and without cohesion."""
    side, length = (8, 8) if options.quick else (50, 400)
    for seed in range(options.seeds):
        panel = make_areal_panel((side, side), 10, 5, random_state=seed)
        model = model_for(panel, n_chains=2, n_warmup=length, n_draws=length, random_state=0)
        row = {"Seed": str(seed)}
        for strength in (0, 1):
            time_fit(model.set_params(cohesion=strength, n_jobs=options.jobs), panel)
            index = adjusted_rand_score(panel.labels, model.unit_labels_)
            row[f"Index, `cohesion={strength}`"] = f"{index:.3f}"
            row[f"Clusters, `cohesion={strength}`"] = str(model.n_clusters_)
        yield row
