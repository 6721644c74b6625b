import io
import pickle
import sys

import pytest
import tqdm

import latentqr as lq
from helpers import objective, small_problem
from latentqr.oracle.solve import Interrupted


@pytest.mark.parametrize("p", [3, 300])
def test_ctrl_c_keeps_the_best_answer(p, interrupt):
    problem = small_problem(p=p)
    with pytest.raises(KeyboardInterrupt) as caught:
        lq.solve(problem)
    assert isinstance(caught.value, Interrupted)
    best = pickle.loads(pickle.dumps(caught.value)).solution  # as it comes from a worker
    assert best.status == "uncertified" and best.theta.any() and best.gap < 1
    assert best.objective == pytest.approx(objective(problem, best.theta, best.pi))


@pytest.mark.parametrize("terminal", [True, False])
def test_the_gap_is_shown_only_on_a_terminal(terminal, monkeypatch):
    stream, real = io.StringIO(), tqdm.tqdm
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(tqdm, "tqdm", lambda **o: real(**o | {"delay": 0, "mininterval": 0}))
    lq.solve(small_problem())
    assert (stream.getvalue().count("gap") > 1) == terminal
