"""The certificate's defences against floating point."""

from dataclasses import dataclass

import numpy as np

from ..arrays import EPS, WEAK, Array, column_norms, svd
from ..program import Program
from .primal import PrimalPoint, perfect_fit_level

# Free columns, at unit length, that are dependent to this level count as exactly dependent.
COLLINEAR = 1e-13
# ⟨X_j, U⟩ cannot be computed better than this share of ‖X_j‖ ‖U‖, so that much is allowed.
DOT_ROUNDING = 4 * EPS
# Values this many robust scales from the median are pulled in before a least-squares fit.
_FAR = 1e6


def dot_errors(problem: Program, u: Array) -> Array:
    """What rounding can add to each ⟨X_j, U⟩."""
    return DOT_ROUNDING * problem.cells.norms * np.linalg.norm(u)


class FreeSpan:
    """The span of the effects and the free columns.

    `basis` is an orthonormal basis of what the effects leave of the free columns, and `to_theta`
    maps it to their θ.
    """

    def __init__(self, problem: Program) -> None:
        rows, free = problem.observed.ravel(), problem.free
        self.basis, self.to_theta = np.zeros((rows.size, 0)), np.zeros((int(free.sum()), 0))
        self.problem, self.fixed, norms = problem, problem.cells.fixed, problem.cells.norms[free]
        if not norms.any():
            return
        x = problem.x[:, :, free] if self.fixed is None else self.fixed.swept(problem.x[:, :, free])
        columns, norms = x[problem.observed], np.where(norms > 0, norms, 1.0)
        left, values, right = svd(columns / norms)
        keep = values > COLLINEAR * max(values[0], 1.0)
        if not keep.any():
            return
        left, self.to_theta = left[:, keep], right[keep].T / values[keep] / norms[:, None]
        if values[keep][-1] < WEAK * max(values[0], 1.0):
            # The SVD's weak directions are off by ε/σ. Form them again in extended precision.
            exact = (columns @ self.to_theta.astype(np.longdouble)).astype(float)
            if self.fixed is not None:
                x[problem.observed, : exact.shape[1]] = exact
                exact = self.fixed.swept(x[:, :, : exact.shape[1]])[problem.observed]
            left, triangle = np.linalg.qr(exact)
            self.to_theta = self.to_theta @ np.linalg.inv(triangle)
        self.basis = np.zeros((rows.size, left.shape[1]))
        self.basis[rows] = left

    def parts(self, matrix: Array) -> Array:
        """The matrix's coordinates in the basis."""
        return matrix.ravel() @ self.basis

    def fit(self, matrix: Array) -> tuple[Array, Array | None]:
        """The least-squares θ, which is 0 on penalised columns, and effects."""
        theta = np.zeros(self.problem.free.size)
        theta[self.problem.free] = self.to_theta @ self.parts(matrix)
        if self.fixed is None:
            return theta, None
        return theta, self.fixed.fit(matrix - self.problem.cells.times(theta))

    def size(self, u: Array) -> float:
        """The length of U's part in the span. The effects' share is measured by U's sums."""
        size = np.linalg.norm(self.parts(u))
        if self.fixed is not None:
            sums = self.fixed.sums(u)
            size += np.sqrt(abs(sums @ self.fixed.solve(sums)))
        return float(size)

    def is_orthogonal(self, u: Array) -> bool:
        parts = self.parts(u)
        if self.fixed is not None:
            parts = np.append(parts, self.fixed.sums(u) / np.sqrt(self.fixed.totals.clip(1)))
        return bool(np.all(np.abs(parts) <= 16 * DOT_ROUNDING * np.linalg.norm(u)))


@dataclass(frozen=True)
class Origin:
    """Coefficients from which ⟨U, Y⟩ is measured, and `y`, what they leave of Y.

    ⟨U, Y⟩ ignores whatever the free columns explain. Taking that out of Y first keeps a large
    offset from multiplying U's rounding errors.
    """

    problem: Program
    span: FreeSpan
    theta: Array
    y: Array

    @classmethod
    def of(cls, problem: Program, span: FreeSpan) -> "Origin":
        cells, theta = problem.cells, np.zeros(problem.free.size)
        if not span.basis.size and span.fixed is None:
            return cls(problem, span, theta, cells.filled)
        centre, reach = np.median(problem.y[problem.observed]), _FAR * cells.scale
        theta, effects = span.fit(np.clip(cells.filled, centre - reach, centre + reach))
        return cls(problem, span, theta, cells.residuals(theta, 0.0, effects))

    def near(self, theta: Array, effects: Array | None) -> "Origin":
        """An answer's huge coefficients as the origin, if they explain Y better."""
        problem = self.problem
        with np.errstate(all="ignore"):
            large = problem.cells.large_terms(theta)
            if not (large.any() or problem.cells.are_large(effects)):
                return self
            theta = np.where(large | problem.free, theta, 0.0)
            other = Origin(problem, self.span, theta, problem.cells.residuals(theta, 0.0, effects))
            return other if np.abs(other.y).sum() < np.abs(self.y).sum() else self

    def with_y(self, u: Array) -> float:
        """⟨U, Y⟩, less what rounding in X'U could have added to it."""
        problem, total = self.problem, np.sum(u * self.y)
        if self.theta[~problem.free].any():
            limits = problem.limits
            total += self.theta @ np.clip(problem.cells.correlate(u), -limits, limits)
        leak = DOT_ROUNDING * np.linalg.norm(u) + self.span.size(u)
        return float(total - leak * column_norms(self.y.reshape(-1, 1))[0])


def perfect_fit_allowance(problem: Program, span: FreeSpan) -> Array:
    """Each cell's rounding. It depends on the data alone, so an answer cannot raise it."""
    size, (theta, effects) = np.abs(problem.cells.filled), span.fit(problem.cells.filled)
    terms = np.abs(problem.x[:, :, problem.free]) @ np.abs(theta[problem.free])
    if span.fixed is not None and effects is not None:
        terms = terms + span.fixed.spread(np.abs(span.fixed.normalised(effects)))
    return problem.cells.noise + 4 * EPS * size + COLLINEAR * np.maximum(terms - 2 * size, 0.0)


def overshoot(problem: Program, primal: PrimalPoint, u: Array) -> float:
    """How far rounding, and columns taken as dependent, can put the bound too high."""
    size = np.abs(primal.theta) @ problem.cells.norms + np.linalg.norm(problem.cells.filled)
    if primal.effects is not None:
        size += np.abs(primal.effects).max() * np.sqrt(problem.n_observed)
    reach = np.linalg.norm(u) * (size + np.linalg.norm(primal.pi)) / problem.n_observed
    return float(4096 * EPS * (reach + primal.objective) + perfect_fit_level(problem))
