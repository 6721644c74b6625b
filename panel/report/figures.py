"""Making figures without pyplot's global state, and turning them into bytes."""

import io
import warnings

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike


class NotebookFigure(Figure):
    """A figure that a notebook shows even though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        return png(self)


def panels(count: int, height: float, across: int = 3) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes, `across` to a row."""
    columns, rows = min(count, across), -(-count // across)
    size = max(min(3.9 * columns, 11.5), 5.5), height * rows
    figure = NotebookFigure(figsize=size, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def log_x(axes: Axes, values: ArrayLike) -> None:
    """A log scale with four plain ticks. The default labels collide on a narrow range."""
    marks = np.geomspace(np.min(values), np.max(values), 4)
    axes.set_xscale("log")
    axes.set_xticks(marks, [f"{mark:.2g}" for mark in marks])
    axes.set_xticks([], minor=True)


def png(figure: Figure, dpi: int = 100) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def svg(figure: Figure) -> bytes:
    """Text stays text, so the reader's fonts draw any script that matplotlib's lack."""
    buffer = io.BytesIO()
    with (
        rc_context({"svg.fonttype": "none", "svg.hashsalt": "latentqr"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()
