"""The duality gap: a proof of how good an answer is, whoever computed it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..arrays import EPS, Array, Mask
from ..problem import Problem
from .dual import COLLINEAR, Dual, DualPoint
from .kkt import Condition, conditions
from .primal import CAP, PrimalPoint, evaluate, perfect_fit_level

# At a far cell, a U this close to the edge of its box is taken to mean the edge.
_SNAP = 1e-6


@dataclass(frozen=True, eq=False)
class Certificate:
    """What is proved about an answer: lower_bound ≤ optimum ≤ objective.

    Attributes
    ----------
    objective : float
        The objective at the answer, or ``inf`` if the answer is infeasible.
    lower_bound : float
        The dual objective at `dual`.
    gap : float
        (objective − lower_bound) / objective.
    robust_gap : float
        The same difference over the objective with each residual capped at 100 robust
        scales of y, so that huge outliers cannot hide an error.
    dual, bound_dual : (n, T) arrays
        The repaired, feasible U, and S (None without a bound on Π).
    kkt : dict
        Each optimality condition's residual, by name.
    """

    objective: float
    lower_bound: float
    gap: float
    robust_gap: float
    _problem: Problem = field(repr=False)
    _primal: PrimalPoint = field(repr=False)
    _dual: DualPoint = field(repr=False)
    _given: tuple[Array, Array | None] = field(repr=False)

    @property
    def dual(self) -> Array:
        return self._dual.u

    @property
    def bound_dual(self) -> Array | None:
        return self._dual.s

    @property
    def kkt(self) -> dict[str, float]:
        return {condition.name: condition.residual for condition in self._conditions}

    @cached_property
    def _conditions(self) -> tuple[Condition, ...]:
        return conditions(self._problem, self._primal, *self._given)


class Judge:
    """Issues certificates for one problem, in the user's units."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.dual = Dual(problem)

    def certify(self, theta: Array, pi: Array, u: Array, s: Array | None) -> Certificate:
        """Evaluate (θ, Π), repair (u, s), and compare the two."""
        primal = evaluate(self.problem, theta, pi)
        snapped, far = self._snap(primal, u)
        return self.compare(primal, self.dual.near(theta).repair(snapped, s, far), (u, s))

    def compare(
        self, primal: PrimalPoint, dual: DualPoint, given: tuple[Array, Array | None]
    ) -> Certificate:
        """The certificate of an evaluated answer and a feasible dual."""
        objective, difference = primal.objective, primal.objective - dual.value
        if difference < 0 and -difference > self._rounding(primal, dual):
            raise ArithmeticError(
                f"The lower bound {dual.value!r} exceeds the objective {objective!r}. This is a "
                "fault in latentqr: please report it with the problem that caused it."
            )
        if objective == np.inf:
            gap = robust_gap = np.inf
        elif objective == 0 or self.is_perfect(primal):
            gap = robust_gap = 0.0
        else:
            gap = robust_gap = max(difference, 0.0) / objective
            if primal.robust_objective < objective:
                robust_gap = max(gap, self._slackness(primal, dual) / primal.robust_objective)
        bound = min(dual.value, objective)
        return Certificate(objective, bound, gap, robust_gap, self.problem, primal, dual, given)

    def is_perfect(self, primal: PrimalPoint) -> bool:
        """Whether the objective is 0 but for rounding, where no relative gap exists.

        Each cell answers for its own residual, so a huge cell cannot excuse the others.
        """
        if not primal.penalty <= perfect_fit_level(self.problem):
            return False
        return bool(np.all(np.abs(primal.residuals) <= self._allowance))

    @cached_property
    def _allowance(self) -> Array:
        """Each cell's rounding. It depends on the data alone, so an answer cannot raise it."""
        problem, size = self.problem, np.abs(self.problem._filled)
        theta = self.dual.to_theta @ (problem._filled.ravel() @ self.dual.basis)
        cancelling = np.abs(problem.x[:, :, self.dual.free]) @ np.abs(theta) - 2 * size
        return problem._noise + 4 * EPS * size + COLLINEAR * np.maximum(cancelling, 0.0)

    def _snap(self, primal: PrimalPoint, u: Array) -> tuple[Array, Mask | None]:
        if self.problem.loss == "squared" or not primal.robust_objective < primal.objective:
            return u, None
        edge = self.problem.tau - (primal.residuals < 0)
        far = (np.abs(primal.residuals) > CAP * self.problem._scale) & (np.abs(u - edge) < _SNAP)
        return np.where(far, edge, u), far

    def _slackness(self, primal: PrimalPoint, dual: DualPoint) -> float:
        """objective − bound, as a sum of terms in which huge residuals cancel exactly."""
        problem, r, u = self.problem, primal.residuals, dual.u
        cells = (r - u) ** 2 / 2 if problem.loss == "squared" else problem._losses(r) - u * r
        used = (primal.theta != 0) & ~self.dual.free
        theta = primal.theta[used]
        total = cells.sum() + self.dual.limits[used] @ np.abs(theta)
        total -= problem._correlate(u)[used] @ theta
        if primal.spectrum[0] > 0:
            total += self.dual.radius * primal.spectrum.sum() - np.sum(u * primal.pi)
        if dual.s is not None:
            total += np.abs(dual.s).sum() * problem.bound
        return float(total / problem.n_observed)

    def _rounding(self, primal: PrimalPoint, dual: DualPoint) -> float:
        """How far rounding, and columns taken as dependent, can put the bound too high."""
        problem = self.problem
        size = np.abs(primal.theta) @ problem._norms + np.linalg.norm(problem._filled)
        size += np.linalg.norm(primal.pi)
        reach = np.linalg.norm(dual.u) * size / problem.n_observed
        return float(4096 * EPS * (reach + primal.objective) + perfect_fit_level(problem))
