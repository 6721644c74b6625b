"""Warnings of cells that can be read, but may not be data: codes, twins and totals."""

import shlex
import warnings

import numpy as np
import pandas as pd

from ..numerals import ABSENT, TEXT

_NINES = [10.0**digits - 1 for digits in range(2, 10)]
_NINES += [99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99, 997, 998, 9997, 9998]
_CODES = [*_NINES, *(-code for code in _NINES), -9, -8, -7, -66, -77, -88, -98, -888, -8888]
_AGGREGATE = (
    r"(?:(grand |sub-? ?)?totals?(\W*| (all|of|for) .*)|.*[ (-](sub)?total\)?|sum|average"
    r"|mean|median|overall|aggregate"
    r"|all( (firms|countries|states|regions|industries|sectors|others?))?"
    r"|(ins)?gesamt|summe|totale|world|wld|(arab|rest of( the)?) world|oecd( members)?|g-?(7|20)"
    r"|euro ?(area|zone).*|european union.*|(eu|ea)[ -]?(1[259]|2[0578])(_\d+)?"
    r"|(high|low|middle|(low &|lower|upper) middle)[ -]income|sub-saharan africa.*"
    r"|(east asia & pacific|europe & central asia|latin america & caribbean).*)"
)
# A total of rounded figures is within this share of their sum.
_ROUNDING = 1e-3


def _listed(labels: list[str]) -> str:
    return ", ".join(map(repr, labels[:5])) + f" and {len(labels) - 5:,} more" * (len(labels) > 5)


def warn_of_codes(column: pd.Series) -> None:
    """A value such as -99.99 or 9999 that lies far outside the others."""
    if column.min() not in _CODES and column.max() not in _CODES:
        return
    coded = column.isin(_CODES)
    rest = column[~coded & np.isfinite(column)]
    low, high, spread = rest.min(), rest.max(), rest.quantile(0.9) - rest.quantile(0.1)
    far = column[coded & ((column < low - spread) | (column > high + spread))]
    far = column[coded & (column < 0)] if low >= 0 and far.empty and column.min() < -9 else far
    if len(far):
        codes = [f"{code:.15g}" for code in far.unique()]
        warnings.warn(
            f"{column.name} is {' or '.join(codes)} in {len(far):,} of its rows, first in row "
            f"{far.index[0]}, far from its other values. If that means missing, pass "
            f"--missing={' --missing='.join(codes)}.",
            stacklevel=2,
        )


def warn_of_absent(labels: pd.Series) -> None:
    """Among categories, NA or NULL may be a name."""
    for label in labels.cat.categories:
        if label.lower() in ABSENT:
            advice = f"If it means missing, pass --missing {shlex.quote(label)}."
            warnings.warn(f"{label} in {labels.name} is read as a category. {advice}", stacklevel=2)


def warn_of_twins(labels: pd.Series) -> None:
    """Labels that differ only in letter case or spaces."""
    names = pd.Series(labels.cat.categories, dtype=TEXT)
    plain = names.str.lower().str.replace(r"\s+", "", regex=True)
    twins = plain[plain.duplicated()]
    if len(twins):
        more = f" So do {len(twins) - 1:,} more." * (len(twins) > 1)
        warnings.warn(
            f"{labels.name} has {_listed(list(names[plain == twins.iloc[0]]))}, which differ only "
            f"in case or spaces.{more} They are kept apart: if they are one, spell them alike.",
            stacklevel=2,
        )


def warn_of_totals(entity: pd.Series, periods: pd.Categorical, numbers: list[pd.Series]) -> None:
    """Entities that are named like an aggregate, or are the sum of the others in every period."""
    names, codes = entity.cat.categories, entity.cat.codes.to_numpy()
    found = np.asarray(names.astype(TEXT).str.lower().str.fullmatch(_AGGREGATE), bool)
    for column in numbers[:1] if len(names) > 3 else []:
        values = np.nan_to_num(column.to_numpy(float), posinf=0, neginf=0)
        halves = (np.bincount(periods.codes, values) / 2)[periods.codes]
        is_sum = np.abs(values - halves) < _ROUNDING * np.abs(halves)
        is_sum &= (np.bincount(periods.codes, values != 0) > 3)[periods.codes]
        sums = np.bincount(codes[is_sum], minlength=len(names))
        found = found | ((sums > 2) & (sums == np.bincount(codes, minlength=len(names))))
    if totals := list(names[found]):
        warnings.warn(
            f"{entity.name} has {_listed(totals)}, which may sum up other rows. To leave such rows "
            f"out, pass --exclude with each label, as in --exclude {totals[0]!r}.",
            stacklevel=2,
        )
