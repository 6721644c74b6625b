"""Labelled, read-only results. Each frame is a fresh copy, so changing one changes nothing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..reference.arrays import Array
from ..reference.problem import Problem
from ..reference.proof.certificate import Certificate
from ..reference.solution import Solution
from .data import Panel
from .factors import factorise
from .prediction import predict
from .reading.formula import Columns
from .report.summary import Summary, summarise
from .tuning.choice import Choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Shown:
    """The summary and the plots, for one fit or for several side by side."""

    def _each(self) -> tuple["Fit", ...]:
        raise NotImplementedError

    def _plot(self, name: str) -> "Figure":
        from .report import plots

        return plots.PLOTS[name](self._each())

    def summary(self) -> Summary:
        """A table for the terminal or a notebook, with one column for each τ."""
        return summarise(self._each())

    def plot_coefficients(self) -> "Figure":
        """Each coefficient across τ."""
        return self._plot("coefficients")

    def plot_spectrum(self) -> "Figure":
        """The singular values of Π."""
        return self._plot("spectrum")

    def plot_factors(self) -> "Figure":
        """The leading factors over time."""
        return self._plot("factors")

    def plot_latent(self) -> "Figure":
        """A heat map of Π."""
        return self._plot("latent")

    def plot_path(self) -> "Figure":
        """The score along the grid that chose the penalties."""
        return self._plot("path")


@dataclass(frozen=True, eq=False, repr=False)
class Fit(_Shown):
    """The fit at one quantile.

    `problem` is the convex problem, and `solution` its certified answer. After a refit the
    labelled results are the refit's, which has no certificate, and `convex` holds the others.
    """

    problem: Problem
    solution: Solution
    _panel: Panel
    _recipe: Columns | None
    _choice: Choice
    _refit: tuple[Array, Array] | None = None

    def __repr__(self) -> str:
        state = "refit, not certified" if self.refitted else self.solution.status
        return f"<Fit at tau={self.tau:g}: rank {self.rank}, {state}>"

    def _each(self) -> tuple["Fit", ...]:
        return (self,)

    @property
    def _answer(self) -> tuple[Array, Array]:
        return self._refit or (self.solution.theta, self.solution.pi)

    @cached_property
    def _factorised(self) -> tuple[Array, Array, Array]:
        return factorise(self._answer[1], self.rank)

    @property
    def _factor_names(self) -> pd.Index:
        return pd.Index([f"factor {k + 1}" for k in range(self.rank)])

    def _frame(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(
            values, self._panel.entities.copy(), self._panel.periods.copy(), copy=True
        )

    @property
    def tau(self) -> float:
        return self.problem.tau

    @property
    def nu1(self) -> float:
        return self.problem.nu1

    @property
    def nu2(self) -> float:
        return self.problem.nu2

    @property
    def rank(self) -> int:
        return self.solution.rank

    @property
    def certificate(self) -> Certificate:
        """The proof for `solution`."""
        return self.solution.certificate

    @property
    def refitted(self) -> bool:
        return self._refit is not None

    @property
    def convex(self) -> "Fit":
        """The certified fit, before any refit."""
        return replace(self, _refit=None)

    @property
    def params(self) -> pd.Series:
        """θ, by covariate."""
        return pd.Series(self._answer[0], list(self._panel.names), name="params", copy=True)

    @property
    def latent(self) -> pd.DataFrame:
        """Π, entities by periods."""
        return self._frame(self._answer[1])

    @property
    def fitted(self) -> pd.DataFrame:
        """X'θ + Π, which is NaN only where a covariate is unknown."""
        return self._frame(self._panel.x @ self._answer[0] + self._answer[1])

    @property
    def resid(self) -> pd.DataFrame:
        return self._panel.y - self.fitted

    @property
    def factors(self) -> pd.DataFrame:
        """Periods by factors, with orthonormal columns."""
        index = self._panel.periods.copy()
        return pd.DataFrame(self._factorised[0], index, self._factor_names, copy=True)

    @property
    def loadings(self) -> pd.DataFrame:
        """Entities by factors, so that ``latent = loadings @ factors.T``."""
        index = self._panel.entities.copy()
        return pd.DataFrame(self._factorised[1], index, self._factor_names, copy=True)

    @property
    def variance_shares(self) -> pd.Series:
        """Each factor's share of the sum of squares of Π."""
        squares = self._factorised[2] ** 2
        return pd.Series(squares / (squares.sum() or 1.0), self._factor_names, name="share")

    @property
    def path(self) -> pd.DataFrame | None:
        """The grid that chose the penalties, as `LatentQuantReg.path` gives it, or None."""
        return None if self._choice.path is None else self._choice.path.copy()

    def predict(self, exog: Any = None) -> pd.Series | pd.DataFrame:
        """The τ-quantile for new covariates, at entities and periods that were fitted.

        A frame of rows, labelled as the model's data was, gives a series. An (n, T, p) array
        gives an n×T frame, and no argument gives `fitted`.
        """
        if exog is None:
            return self.fitted
        return predict(self._panel, self._recipe, *self._answer, exog)


@dataclass(frozen=True, eq=False, repr=False)
class Fits(_Shown):
    """Fits at several quantiles. Index it by position, or by τ."""

    _fits: tuple[Fit, ...]

    def __repr__(self) -> str:
        return f"<Fits at tau={', '.join(f'{fit.tau:g}' for fit in self)}>"

    def _each(self) -> tuple[Fit, ...]:
        return self._fits

    def __len__(self) -> int:
        return len(self._fits)

    def __iter__(self) -> Iterator[Fit]:
        return iter(self._fits)

    def __getitem__(self, key: int | float) -> Fit:
        if not isinstance(key, float | np.floating):
            return self._fits[key]
        for fit in self:
            if np.isclose(fit.tau, key, rtol=0, atol=1e-7):
                return fit
        raise KeyError(f"There is no fit at tau={key:g} in {self!r}.")

    @property
    def params(self) -> pd.DataFrame:
        """θ, with one column for each τ."""
        return pd.DataFrame({fit.tau: fit.params for fit in self}).rename_axis(columns="tau")
