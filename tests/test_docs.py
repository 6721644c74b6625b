"""The manual's examples run, and what it points at exists.

`python tests/test_docs.py` rewrites the output that the guide shows.
"""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import jupytext
import matplotlib
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOK = ["tutorial.md", "solutions.md"]


def text(page):
    return page.read_text(encoding="utf-8")


def numbers(words):
    return [float(word) for word in re.findall(r"-?\d+(?:\.\d+)?(?:e-\d+)?", words)]


def fit_command(page):
    (command,) = re.findall(r"^    latentqr (fit api.*)", text(page).replace("\\\n", ""), re.M)
    return shlex.split(command)


def run(page, names):
    for cell in jupytext.reads(text(page), fmt="md").cells:
        if cell.cell_type == "code" and cell.metadata.get("language", "python") == "python":
            exec(compile(cell.source, page.name, "exec"), names)
    return names


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if "```python" in text(p) and p.name not in NOTEBOOK],
    ids=lambda p: p.name,
)
def test_a_pages_python_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(run(page, {})) > 2


def test_the_tutorial_runs_and_its_marks_can_fail(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    names = {}
    for page in NOTEBOOK:
        run(ROOT / "docs" / page, names)
    made = {path.name for path in (tmp_path / "figures").iterdir()}
    assert made == {path.name for path in (ROOT / "docs" / "figures").glob("tutorial-*")}
    np = names["np"]
    wrong = {
        "mark_quantile": lambda values, tau: values.mean(),
        "mark_soft": lambda a, level: np.sign(a) * (np.abs(a) - level),
        "mark_row": names["my_soft"],
        "mark_dual": lambda problem, u: np.clip(u, -0.5, 0.5),
        "mark_solver": lambda problem: (0 * problem.weights, np.zeros(problem.y.shape)),
    }
    for mark, attempt in wrong.items():
        with pytest.raises(AssertionError):
            names[mark](attempt)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", ROOT / "docs" / "guide.md"], ids=lambda p: p.name
)
def test_a_pages_fit_command_prints_what_it_shows(page, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "api" / "data", tmp_path / "api" / "data")
    monkeypatch.chdir(tmp_path)
    result = cli(*fit_command(page))
    assert result.code == 0
    for block in re.findall(r"```text\n(.*?)```", text(page), re.S):
        assert numbers(block) == pytest.approx(numbers(result.out), rel=1e-3, abs=1e-8)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for target in re.findall(
        r"\]\(([^)#]+)[^)]*\)", re.sub(r"```.*?```", "", text(page), flags=re.S)
    ):
        assert (page.parent / target).exists(), target


def test_each_equation_has_its_function():
    rows = re.findall(r"`(\S+\.py)` \| `(\w+)`", text(ROOT / "docs" / "equations.md"))
    assert len(rows) > 15
    for file, name in rows:
        assert re.search(rf"(def|class) {name}\b", text(ROOT / file)), (file, name)


if __name__ == "__main__":
    guide = ROOT / "docs" / "guide.md"
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-m", "latentqr", *fit_command(guide), "--out", folder]
        out = subprocess.check_output(words, cwd=ROOT, encoding="utf-8")
    shown = re.sub(r"(```text\n).*?(```)", lambda m: m[1] + out + m[2], text(guide), flags=re.S)
    guide.write_text(shown, encoding="utf-8")
