"""The paper's asset pricing analysis, on any panel of returns and lagged characteristics."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...panel.data import Panel
from ...panel.estimator import LatentQuantReg
from ...panel.report.figures import log_x, panels
from ...panel.results import Fits
from ...panel.tuning.choice import COEFFICIENT
from ...reference.text import printable

TAUS = (0.1, 0.5, 0.9)


@dataclass(frozen=True)
class Analysis:
    """The fits that BIC chose, a lighter ν1 beside them, the path in ν1, and the market."""

    chosen: Fits
    light: Fits
    path: pd.DataFrame
    market: pd.Series

    def first_factors(self) -> dict[float, pd.Series]:
        return {fit.tau: fit.factors.iloc[:, 0] for fit in self.chosen if fit.rank}

    def table(self) -> pd.DataFrame:
        """What the paper's tables hold, with one column for each τ."""
        columns, factors = {}, self.first_factors()
        for fit, light in zip(self.chosen, self.light, strict=True):
            values = {"BIC: nu1": fit.nu1, "BIC: nu2": fit.nu2, "BIC: rank": fit.rank}
            values |= fit.params.add_prefix("BIC: ").to_dict() | {"light: nu1": light.nu1}
            values |= light.params.add_prefix("light: ").to_dict()
            values["first factor's correlation with the market"] = (
                factors[fit.tau].corr(self.market) if fit.rank else np.nan
            )
            columns[fit.tau] = values | fit.variance_shares.add_suffix(" share").to_dict()
        return pd.DataFrame(columns)


def analyse(panel: Panel, market: pd.Series, n_jobs: int, scheduler: str | None) -> Analysis:
    """As in the paper there is no intercept, so the first factor carries the quantile's level."""
    model, workers = LatentQuantReg(panel), {"n_jobs": n_jobs, "scheduler": scheduler}
    chosen, light, paths = model.fit(TAUS, select="bic", **workers), [], []
    for fit in chosen:
        assert fit.path is not None
        values = np.geomspace(fit.path["nu1"].max(), fit.path["nu1"].min(), 16)
        paths.append(model.path(fit.tau, values.tolist(), fit.nu2))
        light.append(model.fit(fit.tau, values[-1], fit.nu2))
    return Analysis(chosen, Fits(tuple(light)), pd.concat(paths), market.reindex(panel.periods))


def figure(analysis: Analysis) -> Figure:
    """For each τ: coefficients against ν1, rank against ν2, and the first factor."""
    whole, grid = panels(3 * len(TAUS), height=3.3)
    factors = analysis.first_factors()
    for k, fit in enumerate(analysis.chosen):
        top, middle, bottom = grid[k :: len(TAUS)]
        path, names = analysis.path[analysis.path["tau"] == fit.tau], fit.params.index
        lines = [top.plot(path["nu1"], path[COEFFICIENT + name])[0] for name in names]
        top.axvline(fit.nu1, color="grey", linestyle=":")
        top.set(title=f"τ = {fit.tau:g}", xlabel="ν1 (dotted: BIC)", ylabel="coefficient")
        assert fit.path is not None
        ranks = fit.path[fit.path["nu1"] == fit.nu1]
        middle.plot(ranks["nu2"], ranks["rank"], ".-")
        middle.axvline(fit.nu2, color="grey", linestyle=":")
        middle.set(xlabel="ν2 (dotted: BIC)", ylabel="rank")
        log_x(top, path["nu1"])
        log_x(middle, ranks["nu2"])
        if fit.rank:
            bottom.plot(analysis.market, factors[fit.tau], ".", markersize=4)
            bottom.set_title(f"correlation {factors[fit.tau].corr(analysis.market):.2f}")
        bottom.set(xlabel="market return", ylabel="first factor")
    if lines:
        legend = whole.legend(
            lines, list(map(printable, names)), loc="outside upper center", ncols=8
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return whole
