"""Assertions for the test suite of anyone's Python solver."""

from collections.abc import Callable, Iterable
from typing import Any

from hypothesis import given

from ...oracle.arguments import positive, whole_number
from ...oracle.files import problem_json
from ...oracle.verdict import OPTIMAL, decide
from ...reference.problem import Problem
from ..sources.cases import select
from ..sources.strategies import problems, seeded

Solver = Callable[[Problem], Any]


def assert_optimal(problem: Problem, answer: Any, tol: float = 1e-6) -> None:
    """Fail with the message of ``latentqr check`` unless the answer is proved optimal.

    `answer` is (theta, pi), optionally followed by the duals, or a mapping, or a `Solution`.
    """
    __tracebackhide__ = True
    verdict = decide(problem, answer, tol)
    if verdict.status != OPTIMAL:
        raise AssertionError(verdict.message())


def check_solver(
    solver: Solver,
    variants: Iterable[str] | None = None,
    tol: float = 1e-6,
    examples: int = 100,
    skip: Iterable[str] = (),
) -> None:
    """Fail unless ``solver(problem)`` is optimal on drawn problems and on the corpus.

    Parameters
    ----------
    solver : callable
        Takes a `Problem`, and returns an answer as `assert_optimal` takes it.
    variants : list of str, optional
        What the solver supports. By default, all but "effects" and "cell-weights".
    tol : float
    examples : int
        How many problems to draw. The draws are the same on every run, and a failing one is
        shrunk and printed as a problem file.
    skip : list of str
        Names of corpus problems to leave out.
    """
    __tracebackhide__ = True
    tol, examples = positive(tol, "tol"), whole_number(examples, "examples", least=0)
    variants = variants if variants is None or isinstance(variants, str) else list(variants)
    cases = select(variants, skip=skip)

    def check_drawn(problem: Problem) -> None:
        if fault := failure(solver, problem, tol):
            raise AssertionError(f"{fault}\non the problem\n{problem_json(problem)}")

    if examples:
        seeded(examples)(given(problems(variants))(check_drawn))()
    faults = {name: fault for name, p in cases.items() if (fault := failure(solver, p, tol))}
    if faults:
        name = next(iter(faults))
        raise AssertionError(
            f"{len(faults)} of {len(cases)} corpus problems failed: {', '.join(faults)}\n"
            f"On corpus()[{name!r}]: {faults[name]}"
        )


def failure(solver: Solver, problem: Problem, tol: float) -> str:
    """Why the solver fails on the problem, or ""."""
    try:
        answer = solver(problem)
    except Exception as error:
        return f"crash: the solver raised {error!r}"
    try:
        verdict = decide(problem, answer, tol)
    except ValueError as error:
        return f"malformed answer: {error}"
    return "" if verdict.status == OPTIMAL else verdict.message()
