from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

import latentqr as lq
from latentqr.oracle.solve import solve_quietly
from latentqr.validation.judging.refuting import audit
from latentqr.validation.judging.sweep import Plan, run_one
from latentqr.validation.sources.nasty import NAMED, nasty_problems
from latentqr.validation.sources.strategies import seeded


def fault(problem, solution):
    return audit(problem, solution, 1e-8, np.random.default_rng(0), 150).fault


def test_a_fit_that_drops_a_nearly_dependent_column_is_refuted():
    problem = NAMED["year-to-the-sixth"](np.random.default_rng(0))
    short = solve_quietly(problem.replace(x=problem.x[:, :, :3], weights=np.zeros(3)))
    found = fault(problem, replace(short, theta=np.pad(short.theta, (0, 4)), status="optimal"))
    assert "the answer is called optimal" in found and "the bound" in found


def test_a_false_bound_in_the_history_is_refuted():
    problem = lq.Problem([[1.0, 2.0, 7.0]], np.ones((1, 3, 1)), nu1=0, nu2=np.inf)
    solution = lq.solve(problem)
    planted = replace(solution.history[0], iteration=777, lower_bound=1 + 1e-7)
    assert "step 777" in fault(problem, replace(solution, history=(planted,)))


def test_the_table_counts_every_problem_once(cli):
    flags = "--family", "all", "--largest", 3, "--max-iter", 50
    total = cli("sweep", "--count", 20, "--jobs", 1, *flags).out.splitlines()[-2].split()
    assert total[0] == "total" and sum(map(int, total[1:])) == 20


@pytest.mark.parametrize("index", range(8))
def test_the_certificate_makes_no_false_claim_on_a_named_case(index):
    outcome = run_one(0, index, plan=Plan("named", max_iter=150))
    assert outcome.verdict in ("certified", "uncertified"), outcome


@seeded(60)
@given(nasty_problems())
def test_the_certificate_makes_no_false_claim_at_nasty_scales(problem):
    assert not fault(problem, solve_quietly(problem, max_iter=150))


@pytest.mark.parametrize(("seed", "index"), [(1, 3424), (2, 3094), (3, 3004), (4, 1226)])
def test_terms_that_need_not_cancel_excuse_no_residual_as_a_perfect_fit(seed, index):
    outcome = run_one(seed, index, plan=Plan("nasty", 4, 30))
    assert outcome.verdict in ("certified", "uncertified"), outcome


def test_a_column_with_no_room_and_no_correlation_is_repaired_without_an_error():
    assert run_one(2, 3061, plan=Plan("nasty", 4, 30)).verdict == "uncertified"
