"""One side of a formula, through formulaic, with every row kept and its missing values marked."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.utils.variables import get_expression_variables

from ..data import INTERCEPT
from .frames import numeric
from .names import find_column
from .numerals import NumberColumn, is_timed
from .shifts import Places, Shift, earlier, extract

# Formulaic's own names that appear without being called.
_NOT_COLUMNS = {"np", "contr", "Treatment", "Sum", "Helmert", "Diff", "Poly"}


@contextmanager
def explained(formula: object) -> Iterator[None]:
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)  # an unseen category
            yield
    except DataMismatchWarning:
        raise ValueError(
            f"A value in {str(formula)!r} was not among its categories in the fit. Use only those."
        ) from None
    except (FormulaicError, SyntaxError, TypeError) as error:
        cause = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).splitlines()[0]
        raise ValueError(
            f"The formula {str(formula)!r} cannot be used: {cause} Write it like "
            "'y ~ x1 + log(x2) + C(group)', with backticks around names that hold spaces."
        ) from None


def _variables(side: Any) -> list[str]:
    """The names that one side reads, in order. Functions and modules are not among them."""
    names = []
    for factor in (factor for term in side for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            quoted = re.findall(r"`([^`]*)`|\bQ\(['\"](.*?)['\"]\)", factor.expr)
            found = get_expression_variables(re.sub(r"`[^`]*`", "0", factor.expr), {})
            roots = {v.split(".")[0] for v in found if "." in v or "value" in v.roles}
            names += ["".join(pair) for pair in quoted] + sorted(roots - _NOT_COLUMNS)
    return list(dict.fromkeys(names))


def is_wrapped(name: str, formula: object) -> bool:
    return bool(re.search(rf"\bC\(\s*`?{re.escape(name)}`?\s*[,)]", str(formula)))


def _prepared(column: pd.Series, wrapped: bool) -> pd.Series:
    """Numbers wide enough not to overflow, and text as categories. Stray text is an error."""
    if column.dtype.kind in "iu" and column.notna().all():
        return column.astype("int64")
    if column.dtype.kind in "iuf":
        return column.astype(float)
    if column.dtype.kind == "b" or isinstance(column.dtype, pd.CategoricalDtype) or wrapped:
        return column
    if is_timed(column):
        return numeric(column.to_frame()).iloc[:, 0]
    cells = NumberColumn(column)
    if cells.is_text or (cells.is_numbers and len(cells.text) == column.count()):
        return column.astype(object).astype("category")
    return numeric(column.to_frame()).iloc[:, 0]


@dataclass(frozen=True)
class Past:
    """A lag or a difference, with what it looks back at and the values that the fit saw."""

    shift: Shift
    inner: "Columns"
    history: pd.Series | None = None

    @classmethod
    def of(cls, shift: Shift, context: Mapping[str, Any]) -> "Past":
        text, shifts = extract(shift.inner, context)
        if not re.fullmatch(r"`[^`]*`|[^\W\d]\w*", text):
            text = f"I({text})"
        with explained(shift.name):
            return cls(shift, Columns.of(Formula(f"{text} - 1"), shifts, context))

    def build(self, data: pd.DataFrame, places: Places) -> tuple[pd.Series, "Past"]:
        now, inner = self.inner.single(data, places)
        if self.shift.kind == "diff" or now.dtype.kind == "b":
            now = numeric(now.set_axis(data.index).to_frame()).iloc[:, 0]
        now = now.set_axis(places.back(0))
        column = earlier(now, places.back(self.shift.steps), self.history)
        if self.shift.kind == "diff":
            column = now.to_numpy() - column.astype(float)
        return column, Past(self.shift, inner, now)


@dataclass(frozen=True)
class Columns:
    """One side of a formula, with the categories and centres that it learnt from the data."""

    spec: ModelSpec
    context: Mapping[str, Any]
    pasts: Mapping[str, Past]
    levels: Mapping[str, pd.CategoricalDtype] = field(default_factory=dict)

    @classmethod
    def of(cls, side: Any, shifts: Mapping[str, Shift], context: Mapping[str, Any]) -> "Columns":
        pasts = {k: Past.of(shifts[k], context) for k in _variables(side) if k in shifts}
        return cls(ModelSpec(side, na_action="ignore"), context, pasts)

    @property
    def variables(self) -> list[str]:
        """The names that this side reads from the data, inside its lags too."""
        names = []
        for name in _variables(self.spec.formula):
            names += self.pasts[name].inner.variables if name in self.pasts else [name]
        return list(dict.fromkeys(names))

    def inputs(self, data: pd.DataFrame, places: Places) -> tuple[pd.DataFrame, "Columns"]:
        """The columns that this side reads, with rows counted from 0."""
        columns, pasts = {}, {}
        for name in _variables(self.spec.formula):
            if name in self.pasts:
                column, pasts[name] = self.pasts[name].build(data, places)
            elif name in data.columns or name not in self.context:
                column = data[find_column(name, data.columns)]
            else:
                continue
            column = column.rename(name)
            if name in self.levels:
                unknown = column[column.notna() & ~column.isin(self.levels[name].categories)]
                if len(unknown):
                    raise ValueError(
                        f"{name} is {str(unknown.iloc[0])!r}, which was not among its categories "
                        "in the fit. Use only those."
                    )
                column = column.astype(object).astype(self.levels[name])
            columns[name] = _prepared(column, is_wrapped(name, self.spec.formula)).array
        return pd.DataFrame(columns, pd.RangeIndex(len(data))), replace(self, pasts=pasts)

    def single(self, data: pd.DataFrame, places: Places) -> tuple[pd.Series, "Columns"]:
        """The one column that a lag looks back at. A column of words stays one."""
        (factor,) = (factor for term in self.spec.formula for factor in term.factors)
        plain = factor.eval_method.value == "lookup"
        frame, learnt = self.inputs(data, places) if plain else self.build(data, places)
        if frame.shape[1] != 1:
            raise ValueError(
                f"lag and diff take one column, and {factor.expr} makes {frame.shape[1]}. Put "
                "them innermost, as in C(lag(group))."
            )
        return frame.iloc[:, 0], learnt

    def build(self, data: pd.DataFrame, places: Places) -> tuple[pd.DataFrame, "Columns"]:
        """One row for each of `data`'s, NaN where an input is missing.

        Formulaic would code a missing category as the base level, so such rows are kept from it.
        """
        inputs, learnt = self.inputs(data, places)
        whole = inputs.dropna()
        if len(whole) == 0:
            names, advice = ", ".join(whole.columns), ", or use a shorter lag" * bool(self.pasts)
            raise ValueError(f"No row has all of {names}. Leave out the empty columns{advice}.")
        levels = {k: dtype for k, dtype in whole.dtypes.items() if dtype == "category"}
        if self.spec.structure is None:  # a first fit, whose base level must be a real one
            whole = whole.assign(**{k: whole[k].cat.remove_unused_categories() for k in levels})
            levels = {name: whole[name].dtype for name in levels}
        with explained(self.spec.formula):
            matrix = self.spec.get_model_matrix(whole, context={"sqrt": np.sqrt, **self.context})
        values = np.full((len(data), matrix.shape[1]), np.nan)
        values[whole.index] = np.asarray(matrix, dtype=float)
        titles = list(matrix.columns)
        for name in self.pasts:
            titles = [title.replace(f"`{name}`", name) for title in titles]
        frame = pd.DataFrame(values, data.index, titles)
        if INTERCEPT in frame.columns:
            frame[INTERCEPT] = 1.0
        return frame, replace(learnt, spec=matrix.model_spec, levels=levels)
