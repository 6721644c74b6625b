"""Test problems, conformance checks, benchmarks and studies."""

from latentqr.validation.asserting import assert_optimal, check_solver
from latentqr.validation.cases import corpus
from latentqr.validation.designs import design
from latentqr.validation.planting import planted
from latentqr.validation.strategies import problems

__all__ = ["assert_optimal", "check_solver", "corpus", "design", "planted", "problems"]
