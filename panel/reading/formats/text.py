"""A text file's encoding, and its characters a block of lines at a time."""

import codecs
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from .limits import MAX_LINE

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1257, 932, 936, 949, 950, 850)]
# Characters read at a time: enough to hide the cost of a call to pyarrow.
BLOCK = 2**20


@dataclass(frozen=True)
class Text:
    path: Path
    encoding: str

    def blocks(self, skip: int = 0) -> Iterator[tuple[int, int, str]]:
        """After `skip` lines: the first line's number, a count, and that many whole lines."""
        try:
            with self.path.open(encoding=self.encoding) as file:
                number = 1
                while block := file.read(BLOCK):
                    rest = file.readline(MAX_LINE)
                    block = (block.lstrip("\ufeff") if number == 1 else block) + rest
                    block = block if block.endswith("\n") else block.rstrip("\x1a") + "\n"
                    count = block.count("\n")
                    _check(block, number, number + count - 1 if len(rest) == MAX_LINE else None)
                    if (drop := max(skip + 1 - number, 0)) < count:
                        yield number + drop, count - drop, block.split("\n", drop)[-1]
                    number += count
        except (UnicodeError, LookupError) as error:
            cause = getattr(error, "reason", error)
            raise ValueError(
                f"it cannot be read as {self.encoding} ({cause}). Check --encoding."
            ) from None

    def lines(self, skip: int = 0) -> Iterator[str]:
        for _, _, block in self.blocks(skip):
            yield from io.StringIO(block)


def _check(block: str, number: int, overlong: int | None) -> None:
    if "\0" in block:
        row = number + block.count("\n", 0, block.index("\0"))
        raise ValueError(
            f"it is not a text table: row {row} holds a NUL byte. Remove it, or use .csv, .tsv, "
            ".txt, .xlsx, .dta, .sav, .sas7bdat, .xpt or .parquet."
        )
    if overlong:
        raise ValueError(
            f"row {overlong} is longer than the limit of {MAX_LINE:,} characters. Give a table "
            "with a line for each row."
        )


def open_text(path: Path, wanted: Sequence[str], encoding: str | None) -> Text:
    """A code page is not marked, so the names of the wanted columns choose it."""
    with path.open("rb") as file:
        head = file.read(BLOCK)
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    order = "be" if head[:200:2].count(0) > head[1:200:2].count(0) else "le"
    if not marked and (bare := re.fullmatch("utf[-_]?(16|32)", encoding or "", re.I)):
        return Text(path, f"utf-{bare[1]}-{order}")
    if known := encoding or marked:
        return Text(path, known)
    if head[:200].count(0) > min(len(head), 200) / 4:
        return Text(path, f"utf-16-{order}")
    if b"\0" in head:  # no code page would make this text
        _check(head.decode("latin-1"), 1, None)
    if _decodes(path, "utf-8"):
        return Text(path, "utf-8")
    _refuse_damaged_utf_8(path)

    def matches(page: str) -> int:
        text = head.decode(page, "replace").lower()
        return sum(name.lower() in text for name in wanted)

    page = next(p for p in sorted(_CODE_PAGES, key=matches, reverse=True) if _decodes(path, p))
    warnings.warn(
        f"the file is not UTF-8, so it was read as {page}. If names look wrong, pass --encoding.",
        stacklevel=2,
    )
    return Text(path, page)


def _decodes(path: Path, encoding: str) -> bool:
    try:
        with path.open(encoding=encoding, newline="\n") as file:
            while file.read(BLOCK):
                pass
    except UnicodeError:
        return False
    return True


def _refuse_damaged_utf_8(path: Path) -> None:
    """A file whose other characters are mostly valid UTF-8 is in no code page."""
    damaged, foreign, row = 0, 0, 1
    with path.open(encoding="utf-8", errors="replace") as file:
        while block := file.read(BLOCK):
            if not damaged:
                row += block.partition("\ufffd")[0].count("\n")
            damaged += block.count("\ufffd")
            foreign += len(block) - len(block.encode("ascii", "ignore"))
    if foreign > 3 * damaged:
        raise ValueError(f"it is UTF-8, but row {row} is not. Retype that row, or pass --encoding.")
