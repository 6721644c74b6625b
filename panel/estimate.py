"""All that is known of the fit at one quantile. `Fit` labels it, and the report draws it."""

from dataclasses import dataclass, replace
from functools import cached_property

from ..reference.arrays import Array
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
    refit: tuple[Array, Array] | None = None

    @property
    def tau(self) -> float:
        return self.problem.tau

    @property
    def rank(self) -> int:
        return self.solution.rank

    @property
    def convex(self) -> "Estimate":
        return replace(self, refit=None)

    @property
    def theta(self) -> Array:
        return self.solution.theta if self.refit is None else self.refit[0]

    @property
    def pi(self) -> Array:
        return self.solution.pi if self.refit is None else self.refit[1]

    @property
    def fitted(self) -> Array:
        return self.panel.x @ self.theta + self.pi

    @cached_property
    def factors(self) -> Factors:
        return factorise(self.pi, self.rank)
