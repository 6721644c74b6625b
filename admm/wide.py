"""A working set of columns, for problems with many more columns than the answer uses."""

from functools import partial

import numpy as np

from ..reference.arrays import Array, Index
from ..reference.iterate import Iterate
from ..reference.program import Program
from ..reference.solving.monitor import Monitor
from .fast import solve_fast
from .subset import solve_on

# With more penalised columns than this, or than cells, a working set pays.
_MANY = 200
# The least number of columns that one round may add.
_BATCH = 30
# Until no column is missing, each round solves only to this gap.
_ROUGH = 1e-2
# The last round also takes the columns that use this share of their limit.
_NEARLY = 0.9


def is_wide(problem: Program) -> bool:
    return int(np.count_nonzero(problem.l1)) > min(_MANY, max(problem.n_observed, _BATCH))


def solve_wide(monitor: Monitor, start: Iterate | None, polishing: bool) -> None:
    """Solve on a few columns, add those whose dual constraint is broken, and repeat.

    The set only grows, so the rounds end. The certificate is always the whole problem's.
    """
    problem, solver = monitor.problem, partial(solve_fast, polishing=polishing)
    point = start or Iterate.zero(problem)
    chosen = np.flatnonzero(problem.free | (point.theta != 0))
    u = point.u
    if not u.any():
        centred = problem.cells.filled - np.quantile(problem.y[problem.observed], problem.tau)
        u = problem.scores(centred)
        if problem.cells.fixed is not None:
            u = problem.cells.fixed.swept(u)
    new, tol = _broken(problem, u, chosen), max(_ROUGH, monitor.tol)
    while monitor.remaining > 0:
        chosen = np.union1d(chosen, new)
        point = solve_on(chosen, np.zeros(problem.l1.size), monitor, tol, start, solver)
        start, new = point, _broken(problem, point.u, chosen)
        if new.size == 0 and tol == monitor.tol:
            return
        if new.size <= max(1, chosen.size // 20):
            tol = monitor.tol
            new = _broken(problem, point.u, chosen, level=_NEARLY)


def _broken(problem: Program, u: Array, chosen: Index, level: float = 1.0) -> Index:
    """The columns outside the set that most exceed `level` times their limit."""
    outside = np.setdiff1d(np.arange(problem.l1.size), chosen)
    loads = problem.loads(u)[outside] / problem.nu1
    worst = np.argsort(-loads)[: max(_BATCH, chosen.size // 2)]
    return outside[worst[loads[worst] > level]]
