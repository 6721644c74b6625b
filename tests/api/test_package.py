import subprocess
import sys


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
