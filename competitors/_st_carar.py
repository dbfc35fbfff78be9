"""The spatio-temporal CAR model without clusters."""

from typing import Any

from bstc_sklearn import Priors
from bstc_sklearn.base import exported_from
from bstc_sklearn.bayesian import OneClusterRegressor


@exported_from("competitors")
class STCARarRegressor(OneClusterRegressor):
    """One regression for all areas, with autoregressive CAR effects.

    The analogue of CARBayesST's ``ST.CARar``. It is BSTC's sampler held at one cluster,
    with the persistence xi and the spatial dependence rho uniform on (0, 1).

    Parameters
    ----------
    adjacency, unit, time
        The graph and the ids, as for `bstc_sklearn.BSTCRegressor`.
    priors : Priors, optional
        By default ``Priors(rho=(1, 1))``, and for counts CARBayesST's ``tau2=(1, 0.01)`` too.
        The beta prior of xi lies on (0, 1).
    standardize, fit_intercept, sampler, n_chains, n_warmup, n_draws, thin
        As for `bstc_sklearn.BSTCRegressor`.
    target_ess, target_r_hat, max_draws, warm_start, n_jobs, random_state, verbose
        Likewise.
    family, exposure, weights
        The kind of response, and the column of its exposure or weights, likewise.
    fixed_effects : {"area", "period", "both"} or bool, optional
        A fixed effect for each area, each period or both, likewise.

    Attributes
    ----------
    coef_ : DataFrame of shape (n_areas, n_covariates)
        Posterior means in the user's units. As with BSTC there is a row for each area, but here
        all are the same. `summary` gives their uncertainty.
    intercept_, persistence_ : Series of shape (n_areas,)
        Likewise.
    random_effects_ : DataFrame of shape (n_areas, n_periods)
        Posterior means, in y's units, or for counts on the log or logit scale.
    area_effects_, period_effects_ : Series
        Posterior means of the fixed effects that ``fixed_effects`` asks for, in the same units.
    converged_ : bool
        Whether every R-hat is at most 1.05 and every ESS at least 100.
    """

    def __init__(
        self,
        adjacency: Any = None,
        *,
        unit: Any = None,
        time: Any = None,
        priors: Priors | None = None,
        standardize: bool = True,
        fit_intercept: bool = True,
        sampler: str = "collapsed",
        n_chains: int = 4,
        n_warmup: int | str = "auto",
        n_draws: int | str = "auto",
        thin: int = 1,
        target_ess: float = 400,
        target_r_hat: float = 1.01,
        max_draws: int | None = None,
        warm_start: bool = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
        family: str = "gaussian",
        exposure: Any = None,
        weights: Any = None,
        fixed_effects: str | bool | None = None,
    ) -> None:
        self._keep_arguments(locals())

    def _default_priors(self) -> Priors:
        return super()._default_priors().set_params(rho=(1.0, 1.0))
