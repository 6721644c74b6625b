"""The plots of the diagnostics."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, StrMethodFormatter

from ..estimate import Estimate
from . import diagnostics
from .figures import label_ticks, panels, per_quantile, say

# The spectrum goes on for this many values past the rank.
_PAST_RANK = 8
# Where a singular value is more than this many times the noise level, the scale is logarithmic.
_TOWERING = 10
# With more entities or periods than this, marks are small and are drawn as an image.
_CROWD = 150
_CELL_KINDS = {"fitted": "0.85", "no response": "C0", "a response, but dropped": "C3"}


def spectrum(fits: Sequence[Estimate]) -> Figure:
    figure, grid = per_quantile([fit.tau for fit in fits], 3.0)
    for fit, axes in zip(fits, grid, strict=True):
        kept, left, noise = diagnostics.spectrum(fit)
        count = min(kept.size + _PAST_RANK, left.size)
        places, kept, left = range(1, count + 1), np.pad(kept, (0, count - kept.size)), left[:count]
        if not (kept + left).any():
            say(axes, "rank 0, and no residuals")
            continue
        axes.bar(places, kept, bottom=left, label="kept in Π")
        axes.bar(places, left, color="0.78", label="left in the residuals")
        axes.axhline(noise, color="C3", linestyle="--", label="noise level")
        axes.set(xlabel="by size", ylabel="singular value", xlim=(0.4, count + 0.6))
        if (top := kept[0] + left[0]) > _TOWERING * noise > 0:
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axes.set(ylim=(noise / 4, 1.5 * top), ylabel="singular value (log scale)")
        else:
            axes.set_ylim(0, 1.15 * max(top, noise))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        if not figure.legends:
            figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def shares(fits: Sequence[Estimate]) -> Figure:
    """A row for each τ. Entities are sorted by their share, and periods keep their order."""
    figure, grid = panels(2 * len(fits), height=3.1, across=2, width=5.6)
    for fit, left, right in zip(fits, grid[::2], grid[1::2], strict=True):
        by_entity = diagnostics.shares_below(fit, "entity").sort_values("share", kind="stable")
        _shares(left, by_entity, fit.tau, "entities")
        _shares(right, diagnostics.shares_below(fit, "time"), fit.tau, "periods")
    return figure


def _shares(axes: Axes, frame: pd.DataFrame, tau: float, what: str) -> None:
    places, outside, crowd = np.arange(len(frame)), frame["outside"].to_numpy(), len(frame) > _CROWD
    limits = {"baseline": frame["lower"], "fill": True, "color": "0.87", "rasterized": crowd}
    axes.stairs(frame["upper"], np.arange(len(frame) + 1) - 0.5, **limits)
    axes.axhline(tau, color="0.4", linewidth=0.8)
    for part, colour in ((~outside, "C0"), (outside, "C3")):
        size = 2 if crowd else 4
        axes.plot(places[part], frame["share"][part], "o", c=colour, ms=size, rasterized=crowd)
    axes.use_sticky_edges = False
    axes.set_title(f"τ = {tau:g}: {outside.sum():,} of {len(frame):,} {what} outside")
    axes.set_ylabel("share below")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.4g}%"))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    label_ticks(axes.xaxis, frame.index, 12, rotation=40, ha="right", fontsize="small")


def missing(fits: Sequence[Estimate]) -> Figure:
    """Entities are sorted by their first and last fitted period, which shows entry and exit."""
    panel = fits[0].panel
    used = panel.used
    figure, (axes,) = panels(1, height=4.6, width=8.0)
    order = np.lexsort([used.sum(axis=1), -used[:, ::-1].argmax(axis=1), used.argmax(axis=1)])
    kinds = np.where(used, 0, np.where(np.isnan(panel.y), 1, 2))
    colours = np.array([to_rgb(colour) for colour in _CELL_KINDS.values()], np.float32)
    axes.imshow(colours[kinds[order]], aspect="auto", interpolation="nearest")
    label_ticks(axes.xaxis, panel.periods, 6, rotation=30, ha="right")
    label_ticks(axes.yaxis, panel.entities[order], 16, fontsize="small")
    keys = [
        Patch(color=colour, label=f"{name} ({np.sum(kinds == k):,})")
        for k, (name, colour) in enumerate(_CELL_KINDS.items())
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=3)
    return figure
