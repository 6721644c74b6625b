"""The duality gap: a proof of how good an answer is, whoever computed it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Mask
from ..iterate import Iterate
from ..program import Program
from . import rounding
from .dual import DualPoint
from .kkt import Condition, conditions
from .primal import CAP, PrimalPoint, evaluate, perfect_fit_level
from .repair import Repair

# At a far cell, a U this close to the edge of its box is taken to mean the edge.
_SNAP = 1e-6


@dataclass(frozen=True, eq=False)
class Finding:
    """An evaluated answer, a feasible dual, and the gaps. `given` is (U, S) before repair."""

    problem: Program
    primal: PrimalPoint
    dual: DualPoint
    given: tuple[Array, Array | None]
    gap: float
    robust_gap: float

    @property
    def objective(self) -> float:
        return self.primal.objective

    @property
    def lower_bound(self) -> float:
        return min(self.dual.value, self.objective)

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        return conditions(self.problem, self.primal, *self.given)


class Judge:
    """Judges answers to one problem, in the user's units."""

    def __init__(self, problem: Program) -> None:
        self.problem = problem
        self.origin = rounding.Origin.of(problem, rounding.FreeSpan(problem))

    def certify(self, point: Iterate) -> Finding:
        """Evaluate (θ, Π), repair (U, S), and compare the two."""
        primal = evaluate(self.problem, point.theta, point.pi, point.effects)
        snapped, far = self._snap(primal, point.u)
        dual = Repair(self.origin.near(point.theta, point.effects)).feasible(snapped, point.s, far)
        return self.compare(primal, dual, (point.u, point.s))

    def compare(
        self, primal: PrimalPoint, dual: DualPoint, given: tuple[Array, Array | None]
    ) -> Finding:
        """The gaps between an evaluated answer and a feasible dual."""
        objective, difference = primal.objective, primal.objective - dual.value
        if difference < 0 and -difference > rounding.overshoot(self.problem, primal, dual.u):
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
        return Finding(self.problem, primal, dual, given, gap, robust_gap)

    def is_perfect(self, primal: PrimalPoint) -> bool:
        """Whether the objective is 0 but for rounding, where no relative gap exists.

        Each cell answers for its own residual, so a huge cell cannot excuse the others.
        """
        if not primal.penalty <= perfect_fit_level(self.problem):
            return False
        return bool(np.all(np.abs(primal.residuals) <= self._allowance))

    @cached_property
    def _allowance(self) -> Array:
        return rounding.perfect_fit_allowance(self.problem, self.origin.span)

    def _snap(self, primal: PrimalPoint, u: Array) -> tuple[Array, Mask | None]:
        if self.problem.loss == "squared" or not primal.robust_objective < primal.objective:
            return u, None
        edge = self.problem.scores(primal.residuals)
        far = np.abs(primal.residuals) > CAP * self.problem.cells.scale
        far &= np.abs(u - edge) < _SNAP * self.problem.cells.c
        return np.where(far, edge, u), far

    def _slackness(self, primal: PrimalPoint, dual: DualPoint) -> float:
        """objective − bound, as a sum of terms in which huge residuals cancel exactly."""
        problem, r, u = self.problem, primal.residuals, dual.u
        squared = problem.loss == "squared"
        cells = problem.losses(r - u / problem.cells.c) if squared else problem.losses(r) - u * r
        used = (primal.theta != 0) & ~problem.free
        theta = primal.theta[used]
        total = cells.sum() + problem.limits[used] @ np.abs(theta)
        total -= problem.cells.correlate(u)[used] @ theta
        if primal.spectrum[0] > 0:
            total += problem.radius * primal.spectrum.sum() - np.sum(u * primal.pi)
        if dual.s is not None:
            total += np.abs(dual.s).sum() * problem.bound
        return float(total / problem.n_observed)
