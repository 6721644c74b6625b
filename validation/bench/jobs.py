"""What the benchmarks time: each job goes from a problem's arrays to its result."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...oracle.certify import certify
from ...oracle.solve import solve_quietly
from ...reference.problem import Problem, program_of
from ...reference.solution import Solution
from .peers import PEERS, run_peer
from .problems import Arrays

ESTIMATOR_JOBS = ("fit", "path", "infer")


@dataclass(frozen=True)
class Done:
    """`gap` scores the result once the clock has stopped. The time is shared among `parts`."""

    gap: Callable[[], float | None]
    facts: dict[str, Any]
    parts: int = 1


def run_job(arrays: Arrays, job: str, tol: float) -> Done:
    """`job` is a method of `solve`, a peer, or a method of the estimator at its defaults."""
    if job in ESTIMATOR_JOBS:
        return _estimate(arrays, job)
    problem = Problem(**arrays)
    if job not in PEERS:
        return _solved(problem, solve_quietly(problem, job, tol))
    theta, pi, steps = run_peer(job, program_of(problem))
    # A peer gives no dual, so the best one is found for it.
    pi = np.zeros(problem.y.shape) if pi is None else pi
    return Done(lambda: certify(problem, theta, pi).gap, {"iterations": steps})


def _solved(problem: Problem, found: Solution) -> Done:
    effects = {"entity_effects": found.entity_effects, "time_effects": found.time_effects}
    trace = [(check.seconds, check.gap) for check in found.history]
    return Done(
        lambda: certify(problem, found.theta, found.pi, found.dual, **effects).gap,
        {"iterations": found.iterations, "rank": found.rank, "trace": trace},
    )


def _estimate(arrays: Arrays, job: str) -> Done:
    from ...panel.estimator import LatentQuantReg

    model = LatentQuantReg(arrays["y"], arrays["x"], effects=arrays.get("effects"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if job == "fit":
            fit = model.fit(0.5)
            return _solved(fit.problem, fit.solution)
        if job == "infer":
            return Done(lambda: None, {"rank": model.infer().rank})
        path = model.path()
    return Done(lambda: float(path["gap"].max()), {}, len(path))
