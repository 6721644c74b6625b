"""Latent panel quantile regression, with a duality-gap proof for every answer."""

from typing import TYPE_CHECKING, Any

from latentqr.oracle.certify import certify
from latentqr.oracle.cvxpy_model import cvxpy_model
from latentqr.oracle.files import read_answer, read_problem, write_answer, write_problem
from latentqr.oracle.prove import prove
from latentqr.oracle.solve import ConvergenceWarning, solve
from latentqr.reference.problem import Problem
from latentqr.reference.proof.certificate import Certificate
from latentqr.reference.solution import Solution

if TYPE_CHECKING:
    from latentqr.panel.estimator import LatentQuantReg

__all__ = [
    "Certificate",
    "ConvergenceWarning",
    "LatentQuantReg",
    "Problem",
    "Solution",
    "certify",
    "cvxpy_model",
    "prove",
    "read_answer",
    "read_problem",
    "solve",
    "write_answer",
    "write_problem",
]


def __getattr__(name: str) -> Any:
    """The estimator needs pandas, so it loads on first use."""
    if name == "LatentQuantReg":
        from latentqr.panel.estimator import LatentQuantReg

        return LatentQuantReg
    raise AttributeError(f"module 'latentqr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
