"""A weighted average of several regressors."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from bstc_sklearn.base import (
    PanelEstimator,
    PanelRegressor,
    check_count,
    check_level,
    exported_from,
)
from bstc_sklearn.panel import Rows, read_ids, read_panel, read_target

from ...wrapping import check_regressors, hand_over, last_step, named_id, without_columns
from .members import accepts_nan, fit_clone, from_state, mask_columns, rolling_mse, spread, to_state


def _has_intervals(combined: "CombinedRegressor") -> bool:
    members = getattr(combined, "estimators_", None) or combined._members().values()
    return any(hasattr(last_step(member)[0], "predict_interval") for member in members)


@exported_from("competitors")
class CombinedRegressor(PanelRegressor):
    """A weighted average of the forecasts of several regressors.

    Intervals come from quantile averaging: each end is the combined forecast plus the members' mean
    distance from their forecast to that end. Members with no intervals count for the forecast only.

    Parameters
    ----------
    estimators : list of (str, estimator)
        Any regressors or pipelines, which are cloned. A panel estimator that names no ids is given
        them, and a pipeline receives all of X. Any other regressor receives X without the ids, and
        only rows where y is observed.
    weights : {"equal", "rolling"} or list of float, default="equal"
        "rolling" weighs each member by the inverse of its mean squared error in one-step forecasts
        of the last training periods. Numbers are scaled to sum to 1.
    unit, time : str, int or None, default=None
        The id columns of X. By default, those that the members name.
    n_splits : int, default=5
        The periods that "rolling" forecasts, each at the cost of one more fit of every member.

    Attributes
    ----------
    estimators_ : list of estimator
        The fitted members.
    named_estimators_ : dict of str to estimator
        The same, by name.
    weights_ : Series of shape (n_estimators,)
        By name. They sum to 1.
    unit_, time_ : str, int or None
        The id columns that were used.
    converged_ : bool
        False if some member did not converge.
    """

    def __init__(
        self,
        estimators: list[tuple[str, Any]],
        weights: Any = "equal",
        unit: Any = None,
        time: Any = None,
        n_splits: int = 5,
    ) -> None:
        self.estimators = estimators
        self.weights = weights
        self.unit = unit
        self.time = time
        self.n_splits = n_splits

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # as its members may have
        return tags

    def _members(self) -> dict[str, Any]:
        """Give the members by name, or none if they are malformed, which `fit` reports."""
        try:
            return dict(self.estimators)
        except (AttributeError, TypeError, ValueError):
            return {}

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Give the parameters and, if ``deep``, each member and its own as ``name__parameter``."""
        parameters = super().get_params(deep)
        for name, member in self._members().items() if deep else ():
            if hasattr(member, "get_params") and not isinstance(member, type):
                parameters.setdefault(name, member)
                parameters |= {f"{name}__{key}": each for key, each in member.get_params().items()}
        return parameters

    def set_params(self, **parameters: Any) -> Self:
        """Set parameters, replace members by name, or set theirs as ``name__parameter``."""
        self.estimators = parameters.pop("estimators", self.estimators)
        if (members := self._members()).keys() & parameters.keys():
            self.estimators = [(name, parameters.pop(name, each)) for name, each in members.items()]
        return super().set_params(**parameters)

    def _fit(self, X: Any, y: Any) -> dict[str, Any]:
        members = self._checked_members()
        weights, n_splits = self._fixed_weights(), check_count("n_splits", self.n_splits)
        unit = named_id(members, "unit") if self.unit is None else self.unit
        time = named_id(members, "time") if self.time is None else self.time
        ids = read_ids(X, unit=unit, time=time)
        kept = ids.id_columns if any(map(accepts_nan, self.get_params().values())) else None
        layout, y = read_panel(mask_columns(X, kept), y, unit=unit, time=time)[0], read_target(X, y)
        handovers = [hand_over(member, ids, unit, time) for member in members.values()]
        errors = np.full(len(members), np.nan)
        if weights is None:
            errors = rolling_mse(handovers, X, y, ids, n_splits)
            is_best = errors == errors.min()
            ratios = np.divide(errors.min(), errors, np.ones(len(errors)), where=~is_best)
            weights = np.nan_to_num(ratios, nan=1.0)
        every_row = np.arange(len(y))
        return {
            "layout": layout.to_state(),
            "ids": [unit, time],
            "kept": kept,
            "names": list(members),
            "members": [to_state(fit_clone(each, X, y, every_row)) for each in handovers],
            "dropped": [each.dropped for each in handovers],
            "weights": weights / weights.sum(),
            "rolling_rmse": np.sqrt(errors),
        }

    def _checked_members(self) -> dict[str, Any]:
        members, own = self._members(), self.get_params(deep=False)
        if not members or not isinstance(self.estimators, list | tuple):
            raise ValueError(
                'estimators must be a list of (name, model), such as [("ets", ETSRegressor())].'
            )
        is_clash = any(not isinstance(name, str) or "__" in name or name in own for name in members)
        if is_clash or len(members) < len(self.estimators):
            raise ValueError(
                f"The names in estimators must be distinct strings with no '__', and none of "
                f"{list(own)}, but they are {[name for name, _ in self.estimators]}."
            )
        check_regressors(members)
        return members

    def _fixed_weights(self) -> np.ndarray | None:
        if isinstance(self.weights, str) and self.weights in ("equal", "rolling"):
            return np.ones(len(self.estimators)) if self.weights == "equal" else None
        weights = np.asarray(self.weights)
        is_numbers = weights.dtype.kind in "iuf" and weights.shape == (len(self.estimators),)
        if not (is_numbers and weights.min() >= 0 and 0 < weights.sum() < np.inf):
            raise ValueError(
                f'weights must be "equal", "rolling" or {len(self.estimators)} numbers that are '
                f"not negative and not all 0, not {self.weights!r}."
            )
        return weights

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        given = self._members()
        self.unit_, self.time_ = state["ids"]
        self.named_estimators_ = {
            name: from_state(saved, given.get(name))
            for name, saved in zip(state["names"], state["members"], strict=True)
        }
        self.estimators_ = list(self.named_estimators_.values())
        self.weights_ = pd.Series(state["weights"], state["names"], name="weight", copy=True)
        final_steps = [last_step(member)[0] for member in self.estimators_]
        self.converged_ = all(getattr(step, "converged_", True) for step in final_steps)

    def _read(self, X: Any, y: Any = None) -> Rows:
        check_is_fitted(self)
        return super()._read(mask_columns(X, self._state["kept"]), y)

    def _unknown_columns(self) -> list[str]:
        unknown = [
            member._unknown_columns() if isinstance(member, PanelEstimator) else []
            for member in self.estimators_
        ]
        return [name for name in unknown[0] if all(name in names for names in unknown)]

    def _known_in_advance(self) -> list[str]:
        every = super()._known_in_advance()
        needed = [
            member._known_in_advance() if isinstance(member, PanelRegressor) else every
            for member in self.estimators_
        ]
        return [name for name in every if any(name in names for names in needed)]

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Average the members' predictions.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            Any rows that the members can predict.
        return_std : bool, default=False
            Whether to give the average of the members' standard deviations too.

        Returns
        -------
        mean : ndarray of shape (n_rows,)
            In the order of X and the units of y.
        std : ndarray of shape (n_rows,)
            Only with ``return_std``.
        """
        inputs = self._inputs(X)
        mean = self._state["weights"] @ [np.ravel(each.predict(own)) for each, own in inputs]
        if not return_std:
            return mean
        weights, stds = zip(*self._spreads(inputs, None), strict=True)
        return mean, np.average(stds, axis=0, weights=weights)

    @available_if(_has_intervals)
    def predict_interval(self, X: Any, level: float = 0.9) -> np.ndarray:
        """Average the members' central intervals, each measured from its own prediction.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            Any rows that the members can predict.
        level : float, default=0.9
            The probability inside an interval.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            Lower and upper ends, in the units of y.
        """
        check_level(level)
        weights, offsets = zip(*self._spreads(self._inputs(X), level), strict=True)
        return self.predict(X)[:, None] + np.average(offsets, axis=0, weights=weights)

    def summary(self) -> pd.DataFrame:
        """Tabulate the members.

        Returns
        -------
        DataFrame
            One row a member: its ``weight``, and the ``rolling_rmse`` that this came from, in the
            units of y. The latter is NaN unless ``weights="rolling"``.
        """
        check_is_fitted(self)
        return self.weights_.to_frame().assign(rolling_rmse=self._state["rolling_rmse"])

    def _inputs(self, X: Any) -> list[tuple[Any, Any]]:
        """Pair each member with its form of X."""
        self._read(X)
        pairs = zip(self.estimators_, self._state["dropped"], strict=True)
        return [(member, without_columns(X, dropped)) for member, dropped in pairs]

    def _spreads(self, inputs: list[tuple[Any, Any]], level: float | None) -> list[tuple[Any, Any]]:
        """Give the weight and the `spread` of each member that has intervals."""
        spreads = [
            (weight, spread(*last_step(*pair), level))
            for weight, pair in zip(self._state["weights"], inputs, strict=True)
            if weight and hasattr(last_step(pair[0])[0], "predict_interval")
        ]
        if not spreads:
            raise ValueError("No member with a weight has predict_interval. Add one that has.")
        return spreads
