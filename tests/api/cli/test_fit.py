import json

import numpy as np
import pytest

import latentqr as lq
from helpers import GRUNFELD, grid, grunfeld

COLUMNS = ["--y", "invest", "--x", "value,capital", "--entity", "firm", "--time", "year"]


def test_without_an_intercept_fit_solves_the_papers_problem(cli):
    options = ["--nu1", 0.001, "--nu2", 0.02, "--no-intercept", "--json"]
    (fit,) = json.loads(cli("fit", GRUNFELD, *COLUMNS, *options).out)["fits"]
    assert fit["objective"] == pytest.approx(26.0267446, rel=2e-8)
    assert (fit["rank"], fit["status"], list(fit["params"])) == (1, "optimal", ["value", "capital"])


def test_the_intercept_is_free_and_weights_are_standard_deviations(cli):
    result = cli("fit", GRUNFELD, *COLUMNS, "--tau", "0.25,0.75", "--json")
    y, x = grid(grunfeld(), "firm", "year", "invest", ["value", "capital"])
    fits = json.loads(result.out)["fits"]
    assert result.code == 0 and [fit["tau"] for fit in fits] == [0.25, 0.75]
    for fit in fits:
        penalties, weights = (fit["nu1"], fit["nu2"]), [0, *x.std(axis=(0, 1))]
        problem = lq.Problem(y, np.dstack([np.ones(y.shape), x]), fit["tau"], *penalties, weights)
        assert fit["objective"] == pytest.approx(lq.solve(problem, "clarabel").objective, rel=2e-8)


def test_the_table_shows_the_fit_and_its_proof(cli):
    out = cli("fit", GRUNFELD, *COLUMNS).out
    assert all(word in out for word in ["capital", "rank", "objective", "gap", "optimal"])


def test_an_infinite_penalty_is_strict_json(cli):
    out = cli("fit", GRUNFELD, *COLUMNS, "--nu2", "inf", "--json").out
    assert json.loads(out)["fits"][0]["nu2"] == "inf"


def test_bad_input_exits_2_with_a_plain_message(cli, tmp_path):
    repeated = tmp_path / "repeated.csv"
    grunfeld().iloc[[0, 1, 2, 1]].to_csv(repeated, index=False)
    cases = [
        ([tmp_path / "absent.csv", *COLUMNS], "absent.csv: No such file"),
        ([GRUNFELD, *COLUMNS, "--x", "captial"], "Did you mean 'capital'?"),
        ([repeated, *COLUMNS], "'General Motors' and year '1936' are repeated, in rows 3 and 5"),
        ([GRUNFELD, *COLUMNS, "--tau", "0.5,2"], "tau must lie"),
    ]
    for arguments, message in cases:
        result = cli("fit", *arguments)
        assert (result.code, result.out) == (2, "") and message in result.err


def test_ctrl_c_prints_the_best_answer_so_far(cli, interrupt):
    result = cli("fit", GRUNFELD, *COLUMNS, "--tau", "0.5,0.9", "--json")
    (fit,) = json.loads(result.out)["fits"]
    assert result.code == 130 and "interrupted" in result.err
    assert fit["status"] == "uncertified" and 0 < fit["gap"] < 1
