"""What the installed latentqr offers, seen through its public names alone.

`data/` holds what release af1c7f0 offered, and is not to be rewritten by a later version. It
was made by `python tests/release/observe.py` in an environment with that release installed.
"""

import argparse
import contextlib
import csv
import inspect
import io
import json
import tempfile
from importlib import import_module
from importlib.resources import files
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np

import latentqr
from latentqr import validation
from latentqr.cli import main

DATA = Path(__file__).parent / "data"
STUDY = ("simulate", "--design", 1, "--size", "8,2,7", "--seed", 3, "--jobs", 1, "--json")
VARIANTS = (
    *("latent", "no-latent", "covariates", "no-covariates", "unbalanced"),
    *("weights", "free-columns", "squared", "bounded"),
)
MODULES = {
    "latentqr": latentqr.__all__,
    "latentqr.validation": validation.__all__,
    "latentqr.panel.estimator": ["InterruptedFit", "LatentQuantReg"],
    "latentqr.panel.results": ["Fit", "Fits"],
    "latentqr.admm.prox": ["prox_check_loss", "shrink_singular_values", "soft_threshold"],
}
# Users get these from a call. Their constructors take private parts, so only their names count.
_RESULTS = ("Certificate", "Fit", "Fits")
_PROTOCOLS = ("__getitem__", "__iter__", "__len__")


