"""`PanelForecaster`, which forecasts raw values and counts as a scikit-learn regressor."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sklearn.utils.validation import check_is_fitted

from bstc_sklearn._base.checks import check_count, check_level, read_seed
from bstc_sklearn._base.regressor import PanelRegressor
from bstc_sklearn._exports import exported_from
from bstc_sklearn._numerics.memory import check_memory
from bstc_sklearn.panel import read_panel

from .core.forecaster import Forecaster, fit_forecaster
from .core.predictions import Predictions
from .inputs import RowReader, read_history, read_power
from .saving import load, save
from .summary import summarise


@exported_from("bstc_sklearn")
class PanelForecaster(PanelRegressor):
    """Forecast a panel of areas any number of steps ahead, from raw values or counts.

    It chooses a Box-Cox transform, adjusts for covariates and seasons, and fits a robust direct
    regression for each step, pooled over the areas. Counts get a negative binomial one too.
    A fit draws no random numbers and compiles nothing.

    Parameters
    ----------
    adjacency : graph, optional
        Which areas are neighbours, in any form that `BSTCRegressor` takes.
    unit, time : str or int, optional
        The columns or index levels of X that hold the area and the period.
    season : "auto", int, list of int or None, default="auto"
        The periods in each cycle. "auto" takes them from the calendar, if the labels have one.
    power : "auto" or float, default="auto"
        The power of y's Box-Cox transform, from 0 (the log) to 1 (none).
    family : {"auto", "gaussian", "negative_binomial"}, default="auto"
        "auto" takes whole numbers from zero up for counts. The negative binomial's weight falls
        as an area's counts grow, to none at 10,000 unless many are zero. "gaussian" gives it none.
    exposure : str or int, optional
        The column of X to which y is proportional, such as a population.
    lagged : list of str or "all", default=()
        Covariates that are not known in advance. Only their fitted values are used.
    random_state : int, RandomState, Generator or None, default=None
        The source of `sample_y`'s draws when that is given none.

    Attributes
    ----------
    seasons_ : list of int
        The cycles in use, in periods. The first needs three periods more than its length, and
        another one and a half times its length.
    power_ : float
        The power in use. It is 0 if every area is forecast by the negative binomial alone.
    family_ : {"gaussian", "negative_binomial"}
        "negative_binomial" if y is counts and the negative binomial has any weight.
    units_, periods_ : Index
        The fitted areas and periods.

    Examples
    --------
    >>> from bstc_sklearn import PanelForecaster
    >>> from bstc_sklearn.datasets import load_us_unemployment
    >>> panel = load_us_unemployment()
    >>> model = PanelForecaster(panel.adjacency, unit="state", time="year", lagged="all")
    >>> model.fit(panel.data, panel.target).forecast(horizon=3).shape
    (144, 5)
    """

    def __init__(
        self,
        adjacency: Any = None,
        *,
        unit: Any = None,
        time: Any = None,
        season: Any = "auto",
        power: float | str = "auto",
        family: str = "auto",
        exposure: Any = None,
        lagged: Any = (),
        random_state: Any = None,
    ) -> None:
        self.adjacency = adjacency
        self.unit = unit
        self.time = time
        self.season = season
        self.power = power
        self.family = family
        self.exposure = exposure
        self.lagged = lagged
        self.random_state = random_state

    def _fit(self, X: Any, y: Any) -> dict[str, Any]:
        layout, rows = read_panel(X, y, unit=self.unit, time=self.time, adjacency=self.adjacency)
        history, reader, is_count = read_history(self, layout, rows)
        power = read_power(self.power, history)
        forecaster = fit_forecaster(history, power, is_count, self.family != "gaussian")
        is_nb = self.family == "negative_binomial" or (is_count and forecaster.counts is not None)
        return {
            "layout": layout.to_state(),
            "reading": save(reader),
            "forecaster": save(forecaster),
            "covariates": history.names,
            "family": "negative_binomial" if is_nb else "gaussian",
        }

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self._reader = load(RowReader, state["reading"])
        self._forecaster = load(Forecaster, state["forecaster"])
        continuous = self._forecaster.continuous
        self._is_lagged = self._reader.is_lagged
        self.seasons_ = list(self._reader.seasons)
        self.power_ = 0.0 if continuous is None else continuous.transform.power
        self.family_ = state["family"]

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Give the mean of each row's forecast. A fitted row gets its forecast one step ahead.

        The outer 0.1% of each tail of a continuous forecast is left out of the mean.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            Any areas, seen in the fit or not, in any periods. Lagged columns may hold NaN.
        return_std : bool, default=False
            Whether to give the predictive standard deviation too.

        Returns
        -------
        mean : ndarray of shape (n_rows,)
            In the order of X and the units of y. No row's depends on the other rows.
        std : ndarray of shape (n_rows,)
            Only if ``return_std``.
        """
        mean, std = self._predictions(X, 2).moments().T
        return (mean, std) if return_std else mean

    def predict_interval(self, X: Any, level: float = 0.9) -> np.ndarray:
        """Give central prediction intervals.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            The rows to predict.
        level : float, default=0.9
            The probability of each interval.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            The lower and upper ends, in the units of y. Whole numbers for counts.
        """
        return self._predict_quantiles(X, check_level(level))

    def sample_y(self, X: Any, n_samples: int = 1, random_state: Any = None) -> np.ndarray:
        """Draw paths: joint samples over the areas and the periods after the fit.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            The rows to predict.
        n_samples : int, default=1
            The number of draws.
        random_state : int, RandomState or Generator, optional
            The source of the draws. By default the estimator's.

        Returns
        -------
        ndarray of shape (n_rows, n_samples)
            In the units of y. Whole numbers for counts.
        """
        n_samples = check_count("n_samples", n_samples)
        predictions = self._predictions(X, n_samples)
        seed = read_seed(self.random_state if random_state is None else random_state)
        return predictions.paths(self._reader.last_period, n_samples, seed)

    def summary(self) -> pd.DataFrame:
        """Say what the fit chose, and what drives its forecast.

        Returns
        -------
        DataFrame
            A row for each choice, and then for each driver, the largest first. ``step 1`` and a
            later step hold its share of the forecast changes, and ``meaning`` explains it.
        """
        check_is_fitted(self)
        return summarise(self._forecaster, self.seasons_, self._state["covariates"])

    def _predict_quantiles(self, X: Any, levels: list[float]) -> np.ndarray:
        return self._predictions(X, len(levels)).quantiles(special.ndtri(levels)[None])

    def _predictions(self, X: Any, n_values: int) -> Predictions:
        rows = self._read(X)
        cells, graph = self._reader.cells(self._layout, rows)
        n_drawn = min(graph.shape[0], 8 * len(rows.unit))
        n_bytes = (24 * len(rows.unit) + 56 * n_drawn) * n_values
        what = f"{n_values:,} values for each of {len(rows.unit):,} rows"
        check_memory(n_bytes, what, "Ask for fewer samples, levels or rows at a time.")
        return Predictions(self._forecaster, cells, graph)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # rows without ids have no past to learn from
        return tags
