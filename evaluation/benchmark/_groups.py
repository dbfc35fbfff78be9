"""What ``fixed_effects`` and ``varying`` find, on simulated and on real panels, and their cost."""

import tracemalloc
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from bstc_sklearn.datasets import fetch_italy_unemployment

from .._scores import coverage
from ._latent_groups import DESIGNS, make_groups, match
from ._measure import QUICK_CHAINS, Options, Table, cpu_seconds, in_new_process, model_for
from ._panels import read_panels

_MISSING = 0.15
# Panels whose target and covariates are taken in logs.
_LOGGED = ("us_state_gdp", "world_real_gdp", "north_carolina_crime")
_ORIGINS, _FORECAST_CHAINS = 5, {"n_chains": 1, "n_warmup": 300, "n_draws": 300}
_SIZES = [(25, 40), (100, 100)]


def _fit(panel: Bunch, rows: Any = slice(None), **arguments: Any) -> tuple[Any, float]:
    """Return a fit of some rows, and its CPU seconds."""
    model = model_for(panel, **arguments)
    return model, cpu_seconds(model.fit, panel.data[rows], panel.target[rows])


def _compile(*designs: str) -> None:
    for design in designs:  # 100 periods, so that the moves for long series compile too
        _fit(make_groups(design, 0, (3, 3), 100), **DESIGNS[design], **QUICK_CHAINS)


def recovery(options: Options) -> Table:
    """Fit each design with the default chains, and for a third of the seeds with missing cells."""
    _compile("levels", "counts")
    italy = fetch_italy_unemployment(path=options.italy)
    seeds, lengths = range(options.seeds), options.lengths
    italy_seconds = np.mean([_fit(italy, random_state=seed, **lengths)[1] for seed in seeds[:5]])
    for design in DESIGNS:
        whole = pd.DataFrame([_recover(design, seed, lengths) for seed in seeds])
        gapped = pd.DataFrame([_fill_gaps(design, seed, lengths) for seed in seeds[::3]]).mean()
        yield {
            "Design": design,
            "Areas right": f"{whole['share'].mean():.3f}",
            "Count right": f"{whole['is_right'].sum()} of {len(whole)}",
            "Converged": f"{whole['converged'].sum()}",
            "Clusters' intervals": f"{whole['clusters'].mean():.1%}",
            "Areas' intervals": f"{whole['areas'].mean():.1%}",
            "Cells' intervals": f"{whole['cells'].mean():.1%}",
            "Of y itself": f"{whole['own'].mean():.1%}",
            "With gaps: right": f"{gapped['share']:.3f}",
            "Gaps' intervals": f"{gapped['covered']:.1%}",
            "CPU s": f"{whole['seconds'].mean():.1f}",
            "Over Italy's": f"{whole['seconds'].mean() / italy_seconds:.2f}",
        }


def _recover(design: str, seed: int, lengths: dict[str, int]) -> dict[str, float]:
    panel = make_groups(design, seed)
    model, seconds = _fit(panel, **DESIGNS[design], **lengths, random_state=seed)
    groups, clusters, share = match(panel.groups, model.unit_labels_)
    if design == "paths":
        ends = model.coef_paths()[["lower", "upper"]].to_numpy().T.reshape(2, model.n_clusters_, -1)
        by_area = np.nan
    else:
        summary = model.cluster_summary()
        ends = np.array([summary[[f"x1_{end}", f"x2_{end}"]] for end in ("lower", "upper")])
        draws = model.posterior_draws("coef", original_units=True)
        lower, upper = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
        by_area = coverage(panel.truth[panel.groups], lower, upper)
    return {
        "share": share,
        "is_right": model.n_clusters_ == panel.groups.max() + 1,
        "converged": model.converged_,
        "clusters": coverage(panel.truth[groups], *ends[:, clusters]),
        "areas": by_area,
        "cells": model.calibration(levels=[0.9])["coverage"].item(),
        "own": coverage(panel.target, *model.predict_interval(panel.data).T),
        "seconds": seconds,
    }


