"""Cross-validation that forecasts one period at a time."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils import check_consistent_length

from bstc_sklearn.base import check_count, exported_from
from bstc_sklearn.panel import read_ids


@exported_from("evaluation")
class RollingOriginSplit(BaseCrossValidator):
    """Train on the past and test on one later period, for each period in turn.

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
        in neither set.
    max_train : int, optional
        Length of a sliding training window, in steps. By default the window grows.
    max_splits : int, optional
        Keep only this many folds, the latest.

    Notes
    -----
    ``horizon`` and ``max_train`` follow the calendar, so a missing period counts as a step. When
    ``y`` is given, a period in which it is NaN throughout is never tested.

    Examples
    --------
    >>> import pandas as pd
    >>> X = pd.DataFrame({"year": [2003, 2001, 2002, 2001, 2002, 2003]})
    >>> for train, test in RollingOriginSplit("year", min_train=1).split(X):
    ...     print(train, test)
    [1 3] [2 4]
    [1 2 3 4] [0 5]
    """

    def __init__(
        self,
        time: Hashable | None = None,
        min_train: int = 4,
        horizon: int = 1,
        max_train: int | None = None,
        max_splits: int | None = None,
    ) -> None:
        self.time = time
        self.min_train = min_train
        self.horizon = horizon
        self.max_train = max_train
        self.max_splits = max_splits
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
        period, tested = self._plan(X, y)
        for step in tested:
            yield np.flatnonzero(self._in_window(period, step)), np.flatnonzero(period == step)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Count the folds that :meth:`split` gives for the same arguments."""
        if X is None:
            raise ValueError("The number of folds depends on the periods, so X is required.")
        return len(self._plan(X, y)[1])

    def _plan(self, X: Any, y: Any) -> tuple[np.ndarray, list[int]]:
        """Find the step of each row, and the steps to test."""
        self._check_arguments()
        period = read_ids(X, unit=None, time=self.time).period
        check_consistent_length(period, y)
        missing = pd.isna(np.asarray(period if y is None else y)).reshape(len(period), -1)
        present = np.unique(period[~missing.all(axis=1)])
        n_passed = np.searchsorted(present, present - self.horizon, side="right")
        tested = [
            step
            for step in present[n_passed >= self.min_train]
            if self._in_window(present, step).any()
        ]
        if not tested:
            hint = " Name the column of periods with time=." if self.time is None else ""
            raise ValueError(
                f"No period can be tested: min_train={self.min_train} and horizon={self.horizon} "
                f"need {self.min_train + self.horizon} periods, and the data have "
                f"{len(present)}.{hint}"
            )
        return period, tested[-(self.max_splits or len(tested)) :]

    def _in_window(self, period: np.ndarray, tested: int) -> np.ndarray:
        age = tested - self.horizon - period
        return (age >= 0) & (age < (self.max_train or np.inf))

    def _check_arguments(self) -> None:
        check_count("min_train", self.min_train)
        check_count("horizon", self.horizon)
        for name in ("max_train", "max_splits"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name))
