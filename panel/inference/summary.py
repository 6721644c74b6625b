"""The table of slopes, as text and as HTML."""

import textwrap
from collections.abc import Sequence

import pandas as pd

from ...reference.text import printable, table
from ..report.summary import Summary, in_html


def summarise(
    slopes: pd.DataFrame, level: float, ranks: Sequence[int], head: Sequence[str],
    notes: Sequence[str],
) -> Summary:  # fmt: skip
    """`slopes` is `Slopes.table`. `head` goes above it, and `notes` below."""
    share = f"{100 * level:g}%"
    rows = [["", "estimate", "std error", "p-value", f"{share} lower", f"{share} upper"]]
    for (tau, part), rank in zip(slopes.groupby("tau", sort=False), ranks, strict=True):
        rows += [[], [f"tau {tau:g}, rank {rank}", *[""] * 5]]
        for row in part.itertuples():
            numbers = f"{row.estimate:.5g}", f"{row.std_error:.3g}", f"{row.pvalue:.3f}"
            rows.append([row.term, *numbers, f"{row.lower:.5g}", f"{row.upper:.5g}"])
    above, below = (
        "\n".join(textwrap.fill(printable(line), 80) for line in lines) for lines in (head, notes)
    )
    lines = []
    for k, row in enumerate(rows):
        if row:
            tag = "td" if k else "th"
            cells = "".join(f"<{tag}>{in_html(cell)}</{tag}>" for cell in row[1:])
            style = ' style="border-top: 1px solid #888"' if k and not rows[k - 1] else ""
            title = f'<th style="text-align: left">{in_html(row[0])}</th>'
            lines.append(f"<tr{style}>{title}{cells}</tr>")
    body = f"<p>{'<br>'.join(map(in_html, head))}</p><table>{''.join(lines)}</table>"
    body += "".join(f"<p>{in_html(note)}</p>" for note in notes)
    # The classes keep a notebook from reading a label such as $x_1$ as mathematics.
    html = f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
    return Summary("\n\n".join(filter(None, [above, table(rows), below])), html)
