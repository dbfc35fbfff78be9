"""The model's hyperparameters."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from bstc_sklearn._exports import exported_from

from ..core.families import FAMILIES
from ..core.model.problem import Problem


@exported_from("bstc_sklearn")
class Priors(BaseEstimator):
    """Hyperparameters of BSTC, by default the paper's.

    They apply on the scale that the sampler sees, which is standardised unless the estimator has
    ``standardize=False``. Search over one as ``priors__rho``. For a family of counts,
    ``priors=None`` stands for ``Priors(tau2=(1, 0.01), rho=(1, 1))``, which suit the log of a rate.

    Parameters
    ----------
    coef_mean : float or array of shape (n_terms,), default=0.0
        Mean of the normal prior of a cluster's coefficients, the intercept first.
    coef_cov : float, array of shape (n_terms,) or (n_terms, n_terms), default=1.0
        Its covariance: one variance, one for each term, or the matrix.
    xi : (float, float), default=(1, 1)
        Shapes of the beta prior of the persistence, stretched over (-1, 1).
    sigma2 : (float, float), default=(3, 2)
        Shape and scale of the inverse gamma prior of the noise variance.
    tau2 : (float, float), default=(3, 2)
        Shape and scale of the inverse gamma prior of the innovations' variance.
    rho : (float, float), default=(6, 1)
        Shapes of the beta prior of the spatial dependence.
    alpha : (float, float), default=(3, 2)
        Shape and rate of the gamma prior of the Dirichlet process's concentration.
    components : float, default=0.1
        Under ``mixture="mfm"``, the success probability of the geometric prior on 1, 2, ...
        of the number of components.
    degrees_of_freedom : (float, float), default=(2, 0.1)
        Under ``family="student_t"``, shape and rate of the gamma prior of their excess over 2.
    dispersion : (float, float), default=(1, 1)
        Under ``family="negative_binomial"``, shape and rate of the gamma prior of the dispersion.
        A count of mean m has the variance ``m + dispersion * m**2``.
    """

    def __init__(
        self,
        coef_mean: Any = 0.0,
        coef_cov: Any = 1.0,
        xi: tuple[float, float] = (1.0, 1.0),
        sigma2: tuple[float, float] = (3.0, 2.0),
        tau2: tuple[float, float] = (3.0, 2.0),
        rho: tuple[float, float] = (6.0, 1.0),
        alpha: tuple[float, float] = (3.0, 2.0),
        components: float = 0.1,
        degrees_of_freedom: tuple[float, float] = (2.0, 0.1),
        dispersion: tuple[float, float] = (1.0, 1.0),
    ) -> None:
        self.coef_mean = coef_mean
        self.coef_cov = coef_cov
        self.xi = xi
        self.sigma2 = sigma2
        self.tau2 = tau2
        self.rho = rho
        self.alpha = alpha
        self.components = components
        self.degrees_of_freedom = degrees_of_freedom
        self.dispersion = dispersion

    def __getstate__(self) -> dict[str, Any]:
        # Without scikit-learn's version, whose change would warn of a risk that is not there.
        return self.get_params(deep=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Priors.__init__(self, **state)


def default_priors(family: Any, earlier: Problem | None = None) -> Priors:
    """Return what ``priors=None`` stands for.

    The paper's suit a standardised y. The log of a rate mostly varies far less, and need not be
    smooth on the map. A fit that goes on from an ``earlier`` one under the paper's keeps them.
    """
    paper = Priors()
    if earlier and (earlier.prior.tau2_shape, earlier.prior.tau2_scale) == paper.tau2:
        return paper
    is_count = isinstance(family, str) and family in FAMILIES and FAMILIES[family].is_count
    return Priors(tau2=(1.0, 0.01), rho=(1.0, 1.0)) if is_count else paper


def positive_pair(priors: Priors, name: str) -> tuple[float, float]:
    """Read one of the two-parameter priors."""
    pair = _numbers(priors, name)
    if pair.shape != (2,) or (pair <= 0).any():
        raise ValueError(
            f"Priors.{name} must be two positive numbers, not {getattr(priors, name)!r}."
        )
    return float(pair[0]), float(pair[1])


def success_probability(priors: Priors) -> float:
    """Read the prior of the number of components."""
    value = _numbers(priors, "components")
    if value.ndim or not 1e-4 <= value < 1:
        raise ValueError(
            "Priors.components must be a probability from 0.0001 to below 1, "
            f"not {priors.components!r}."
        )
    return float(value)


def coef_prior(
    priors: Priors, terms: list[str], is_shared: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a `Problem`'s mean and its two roots, of the clusters' own terms and the shared ones.

    With the shared terms first, the Cholesky factor gives a cluster's prior given them.
    """
    n = len(terms)
    mean, covariance = _numbers(priors, "coef_mean"), _numbers(priors, "coef_cov")
    for name, value, shapes in (
        ("coef_mean", mean, [(), (n,)]),
        ("coef_cov", covariance, [(), (n,), (n, n)]),
    ):
        if value.shape not in shapes:
            raise ValueError(
                f"Priors.{name} has shape {value.shape}, but the model has {n} terms: {terms}."
            )
    if covariance.ndim < 2:
        covariance = np.eye(n) * covariance
    if n and not (np.allclose(covariance, covariance.T) and np.linalg.eigvalsh(covariance)[0] > 0):
        raise ValueError("Priors.coef_cov must be symmetric and positive definite.")
    order, n_shared = np.argsort(~is_shared, kind="stable"), int(is_shared.sum())
    root = np.linalg.cholesky(covariance[np.ix_(order, order)])[np.argsort(order)]
    return np.full(n, mean), root[:, n_shared:].copy(), root[:, :n_shared].copy()


def _numbers(priors: Priors, name: str) -> np.ndarray:
    given = getattr(priors, name)
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise ValueError(f"Priors.{name} must hold finite numbers, not {given!r}.")
    return values
