"""Restricted maximum likelihood for a ridge regression with overlapping diagonal penalties.

The coefficients have prior precision ``smoothing @ penalties / sigma2``. Only cross-products are
needed, so the cost does not depend on the number of rows.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, cholesky
from scipy.linalg.lapack import dpotri

# Limits of a log smoothing parameter: the lower keeps the equations solvable, and at the upper a
# term has vanished.
LOG_BOUNDS = (-14.0, 25.0)
MAX_STEP = 3.0
MAX_ITERATIONS = 200
TOLERANCE = 1e-6  # on the deviance
ROUNDING = 1e-13  # of a sum of squares that is found by subtraction, for each row


@dataclass(frozen=True)
class Problem:
    """A penalised regression of a standardised response.

    Attributes
    ----------
    gram : ndarray of shape (columns + 1, columns + 1)
        Cross-products of the design, with the response as its last column.
    penalties : ndarray of shape (smoothing parameters, columns)
        The diagonal of each penalty.
    n_rows : int
    """

    gram: np.ndarray
    penalties: np.ndarray
    n_rows: int

    @property
    def penalised(self) -> np.ndarray:
        """Which columns have a penalty."""
        return self.penalties.sum(axis=0) > 0

    @property
    def n_contrasts(self) -> int:
        """The number of error contrasts: the rows less the unpenalised columns."""
        return self.n_rows - int((~self.penalised).sum())


class Solution:
    """The fit at given smoothing parameters; `deviance` is -2 log REML up to a constant."""

    def __init__(self, problem: Problem, log_smoothing: np.ndarray) -> None:
        self.problem = problem
        self.log_smoothing = log_smoothing
        self.scaled = np.exp(log_smoothing)[:, None] * problem.penalties  # each penalty's precision
        self.precision = self.scaled.sum(axis=0)
        matrix = problem.gram[:-1, :-1].copy()
        # The relative jitter is at rounding level, and keeps a redundant basis positive definite.
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + 1e-13) + self.precision)
        self.root = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        right = problem.gram[:-1, -1]
        self.coef = cho_solve((self.root, True), right, check_finite=False)
        rss = max(problem.gram[-1, -1] - self.coef @ right, 0.0)
        self.penalised_rss = rss + ROUNDING * problem.n_rows
        self.deviance = (
            problem.n_contrasts * np.log(self.penalised_rss)
            + 2 * np.log(self.root.diagonal()).sum()
            - np.log(self.precision[problem.penalised]).sum()
        )

    def inverse(self) -> np.ndarray:
        """Give the covariance of the coefficients over sigma2."""
        lower = dpotri(self.root, lower=True)[0]
        full = lower + lower.T
        np.fill_diagonal(full, lower.diagonal())
        return full

    def shares(self) -> np.ndarray:
        """Give each penalty's share of each column's prior precision."""
        return self.scaled / np.where(self.problem.penalised, self.precision, 1.0)

    def edf(self, inverse: np.ndarray) -> np.ndarray:
        """Give the effective degrees of freedom that belong to each penalty."""
        return np.maximum(self.shares().sum(axis=1) - self.scaled @ inverse.diagonal(), 0.0)

    def fixed_point_step(self) -> np.ndarray:
        """Give the SAP (separation of anisotropic penalties) step, safe far from the optimum."""
        roughness = self.scaled @ self.coef**2 * self.problem.n_contrasts / self.penalised_rss
        return np.log((self.edf(self.inverse()) + 1e-12) / (roughness + 1e-12))

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the gradient and Hessian of the deviance in the log smoothing parameters."""
        inverse, shares = self.inverse(), self.shares()
        penalty_coef = self.scaled * self.coef
        roughness = penalty_coef @ self.coef
        noise_precision = self.problem.n_contrasts / self.penalised_rss
        gradient = noise_precision * roughness - self.edf(inverse)
        hessian = (
            np.diag(gradient)
            - 2 * noise_precision * penalty_coef @ inverse @ penalty_coef.T
            - noise_precision / self.penalised_rss * np.outer(roughness, roughness)
            - self.scaled @ inverse**2 @ self.scaled.T
            + shares @ shares.T
        )
        return gradient, hessian


def maximise(problem: Problem, start: np.ndarray | None = None) -> tuple[Solution, bool]:
    """Find the REML smoothing parameters by Newton's method, and say whether it converged.

    Without `start`, a few fixed-point steps first bring the parameters near the optimum.
    """
    solution = Solution(problem, np.zeros(len(problem.penalties)) if start is None else start)
    if not len(problem.penalties):
        return solution, True
    for _ in range(6 if start is None else 0):
        solution = _take_step(solution, np.clip(solution.fixed_point_step(), -MAX_STEP, MAX_STEP))
    for _ in range(MAX_ITERATIONS):
        step, gain = _newton_step(solution)
        if gain < TOLERANCE:
            return solution, True
        for length in 0.5 ** np.arange(12):
            candidate = _take_step(solution, length * step)
            if candidate.deviance < solution.deviance:
                break
        else:
            return solution, True  # rounding hides any further gain
        solution = candidate
    return solution, False


def _take_step(solution: Solution, step: np.ndarray) -> Solution:
    return Solution(solution.problem, np.clip(solution.log_smoothing + step, *LOG_BOUNDS))


def _newton_step(solution: Solution) -> tuple[np.ndarray, float]:
    """Give a descent step for the parameters with no active bound, and its first-order gain."""
    gradient, hessian = solution.derivatives()
    at_low, at_high = (solution.log_smoothing == bound for bound in LOG_BOUNDS)
    free = ~((at_low & (gradient > 0)) | (at_high & (gradient < 0)))
    curvatures, directions = np.linalg.eigh(hessian[np.ix_(free, free)])
    lengths = -(directions.T @ gradient[free]) / np.maximum(np.abs(curvatures), 1e-7)
    step = np.zeros_like(gradient)
    step[free] = directions @ np.clip(lengths, -MAX_STEP, MAX_STEP)
    return step, float(-gradient @ step)
