import subprocess
import sys

import latentqr as lq


def python(*arguments, cwd):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=True).stdout


def test_importing_and_solving_load_no_heavy_library(tmp_path):
    code = "import sys, latentqr as lq; lq.solve(lq.Problem([[1, 2]])); print(*sys.modules)"
    assert not {"cvxpy", "pandas", "matplotlib"} & set(python("-c", code, cwd=tmp_path).split())


def test_the_demo_shows_both_methods_agreeing(tmp_path):
    lines = python("-m", "latentqr", "demo", cwd=tmp_path).splitlines()
    objectives = [float(line.split()[-4]) for line in lines if " optimal " in line]
    assert len(objectives) == 6
    assert all(
        abs(a / b - 1) < 2e-8 for a, b in zip(objectives[::2], objectives[1::2], strict=True)
    )


def test_the_types_that_users_get_back_can_be_imported():
    y = [[1.0, 2.0, 4.0], [3.0, 7.0, 5.0], [6.0, 0.0, 9.0]]
    model, problem = lq.LatentQuantReg(y), lq.Problem(y)
    fits = model.fit([0.5])
    found = {
        "Fits": fits,
        "Fit": fits[0],
        "Summary": fits.summary(),
        "Proof": lq.prove(problem, None, y),
        "CvxpyModel": lq.cvxpy_model(problem),
    }
    assert all(type(value) is getattr(lq, name) for name, value in found.items())
    assert all(getattr(lq, name).__name__ == name for name in lq.__all__)
