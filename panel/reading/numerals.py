"""Numbers as people write them: decimal commas, thousands separators and missing marks."""

from collections.abc import Sequence
from numbers import Number

import numpy as np
import pandas as pd

MISSING = [
    "",
    ".",
    "..",
    "...",
    "na",
    "n/a",
    "n.a.",
    ":",
    "#n/a",
    "#na",
    "<na>",
    "nan",
    "null",
    "none",
    "-",
    "–",
    "—",
]
_SPACES = "[ '’\u00a0\u202f\u2009]"
_TRUTH = {"true": "1", "false": "0"}


def is_timed(column: pd.Series) -> bool:
    """Whether a column holds dates, periods or durations."""
    return column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype)


def _pattern(decimal: str) -> str:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    lead = "[1-9][0-9]{0,2}"
    indian = f"[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}"
    whole = f"[0-9]+|{lead}(?:{group}[0-9]{{3}})+|{lead}(?:{_SPACES}[0-9]{{3}})+|{indian}"
    return f"[+-]?(?:(?:{whole})(?:{point}[0-9]*)?|{point}[0-9]+)(?:e[+-]?[0-9]+)?|[+-]?inf"


class NumberColumn:
    """One column's cells, with the decimal marks under which each reads as a number."""

    def __init__(self, cells: pd.Series) -> None:
        self.cells = cells
        self.values = np.full(len(cells), np.nan)
        written = np.zeros(len(cells), dtype=bool)
        if pd.api.types.is_numeric_dtype(cells):
            self.values = cells.to_numpy(float, na_value=np.nan, copy=True)
        else:  # a workbook's column can mix numbers and text
            raw = cells.to_numpy(object)
            written = np.array([not isinstance(cell, Number | np.bool_) for cell in raw], bool)
            written &= cells.notna().to_numpy()
            known = ~written & cells.notna().to_numpy()
            self.values[known] = raw[known].astype(float)
        text = cells[written].astype(str).str.strip().str.lower().str.replace("−", "-")
        self.text = text[~text.isin(MISSING)].replace(_TRUTH)
        self.fits = {mark: self.text.str.fullmatch(_pattern(mark)).to_numpy(bool) for mark in ".,"}

    @property
    def is_numbers(self) -> bool:
        """Whether every cell is a number or missing."""
        return bool(np.all(self.fits["."] | self.fits[","]))

    @property
    def is_text(self) -> bool:
        """Whether it holds categories: half its distinct values are not even like 5% or $5."""
        distinct = self.text.drop_duplicates()
        words = np.sum(~distinct.str.fullmatch(r"\W*\d[\d\W]*(e[+-]?\d+)?").to_numpy(bool))
        numbers = len(distinct) - words + np.unique(self.values[~np.isnan(self.values)]).size
        return bool(words and words >= numbers)

    @property
    def mark(self) -> str | None:
        """The decimal mark that the column's own cells point to, if any."""
        points, commas = (int(self.fits[mark].sum()) for mark in ".,")
        return None if points == commas else "." if points > commas else ","

    def read(self, decimal: str | None, point_is_safe: bool) -> pd.Series:
        """The numbers. `point_is_safe` says that nothing in the file suggests decimal commas."""
        mark = decimal or self.mark or "."
        if not self.fits[mark].all():
            row = self.text.index[np.argmin(self.fits[mark])]
            other = self.fits[".,".replace(mark, "")][np.argmin(self.fits[mark])]
            cause = (
                f"a number with the decimal mark {mark!r} (see --decimal)" if other else "a number"
            )
            raise self._error(row, f"which is not {cause}. Correct it, or leave it empty or NA")
        if not (decimal or self.mark):
            unsure = self.text[self.text.str.contains("," if point_is_safe else "[.,]")]
            if len(unsure):
                raise self._error(
                    unsure.index[0],
                    "which is ambiguous: the mark could be a decimal one or separate thousands. "
                    "Pass --decimal , for decimal commas, or --decimal . for decimal points",
                )
        groups = f"{_SPACES}|" + (r"\." if mark == "," else ",")
        plain = self.text.str.replace(groups, "", regex=True).str.replace(",", ".")
        values = pd.Series(self.values, self.cells.index, name=self.cells.name)
        values.loc[plain.index] = plain.to_numpy(object).astype(float)
        return values

    def _error(self, row: int, why: str) -> ValueError:
        return ValueError(f"{self.cells.name} is {str(self.cells[row])!r} in row {row}, {why}.")


def read_numbers(
    columns: Sequence[NumberColumn], decimal: str | None, semicolons: bool
) -> list[pd.Series]:
    """Each column as numbers. 1.234 is read plainly unless the file hints at decimal commas."""
    marks = {column.mark for column in columns}
    point_is_safe = "," not in marks and ("." in marks or not semicolons)
    return [column.read(decimal, point_is_safe) for column in columns]
