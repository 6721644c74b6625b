"""An answer with its dual, as solvers and the certificate pass it around."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .program import Program


@dataclass(frozen=True)
class Iterate:
    """θ, Π, U and S."""

    theta: Array
    pi: Array
    u: Array
    s: Array | None = None

    @classmethod
    def zero(cls, problem: Program) -> "Iterate":
        shape = problem.y.shape
        return cls(np.zeros(problem.x.shape[2]), np.zeros(shape), np.zeros(shape))
