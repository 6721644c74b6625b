"""Figures of the benchmarks."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import NullFormatter

from ...oracle.solve import METHODS
from .costmap import CLIFF, cliffs, grid
from .runs import SIZES, certified

_TITLES = {
    "n": "entities n",
    "T": "periods T",
    "p": "covariates p",
    "rank": "true rank",
    "missing": "share of cells missing",
    "shape": "n × T",
    "tau": "τ",
    "level": "ν2 over the noise level",
    "strength": "size of the factors",
}


def scaling_figure(results: dict[str, Any]) -> Figure:
    """Time to a certified gap along each axis, with fitted slopes."""
    runs, settings = results["runs"], results["settings"]
    figure = Figure(figsize=(12, 7), layout="constrained")
    panels = list(figure.subplots(2, 3, sharey=True).flat)
    names = list(dict.fromkeys(run["axis"] for run in runs))
    for axis, axes in zip(names, panels, strict=False):
        for k, method in enumerate(METHODS):
            done, slope = certified(runs, axis, method), results["slopes"].get(axis, {}).get(method)
            label = method if slope is None else f"{method}: slope {slope:.2f}"
            points = [run["value"] for run in done], [run["seconds"] for run in done]
            axes.plot(*points, "o-", color=f"C{k}", label=label)
            for run in runs:
                if (run["axis"], run["method"]) != (axis, method):
                    continue
                if run["status"].startswith("over"):
                    axes.plot(run["value"], settings["caps"]["seconds"] * 1.15**k, f"C{k}^")
                elif run["status"] == "uncertified":
                    axes.plot(run["value"], run["seconds"], f"C{k}x")
        axes.set(
            xlabel=_TITLES[axis], xscale="linear" if axis == "missing" else "log", yscale="log"
        )
        if axis not in SIZES:
            values = sorted({run["value"] for run in runs if run["axis"] == axis})
            axes.set_xticks(values, [f"{value:g}" for value in values])
            axes.xaxis.set_minor_formatter(NullFormatter())
        axes.legend(fontsize="small", ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    for axes in panels[len(names) :]:
        axes.axis("off")
    base = ", ".join(f"{key} = {value:g}" for key, value in settings["base"].items())
    note = (
        f"Each axis grows from\n{base}.\n\n▲ passed the time or memory cap\n× stopped uncertified"
    )
    panels[-1].text(0.05, 0.5, note, transform=panels[-1].transAxes, va="center")
    figure.supylabel(f"seconds to a certified gap of {settings['tol']:g}")
    return figure


def gap_figure(results: dict[str, Any]) -> Figure:
    """The certified gap against time, on the base problem."""
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    axes, base = figure.subplots(), results["settings"]["base"]
    for k, method in enumerate(METHODS):
        runs = (r for r in results["runs"] if r["method"] == method and r["trace"])
        run = next((r for r in runs if r["value"] == base[r["axis"]]), None)
        if run is not None:
            seconds, gaps = zip(*run["trace"], strict=True)
            axes.loglog(seconds, [max(gap, 1e-16) for gap in gaps], f"C{k}.-", label=method, ms=8)
    axes.axhline(results["settings"]["tol"], color="grey", linestyle=":", label="tolerance")
    title = "{n}×{T}×{p}; conic solvers are scored when they return".format(**base)
    axes.set(xlabel="seconds", ylabel="certified gap", title=title)
    axes.legend()
    return figure


def map_figure(results: dict[str, Any]) -> Figure:
    """The cost in SVDs at each planted rank, with one panel for each other setting."""
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    panels, runs = list(figure.subplots(2, 3).flat), results["runs"]
    settings = list(dict.fromkeys(run["setting"] for run in runs))
    for setting, axes in zip(settings, panels, strict=False):
        values, ranks, costs = grid(runs, setting)
        axes.imshow(costs.clip(max=1000), norm=LogNorm(5, 1000), cmap="YlOrBr", aspect="auto")
        for (row, column), cost in np.ndenumerate(costs):
            text, colour = f"{cost:.0f}" if cost < np.inf else "×", "w" if cost > 150 else "k"
            axes.text(column, row, text, ha="center", va="center", color=colour)
        for row, column in np.argwhere(cliffs(costs)):
            axes.add_patch(
                Rectangle((column - 0.46, row - 0.46), 0.92, 0.92, fill=False, ec="C0", lw=2)
            )
        labels = ["×".join(f"{part:g}" for part in np.atleast_1d(value)) for value in values]
        axes.set_xticks(range(len(ranks)), map(str, ranks))
        axes.set_yticks(range(len(values)), labels)
        axes.set(xlabel="planted rank", ylabel=_TITLES[setting])
    for axes in panels[len(settings) :]:
        axes.axis("off")
    note = (
        "Time to a certified gap of 1e-8,\nin thin SVDs of Y.\n\n"
        "Each panel starts from {}×{}, no missing cells,\n"
        "τ = 0.5, ν2 at 1.05 times the noise level\nand factors of size 1.\n\n"
        f"Boxed: over {CLIFF:g} times a neighbour\n× not certified within the cap"
    ).format(*results["settings"]["base"]["shape"])
    panels[-1].text(0.1, 0.5, note, transform=panels[-1].transAxes, va="center")
    return figure
