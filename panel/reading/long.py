"""From a user's file to a frame that the estimator can take."""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from . import labels
from .names import find_column
from .numerals import NumberColumn, read_numbers
from .tables import Table, read_table

# Among labels, "NA" or "none" may well be a name. Only these mean missing.
_NO_LABEL = [".", "..", "#N/A"]


@dataclass(frozen=True)
class Hints:
    """What the user says where a file is ambiguous."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None


def read_long(
    path: Path,
    entity: str,
    time: str,
    variables: Sequence[str],
    hints: Hints,
    categories: Collection[str] | None = None,
) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
    """`long_form` of the table in a file."""
    table = read_table(path, [entity, time, *variables], hints.sheet, hints.encoding)
    return long_form(table, entity, time, variables, hints, categories)


def long_form(
    table: Table,
    entity: str,
    time: str,
    variables: Sequence[str],
    hints: Hints,
    categories: Collection[str] | None = None,
) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
    """The variables under the names given, the entities and the periods, by row number.

    Variables are numbers. With `categories`, those named there may hold any text, and so may
    those that are mostly words.
    """
    found = {name: find_column(name, table.cells.columns) for name in (entity, time, *variables)}
    columns = {name: NumberColumn(table.cells[found[name]]) for name in variables}
    if len({found[name] for name in variables}) < len(set(variables)):
        raise ValueError(f"Two of {', '.join(variables)} are the same column. Name each one once.")
    words = [
        name
        for name, column in columns.items()
        if categories is not None
        and (
            column.is_text
            or (name in categories and (found[name] == found[entity] or not column.is_numbers))
        )
    ]
    numbers = {name: column for name, column in columns.items() if name not in words}
    values = dict(
        zip(
            numbers,
            read_numbers(list(numbers.values()), hints.decimal, table.semicolons),
            strict=True,
        )
    )
    for name in words:
        text = label_column(table, found[name])
        text = text.where(text != "")
        if (text == "NA").any() and found[name] != found[entity]:
            warnings.warn(f"NA in {name} is read as a category. Empty it if missing.", stacklevel=2)
        values[name] = pd.Series(labels.entities(text.dropna()), text.dropna().index)
    frame = pd.DataFrame(values, table.cells.index)
    for name in set(categories or ()) & set(numbers):  # so that a level is 2001, not 2001.0
        if (frame[name] % 1 == 0).all():
            frame[name] = frame[name].astype("int64")
    periods = labels.periods(table.cells[found[time]], hints.dates).as_ordered()
    return (
        frame,
        label_column(table, found[entity]),
        pd.Series(periods, frame.index, name=found[time]),
    )


def label_column(table: Table, column: str) -> pd.Series:
    """Labels as text. Those that look the same are the same, as are a workbook's 7 and 7.0."""
    cells = (table.cells if table.names is None else table.names)[column].astype(object)
    whole = cells.map(lambda c: str(int(c)) if isinstance(c, float) and c.is_integer() else c)
    text = whole.where(cells.notna(), "").astype(str).str.normalize("NFC")
    text = text.str.replace("[\u00a0\u202f]", " ", regex=True).str.strip()
    return text.where(~text.isin(_NO_LABEL), "")
