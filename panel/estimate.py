"""All that is known of the fit at one quantile. `Fit` labels it, and the report draws it."""

from dataclasses import dataclass, replace
from functools import cached_property

from ..reference.arrays import Array
from ..reference.iterate import Iterate, iterate_of
from ..reference.problem import Problem
from ..reference.solution import Solution
from .data import Panel
from .factors import Factors, factorise
from .tuning.choice import Choice


@dataclass(frozen=True, eq=False)
class Estimate:
    """After a refit, θ, Π and what follows from them are the refit's."""

    problem: Problem
    solution: Solution
    panel: Panel
    choice: Choice
    refit: Iterate | None = None

    @property
    def tau(self) -> float:
        return self.problem.tau

    @property
    def rank(self) -> int:
        return self.solution.rank

    @property
    def convex(self) -> "Estimate":
        return replace(self, refit=None)

    @cached_property
    def answer(self) -> Iterate:
        return self.refit or iterate_of(self.solution)

    @property
    def theta(self) -> Array:
        return self.answer.theta

    @property
    def pi(self) -> Array:
        return self.answer.pi

    @property
    def fitted(self) -> Array:
        return self.panel.x @ self.theta + self.pi

    @cached_property
    def factors(self) -> Factors:
        return factorise(self.pi, self.rank)
