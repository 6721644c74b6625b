"""Figures of the scaling benchmark."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from ...oracle.solve import METHODS
from .runs import SIZES, certified

_TITLES = {
    "n": "entities n",
    "T": "periods T",
    "p": "covariates p",
    "rank": "true rank",
    "missing": "share of cells missing",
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