def _fill_gaps(design: str, seed: int, lengths: dict[str, int]) -> dict[str, float]:
    panel = make_groups(design, seed)
    gaps = np.random.default_rng([seed, 1]).random(len(panel.target)) < _MISSING
    model = _fit(panel, ~gaps, **DESIGNS[design], **lengths, random_state=seed)[0]
    covered = coverage(panel.target[gaps], *model.predict_interval(panel.data[gaps]).T)
    return {"share": match(panel.groups, model.unit_labels_)[2], "covered": covered}


def real_panels(options: Options) -> Table:
    """Fit real panels with two-way fixed effects and with none, and forecast the last periods."""
    _compile("levels")
    for name, panel in read_panels(options):
        if name in _LOGGED:
            covariates = panel.data.columns.drop([panel.unit, panel.time])
            panel.data = panel.data.assign(**np.log(panel.data[covariates]))
            panel.target = np.log(panel.target)
        for effects in ("both", None):
            model, seconds = _fit(panel, fixed_effects=effects, random_state=0, **options.lengths)
            error, covered = _forecast(panel, effects, options.lengths or _FORECAST_CHAINS)
            checks = model.diagnostics()
            yield {
                "Panel": name,
                "fixed_effects": str(effects),
                "CPU s": f"{seconds:.0f}",
                "R-hat": f"{checks['r_hat'].max():.3f}",
                "ESS": f"{checks['ess'].min():.0f}",
                "Clusters": str(model.n_clusters_),
                "RMSE over the last value's": f"{error:.2f}",
                "Coverage": f"{covered:.0%}",
            }


def _forecast(panel: Bunch, effects: str | None, lengths: dict[str, int]) -> tuple[float, float]:
    """Return the RMSE one step ahead over the last value's, and the 90% intervals' coverage."""
    step = pd.Series(pd.factorize(panel.data[panel.time], sort=True)[0], panel.data.index)
    last = panel.target.loc[step.sort_values().index].groupby(panel.data[panel.unit]).shift()
    last, parts = last.reindex(step.index), []
    for origin in range(max(step.max() + 1 - _ORIGINS, 3), step.max() + 1):
        model = _fit(panel, step < origin, fixed_effects=effects, random_state=0, **lengths)[0]
        rows = (step == origin) & last.notna()
        X, y = panel.data[rows], panel.target[rows]
        parts.append(np.vstack([y, last[rows], model.predict(X), model.predict_interval(X).T]))
    y, naive, predicted, lower, upper = np.hstack(parts)
    relative_rmse = float(np.linalg.norm(y - predicted) / np.linalg.norm(y - naive))
    return relative_rmse, coverage(y, lower, upper)


def scaling(options: Options) -> Table:
    """Measure the CPU time and the memory of a short fit, and of one of ten times the areas."""
    for design in ("years", "paths"):
        sizes = [(4, 5), (10, 20)] if options.quick else _SIZES
        costs = np.array([in_new_process(_cost, design, shape) for shape in sizes])
        row = {"Design": design, "Areas": " to ".join(f"{np.prod(each):,}" for each in sizes)}
        for name, (small, large) in zip(["CPU s", "Peak MB"], costs.T, strict=True):
            row[name] = f"{small:.1f} to {large:.1f} (x {large / small:.1f})"
        yield row


def _cost(design: str, shape: tuple[int, int]) -> tuple[float, float]:
    _compile(design)
    lengths = {"n_chains": 1, "n_warmup": 100, "n_draws": 100}
    seconds = _fit(make_groups(design, 0, shape), **DESIGNS[design], **lengths, random_state=0)[1]
    return seconds, _megabytes(design, shape)


def _megabytes(design: str, shape: tuple[int, int]) -> float:
    """Trace a shorter fit's allocations, since the process's own peak hides a small fit's."""
    panel = make_groups(design, 0, shape)
    tracemalloc.start()
    _fit(panel, **DESIGNS[design], **QUICK_CHAINS, n_chains=1, random_state=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6
