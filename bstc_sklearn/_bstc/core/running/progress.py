"""The progress bar, and whether anybody is there to see it."""

import multiprocessing
import sys
import threading
import traceback

from tqdm.auto import tqdm

# Unasked, the bar appears once a run has taken this long, and goes when it ends.
_PATIENCE_SECONDS = 5.0
# Searches, cross-validation and comparisons run each fit through these, even on one core.
_TASK_RUNNERS = ("joblib.parallel", "sklearn.utils.parallel")


def open_bar(verbose: bool | None) -> tqdm:
    """Return a bar over sweeps. With None, it shows only in a long run that somebody watches."""
    if verbose is None and _is_watched():
        return tqdm(total=0, unit="sweep", delay=_PATIENCE_SECONDS, leave=False)
    return tqdm(total=0, unit="sweep", disable=not verbose)


def _is_watched() -> bool:
    """Tell whether this is a fit of its own, in a terminal or a notebook."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or multiprocessing.parent_process() is not None:
        return False
    callers = (frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(None))
    if any(name in _TASK_RUNNERS for name in callers):
        return False
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or getattr(sys.stderr, "isatty", lambda: False)()
