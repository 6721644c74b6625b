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
    from latentqr.panel.reading.values.entry import read_panel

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
    "read_panel",
    "read_problem",
    "solve",
    "write_answer",
    "write_problem",
]


def __getattr__(name: str) -> Any:
    """The estimator and the reader need pandas, so they load on first use."""
    if name == "LatentQuantReg":
        from latentqr.panel.estimator import LatentQuantReg

        return LatentQuantReg
    if name == "read_panel":
        from latentqr.panel.reading.values.entry import read_panel

        return read_panel
    raise AttributeError(f"module 'latentqr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
