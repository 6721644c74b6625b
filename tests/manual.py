"""Running the manual's examples.

`python tests/manual.py [PAGE ...]` rewrites the output and the figures that the pages show, and
the tutorial's notebook.
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import jupytext
import matplotlib
from matplotlib.figure import Figure

from latentqr.cli import main

matplotlib.use("Agg")
ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
# A page that continues another, and uses its names.
CONTINUES = {"solutions.md": "tutorial.md"}
# Code, then what it prints, then what it draws. Commands that are only shown are indented.
EXAMPLE = re.compile(
    r"^```(?P<language>python|console)\n(?P<code>(?:(?!```).*\n)*)```\n"
    r"(?:\n```text\n(?P<output>(?:(?!```).*\n)*)```\n)?"
    r"(?:\n!\[.*\]\((?P<picture>figures/\S+)\)\n)?",
    re.M,
)


class Ran(NamedTuple):
    example: re.Match
    output: str
    figure: Figure | None


def text(page):
    return page.read_text(encoding="utf-8")


def run(page, names):
    """Each example of the page, run in the current folder."""
    import matplotlib.pyplot as plt

    results = []
    for example in EXAMPLE.finditer(text(page)):
        names.pop("figure", None)
        with contextlib.redirect_stdout(io.StringIO()) as out, warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*non-interactive")
            if example["language"] == "python":
                exec(compile(example["code"], page.name, "exec"), names)
            else:
                _run_commands(example["code"])
        results.append(Ran(example, out.getvalue(), names.get("figure")))
        plt.close("all")
    return results


def _run_commands(lines):
    shutil.copytree(ROOT / "api" / "data", "api/data", dirs_exist_ok=True)
    for line in lines.replace("\\\n", "").splitlines():
        _, program, *arguments = shlex.split(line)
        assert program == "latentqr" and main(arguments) == 0, line


def notebook():
    """The tutorial without its outputs, which the cells make, or links, which need the site."""
    source = EXAMPLE.sub(lambda m: f"```python\n{m['code']}```\n", text(DOCS / "tutorial.md"))
    source = re.sub(r" It is also\n\[a notebook.*", "", source)
    source = re.sub(r"\[([^\]]+)\]\((\w+)\.md[^)]*\)", r"\1 (the manual's page *\2*)", source)
    book = jupytext.reads(source, fmt="md")
    book.metadata = {
        "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"}
    }
    book.nbformat_minor = 5
    for k, cell in enumerate(book.cells):
        cell.id, cell.metadata = f"cell-{k}", {}
    return book


def rewrite(page):
    names = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), matplotlib.rc_context():
        if page.name in CONTINUES:
            run(DOCS / CONTINUES[page.name], names)
        content = text(page)
        for example, output, figure in reversed(run(page, names)):
            if example["output"] is not None:
                start, end = example.span("output")
                content = content[:start] + output + content[end:]
            if example["picture"]:
                figure.savefig(DOCS / example["picture"], dpi=100)
    page.write_text(content, encoding="utf-8")


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        rewrite(page)
    jupytext.write(notebook(), DOCS / "tutorial.ipynb")
