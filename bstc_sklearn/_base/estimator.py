"""What every estimator shares: a fit that is one plain dict, adopted whole or not at all."""

import inspect
from functools import cached_property
from itertools import compress
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from bstc_sklearn.panel import Layout, Rows
from bstc_sklearn.panel._table.frame import as_table

STATE_FORMAT = 3


class PanelEstimator(BaseEstimator):
    """An estimator whose whole fit is one dict of plain arrays and built-ins.

    A subclass implements two methods. ``_fit(X, y)`` leaves ``self`` alone and returns that dict,
    with ``layout.to_state()`` under ``"layout"``. ``_restore(state)`` calls its parent and then
    sets the fitted attributes from the dict alone; it runs after a fit and after unpickling.
    Later rows are read with ``_read(X, y=None)``. The class method
    ``_migrate(state, found_format)`` may bring a dict saved in an older format up to date.

    Attributes
    ----------
    units_ : Index of shape (n_areas,)
        The fitted areas, in natural order.
    periods_ : Index of shape (n_periods,)
        Every step from the first fitted period to the last, gaps included.
    n_features_in_ : int
        The number of columns of X, ids included.
    feature_names_in_ : ndarray of shape (n_columns,)
        Their names, if all were text.
    """

    _is_lagged: Any = ()  # by feature, whether its values are not known in advance

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model. After an error or an interruption the estimator is as it was.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            One row an area and period, holding the ids and the covariates.
        y : array of shape (n_rows,)
            The response, with NaN where it is unobserved.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._adopt(self._fit(X, y))
        return self

    def _fit(self, X: Any, y: Any) -> dict[str, Any]:
        raise NotImplementedError

    def _restore(self, state: dict[str, Any]) -> None:
        self._state = state
        self._layout = Layout.from_state(state["layout"])
        self.units_ = self._layout.units
        self.periods_ = self._layout.periods
        self.n_features_in_ = len(self._layout.columns)
        if self._layout.has_names:
            self.feature_names_in_ = np.array(self._layout.columns, dtype=object)

    @classmethod
    def _migrate(cls, state: dict[str, Any], found_format: int) -> dict[str, Any]:
        """Give a state of an older format in today's. An override calls its parent first."""
        return state

    def _read(self, X: Any, y: Any = None) -> Rows:
        check_is_fitted(self)
        table = as_table(X)
        if table.columns or self.n_features_in_:
            validate_data(self, table.frame, reset=False, skip_check_array=True)
        return self._layout.read(X, y, self._unknown_columns())

    def _unknown_columns(self) -> list[str]:
        """Name the covariates that later rows may leave as NaN."""
        return list(dict.fromkeys(compress(self._layout.feature_columns, self._is_lagged)))

    def _adopt(self, state: dict[str, Any]) -> None:
        """Restore on a copy and swap it in at once, so that no half of a fit is ever seen."""
        settings = self._settings()
        fitted = object.__new__(type(self))
        fitted.__dict__.update(settings)
        fitted._restore(state)
        fitted.__dict__["_restored"] = set(fitted.__dict__) - set(settings) | {"_restored"}
        self.__dict__ = fitted.__dict__

    def _settings(self) -> dict[str, Any]:
        """Give the attributes that do not come from a fit: parameters, and scikit-learn's own."""
        restored = self.__dict__.get("_restored", ())
        return {
            name: value
            for name, value in self.__dict__.items()
            if name not in restored
            and not isinstance(getattr(type(self), name, None), cached_property)
        }

    def __sklearn_is_fitted__(self) -> bool:
        return "_state" in self.__dict__

    def __getstate__(self) -> dict[str, Any]:
        saved = self._settings()
        if self.__sklearn_is_fitted__():
            saved["_state"] = {"format": STATE_FORMAT, **self._state}
        return saved

    def __setstate__(self, saved: dict[str, Any]) -> None:
        settings = dict(saved)
        state = dict(settings.pop("_state", {}))
        found = state.pop("format", STATE_FORMAT)
        if found > STATE_FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {found} by a newer release, and "
                f"this one reads formats up to {STATE_FORMAT}. Upgrade bstc-sklearn to load it."
            )
        for name, parameter in inspect.signature(type(self)).parameters.items():
            if parameter.default is not parameter.empty:
                settings.setdefault(name, parameter.default)
        self.__dict__.update(settings)
        if state:
            self._adopt(self._migrate(state, found) if found < STATE_FORMAT else state)
