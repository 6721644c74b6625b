"""Text files: finding the encoding, the separator and the header."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from .names import count_matches

# A row is its line number and its cells.
Row = tuple[int, list[str]]

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1257, 932, 936, 949, 950, 850)]
# The header is looked for in this many rows.
HEAD = 100


def decode(content: bytes, wanted: Sequence[str], encoding: str | None) -> str:
    """The text. A code page is not marked, so the names of the wanted columns choose it."""
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and content[:200].count(0) > min(len(content), 200) / 4:
        encoding = (
            "utf-16-be" if content[:200:2].count(0) > content[1:200:2].count(0) else "utf-16-le"
        )
    try:
        return content.decode(encoding or "utf-8").lstrip("\ufeff")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding is not None:
            raise ValueError(
                f"it cannot be read as {encoding} ({error}). Check --encoding."
            ) from None
    lenient = content.decode("utf-8", "replace")
    damaged = lenient.count("\ufffd")
    if len(re.findall("[^\x00-\x7f]", lenient)) > 3 * damaged:  # mostly valid: no code page
        row = len(lenient[: lenient.index("\ufffd") + 1].splitlines())
        raise ValueError(f"it is UTF-8, but row {row} is not. Retype that row, or pass --encoding.")
    readings = {}
    for page in _CODE_PAGES:
        try:
            readings[page] = content.decode(page)
        except UnicodeDecodeError:
            continue
    page = max(readings, key=lambda p: sum(name.lower() in readings[p].lower() for name in wanted))
    warnings.warn(
        f"the file is not UTF-8, so it was read as {page}. If names look wrong, pass --encoding.",
        stacklevel=2,
    )
    return readings[page]


def split(text: str, wanted: Sequence[str]) -> tuple[list[Row], str]:
    """The rows from the header on, and the separator: the one that shows most wanted names."""
    if "\0" in text:
        row = len(text[: text.index("\0") + 1].splitlines())
        raise ValueError(
            f"it is not a text table: row {row} holds a NUL byte. Remove it, or use .csv, .tsv, "
            ".txt, .xlsx, .dta or .parquet."
        )
    lines = io.StringIO(text.rstrip("\x1a"), newline=None).readlines()
    best = {}
    for separator in (",", ";", "\t", "|", " ", "  "):
        head = list(islice(_rows(lines[:HEAD], separator, strict=False), HEAD))
        place, matches = find_header([cells for _, cells in head], wanted)
        if head:
            number, cells = head[place]
            best[separator] = matches, len(cells) * (" " not in separator), number
    if not best:
        raise ValueError("it is empty. Give a table with a header row.")
    separator = max(best, key=lambda s: best[s][:2])
    skipped = best[separator][2] - 1
    lines = ["\n"] * skipped + lines[skipped:]  # a title may hold a stray quote
    return _aligned(lines) if " " in separator else list(_rows(lines, separator)), separator


def find_header(rows: Sequence[Sequence[object]], wanted: Sequence[str]) -> tuple[int, int]:
    """The first row with most wanted names, and how many. Failing that, the first full one."""
    scores = [(count_matches(wanted, row), sum(cell != "" for cell in row)) for row in rows]
    matches = max(scores, default=(0, 0))[0]
    place = max(range(len(rows)), key=lambda k: scores[k][not matches], default=0)
    return place, matches


def has_row_names(rows: Sequence[Row]) -> bool:
    """Whether each row starts with a name of its own that has no heading, as R writes them."""
    header, body = rows[0][1], [cells for _, cells in rows[1:]]
    longer = all(len(cells) == len(header) + 1 for cells in body)
    return longer and any(c[-1] != "" for c in body) and len({c[0] for c in body}) == len(body)


def _rows(lines: Iterable[str], separator: str, strict: bool = True) -> Iterator[Row]:
    """The rows that hold anything. Without `strict`, each line stands alone."""
    if separator == "  ":
        lines, separator = (re.sub(r"\s{2,}", "\t", line.strip()) for line in lines), "\t"
    elif separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    start, width = 1, 0
    for group in [lines] if strict else ([line] for line in lines):
        reader, before = csv.reader(group, delimiter=separator, skipinitialspace=True), start - 1
        try:
            for cells in reader:
                several_lines = before + reader.line_num > start
                if several_lines and any(0 < width - 1 <= c.count(separator) for c in cells):
                    raise csv.Error("a quote there runs on over whole rows")
                cells = [cell.strip() for cell in cells]
                if any(cells):
                    width = width or len(cells)
                    yield start, cells
                start = before + reader.line_num + 1
        except csv.Error as error:
            raise ValueError(f"row {start} cannot be read ({error}). Check its quotes.") from None


def _aligned(lines: list[str]) -> list[Row]:
    """Columns set apart by spaces: by any run, by runs of two, or else by their positions."""
    lines = ["\n" if re.fullmatch(r"[-=+|\s]*", line) else line for line in lines]
    for separator in (" ", "  "):
        rows = list(_rows(lines, separator))
        if all(len(cells) == len(rows[0][1]) for _, cells in rows) or has_row_names(rows):
            return rows
    texts = {k + 1: line.expandtabs().rstrip() for k, line in enumerate(lines) if line.strip()}
    used = np.zeros(max(map(len, texts.values())) + 1, dtype=bool)
    for text in texts.values():
        used[: len(text)] |= np.frombuffer(text.encode("utf-32-le"), "<u4") != ord(" ")
    header = next(iter(texts.values()))
    spans: list[tuple[int, int]] = []
    for start, end in np.flatnonzero(np.diff(used, prepend=False)).reshape(-1, 2):
        # A gap of one that the header does not share lies inside a value, as in "Jan 2001".
        if spans and start == spans[-1][1] + 1:
            titled = header[start:end].strip(), header[slice(*spans[-1])].strip()
            start = start if all(titled) else spans.pop()[0]
        spans.append((start, end))
    if len(spans) < len(next(_rows(lines, "  "))[1]) or len(spans) == 1:
        return list(_rows(lines, " "))  # not aligned after all: the caller names the ragged row
    return [(k, [text[a:b].strip().strip('"') for a, b in spans]) for k, text in texts.items()]
