"""ST.CARar beside the same posterior in PyMC, and the time of PS-ANOVA."""

import time
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from bstc_sklearn.datasets import fetch_italy_unemployment
from bstc_sklearn.panel import read_panel
from competitors import PSANOVARegressor, STCARarRegressor

from ._measure import Options, Table, model_for, time_fit

_SCALARS = ["sigma2", "tau2", "rho", "xi"]


def ps_anova(options: Options) -> Table:
    """Time both PS-ANOVA models on Italy."""
    panel = fetch_italy_unemployment(path=options.italy)
    coordinates = panel.frame.groupby(panel.unit)[["long", "lat"]].first()
    for name, has_lag in (("PS-ANOVA", False), ("PS-ANOVA-SAR", True)):
        model = model_for(panel, PSANOVARegressor, coordinates=coordinates, spatial_lag=has_lag)
        seconds = np.median([time_fit(model, panel) for _ in range(options.seeds)])
        yield {"Model": name, "Seconds": f"{seconds:.2f}"}


def against_pymc(options: Options) -> Table:
    """Compare the smallest ESS per second on Italy, with four chains of the same length each."""
    if not (find_spec("pymc") and find_spec("nutpie")):
        return [{"Skipped": "needs the benchmark extra: install bstc-sklearn[benchmark]"}]
    import nutpie

    panel, table = fetch_italy_unemployment(path=options.italy), []
    n_warmup, n_draws = (100, 100) if options.quick else (500, 5000)
    ours = model_for(panel, STCARarRegressor, n_warmup=n_warmup, n_jobs=options.jobs)
    time_fit(ours.set_params(n_draws=8), panel)
    theirs = nutpie.compile_pymc_model(_pymc_model(panel))
    for seed in range(options.seeds):
        seconds = time_fit(ours.set_params(n_draws=n_draws, random_state=seed), panel)
        draws = {name: ours.posterior_draws(name) for name in [*_SCALARS, "coef"]}
        draws |= {name: draws[name][:, :, 0] for name in ("xi", "coef")}
        rate, reference = _smallest_ess(draws) / seconds, _stack(draws)
        row = {"Seed": str(seed), "Ours, ESS/s": f"{rate:.0f}"}
        gap = 0.0
        for label in ("diagonal", "low-rank"):
            began = time.perf_counter()
            trace = nutpie.sample(
                theirs,
                tune=n_warmup,
                draws=n_draws,
                chains=4,
                cores=options.jobs,
                seed=seed,
                progress_bar=False,
                low_rank_modified_mass_matrix=label == "low-rank",
            )
            seconds = time.perf_counter() - began
            draws = {name: np.asarray(trace.posterior[name]) for name in draws}
            other = _smallest_ess(draws) / seconds
            row |= {f"nutpie {label}": f"{other:.0f}", f"Ratio to {label}": f"{rate / other:.1f}"}
            shifts = _stack(draws).mean(axis=(0, 1)) - reference.mean(axis=(0, 1))
            gap = max(gap, float(np.abs(shifts / reference.std(axis=(0, 1))).max()))
        table.append(row | {"Largest gap in means, SDs": f"{gap:.3f}"})
    return table


def _stack(draws: dict[str, np.ndarray]) -> np.ndarray:
    return np.dstack(list(draws.values()))


def _smallest_ess(draws: dict[str, np.ndarray]) -> float:
    import arviz

    return min(float(arviz.ess(each)) for each in _stack(draws).transpose(2, 0, 1))


def _pymc_model(panel: Bunch) -> Any:
    """Write ST.CARar with its random effects integrated out, which leaves NUTS twelve parameters.

    In the eigenbasis of the Laplacian each mode is a scalar state-space model, and the likelihood
    is a Kalman filter, unrolled over the periods and vectorised over the modes.
    """
    import pymc

    layout, rows = read_panel(
        panel.data, panel.target, unit=panel.unit, time=panel.time, adjacency=panel.adjacency
    )
    table = pd.DataFrame(np.column_stack([rows.y, rows.covariates]))
    table = (table - table.mean()) / table.std()
    table.insert(1, "intercept", 1.0)
    grid = np.zeros((layout.n_periods, len(layout.units), table.shape[1]))
    grid[rows.period, rows.unit] = table
    graph = layout.neighbours().toarray()
    eigenvalues, vectors = np.linalg.eigh(np.diag(graph.sum(axis=1)) - graph)
    rotated = vectors.T @ grid
    y, X = rotated[..., 0], rotated[..., 1:].reshape(-1, table.shape[1] - 1)
    with pymc.Model() as model:
        coef = pymc.Normal("coef", shape=X.shape[1])
        sigma2, tau2 = pymc.InverseGamma("sigma2", 3, 2), pymc.InverseGamma("tau2", 3, 2)
        rho, xi = pymc.Uniform("rho"), pymc.Uniform("xi")
        residuals = y - pymc.math.dot(X, coef).reshape(y.shape)
        step = tau2 / (rho * np.maximum(eigenvalues, 0) + 1 - rho)
        mean, variance, deviance = 0.0, step, 0.0
        for period in range(len(y)):
            error, total = residuals[period] - mean, variance + sigma2
            deviance = deviance + pymc.math.log(total) + error * error / total
            gain = variance / total
            mean, variance = xi * (mean + gain * error), xi * xi * sigma2 * gain + step
        pymc.Potential("y", -0.5 * pymc.math.sum(deviance))
    return model
