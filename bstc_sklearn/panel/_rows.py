"""The rows of a panel, once read."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bstc_sklearn._exports import exported_from


@exported_from("bstc_sklearn.panel")
@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a panel as arrays, in the order of X.

    Attributes
    ----------
    unit : ndarray of int64, shape (n_rows,)
        Position in ``units``. One past the fitted areas marks an area that the fit has not seen.
    period : ndarray of int64, shape (n_rows,)
        Steps from the first fitted period. After a fit it may be negative or past the last one.
    covariates : ndarray of float64, shape (n_rows, n_features)
        With no intercept. NaN only in rows whose y was given as NaN, and in unknown columns.
    y : ndarray of float64, shape (n_rows,)
        NaN where unobserved, and throughout if y was not given.
    units : Index
        The fitted areas, then the unseen ones in natural order.
    """

    unit: np.ndarray
    period: np.ndarray
    covariates: np.ndarray
    y: np.ndarray
    units: pd.Index
