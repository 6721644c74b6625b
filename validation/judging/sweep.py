"""A seeded sweep of the default method over random mixtures of the hard kinds."""

from dataclasses import dataclass

import numpy as np

from ...oracle.solve import solve_quietly
from ...panel.parallel import run_jobs
from ...reference.problem import Problem
from ...reference.solution import Solution
from ..sources.hard import random_problem

TOL = 1e-8
_WIDE = np.longdouble


@dataclass(frozen=True)
class Outcome:
    """`verdict` is "certified", "uncertified", "false optimal" or "crashed"."""

    index: int
    kinds: list[str]
    verdict: str
    detail: str


def sweep(count: int, seed: int, against_clarabel: bool = False, n_jobs: int = 1) -> list[Outcome]:
    jobs = [(seed, index, against_clarabel) for index in range(count)]
    return list(run_jobs(run_one, jobs, "sweep", n_jobs))


def run_one(seed: int, index: int, against_clarabel: bool = False) -> Outcome:
    problem, kinds = random_problem(seed, index)
    try:
        solution = solve_quietly(problem, tol=TOL)
    except Exception as error:  # a sweep reports every kind of failure and goes on
        return Outcome(index, kinds, "crashed", repr(error))
    detail = f"gap {solution.gap:.1e}, robust gap {solution.robust_gap:.1e}"
    if solution.robust_gap > TOL:
        return Outcome(index, kinds, "uncertified", detail)
    doubt = recheck(problem, solution)
    if against_clarabel and not doubt:
        other = solve_quietly(problem, "clarabel", tol=1e-6).objective
        doubt = "Clarabel beats the bound" * (other < solution.lower_bound * (1 - 1e-10))
    return Outcome(index, kinds, "false optimal" if doubt else "certified", doubt or detail)


def recheck(problem: Problem, solution: Solution) -> str:
    """What is wrong with a proof, or "". It is redone from the formulas in extended precision."""
    seen, count, tau = problem.observed, problem.n_observed, problem.tau
    y, x = problem.y[seen].astype(_WIDE), problem.x[seen].astype(_WIDE)
    theta, pi, u = solution.theta, solution.pi, solution.dual[seen].astype(_WIDE)
    s = np.zeros(pi.shape) if solution.bound_dual is None else solution.bound_dual
    l1, squared = problem.nu1 * problem.weights, problem.loss == "squared"
    r = y - x @ theta - pi[seen]
    objective = np.mean(r**2 / 2 if squared else r * (tau - (r < 0))) + l1 @ np.abs(theta)
    objective += problem.nu2 * np.linalg.norm(pi, "nuc") if pi.any() else 0.0
    bound = u @ (y - x @ (theta * (l1 == 0))) - squared * (u @ u) / 2
    bound = (bound - (problem.bound or 0.0) * np.abs(s).sum()) / count

    rounding = 1e-13 * np.sqrt(np.sum(x**2, axis=0) * (u @ u))
    size = np.abs(y).max() or 1.0
    perfect = objective <= ((1e-11 * size) ** 2 if squared else 1e-11 * size)
    checks = {
        "U is off the box": squared or (u.min() >= tau - 1 - 1e-15 and u.max() <= tau + 1e-15),
        "U is nonzero at a missing cell": not solution.dual[~seen].any(),
        "a column's limit is broken": np.all(np.abs(u @ x) <= count * l1 + rounding),
        "U is off the ball": np.linalg.norm(solution.dual - s, 2)
        <= count * problem.nu2 * 1.000_000_000_001,
        "Pi is over its bound": problem.bound is None or np.abs(pi).max() <= problem.bound,
        "the gap is larger": perfect or objective - bound <= 1.01 * TOL * objective,
    }
    return "; ".join(fault for fault, holds in checks.items() if not holds)
