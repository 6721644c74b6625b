"""Latent panel quantile regression, with a duality-gap proof for every answer."""

from latentqr.oracle.certify import certify
from latentqr.oracle.cvxpy_model import cvxpy_model
from latentqr.oracle.files import read_answer, read_problem, write_answer, write_problem
from latentqr.oracle.solve import ConvergenceWarning, solve
from latentqr.reference.certificate import Certificate
from latentqr.reference.problem import Problem
from latentqr.reference.solution import Solution

__all__ = [
    "Certificate",
    "ConvergenceWarning",
    "Problem",
    "Solution",
    "certify",
    "cvxpy_model",
    "read_answer",
    "read_problem",
    "solve",
    "write_answer",
    "write_problem",
]
