"""Stopping and history, kept outside the solvers' loops."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from ..arrays import Array, read_only
from ..problem import Problem
from ..proof.certificate import Certificate, Judge
from ..solution import Check, Solution


@dataclass(frozen=True)
class Iterate:
    """A solver's current θ, Π, U and S."""

    theta: Array
    pi: Array
    u: Array
    s: Array | None = None

    @classmethod
    def zero(cls, problem: Problem) -> "Iterate":
        shape = problem.y.shape
        return cls(np.zeros(problem.x.shape[2]), np.zeros(shape), np.zeros(shape))


class Monitor:
    """Certifies a solver's iterates, keeps the best, and says when to stop."""

    def __init__(
        self,
        problem: Problem,
        tol: float,
        max_iter: int,
        on_check: Callable[[Check], None] | None = None,
    ) -> None:
        self.problem, self.tol, self.max_iter, self.on_check = problem, tol, max_iter, on_check
        self.started = perf_counter()
        self.judge = Judge(problem)
        self.iterations = 0
        self.history: list[Check] = []
        self.best: Certificate | None = None

    @property
    def done(self) -> bool:
        """Whether both gaps have reached the tolerance."""
        return self.best is not None and self.best.robust_gap <= self.tol

    @property
    def remaining(self) -> int:
        """How many more steps the solver may take."""
        return 0 if self.done else self.max_iter - self.iterations

    def check(
        self, point: Iterate, phase: str, residuals: tuple[float, float] = (np.nan, np.nan)
    ) -> Certificate:
        """Certify an iterate, given in the user's units, and record it."""
        new = self.judge.certify(point.theta, point.pi, point.u, point.s)
        self.best = self._better(new)
        numbers = (new.objective, new.lower_bound, new.gap, *residuals)
        self.history.append(Check(self.iterations, phase, perf_counter() - self.started, *numbers))
        if self.on_check is not None:
            self.on_check(self.history[-1])
        return new

    def _better(self, new: Certificate) -> Certificate:
        """The lowest objective so far, paired with the highest bound so far."""
        if self.best is None or new.robust_gap <= self.tol:
            return new
        # Beside huge outliers, objectives differ only by rounding; the robust gap still tells.
        if max(new.gap, self.best.gap) <= self.tol < 1e-3 * self.best.robust_gap:
            return min(new, self.best, key=lambda c: c.robust_gap)
        low = min(new, self.best, key=lambda c: c.objective)
        high = max(new, self.best, key=lambda c: c._dual.value)
        return low if low is high else self.judge.compare(low._primal, high._dual, high._given)

    def best_iterate(self) -> Iterate:
        """The best answer and dual so far, or zeros before the first check."""
        if self.best is None:
            return Iterate.zero(self.problem)
        primal = self.best._primal
        return Iterate(primal.theta, primal.pi, self.best.dual, self.best.bound_dual)

    def solution(self) -> Solution:
        """The best answer so far. Its status comes from its certificate alone."""
        best = self.best
        if best is None or best.objective == np.inf:
            self.check(Iterate.zero(self.problem), "start")
            best = self.best
        assert best is not None
        return Solution(
            theta=read_only(best._primal.theta + 0.0),  # adding 0 turns −0.0 into 0.0
            pi=read_only(best._primal.pi + 0.0),
            dual=read_only(best.dual),
            bound_dual=None if best.bound_dual is None else read_only(best.bound_dual),
            objective=best.objective,
            lower_bound=best.lower_bound,
            gap=best.gap,
            robust_gap=best.robust_gap,
            status="optimal" if best.gap <= self.tol else "uncertified",
            rank=best._primal.rank,
            iterations=self.iterations,
            history=tuple(self.history),
            certificate=best,
        )
