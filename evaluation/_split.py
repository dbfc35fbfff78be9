"""Rolling-origin cross-validation of panels."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils import check_consistent_length

from bstc_sklearn.base import check_count, exported_from
from bstc_sklearn.panel import Ids, read_ids


@exported_from("evaluation")
class RollingOriginSplit(BaseCrossValidator):
    """Train on the past and test on what follows, from each origin in turn.

    Periods stay whole, rows may come in any order, and the panel may be unbalanced.

    Parameters
    ----------
    time : str or int, optional
        The column or index level of the periods, or its position in an array. By default, the
        second level of a two-level index.
    min_train : int, default 4
        How many periods with data must have passed before the first forecast is made.
    horizon : int, default 1
        Steps from the end of the training window to the test period. The periods in between are
        in neither set, unless ``all_steps``.
    max_train : int, optional
        Length of a sliding training window, in steps. By default the window grows.
    max_splits : int, optional
        Keep only this many folds, the latest.
    all_steps : bool, default False
        Whether a fold tests every period up to ``horizon``.
    stride : int, default 1
        Steps between origins, counted back from the last that leaves a whole horizon.

    Notes
    -----
    ``horizon``, ``max_train`` and ``stride`` follow the calendar, so a missing period counts as a
    step. When ``y`` is given, a period in which it is NaN throughout is never tested alone, and
    with ``all_steps`` it is no origin.

    Examples
    --------
    >>> import pandas as pd
    >>> X = pd.DataFrame({"year": [2003, 2001, 2002, 2001, 2002, 2003]})
    >>> for train, test in RollingOriginSplit("year", min_train=1).split(X):
    ...     print(train, test)
    [1 3] [2 4]
    [1 2 3 4] [0 5]
    """

    all_steps, stride = False, 1  # for splitters that were saved without them

    def __init__(
        self,
        time: Hashable | None = None,
        min_train: int = 4,
        horizon: int = 1,
        max_train: int | None = None,
        max_splits: int | None = None,
        all_steps: bool = False,
        stride: int = 1,
    ) -> None:
        self.time = time
        self.min_train = min_train
        self.horizon = horizon
        self.max_train = max_train
        self.max_splits = max_splits
        self.all_steps = all_steps
        self.stride = stride
        self._check_arguments()

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Give the row positions of each fold, earliest test period first.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            The long panel. Only its periods are read.
        y : array-like of shape (n_rows,), optional
            The response, read only to see which rows are observed.
        groups : None
            Ignored.

        Yields
        ------
        train, test : ndarray of int
            Positions in ``X``.
        """
        ids, origins = self._plan(X, y)
        for origin in origins:
            train = np.flatnonzero(self._in_window(ids.period, origin))
            test = np.flatnonzero(self._is_tested(ids.period, origin))
            yield train, np.setdiff1d(test, ids.left_out)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Count the folds that :meth:`split` gives for the same arguments."""
        if X is None:
            raise ValueError("The number of folds depends on the periods, so X is required.")
        return len(self._plan(X, y)[1])

    def _plan(self, X: Any, y: Any) -> tuple[Ids, list[int]]:
        """Read the ids, and find the last step of each training window."""
        self._check_arguments()
        ids = read_ids(X, unit=None, time=self.time)
        check_consistent_length(ids.period, y)
        missing = pd.isna(np.asarray(ids.period if y is None else y)).reshape(len(ids.period), -1)
        is_observed = ~missing.all(axis=1)
        is_observed[ids.left_out] = False
        present = np.unique(ids.period[is_observed])
        last = present.max(initial=0) - self.horizon
        candidates = present[present <= last] if self.all_steps else present - self.horizon
        has_past = np.searchsorted(present, candidates, side="right") >= self.min_train
        origins = [
            origin
            for origin in candidates[has_past & ((last - candidates) % self.stride == 0)]
            if self._in_window(present, origin).any() and self._is_tested(present, origin).any()
        ]
        if not origins:
            hint = " Name the column of periods with time=." if self.time is None else ""
            raise ValueError(
                f"No period can be tested: min_train={self.min_train} and horizon={self.horizon} "
                f"need {self.min_train + self.horizon} periods, and the data have "
                f"{len(present)}.{hint}"
            )
        return ids, origins[-(self.max_splits or len(origins)) :]

    def _in_window(self, period: np.ndarray, origin: int) -> np.ndarray:
        age = origin - period
        return (age >= 0) & (age < (self.max_train or np.inf))

    def _is_tested(self, period: np.ndarray, origin: int) -> np.ndarray:
        first = 1 if self.all_steps else self.horizon
        return (origin + first <= period) & (period <= origin + self.horizon)

    def _check_arguments(self) -> None:
        if not isinstance(self.all_steps, bool | np.bool_):
            raise ValueError(f"all_steps must be True or False, not {self.all_steps!r}.")
        check_count("stride", self.stride)
        check_count("min_train", self.min_train)
        check_count("horizon", self.horizon)
        for name in ("max_train", "max_splits"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name))
