"""An answer (θ, Π), and the value of the objective there."""

from dataclasses import dataclass

import numpy as np

from ..arrays import EPS, Array, singular_values
from ..program import Program

# The robust objective caps each residual at this many robust scales of y.
CAP = 100.0


@dataclass(frozen=True)
class PrimalPoint:
    """An answer with its residuals, spectrum and objective, which is ∞ if it is infeasible."""

    theta: Array
    pi: Array
    effects: Array | None
    residuals: Array
    spectrum: Array
    objective: float
    robust_objective: float
    penalty: float

    @property
    def rank(self) -> int:
        """The rank of Π, by the rule of `numpy.linalg.matrix_rank`."""
        return int(np.sum(self.spectrum > self.spectrum[0] * max(self.pi.shape) * EPS))


def evaluate(
    problem: Program, theta: Array, pi: Array, effects: Array | None = None
) -> PrimalPoint:
    """The objective (1/N) Σ c ρτ(residual) + ν1 Σ w_j |θ_j| + ν2 ‖Π‖* at (θ, Π)."""
    with np.errstate(all="ignore"):
        residuals = problem.cells.residuals(theta, pi, effects)
        if not (np.isfinite(residuals).all() and np.isfinite(theta).all()):
            spectrum = np.full(min(pi.shape), np.nan)
            return PrimalPoint(theta, pi, effects, residuals, spectrum, np.inf, np.inf, np.inf)
        spectrum = singular_values(pi)
        penalty = np.abs(theta[theta != 0]) @ problem.l1[theta != 0]
        if spectrum[0] > 0:
            penalty += problem.nu2 * spectrum.sum()
        if problem.bound is not None and np.abs(pi).max() > problem.bound:
            penalty = np.inf
        cap = CAP * problem.cells.scale
        plain, robust = (
            float(np.fmin(problem.losses(r).sum() / problem.n_observed + penalty, np.inf))
            for r in (residuals, np.clip(residuals, -cap, cap))
        )
    return PrimalPoint(theta, pi, effects, residuals, spectrum, plain, robust, float(penalty))


def perfect_fit_level(problem: Program) -> float:
    """The loss of a typical cell's rounding."""
    if problem.loss == "squared":
        return problem.cells.mean_weight * problem.cells.noise**2 / 2
    return problem.cells.mean_weight * problem.cells.noise * min(problem.tau, 1 - problem.tau)
