"""Independent tasks on joblib's active backend, under a progress bar."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed

Result = TypeVar("Result")


def run_tasks(
    tasks: Sequence[Callable[[], Result]], *, n_jobs: int | None, verbose: bool | None, label: str
) -> list[Result]:
    """Call each task, and give the results in the tasks' order.

    Tasks carry their own data. Dask would scatter large arguments, and what is scattered to a
    worker is lost with it, whereas a self-contained task is simply run again.
    """
    from tqdm.auto import tqdm

    streams = getattr(get_active_backend()[0], "supports_return_generator", False)
    # Tasks differ too much in length for joblib's automatic batches.
    parallel = Parallel(n_jobs, batch_size=1, return_as="generator" if streams else "list")
    results = parallel(delayed(task)() for task in tasks)
    hidden = None if verbose is None else not verbose
    return list(tqdm(results, total=len(tasks), desc=label, unit="fit", disable=hidden))
