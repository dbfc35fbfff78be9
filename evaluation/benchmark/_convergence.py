"""How long the default fit takes to converge."""

import warnings
from pathlib import Path

from sklearn.utils import Bunch

from bstc_sklearn.datasets import fetch_italy_unemployment

from ._measure import Options, Table, first_fit, in_new_process, model_for, peak_megabytes, time_fit
from ._panels import read_folder, read_panels

_PAPER_SWEEPS = 25 * 9000


def against_the_paper(options: Options) -> Table:
    """Time the default fit on Italy beside the paper's protocol, on the same cores."""
    panel = _fit_inputs(fetch_italy_unemployment(path=options.italy))
    first_fit(sampler="paper")
    short, long = (4, 40) if options.quick else (100, 2100)
    for seed in range(options.seeds):
        row, seconds, _ = in_new_process(_default_fit, panel, seed, options)
        paper = model_for(panel, sampler="paper", n_warmup=0, n_draws=4, random_state=seed)
        paper.set_params(n_chains=options.jobs, n_jobs=options.jobs)
        # The difference of two run lengths leaves out the fixed cost of a fit.
        times = [time_fit(paper.set_params(thin=sweeps // 4), panel) for sweeps in (short, long)]
        protocol = (times[1] - times[0]) / (options.jobs * (long - short)) * _PAPER_SWEEPS
        yield row | {"Paper's protocol, s": f"{protocol:.0f}", "Ratio": f"{protocol / seconds:.1f}"}


def other_panels(options: Options) -> Table:
    """Time the default fit on the embedded panel, and on those of the command line."""
    panels = {name: _fit_inputs(panel) for name, panel in read_panels(options)}
    for folder, unit, time, target in options.panel:
        meta = {"unit": unit, "time": time, "target": target}
        panels[Path(folder).name] = _fit_inputs(read_folder(Path(folder), meta))
    for name, panel in panels.items():
        for seed in range(options.seeds):
            row, seconds, sweeps = in_new_process(_default_fit, panel, seed, options)
            yield {"Panel": name} | row
            if row["Warning"] == "yes" and options.minutes:
                cap = int(sweeps * 60 * options.minutes / seconds)
                row = in_new_process(_default_fit, panel, seed, options, cap)[0]
                yield {"Panel": f"{name}, max_draws={cap}"} | row
                break


def _default_fit(
    panel: Bunch, seed: int, options: Options, max_draws: int | None = None
) -> tuple[dict[str, str], float, int]:
    """Return a row of the table, the seconds, and the sweeps per chain."""
    warnings.filterwarnings("ignore", message=".*islands")
    first_fit()
    lengths = options.lengths
    model = model_for(panel, n_jobs=options.jobs, random_state=seed, max_draws=max_draws, **lengths)
    seconds = time_fit(model, panel)
    ess, r_hat = model.diagnostics()["ess"], model.diagnostics()["r_hat"]
    row = {
        "Seed": str(seed),
        "Seconds": f"{seconds:.1f}",
        "Sweeps a chain": f"{model.n_sweeps_:,}",
        "Largest R-hat": f"{r_hat.max():.4f}",
        "Smallest ESS": f"{ess.min():.0f}",
        "Slowest": f"`{ess.idxmin()}`",
        "ESS/s": f"{ess.min() / seconds:.3g}",
        "Warning": "no" if model.converged_ else "yes",
        "Peak MB": f"{peak_megabytes():.0f}",
    }
    return row, seconds, model.n_sweeps_


def _fit_inputs(panel: Bunch) -> Bunch:
    return Bunch(**{name: panel[name] for name in ("data", "target", "unit", "time", "adjacency")})
