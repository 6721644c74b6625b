"""The ground truth: the scaled CVXPY model, solved by Clarabel or SCS."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from .model import build_model
from .problem import Problem
from .solving import memory
from .solving.monitor import Iterate, Monitor
from .solving.scaling import Scaling, without_noise

# Clarabel keeps several dense copies of each cone's d×d scaling block and of its factor.
_BYTES_PER_ENTRY = 56
# Entries of that block for a 50×50 panel, which takes 1.5 GiB.
_LARGE_CONE = 3e7
# CVXPY's canonicalisation holds each entry of x in several sparse matrices.
_BYTES_PER_COVARIATE = 200
# Levels, in scaled units, below which a conic answer's entries may be the solver's noise.
_NOISE_LEVELS = (1e-4, 1e-6, 1e-8, 0.0)


def solve_conic(problem: Problem, method: str, monitor: Monitor) -> None:
    """Solve with `method`, "clarabel" or "scs", and report to the monitor."""
    scaling = Scaling(problem)
    model = build_model(scaling.problem, thin=method == "clarabel" and _is_thin(problem))
    # N times the objective has a dual of size 1, which suits the solvers' tolerances.
    whole = cp.Problem(problem.n_observed * model.problem.objective, model.problem.constraints)
    for options in _attempts(method, monitor.tol):
        if monitor.remaining <= 0:
            return
        options["max_iter" if method == "clarabel" else "max_iters"] = monitor.remaining
        try:
            with warnings.catch_warnings():
                # The certificate judges accuracy, not the solver.
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                whole.solve(solver=method.upper(), **options)
            raw = model._iterate(1.0)
        except (cp.SolverError, ValueError):
            continue
        monitor.iterations += whole.solver_stats.num_iters or 0
        _report(raw, scaling, monitor, method)


def refuse_if_too_large(problem: Problem, method: str) -> None:
    """Raise `TooLargeError` before a model is built that would exhaust memory."""
    needed = float(_BYTES_PER_COVARIATE * problem.x.size)
    if 0 < problem.nu2 < np.inf:
        plain, thin = _cone_entries(problem)
        if method == "clarabel":
            needed += _BYTES_PER_ENTRY * (thin if _is_thin(problem) else plain)
        else:
            needed += 1000 * np.sqrt(plain)
    n, periods = problem.y.shape
    what = f"method={method!r} on a {n:,} by {periods:,} panel"
    # Counted double: the rest of the machine needs room, and the estimate is rough.
    memory.require(2 * needed, what, "Use method='admm', which solves the same problem.")


def _cone_entries(problem: Problem) -> tuple[float, float]:
    """Entries of Clarabel's dense blocks, for the plain form and for the thin one."""
    short, long = sorted(problem.y.shape)
    plain, thin = ((k * (k + 1) / 2) ** 2 for k in (long + short, short + 1))
    return plain, long * thin


def _is_thin(problem: Problem) -> bool:
    """Whether n small cones beat one large cone: in time, as measured, or else in memory."""
    short, long = sorted(problem.y.shape)
    plain, thin = _cone_entries(problem)
    return 2 * long >= short**2 or (plain > _LARGE_CONE and thin < plain / 10)


def _attempts(method: str, tol: float) -> list[dict[str, Any]]:
    """Settings to try in turn. A solver must go well past `tol` for a certified `tol`."""
    if method == "scs":
        return [{"eps_abs": tol * k, "eps_rel": tol * k} for k in (1e-2, 1e-4)]
    tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), max(tol * 1e-4, 1e-14))
    careful = {"max_step_fraction": 0.9, "static_regularization_constant": 1e-11}
    return [dict(tight), tight | careful, tight | careful | {"equilibrate_enable": False}]


def _report(raw: Iterate, scaling: Scaling, monitor: Monitor, phase: str) -> None:
    """Report the answer with its noise set to zero, where that costs the gap next to nothing."""
    answers, gaps = [], []
    for level in _NOISE_LEVELS:
        answers.append(point := scaling.to_user(without_noise(raw, level)))
        gaps.append(monitor.judge.certify(point.theta, point.pi, point.u, point.s).robust_gap)
    allowed = monitor.tol if min(gaps) <= monitor.tol else 1.01 * min(gaps)
    monitor.check(next(a for a, gap in zip(answers, gaps, strict=True) if gap <= allowed), phase)