def signature(function):
    """Each parameter as [name, kind], with its default's repr third if it has one."""
    return [
        [p.name, p.kind.name.lower(), *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def _returned():
    sample = validation.design(1, n=6, p=2, T=5)
    problem = latentqr.Problem(sample.y, sample.x)
    solution, model = latentqr.solve(problem), latentqr.LatentQuantReg(sample.y, sample.x)
    fits = model.fit([0.5], nu1=0.01, nu2=0.05)
    return {
        "Problem": problem,
        "Solution": solution,
        "Check": solution.history[-1],
        "Certificate": solution.certificate,
        "Model": latentqr.cvxpy_model(problem),
        "LatentQuantReg": model,
        "Fit": fits[0],
        "Fits": fits,
        "Sample": sample,
        "Planted": validation.planted(n=6, T=5, p=2),
    }


def names():
    """Each public name with its signature, or with None where it has none to hold."""
    found = {}
    for path, offered in MODULES.items():
        module = import_module(path)
        for name in filter(lambda name: hasattr(module, name), offered):
            value = getattr(module, name)
            error = inspect.isclass(value) and issubclass(value, BaseException)
            held = callable(value) and not error and name not in _RESULTS
            found[f"{path}.{name}"] = signature(value) if held else None
    for label, value in _returned().items():
        for name in dir(value):
            if not name.startswith("_") or name in _PROTOCOLS:
                member = getattr(value, name)
                found[f"{label}.{name}"] = signature(member) if inspect.ismethod(member) else None
    return found


def _parser(cli, *words):
    """The parser that the command line builds for these words."""
    with mock.patch.object(
        argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit
    ) as parse:
        cli(*words)
    return parse.call_args.args[0]


def flags(cli, words=()):
    """Each command, flag and positional argument. argparse has no public list of them."""
    parser, found, place = _parser(cli, *words), {}, 0
    for word in words:
        (commands,) = (a.choices for a in parser._actions if a.nargs == argparse.PARSER)
        parser = commands[word]
    for action in parser._actions:
        if action.nargs == argparse.PARSER:
            for word in action.choices:
                found |= flags(cli, (*words, word))
            continue
        place += not action.option_strings
        default = action.default
        for name in action.option_strings or [f"argument {place}"]:
            found[" ".join([*words, name])] = {
                "default": str(default) if isinstance(default, Path) else default,
                "nargs": action.nargs,
                "required": action.required,
                "choices": action.choices and list(action.choices),
            }
    return found


def _keys(value, path=""):
    """The path to every key. A list's items share one path."""
    if isinstance(value, list):
        return set().union(*(_keys(item, f"{path}[]") for item in value))
    if isinstance(value, dict):
        return set().union(*({f"{path}.{k}"} | _keys(v, f"{path}.{k}") for k, v in value.items()))
    return set()


def _header(path):
    return next(csv.reader(path.read_text(encoding="utf-8-sig").splitlines()))


def outputs(cli, folder):
    """The JSON keys, the files and the CSV columns that the commands write."""
    fit = ["fit", files("latentqr") / "data" / "grunfeld.csv", "--entity", "firm", "--time", "year"]
    fit += ["--y", "invest", "--x", "value,capital", "--json", "--nu1", 0.001]
    runs = {"fit": ["--nu2", 0.02], "fit-bic-refit": ["--select", "bic", "--refit"]}
    texts = {name: cli(*fit, *more, "--out", folder / name).out for name, more in runs.items()}
    texts["check"] = cli("check", DATA / "problem.json", DATA / "answer.json", "--json").out
    texts["simulate"] = cli(*STUDY, "--reps", 1, "--out", folder / "simulate").out
    # Every run passes this cap at once, and is reported under the same keys.
    cli("bench", "--targets", "--memory-cap", 0.001, "--out", folder / "bench")
    written = {path.relative_to(folder).as_posix(): path for path in sorted(folder.glob("*/*"))}
    texts |= {name: path.read_bytes() for name, path in written.items() if path.suffix == ".json"}
    written |= {f"data/{path.name}": path for path in (files("latentqr") / "data").iterdir()}
    columns = {name: _header(path) for name, path in written.items() if name.endswith(".csv")}
    return {
        "keys": {name: sorted(_keys(json.loads(text))) for name, text in texts.items()},
        "files": dict.fromkeys(sorted(written)),
        "columns": dict(sorted(columns.items())),
    }


def exit_codes(cli, folder):
    """The code for each kind of ending."""
    problem, answer, zeros = DATA / "problem.json", DATA / "answer.json", folder / "zeros.json"
    parts = latentqr.read_answer(answer)
    latentqr.write_answer(zeros, (0 * parts["theta"], 0 * parts["pi"]))
    # Nothing beats the only feasible answer, and no bound in floating point is this tight.
    fixed = latentqr.Problem(latentqr.read_problem(problem).y, tau=0.3, nu2=np.inf)
    latentqr.write_problem(folder / "fixed.json", fixed)
    latentqr.write_answer(folder / "only.json", (np.zeros(0), 0 * parts["pi"]))
    runs = {
        "optimal": ["check", problem, answer],
        "not optimal": ["check", problem, zeros],
        "undecided": ["check", folder / "fixed.json", folder / "only.json", "--tol", 1e-300],
        "bad file": ["check", answer, problem],
        "missing file": ["check", problem, folder / "absent.json"],
        "bad flag": ["check", problem, answer, "--tol", -1],
        "help": ["--help"],
    }
    codes = {name: cli(*words).code for name, words in runs.items()}
    with mock.patch("json.loads", side_effect=KeyboardInterrupt):
        return codes | {"interrupted": cli(*runs["optimal"]).code}


def _digest(columns):
    """One number that moves with each entry's relative change, whatever its column's units."""
    total, probe = 0.0, np.cos(np.arange(columns.size)).reshape(columns.shape) + 2
    for column, weights in zip(columns.T, probe.T, strict=True):
        sizes = np.abs(column[np.isfinite(column) & (column != 0)])
        scale = np.median(sizes) if sizes.size else 1.0
        values = np.nan_to_num(np.arcsinh(column / scale), nan=7.0, posinf=11.0)
        total += weights @ values / np.sqrt(column.size) + weights[0] * np.log(scale)
    return float(total)


def fingerprint(problem):
    """Its shape and loss; its scalars, as text since JSON has no infinity; its arrays' digests."""
    y, x, weights = problem.y, problem.x, problem.weights
    arrays = y.reshape(-1, 1), x.reshape(y.size, x.shape[2]), weights[None]
    scalars = problem.tau, problem.nu1, problem.nu2, problem.bound or 0
    return [
        [*x.shape, problem.loss],
        [repr(float(value)) for value in scalars],
        [_digest(array) for array in arrays],
    ]


def variants():
    """For each variant, the corpus problems that a solver without it is spared."""
    whole = validation.corpus()
    return {
        name: sorted(set(whole) - set(validation.corpus(set(VARIANTS) - {name})))
        for name in VARIANTS
    }


def _cli(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
    return SimpleNamespace(code=code, out=out.getvalue())


def _record():
    planted = validation.planted(n=5, T=4, p=2, missing=0.1, bounded=True)
    latentqr.write_problem(DATA / "problem.json", planted.problem)
    latentqr.write_answer(DATA / "answer.json", latentqr.solve(planted.problem))
    _cli(*STUDY, "--reps", 1, "--out", DATA / "study")
    with tempfile.TemporaryDirectory() as folder:
        sections = {
            "names": names(),
            "flags": flags(_cli),
            **outputs(_cli, Path(folder)),
            "exit codes": exit_codes(_cli, Path(folder)),
            "corpus": {name: fingerprint(case) for name, case in validation.corpus().items()},
            "variants": variants(),
            "stored": {"problem": fingerprint(planted.problem), "optimum": planted.objective},
        }
    blocks = []
    for title, entries in sections.items():
        lines = ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        blocks.append(f'"{title}": {{\n{lines}\n}}')
    (DATA / "offered.json").write_text("{\n" + ",\n".join(blocks) + "\n}\n")


if __name__ == "__main__":
    _record()
