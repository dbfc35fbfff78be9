"""Clocks, memory and tables for the benchmarks."""

import multiprocessing
import os
import platform
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch

from bstc_sklearn import BSTCRegressor
from bstc_sklearn.datasets import make_areal_panel

Table = Iterable[dict[str, str]]  # rows, each a dict from a column's title to its text
QUICK_CHAINS = {"n_warmup": 8, "n_draws": 8}


@dataclass(frozen=True)
class Options:
    """The command line."""

    italy: str | None
    panel: list[list[str]]
    minutes: float
    seeds: int
    jobs: int
    quick: bool
    panels: str | None
    only: list[str] | None
    models: list[str]
    horizon: int
    lagged: str | None
    mixture: str | None
    save: str | None
    max_draws: int | None
    log_weights: str | None

    @property
    def lengths(self) -> dict[str, Any]:
        """The arguments that shorten the chains under ``--quick``, and otherwise none."""
        return QUICK_CHAINS if self.quick else {}


def model_for(panel: Bunch, kind: Any = BSTCRegressor, **arguments: Any) -> Any:
    """Return an estimator for a panel."""
    return kind(adjacency=panel.adjacency, unit=panel.unit, time=panel.time, **arguments)


def time_fit(model: Any, panel: Bunch) -> float:
    """Fit, and return the seconds that it took."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        began = time.perf_counter()
        model.fit(panel.data, panel.target)
        return time.perf_counter() - began


def cpu_seconds(function: Callable[..., Any], *arguments: Any) -> float:
    """Call a function with its warnings hidden, and return the CPU seconds that it took."""
    with warnings.catch_warnings(action="ignore"):
        began = time.process_time()
        function(*arguments)
        return time.process_time() - began


def first_fit(**arguments: Any) -> float:
    """Fit a tiny panel, which compiles or loads the code, and return the seconds that it took."""
    panel = make_areal_panel((3, 3), n_periods=4, n_clusters=2, random_state=0)
    return time_fit(model_for(panel, **QUICK_CHAINS, random_state=0, **arguments), panel)


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a new process, so that its peak memory and compilation are its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def peak_megabytes() -> float:
    """Return the most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would count the parent's peak too
        return float(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    if sys.platform == "win32":
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def describe_machine() -> str:
    """Name the hardware and the versions that the figures depend on."""
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "scipy"))
    solver = "CHOLMOD" if find_spec("sksparse") else "SuperLU"
    machine = f"{os.cpu_count()} cores, {platform.machine()}"
    return f"{machine}, Python {platform.python_version()}, {packages}, {solver}"


def markdown(table: Table) -> str:
    """Format rows that have the same keys."""
    rows = list(table)
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
