"""The largest useful penalties."""

import numpy as np

from ..reference.arrays import spectral_norm
from ..reference.problem import Problem
from .solve import solve_quietly


def largest_penalties(problem: Problem) -> tuple[float, float]:
    """(ν1, ν2) from which on, together, Π = 0 and every penalised θ_j = 0 is optimal.

    They are the sizes of the dual of the fit on the free columns alone. Where ties leave that
    dual a choice, smaller values can have the same effect.
    """
    free = problem.weights == 0
    u = problem._filled
    if problem._norms[free].any():
        null = problem._adopt(
            x=problem.x[:, :, free], weights=np.zeros(free.sum()), nu2=np.inf, bound=None
        )
        u = solve_quietly(null, tol=1e-10).dual
    elif problem.loss == "quantile":
        u = (problem.tau - (u < 0)) * (u != 0)
    scores = np.abs(problem._correlate(u))[~free] / problem.weights[~free]
    return float(scores.max(initial=0.0)) / problem.n_observed, spectral_norm(
        u
    ) / problem.n_observed
