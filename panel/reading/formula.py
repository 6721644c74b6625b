"""Formulas, through formulaic, with every row kept and its missing values marked."""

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

from ..data import INTERCEPT, Panel, first_causes
from .frames import from_rows, numeric
from .names import find_column
from .numerals import NumberColumn, is_timed

_ACROSS_ROWS = re.compile(r"\b(lag|shift|diff|pct_change|rolling|cumsum)\s*\(")
# Formulaic's own names that appear without being called.
_NOT_COLUMNS = {"np", "contr", "Treatment", "Sum", "Helmert", "Diff", "Poly"}


@contextmanager
def _explained(formula: object) -> Iterator[None]:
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


def _sides(formula: str) -> tuple[Any, Any]:
    if found := _ACROSS_ROWS.search(re.sub(r"`[^`]*`", "", formula)):
        raise ValueError(
            f"{found[1]} in a formula would run down the rows, from one entity into the next. Make "
            "the column first, such as with data.sort_values(time).groupby(entity)[name].shift()."
        )
    with _explained(formula):
        if re.search(r"(^|[~+\s])\.($|[+\-\s])", formula):
            raise FormulaicError("Name each covariate, in place of the dot.")
        parsed = Formula(formula)
        if not hasattr(parsed, "lhs") or isinstance(parsed.rhs, tuple):
            raise FormulaicError("It needs a response, one ~ and no |.")
    return parsed.lhs, parsed.rhs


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


def _is_wrapped(name: str, formula: object) -> bool:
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


def variables(formula: str) -> tuple[list[str], list[str]]:
    """The columns that a formula reads, and those among them that it wraps in C()."""
    names = list(dict.fromkeys(name for side in _sides(formula) for name in _variables(side)))
    return names, [name for name in names if _is_wrapped(name, formula)]


@dataclass(frozen=True)
class Columns:
    """One side of a formula, with the categories and centres that it learnt from the data."""

    spec: ModelSpec
    context: Mapping[str, Any]
    levels: Mapping[str, pd.CategoricalDtype] = field(default_factory=dict)

    def inputs(self, data: pd.DataFrame) -> pd.DataFrame:
        """The columns that this side reads, with rows counted from 0."""
        names = _variables(self.spec.formula)
        used = [name for name in names if name in data.columns or name not in self.context]
        columns = {}
        for name in used:
            column = data[find_column(name, data.columns)].rename(name)
            if name in self.levels:
                unknown = column[column.notna() & ~column.isin(self.levels[name].categories)]
                if len(unknown):
                    raise ValueError(
                        f"{name} is {str(unknown.iloc[0])!r}, which was not among its categories "
                        "in the fit. Use only those."
                    )
                column = column.astype(object).astype(self.levels[name])
            columns[name] = _prepared(column, _is_wrapped(name, self.spec.formula)).array
        return pd.DataFrame(columns, pd.RangeIndex(len(data)))

    def __call__(self, data: pd.DataFrame) -> pd.DataFrame:
        return self.build(data)[0]

    def build(self, data: pd.DataFrame) -> tuple[pd.DataFrame, "Columns"]:
        """One row for each of `data`'s, NaN where an input is missing.

        Formulaic would code a missing category as the base level, so such rows are kept from it.
        """
        whole = self.inputs(data).dropna()
        if len(whole) == 0:
            names = ", ".join(whole.columns)
            raise ValueError(f"No row has all of {names}. Leave out the empty columns.")
        levels = {k: dtype for k, dtype in whole.dtypes.items() if dtype == "category"}
        if self.spec.structure is None:  # a first fit, whose base level must be a real one
            whole = whole.assign(**{k: whole[k].cat.remove_unused_categories() for k in levels})
            levels = {name: whole[name].dtype for name in levels}
        with _explained(self.spec.formula):
            matrix = self.spec.get_model_matrix(whole, context={"sqrt": np.sqrt, **self.context})
        values = np.full((len(data), matrix.shape[1]), np.nan)
        values[whole.index] = np.asarray(matrix, dtype=float)
        frame = pd.DataFrame(values, data.index, list(matrix.columns))
        if INTERCEPT in frame.columns:
            frame[INTERCEPT] = 1.0
        return frame, Columns(matrix.model_spec, self.context, levels)


def formula_panel(
    formula: str,
    data: pd.DataFrame,
    labels: tuple[pd.Series, pd.Series],
    context: Mapping[str, Any],
) -> Panel:
    """The panel that a formula describes, with the recipe for its covariates."""
    # Of the caller's own names, only those in the formula are kept.
    context = {name: context[name] for name in re.findall(r"\w+", formula) if name in context}
    left, right = (
        Columns(ModelSpec(side, na_action="ignore"), context) for side in _sides(formula)
    )
    y, (x, recipe) = left.build(data)[0], right.build(data)
    if y.shape[1] != 1:
        raise ValueError(
            f"The left of {formula!r} makes {y.shape[1]} columns. The response must be one column "
            "of numbers."
        )
    panel = from_rows(y.iloc[:, 0], x, *labels, INTERCEPT in x.columns)
    missing = [side.inputs(data).isna().add_suffix(" missing") for side in (left, right)]
    undefined = [part.reset_index(drop=True).isna().add_suffix(" undefined") for part in (y, x)]
    dropped = first_causes(pd.concat(missing + undefined, axis=1))
    return replace(panel, dropped=dropped, recipe=recipe)
