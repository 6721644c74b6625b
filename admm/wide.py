"""A working set of columns, for problems with many more columns than the answer uses."""

import numpy as np

from ..reference.arrays import Array, Index
from ..reference.problem import Problem
from ..reference.solving.monitor import Iterate, Monitor
from .subset import Solver, solve_on

# With more penalised columns than this, or than cells, a working set pays.
_MANY = 200
# The least number of columns that one round may add.
_BATCH = 30
# Until no column is missing, each round solves only to this gap.
_ROUGH = 1e-2


def is_wide(problem: Problem) -> bool:
    return int(np.count_nonzero(problem._l1)) > min(_MANY, max(problem.n_observed, _BATCH))


def solve_wide(monitor: Monitor, start: Iterate | None, solver: Solver) -> None:
    """Solve on a few columns, add those whose dual constraint is broken, and repeat.

    The set only grows, so the rounds end. The certificate is always the whole problem's.
    """
    problem = monitor.problem
    point = start or Iterate.zero(problem)
    chosen = np.flatnonzero((problem._l1 == 0) | (point.theta != 0))
    u = point.u
    if not u.any():
        centred = problem._filled - np.quantile(problem.y[problem.observed], problem.tau)
        u = (
            centred if problem.loss == "squared" else problem.tau - (centred < 0)
        ) * problem.observed
    new, tol = _broken(problem, u, chosen), max(_ROUGH, monitor.tol)
    while monitor.remaining > 0:
        chosen = np.union1d(chosen, new)
        point = solve_on(chosen, np.zeros(problem._l1.size), monitor, tol, start, solver)
        start, new = point, _broken(problem, point.u, chosen)
        if new.size == 0 and tol == monitor.tol:
            return
        if new.size <= max(1, chosen.size // 20):
            tol = monitor.tol
            new = _broken(problem, point.u, chosen, level=0.9)


def _broken(problem: Problem, u: Array, chosen: Index, level: float = 1.0) -> Index:
    """The columns outside the set that most exceed `level` times their limit."""
    outside = np.setdiff1d(np.arange(problem._l1.size), chosen)
    loads = np.abs(problem._correlate(u))[outside] / (problem.n_observed * problem._l1[outside])
    worst = np.argsort(-loads)[: max(_BATCH, chosen.size // 2)]
    return outside[worst[loads[worst] > level]]
