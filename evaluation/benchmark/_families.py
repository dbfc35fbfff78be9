"""Counts and outliers: speed beside CARBayesST, convergence, and recovery of a known truth."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.utils import Bunch

from bstc_sklearn import BSTCRegressor, Priors
from bstc_sklearn.datasets import make_areal_panel
from competitors import STCARarRegressor

from ._measure import QUICK_CHAINS, Options, Table, model_for, time_fit
from ._panels import read_panels

# CARBayesST 4.0's smallest ESS per CPU second, from one chain on a machine like the documented one.
_CARBAYESST = {"glasgow_respiratory_counts": 5.34, "glasgow_sales_binomial": 29.46}
_FAMILY, _LAST_PERIODS = {"brazil_dengue": "negative_binomial"}, {"germany_flu": 104}
_DISPERSION, _OUTLIER_SHARE = 0.1, 0.02


def speed(options: Options) -> Table:
    """Time ST.CARar under CARBayesST's priors, on the panels where that package was timed."""
    priors = Priors(coef_cov=1e5, tau2=(1, 0.01), rho=(1, 1))
    for name, panel in _count_panels(options, list(_CARBAYESST)):
        for seed in range(options.seeds):
            row, rate = _fit(panel, STCARarRegressor, options, priors=priors, random_state=seed)
            ratio = {"Times CARBayesST": f"{rate / _CARBAYESST.get(name, np.nan):.1f}"}
            yield {"Panel": name, "Seed": str(seed)} | row | ratio


def convergence(options: Options) -> Table:
    """Run the default BSTC and ST.CARar on each panel of counts."""
    for name, panel in _count_panels(options, None):
        for kind in (BSTCRegressor, STCARarRegressor):
            for seed in range(options.seeds):
                row = _fit(panel, kind, options, random_state=seed)[0]
                yield {"Panel": name, "Model": kind.__name__, "Seed": str(seed)} | row


def recovery(options: Options) -> Table:
    """Give the coverage of 90% intervals, and the clusters found, on simulated counts."""
    seeds = range(options.seeds)
    for family in ("poisson", "negative_binomial", "binomial"):
        for mean in (0.1, 1, 100, 10_000):
            runs = [score_counts(family, mean, seed, options.quick) for seed in seeds]
            scores = {name: f"{value:.2f}" for name, value in pd.DataFrame(runs).mean().items()}
            yield {"Family": family, "Mean count": f"{mean:,}"} | scores


def outliers(options: Options) -> Table:
    """Give the clusters found with and without gross outliers, under normal and t errors."""
    for seed in range(options.seeds):
        scores = score_outliers(seed, options.quick)
        yield {"Seed": str(seed)} | {name: f"{value:.2f}" for name, value in scores.items()}


def score_counts(family: str, mean: float, seed: int, quick: bool = False) -> dict[str, float]:
    """Simulate counts, fit all but a tenth of the cells and the last period, and score the fit."""
    panel, rng = _simulated(seed, sigma2=0.0), np.random.default_rng(seed)
    eta, X = 0.5 * panel.target.to_numpy(), panel.data
    rate = expit(eta - 3) if family == "binomial" else np.exp(eta)
    size = rng.uniform(0.5, 1.5, len(X)) * mean / rate.mean()
    if family == "binomial":
        size = np.ceil(size)
        y = rng.binomial(size.astype(np.int64), rate)
    else:
        frailty = 1 if family == "poisson" else rng.gamma(1 / _DISPERSION, _DISPERSION, len(X))
        y = rng.poisson(size * rate * frailty)
    X, is_later = X.assign(size=size), (X["period"] == X["period"].max()).to_numpy()
    is_held = ~is_later & (rng.random(len(X)) < 0.1)
    kept = ~is_later & ~is_held
    model = _short_chain_model(panel, seed, quick, family=family, exposure="size")
    time_fit(model, Bunch(data=X[kept], target=y[kept]))
    found = model.rates(X[kept])
    held, later = (model.calibration(X[each], y[each], [0.9]) for each in (is_held, is_later))
    return {
        "Rates covered": float(((found.lower < rate[kept]) & (rate[kept] < found.upper)).mean()),
        "Held-out counts": held["coverage"].item(),
        "Next period's": later["coverage"].item(),
        "Adjusted Rand index": adjusted_rand_score(panel.labels, model.unit_labels_),
    }


def score_outliers(seed: int, quick: bool = False) -> dict[str, float]:
    """Give adjusted Rand indices, with 2% of y moved by 10 to 30 of its SDs and without."""
    panel, rng, scores = _simulated(seed, sigma2=1.0), np.random.default_rng(seed), {}
    y = panel.target.to_numpy()
    shifts = rng.choice([-1, 1], len(y)) * rng.uniform(10, 30, len(y)) * y.std()
    contaminated = y + shifts * (rng.permutation(len(y)) < _OUTLIER_SHARE * len(y))
    for name, target in (("Clean", y), ("Outliers", contaminated)):
        for family in ("gaussian", "student_t"):
            model = _short_chain_model(panel, seed, quick, family=family)
            time_fit(model, Bunch(data=panel.data, target=target))
            scores[f"{name}, {family}"] = adjusted_rand_score(panel.labels, model.unit_labels_)
    return scores


def _simulated(seed: int, sigma2: float) -> Bunch:
    return make_areal_panel((8, 8), 13, 3, rho=0.8, sigma2=sigma2, random_state=seed)


def _short_chain_model(panel: Bunch, seed: int, quick: bool, **arguments: Any) -> Any:
    lengths = {"n_chains": 2, "n_warmup": 8 if quick else 300, "n_draws": 8 if quick else 600}
    return model_for(panel, random_state=seed, **lengths, **arguments)


def _fit(
    panel: Bunch, kind: Any, options: Options, **arguments: Any
) -> tuple[dict[str, str], float]:
    """Return a row of a table, and the smallest ESS per CPU second of the whole fit."""
    model = model_for(panel, kind, family=panel.family, exposure=panel.exposure, **arguments)
    compiling = clone(model).set_params(**QUICK_CHAINS)
    time_fit(compiling, panel)
    model, began = compiling if options.quick else model, time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        model.fit(panel.data, panel.target)
    seconds, checks = time.process_time() - began, model.diagnostics()
    has_warned = any(each.category is ConvergenceWarning for each in caught)
    return {
        "CPU seconds": f"{seconds:.1f}",
        "Largest R-hat": f"{checks['r_hat'].max():.3f}",
        "Smallest ESS": f"{checks['ess'].min():.0f}",
        "Slowest": f"`{checks['ess'].idxmin()}`",
        "ESS/s": f"{checks['ess'].min() / seconds:.3g}",
        "Warning": "yes" if has_warned else "no",
    }, checks["ess"].min() / seconds


def _count_panels(options: Options, names: list[str] | None) -> Iterator[tuple[str, Bunch]]:
    """Give the panels of counts. ``--panels`` without ``--only`` gives just any ``names``."""
    for name, panel in read_panels(options, counts=True):
        if names and options.panels and not options.only and name not in names:
            continue
        periods = panel.data[panel.time]
        is_kept = periods.isin(np.unique(periods)[-_LAST_PERIODS.get(name, 0) :])
        panel.update(data=panel.data[is_kept], target=panel.target[is_kept])
        panel.family = _FAMILY.get(name, panel.family)
        yield name, panel
