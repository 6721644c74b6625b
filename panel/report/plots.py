"""The plots of one or several fits. Users' labels are drawn as text, never as mathematics."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...reference.text import printable
from ..estimate import Estimate
from .figures import log_x, panels

_MOST_COEFFICIENTS, _MOST_FACTORS = 12, 4


def _text(label: Any, length: int = 28) -> str:
    midnight = isinstance(label, pd.Timestamp) and label == label.normalize()
    text = printable(label.date() if midnight else label)
    return text if len(text) <= length else text[: length - 1] + "…"


def _ticks(axis: Axis, labels: pd.Index, most: int, **style: Any) -> None:
    places = range(0, len(labels), -(-len(labels) // most))
    axis.set_ticks(places, [_text(labels[k], 18) for k in places], parse_math=False, **style)
    axis.set_label_text(_text(labels.name), parse_math=False)


def _per_quantile(
    fits: Sequence[Estimate], height: float
) -> tuple[Figure, list[tuple[Estimate, Axes]]]:
    figure, grid = panels(len(fits), height=height)
    for fit, axes in zip(fits, grid, strict=True):
        axes.set_title(f"τ = {fit.tau:g}")
    return figure, list(zip(fits, grid, strict=True))


def _with_factors(
    fits: Sequence[Estimate], height: float
) -> tuple[Figure, list[tuple[Estimate, Axes]]]:
    """As `_per_quantile`, with the panels of rank 0 labelled so and left out."""
    figure, pairs = _per_quantile(fits, height)
    for fit, axes in pairs:
        if fit.rank == 0:
            _say(axes, "rank 0: Π = 0")
    return figure, [(fit, axes) for fit, axes in pairs if fit.rank]


def _say(axes: Axes, words: str) -> None:
    axes.text(0.5, 0.5, words, ha="center", va="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def coefficients(fits: Sequence[Estimate]) -> Figure:
    """One panel for each covariate; with many, those of the largest effect."""
    fits = sorted(fits, key=lambda fit: fit.tau)
    names, taus = fits[0].panel.names, [fit.tau for fit in fits]
    values = np.array([fit.theta for fit in fits])
    weights = fits[0].problem.weights
    effects = np.where(weights > 0, np.abs(values).max(axis=0) * weights, np.inf)
    shown = np.sort(np.argsort(-effects, kind="stable")[:_MOST_COEFFICIENTS])
    figure, grid = panels(max(shown.size, 1), height=2.4, across=4 if shown.size > 6 else 3)
    if not shown.size:
        _say(grid[0], "no covariates")
    for j, axes in zip(shown, grid, strict=False):
        axes.axhline(0, color="grey", linewidth=0.6)
        axes.plot(taus, values[:, j], "o-", label="refit" if fits[0].refit else "convex")
        if fits[0].refit:
            axes.plot(taus, [fit.solution.theta[j] for fit in fits], ".--", label="convex")
        axes.set_title(_text(names[j]), parse_math=False)
        axes.set(xlim=(0, 1), xlabel="τ")
    if fits[0].refit and shown.size:
        grid[0].legend()
    if shown.size < len(names):
        figure.suptitle(f"The {shown.size} largest effects of {len(names):,}")
    return figure


def slopes(table: pd.DataFrame) -> Figure:
    """One panel for each term of `Slopes.table`: its interval at each τ, and its band over all."""
    terms = list(table["term"].unique())
    shown = terms[:_MOST_COEFFICIENTS]
    figure, grid = panels(len(shown), height=2.7, across=2 if len(shown) == 4 else 3)
    for term, axes in zip(shown, grid, strict=True):
        rows = table[table["term"] == term].sort_values("tau")
        axes.axhline(0, color="grey", linewidth=0.6)
        if len(rows) > 1:
            axes.fill_between(rows["tau"], rows["band_lower"], rows["band_upper"], alpha=0.2)
        axes.vlines(rows["tau"], rows["lower"], rows["upper"], linewidth=1.5)
        axes.plot(rows["tau"], rows["estimate"], "o-")
        axes.set_title(_text(term), parse_math=False)
        axes.set(xlim=(0, 1), xlabel="τ")
    if len(shown) < len(terms):
        figure.suptitle(f"The first {len(shown)} slopes of {len(terms):,}")
    return figure


def spectrum(fits: Sequence[Estimate]) -> Figure:
    figure, pairs = _with_factors(fits, 2.6)
    for fit, axes in pairs:
        count = min(fit.rank + 3, *fit.problem.y.shape)
        axes.bar(range(1, count + 1), np.pad(fit.factors.values, (0, count - fit.rank)))
        axes.set(xlabel="factor", ylabel="singular value", xlim=(0.4, count + 0.6))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def factors(fits: Sequence[Estimate]) -> Figure:
    figure, pairs = _with_factors(fits, 3.2)
    for fit, axes in pairs:
        found, periods = fit.factors, fit.panel.periods
        for k, name in enumerate(found.names[:_MOST_FACTORS]):
            style, label = ".-" if len(periods) < 30 else "-", f"{name} ({found.shares[k]:.0%})"
            axes.plot(found.series[:, k], style, label=label, linewidth=1.2, zorder=9 - k)
        _ticks(axes.xaxis, periods, 5, rotation=30, ha="right")
        axes.legend(fontsize="small").set_zorder(10)
    return figure


def latent(fits: Sequence[Estimate]) -> Figure:
    """Entities are sorted by their first loading, which shows the structure of a long panel."""
    figure, pairs = _with_factors(fits, 4.2)
    for fit, axes in pairs:
        order = np.argsort(-fit.factors.loadings[:, 0], kind="stable")
        reach = np.abs(fit.pi).max()
        image = axes.imshow(fit.pi[order], "RdBu_r", aspect="auto", vmin=-reach, vmax=reach)
        figure.colorbar(image, ax=axes)
        _ticks(axes.xaxis, fit.panel.periods, 4, rotation=30, ha="right")
        _ticks(axes.yaxis, fit.panel.entities[order], 16, fontsize="small")
    return figure


def path(fits: Sequence[Estimate]) -> Figure:
    """The score against ν2 with a line for each ν1, or against ν1 if ν2 was fixed."""
    figure, pairs = _per_quantile(fits, 3.4)
    for fit, axes in pairs:
        frame, rule = fit.choice.path, fit.choice.rule
        if frame is None:
            raise ValueError("This fit has no path. Use select='bic', 'bic-unit-free' or 'cv'.")
        along, other = ("nu2", "nu1") if frame["nu2"].nunique() > 1 else ("nu1", "nu2")
        for value, line in frame.groupby(other):
            chosen = value == getattr(fit.choice, other)
            style = {"color": "C0", "marker": ".", "label": f"{other} = {value:.3g}", "zorder": 3}
            axes.plot(line[along], line[rule], **(style if chosen else {"color": "0.8"}))
        best = frame[(frame["nu1"] == fit.choice.nu1) & (frame["nu2"] == fit.choice.nu2)]
        axes.plot(best[along], best[rule], "C3o", label="chosen", zorder=4)
        if (frame[along] > 0).all():
            log_x(axes, frame[along])
        axes.set(xlabel=along, ylabel=rule)
        axes.legend(fontsize="small")
    return figure


PLOTS: dict[str, Callable[[Sequence[Estimate]], Figure]] = {
    plot.__name__: plot for plot in (coefficients, spectrum, factors, latent, path)
}
