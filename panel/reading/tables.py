"""A file as a table of raw cells, whose index is each row's number in the file."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from . import delimited
from .frames import with_levels
from .names import count_matches, find_column


@dataclass(frozen=True)
class Table:
    """`names` maps a column's codes to their labels, where the file has both (Stata does)."""

    cells: pd.DataFrame
    semicolons: bool = False
    names: pd.DataFrame | None = None
    header: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "header", self.header or tuple(self.cells.columns))


def read_table(
    path: Path, wanted: Sequence[str], sheet: str | None = None, encoding: str | None = None,
    *, everything: bool = False,
) -> Table:  # fmt: skip
    """Read any supported file. The wanted columns' names show where the header is."""
    with path.open("rb") as file:
        start = file.read(16)
    kind = path.suffix.lower()
    workbook = start.startswith(b"PK\x03\x04") or kind in (".xlsx", ".xlsm")
    try:
        if sheet is not None and not workbook:
            raise ValueError("it is not a workbook, so it has no sheets. Leave out --sheet.")
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("it is an old or protected Excel file. Save it as a plain .xlsx.")
        if workbook:
            return _workbook(path, wanted, sheet)
        if kind == ".dta" or start.startswith(b"<stata_dta>"):
            return _stata(path, wanted)
        if kind in (".parquet", ".pq") or start.startswith(b"PAR1"):
            frame = _with_library(pd.read_parquet, path, "Parquet")
            return Table(_typed(with_levels(frame)))
        text = delimited.decode(path.read_bytes(), wanted, encoding)
        rows, separator = delimited.split(text, wanted)
        return Table(_under_header(rows), semicolons=separator == ";")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _with_library(read: Any, path: Path, kind: str, **options: Any) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, not data
            return read(path, **options)
    except (MemoryError, ImportError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise ValueError(f"it cannot be read as {kind} ({error}). Save it again.") from None


def _workbook(path: Path, wanted: Sequence[str], sheet: str | None) -> Table:
    with _with_library(pd.ExcelFile, path, "a workbook", engine="openpyxl") as book:
        titles = book.sheet_names

        def rows(title: str, count: int | None) -> list[tuple[int, list[Any]]]:
            options = {"header": None, "dtype": object, "na_filter": False, "nrows": count}
            frame = _with_library(pd.read_excel, book, "a workbook", sheet_name=title, **options)
            cells = frame.map(
                lambda c: c.strip() if isinstance(c, str) else "" if pd.isna(c) else c
            )
            numbered = enumerate(cells.to_numpy(object).tolist(), start=1)
            return [(number, row) for number, row in numbered if any(cell != "" for cell in row)]

        if sheet is not None:
            by_number = sheet not in titles and sheet.isdecimal() and 0 < int(sheet) <= len(titles)
            titles = [titles[int(sheet) - 1] if by_number else find_column(sheet, titles, "sheet")]
        heads = {
            t: delimited.find_header([r for _, r in rows(t, delimited.HEAD)], wanted)
            for t in titles
        }
        title = max(heads, key=lambda t: heads[t][1])
        if others := [t for t in heads if t != title and heads[t][1] == heads[title][1] > 0]:
            message = (
                f"reading sheet {title!r}, though {others[0]!r} fits too. Choose with --sheet."
            )
            warnings.warn(message, stacklevel=2)
        return Table(_under_header(rows(title, None)[heads[title][0] :]))


def _stata(path: Path, wanted: Sequence[str]) -> Table:
    """Codes for numbers, and value labels for names."""
    raw, cells = (
        _with_library(
            pd.read_stata, path, "a Stata file", convert_categoricals=False, convert_dates=on
        )
        for on in (False, True)
    )
    for name, column in cells.items():
        if column.dtype.kind == "M" and (column.dt.year == raw[name])[column.notna()].all():
            cells[name] = raw[name]  # a %ty year is a plain number
    names = cells.copy()
    for name in (name for name in cells if count_matches(wanted, [name])):
        with suppress(ValueError):  # two codes share a label, so only the codes tell them apart
            labelled = pd.read_stata(path, columns=[name], convert_dates=False)[name]
            names[name] = labelled if labelled.dtype == "category" else cells[name]
    return Table(_typed(cells), names=_typed(names))


def _typed(frame: pd.DataFrame) -> pd.DataFrame:
    """Rows count from 1, and a single-precision 0.1 means 0.1."""
    frame = frame.set_axis(np.arange(1, len(frame) + 1))
    for name in frame.columns[frame.dtypes == np.float32]:
        frame[name] = frame[name].to_numpy().astype(str).astype(float)
    return frame


def _under_header(rows: Sequence[tuple[int, list[Any]]]) -> pd.DataFrame:
    """The rows after the first, which is the header. Unnamed columns are left out."""
    if len(rows) < 2:
        raise ValueError("it has no rows under a header. Give one row for each entity and time.")
    header, body = list(rows[0][1]), list(rows[1:])
    while len(header) > 2 and len(body) > 1 and _is_note(body[-1][1], len(header)):
        number, cells = body.pop()
        warnings.warn(f"row {number} is taken as a note, not data: {cells[0]!r}", stacklevel=2)
    if delimited.has_row_names([rows[0], *body]):
        header.insert(0, "")
    width = max(k for k, name in enumerate(header) if name != "") + 1
    for number, cells in body:
        if len(cells) < width or any(cell != "" for cell in cells[len(header) :]):
            raise ValueError(
                f"row {number} has {len(cells)} cells, but the header has {len(header)}: "
                f"{' | '.join(map(str, cells))[:100]!r}. Put quotes around values that hold the "
                "separator, and mark missing values."
            )
    frame = pd.DataFrame([cells[:width] for _, cells in body], [n for n, _ in body], dtype=object)
    frame.columns = [str(name) for name in header[:width]]
    return frame.loc[:, frame.columns != ""]


def _is_note(cells: list[Any], width: int) -> bool:
    """Prose under the table, such as "Source: ...", which a comma may have split."""
    if not isinstance(cells[0], str):
        return False
    marked = cells[0].startswith(("#", "*")) or ": " in cells[0]
    alone = all(cell == "" for cell in cells[1:])
    return (marked and len(cells) < width) or (alone and (marked or cells[0].count(" ") > 2))
