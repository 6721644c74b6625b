"""Finding a column by the name that the user typed."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


def _plain(name: Any) -> str:
    return "_".join(str(name).replace("_", " ").casefold().split())


def find_column(
    name: Any, columns: Iterable[Any], what: str = "column", exact: bool = False
) -> Any:
    """The column with this name. Letter case and spacing count only where they must."""
    columns = list(columns)
    found = [column for column in columns if column == name]
    if not (found or exact):
        found = [column for column in columns if _plain(column) == _plain(name)]
    if len(found) == 1:
        return found[0]
    if found:
        raise ValueError(
            f"{len(found)} {what}s match {name!r}: {', '.join(map(repr, found))}. Rename one."
        )
    by_plain = {_plain(column): column for column in columns}
    near = get_close_matches(_plain(name), by_plain, n=1, cutoff=0.5)
    hint = f" Did you mean {by_plain[near[0]]!r}?" if near else ""
    listed = ", ".join(map(repr, columns[:20])) + (", ..." if len(columns) > 20 else "")
    raise ValueError(f"There is no {what} {name!r}.{hint} The {what}s are {listed}.")


def count_matches(names: Iterable[Any], columns: Iterable[Any]) -> int:
    """How many of the names `find_column` would find among the columns."""
    return len(set(map(_plain, names)) & set(map(_plain, columns)))
