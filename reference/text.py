"""Plain-text tables and safe text, for every command and summary."""

from collections.abc import Sequence


def printable(text: object) -> str:
    """A user's text with its control characters spelled out, so it cannot drive a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def printable_lines(text: str) -> str:
    """The same for text whose line ends are meant."""
    return "\n".join(map(printable, text.split("\n")))


def table(rows: Sequence[Sequence[object]], left: int = 1) -> str:
    """Aligned columns, the first `left` of them flush left. An empty row is a rule."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*filter(None, cells), strict=True)]
    lines = []
    for row in cells:
        padded = (c.ljust(widths[k]) if k < left else c.rjust(widths[k]) for k, c in enumerate(row))
        lines.append("  ".join(padded).rstrip() or "-" * (sum(widths) + 2 * len(widths) - 2))
    return "\n".join(lines)
