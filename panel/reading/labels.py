"""Entities and periods: which labels are the same, and the order that they come in."""

import datetime as dt
import re
import warnings
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

_NUMBER = re.compile(r"[+-]?\d+([.,]\d+)?")
# A part of a year: 2001Q3, 99q4, 2001-H2, 2001m11, 2001-W05; Q3 2001, Q3-99; 3Q2001.
_UNIT, _YEAR, _GAP = "(?P<unit>[qhmwst])", r"(?P<year>\d{4}|\d{2})", "[ :/_.'-]*"
_PARTS_OF_YEARS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?P<part>\d)(?P<unit>[qht]){_GAP}{_YEAR}",
        rf"{_YEAR}{_GAP}{_UNIT}[ -]?(?P<part>\d\d?)",
        rf"{_UNIT}(?P<part>\d\d?)[ :/_.'-]+{_YEAR}",
        r"(?P<unit>q)(?P<part>[1-4])(?P<year>\d{4})",
        r"(?P<unit>fy)(?P<part>) ?'?(?P<year>\d{4}|\d{2})",
    )
]
_DAY_AND_MONTH = re.compile(r"(\d{1,2})[./-] ?(\d{1,2})[./-] ?(\d{4}|\d{2})([ T]\d.*)?")
_MONTH_AND_YEAR = re.compile(r"(\d{1,2})[./-](\d{4})")
_YEAR_AND_MONTH = re.compile(r"(\d{4})[/-](\d{1,2})")
_MONTH = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_SHORT_YEAR = re.compile(r"(\d\d?)?[ ./-]*([a-z]{3,9})[ ./-]*'?(\d{2})", re.IGNORECASE)
_DATE_ADVICE = "pass --dates dmy or --dates mdy (in Python, convert it with pandas.to_datetime)"


def entities(labels: pd.Series) -> pd.Categorical:
    """Entities keep their names, and are sorted so that the rows' order does not matter."""
    codes, names = _distinct(labels)
    order = sorted(range(len(names)), key=lambda k: _natural(names[k]))
    return _categorical(codes, names, np.argsort(order))


def periods(labels: pd.Series, dates: str | None = None) -> pd.Categorical:
    """Periods in time order. `dates`, "dmy" or "mdy", settles dates such as 01/02/2001."""
    if isinstance(labels.dtype, pd.CategoricalDtype) and labels.cat.ordered:
        _distinct(labels)
        return pd.Categorical(labels).remove_unused_categories()
    codes, names = _distinct(labels)

    def fail(k: int, why: str) -> ValueError:
        row = labels.index[np.argmax(codes == k)]
        return ValueError(f"{labels.name} is {str(names[k])!r} in row {row}, {why}.")

    if all(isinstance(name, str) for name in names) or pd.Index(names).dtype == object:
        keys = _time_keys(names, dates, fail, str(labels.name))
        if all(isinstance(key, float) for key in keys):
            names = [int(key) if key.is_integer() else key for key in keys]
    else:
        keys = names
    ranks = {key: rank for rank, key in enumerate(sorted(set(keys)))}
    return _categorical(codes, names, np.array([ranks[key] for key in keys], dtype=int))


def readings(names: list[Any]) -> list[list[Any]]:
    """The periods as numbers, timestamps or parts of years: with the month first, and the day."""
    if all(isinstance(name, pd.Period) for name in names):
        return [[name.ordinal for name in names]]
    if all(isinstance(name, pd.Timedelta) for name in names):
        return [[name.value for name in names]]
    texts = _spelled_out([str(name).strip() for name in names])
    pairs = list(zip(names, texts, strict=True))
    found = [[_time_key(name, text, first) for name, text in pairs] for first in (False, True)]
    if known := [keys for keys in found if None not in keys]:
        return known
    return [[int(re.sub(r"\D", "", text)) for text in texts]] if _is_counted(texts) else []


def _is_counted(texts: list[str]) -> bool:
    """Whether the labels differ only in one number, as "wave 9" and "wave 10" do."""
    shapes = {re.sub(r"\d+", "0", text.casefold()) for text in texts}
    return len(shapes) == 1 and shapes.pop().count("0") == 1


def _distinct(labels: pd.Series) -> tuple[np.ndarray, list[Any]]:
    codes, uniques = pd.factorize(labels)
    names = list(uniques)
    blank = [k for k, name in enumerate(names) if isinstance(name, str) and not name.strip()]
    missing = np.flatnonzero((codes < 0) | np.isin(codes, blank))
    if missing.size:
        raise ValueError(
            f"{labels.name} is empty in row {labels.index[missing[0]]}. Every row needs an entity "
            "and a time: fill it in, or remove the row."
        )
    if all(isinstance(name, float) and name.is_integer() for name in names):
        names = [int(name) for name in names]
    return codes, names


def _categorical(codes: np.ndarray, names: Sequence[Any], ranks: np.ndarray) -> pd.Categorical:
    """Names of equal rank are one category, under the spelling that sorts first."""
    chosen: dict[int, Any] = {}
    for rank, name in sorted(zip(ranks, names, strict=True), key=lambda p: (p[0], str(p[1]))):
        chosen.setdefault(rank, name)
    categories = pd.Index(list(chosen.values()), tupleize_cols=False)
    return pd.Categorical.from_codes(ranks[codes], categories)


def _natural(name: Any) -> tuple[Any, ...]:
    """A sort key under which 9 comes before 10, as numbers or inside text."""
    if isinstance(name, Real) or (isinstance(name, str) and _NUMBER.fullmatch(name)):
        return 0, float(str(name).replace(",", ".") if isinstance(name, str) else name), str(name)
    parts = re.split(r"(\d+)", str(name).casefold())
    return 1, tuple(int(part) if k % 2 else part for k, part in enumerate(parts)), str(name)


def _time_keys(
    names: list[Any], dates: str | None, fail: Callable[[int, str], ValueError], column: str
) -> list[Any]:
    """A sort key for each label. All must be numbers, dates, parts of years, or none of those."""
    texts = [str(name).strip() for name in names]
    day_first = _day_first(texts, dates, fail)
    texts = _spelled_out(texts)
    keys = [_time_key(name, text, day_first) for name, text in zip(names, texts, strict=True)]
    kinds = [(type(key), key[0] if isinstance(key, tuple) else "") for key in keys]
    usual = max(set(kinds), key=lambda kind: (kinds.count(kind), -kinds.index(kind)), default=None)
    for k, kind in enumerate(kinds):
        if kind != usual:
            like = texts[kinds.index(usual)] if usual else ""
            raise fail(k, f"which is not a period like {like!r}. Write all periods one way")
    if None not in keys:
        return keys
    # Labels such as "wave 9" and "wave 10", or those that start with a year, order themselves.
    counted = _is_counted(texts)
    if len(texts) > 1 and not counted and not all(re.match(r"\d{4}[\d\W]*$", t) for t in texts):
        warnings.warn(
            f"{column} has labels such as {texts[0]!r} with no known order in time, so they are "
            "in text order. Number them, or use dates.",
            stacklevel=2,
        )
    return [_natural(text) for text in texts]


def _spelled_out(texts: list[str]) -> list[str]:
    """Months that only the whole column reveals: 11/99 beside 01/00, and 2000.9 beside 2000.10."""
    short = [re.fullmatch(r"(0?[1-9]|1[0-2])/(\d\d)", text) for text in texts]
    if all(short):
        return [f"{_year(found[2])}-{found[1]}" for found in short if found]
    dotted = all(re.fullmatch(r"\d{4}\.(0?[1-9]|1[0-2])", text) for text in texts)
    if dotted and any(text.endswith((".10", ".11", ".12")) for text in texts):
        return [text.replace(".", "-") for text in texts]
    return texts


def _time_key(name: Any, text: str, day_first: bool) -> Any:
    """A number, a timestamp, (unit, year, part), or None."""
    try:
        if isinstance(name, dt.date):
            return pd.Timestamp(name)
        if found := _MONTH_AND_YEAR.fullmatch(text):
            return pd.Timestamp(int(found[2]), int(found[1]), 1)
        if _NUMBER.fullmatch(text):
            return float(text.replace(",", "."))
        for pattern in _PARTS_OF_YEARS:
            if found := pattern.fullmatch(text):
                return found["unit"].lower(), _year(found["year"]), int(found["part"] or 0)
        if found := _YEAR_AND_MONTH.fullmatch(text):
            return "m", int(found[1]), int(found[2])
        if found := _DAY_AND_MONTH.fullmatch(text):
            day, month = (found[1], found[2]) if day_first else (found[2], found[1])
            return pd.Timestamp(f"{_year(found[3])}-{month:0>2}-{day:0>2}{found[4] or ''}")
        if (found := _SHORT_YEAR.fullmatch(text)) and _MONTH.match(found[2]):  # Jan-01, 31-Dec-69
            text = f"{found[1] or 1} {found[2]} {_year(found[3])}"
        if _MONTH.match(text) and text.isalpha():
            return "month", pd.Timestamp(f"{text} 2000").month
        if _MONTH.search(text) or re.match(r"\d{4}[./-]\d", text):
            stamp = pd.Timestamp(text)
            return stamp.tz_convert(None) if stamp.tz else stamp
    except (ValueError, OverflowError):
        pass
    return None


def _year(digits: str) -> int:
    """Two digits mean the latest such year that is not in the future."""
    now = dt.date.today().year
    return int(digits) if len(digits) == 4 else now - (now - int(digits)) % 100


def _day_first(texts: list[str], dates: str | None, fail: Callable[[int, str], ValueError]) -> bool:
    matches = {
        k: found for k, text in enumerate(texts) if (found := _DAY_AND_MONTH.fullmatch(text))
    }
    pairs = {k: (int(found[1]), int(found[2])) for k, found in matches.items()}
    day_first = dates == "dmy" if dates else any(first > 12 for first, _ in pairs.values())
    for k, (first, second) in pairs.items():
        if (second if day_first else first) > 12:
            order = "day" if day_first else "month"
            raise fail(k, f"which is no date with the {order} first. Write all dates one way")
    if dates is None and all(max(pair) <= 12 for pair in pairs.values()):
        for k, (first, second) in pairs.items():
            if first != second:
                raise fail(k, f"where the day or the month could come first: {_DATE_ADVICE}")
    return day_first
