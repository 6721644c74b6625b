"""A folder of results: CSV files, the files that prove them, and a report."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from ...oracle.files import answer_json, problem_json
from ...oracle.writing import write_whole
from ..inference.slopes import Slopes
from ..results import Fit, Fits, estimates
from .page import proof_files, report

# These are written only where there is something to put in them.
_OPTIONAL = ("slopes.csv", "effects.csv")


def refuse_overwriting(
    folder: Path, taus: Sequence[float], source: Path, more: Sequence[str] = ()
) -> None:
    """Raise `ValueError` if the folder cannot take the results, or one would replace the input."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. Give --out a folder.")
    proofs = [name for tau in taus for name in proof_files(tau)]
    for name in (*_TABLES, "report.html", *proofs, *more):
        if (folder / name).exists() and (folder / name).samefile(source):
            raise ValueError(f"{folder / name} is the input file. Give --out another folder.")


def write_folder(
    fits: Fits, folder: Path, slopes: Slopes | str | None = None, source: Path | None = None
) -> None:
    """Everything is made before anything is written, and each file is written whole.

    `slopes` may be the reason why there are none. `source`, the input file, is never replaced.
    """
    contents = {name: to_csv(_stacked(fits, build)) for name, build in _TABLES.items()}
    if isinstance(slopes, Slopes):
        contents["slopes.csv"] = to_csv(slopes.table())
    if fits[0].problem.effects is not None:
        contents["effects.csv"] = to_csv(_stacked(fits, _effects))
    contents["report.html"] = report(fits, slopes)
    for fit in fits:
        problem, answer = proof_files(fit.tau)
        contents |= {problem: problem_json(fit.problem), answer: answer_json(fit.solution)}
    folder.mkdir(parents=True, exist_ok=True)
    there = [path for name in (*_OPTIONAL, "problem-*.json") for path in folder.glob(name)]
    inputs = [path.name for path in there if source and path.exists() and path.samefile(source)]
    for name, content in contents.items():
        if name in inputs:
            warnings.warn(f"{folder / name} is the input file, so it is not written.", stacklevel=2)
        else:
            write_whole(folder / name, content)
    if older := sorted({path.name for path in there} - {*contents, *inputs}):
        warnings.warn(f"{', '.join(older)} in {folder} are from an earlier run.", stacklevel=2)


def _effects(fit: Fit) -> pd.DataFrame:
    parts = {"entity": fit.entity_effects, "time": fit.time_effects}
    rows = [
        (kind, label, value)
        for kind, effects in parts.items()
        if effects is not None
        for label, value in effects.items()
    ]
    return pd.DataFrame(rows, columns=["effect", "label", "estimate"])


def _coefficients(fit: Fit) -> pd.DataFrame:
    frame = fit.params.rename_axis("term").reset_index(name="estimate")
    return frame.assign(convex=fit.solution.theta) if fit.refitted else frame


def _fitted(fit: Fit) -> pd.DataFrame:
    panel = estimates([fit])[0].panel
    parts = {"observed": panel.y, "fitted": fit.fitted, "latent": fit.latent, "resid": fit.resid}
    cells = pd.MultiIndex.from_product([panel.entities, panel.periods])
    frame = pd.DataFrame({k: pd.DataFrame(v).to_numpy().ravel() for k, v in parts.items()}, cells)
    return frame.reset_index(allow_duplicates=True)


def _penalties(fit: Fit) -> pd.DataFrame:
    """The path, or without one, the single point that was solved."""
    found, path = fit.solution, fit.path
    if path is not None:
        return path.drop(columns="tau")
    row = {"nu1": fit.nu1, "nu2": fit.nu2, "rank": fit.rank, "objective": found.objective}
    return pd.DataFrame([{**row, "gap": found.gap}])


_TABLES: dict[str, Callable[[Fit], pd.DataFrame]] = {
    "coefficients.csv": _coefficients,
    "factors.csv": lambda fit: fit.factors.reset_index(allow_duplicates=True),
    "loadings.csv": lambda fit: fit.loadings.reset_index(allow_duplicates=True),
    "fitted.csv": _fitted,
    "path.csv": _penalties,
}


def _stacked(fits: Fits, build: Callable[[Fit], pd.DataFrame]) -> pd.DataFrame:
    """The fits' tables under each other."""
    frame = pd.concat({fit.tau: build(fit) for fit in fits}, names=["tau"]).droplevel(1)
    return frame.reset_index(allow_duplicates=True)


def to_csv(frame: pd.DataFrame) -> str:
    """The byte-order mark tells Excel that it is UTF-8."""
    frame = frame.copy()
    # The user's entity or time column may share its name with one of ours.
    repeats = frame.columns.to_series().groupby(level=0).cumcount()
    frame.columns = [_inert(f"{name}.{k}" if k else name) for name, k in repeats.items()]
    for k, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            frame.isetitem(k, frame.iloc[:, k].map(_inert))
    return "\ufeff" + str(frame.to_csv(index=False, lineterminator="\r\n"))


def _inert(cell: object) -> object:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell
