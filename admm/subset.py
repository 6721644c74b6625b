"""Solving for some coefficients while the others are held."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..reference.arrays import Array, Index
from ..reference.iterate import Iterate
from ..reference.solving.monitor import Monitor

Solver = Callable[[Monitor, Iterate | None], None]


def solve_on(
    chosen: Index, held: Array, monitor: Monitor, tol: float, start: Iterate | None, solver: Solver
) -> Iterate:
    """Solve for the chosen columns, with the others at `held`, which is 0 on the chosen ones.

    The result is reported to the whole problem's monitor.
    """
    problem = monitor.problem
    y = (
        np.where(problem.observed, problem.cells.residuals(held, 0.0), np.nan)
        if held.any()
        else problem.y
    )
    part = problem.replace(
        y=y, x=np.take(problem.x, chosen, axis=2), weights=problem.weights[chosen]
    )
    inner = Monitor(part, tol, monitor.max_iter, monitor.on_check)
    inner.iterations = monitor.iterations
    try:
        solver(inner, start and replace(start, theta=start.theta[chosen]))
    finally:  # also on Ctrl-C, so that the work so far is not lost
        found, theta = inner.best_iterate(), held.copy()
        theta[chosen] = found.theta
        point = replace(found, theta=theta)
        monitor.iterations = inner.iterations
        monitor.check(point, "subset")
    return point
