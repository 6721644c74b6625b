"""The optimisation problem: its data, and its objective."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import inputs
from .arrays import EPS, Array, Mask, column_norms, read_only, robust_scale

# A term x_j θ_j this many times the spread of y would swamp the residual's last digits.
_LARGE_TERM = 1e4


def check_loss(residuals: Array, tau: float) -> Array:
    """ρτ(r) = r (τ − 1{r < 0}), cell by cell."""
    return np.maximum(tau * residuals, (tau - 1) * residuals)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """Minimise (1/N) Σ ρτ(y − x'θ − Π) + ν1 Σ w_j |θ_j| + ν2 ‖Π‖* over the N observed cells.

    Parameters
    ----------
    y : (n, T) array
        The response, with NaN or a mask at missing cells.
    x : (n, T, p) array or None
        Covariates, ignored where y is missing. No intercept is added.
    tau : float
        The quantile, in (0, 1).
    nu1, nu2 : float
        The penalties. ``nu2=inf`` holds Π at zero.
    weights : (p,) array, optional
        By default each column's root mean square. A weight of 0 leaves a column free.
    loss : {"quantile", "squared"}
        "squared" puts r²/2 in place of ρτ(r).
    bound : float, optional
        Adds the constraint ‖Π‖∞ ≤ bound.

    The attributes are read-only copies. ``x`` is zero at missing cells, and has shape
    (n, T, 0) when there are no covariates.
    """

    y: Array
    x: Array
    tau: float
    nu1: float
    nu2: float
    weights: Array
    loss: str
    bound: float | None

    def __init__(
        self,
        y: ArrayLike,
        x: ArrayLike | None = None,
        tau: float = 0.5,
        nu1: float = 1e-3,
        nu2: float = 1e-2,
        weights: ArrayLike | None = None,
        loss: str = "quantile",
        bound: float | None = None,
    ) -> None:
        self._set(*inputs.panel(y, x), tau, nu1, nu2, weights, loss, bound)

    def _set(
        self, y: Array, x: Array, tau: Any, nu1: Any, nu2: Any, weights: Any, loss: Any, bound: Any
    ) -> None:
        limit = np.inf if bound is None else inputs.non_negative(bound, "bound")
        vars(self).update(
            y=read_only(y),
            x=read_only(x),
            tau=inputs.quantile(tau),
            nu1=inputs.non_negative(nu1, "nu1"),
            nu2=inputs.non_negative(nu2, "nu2"),
            loss=inputs.loss_name(loss),
            bound=None if limit == np.inf else limit,
        )
        if loss == "squared":
            inputs.require_squarable(y)
        if weights is None:
            weights = self._norms / np.sqrt(self.n_observed)
        vars(self)["weights"] = read_only(inputs.column_weights(weights, x.shape[2]))

    def replace(self, **changes: Any) -> "Problem":
        """A problem with some arguments changed. The weights stay unless they are named."""
        if "y" in changes or "x" in changes:
            return Problem(**{**self._arguments(), **changes})
        return self._adopt(**changes)

    def _adopt(self, **changes: Any) -> "Problem":
        """As `replace`, taking over a y or x that is ours and valid, without a copy."""
        problem = object.__new__(Problem)
        problem._set(**{**self._arguments(), **changes})
        return problem

    def _arguments(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        n, periods, p = self.x.shape
        return (
            f"Problem(n={n}, T={periods}, p={p}, observed={self.n_observed}, tau={self.tau:g}, "
            f"nu1={self.nu1:g}, nu2={self.nu2:g}, loss={self.loss!r}, bound={self.bound})"
        )

    @cached_property
    def observed(self) -> Mask:
        """The set I, as an (n, T) mask."""
        return read_only(~np.isnan(self.y))

    @cached_property
    def n_observed(self) -> int:
        """N = |I|."""
        return int(self.observed.sum())

    @cached_property
    def _filled(self) -> Array:
        """y with zeros at missing cells."""
        return read_only(np.where(self.observed, self.y, 0.0))

    @property
    def _design(self) -> Array:
        """x as an (nT, p) matrix."""
        return self.x.reshape(self.y.size, self.x.shape[2])

    @cached_property
    def _norms(self) -> Array:
        return column_norms(self._design)

    @cached_property
    def _l1(self) -> Array:
        """ν1 w_j for each column. Free columns have 0, even when ν1 is infinite."""
        with np.errstate(over="ignore"):
            sizes = np.where(self.weights > 0, self.nu1, 0.0) * self.weights
        return np.where(sizes > 1e290, np.inf, sizes)  # so that N times it cannot overflow

    @cached_property
    def _scale(self) -> float:
        return robust_scale(self.y[self.observed])

    @cached_property
    def _noise(self) -> float:
        """A residual that is only rounding, beside a typical cell and beside y's spread."""
        return 4 * EPS * float(np.median(np.abs(self.y[self.observed]))) + 1e-12 * self._scale

    def _times(self, theta: Array) -> Array:
        """Xθ, as an (n, T) matrix."""
        return (self._design @ theta).reshape(self.y.shape)

    def _correlate(self, matrix: Array) -> Array:
        """⟨X_j, matrix⟩ for each column."""
        return matrix.ravel() @ self._design

    def _large_terms(self, theta: Array) -> Mask:
        return np.abs(theta) * self._norms > _LARGE_TERM * self._scale * np.sqrt(self.n_observed)

    def _residuals(self, theta: Array, pi: Array | float) -> Array:
        """y − x'θ − Π, and 0 at missing cells.

        Large terms go first and in extended precision, so that an intercept of 1e9 or
        columns that nearly cancel do not cost the residual its digits.
        """
        rest = self._filled
        large = self._large_terms(theta)
        if large.any():
            cancels = np.where(np.abs(pi) > _LARGE_TERM * self._scale, pi, 0.0)
            terms = self.x[:, :, large] @ theta[large].astype(np.longdouble) + cancels
            rest, pi = (rest - terms).astype(float), pi - cancels
        return (rest - self._times(np.where(large, 0.0, theta)) - pi) * self.observed

    def _losses(self, residuals: Array) -> Array:
        return residuals**2 / 2 if self.loss == "squared" else check_loss(residuals, self.tau)
