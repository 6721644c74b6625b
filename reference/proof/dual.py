"""The dual problem: making any matrix feasible, and the lower bound that it then proves.

maximise ⟨U, Y⟩/N   over   τ−1 ≤ U ≤ τ,  U = 0 off I,  |⟨X_j, U⟩| ≤ N ν1 w_j,  ‖U‖₂ ≤ N ν2
"""

from copy import copy
from dataclasses import dataclass

import numpy as np

from ..arrays import EPS, Array, Mask, column_norms, eigh, spectral_norm, svd
from ..problem import Problem

# Free columns, at unit length, that are dependent to this level count as exactly dependent.
COLLINEAR = 1e-13
# ⟨X_j, U⟩ cannot be computed better than this share of ‖X_j‖ ‖U‖, so that much is allowed.
_DOT_ROUNDING = 4 * EPS
# Scaling stops this far inside a constraint, so that a recheck by other code passes too.
_MARGIN = 1e-13
# A relative excess of X'U below this costs less to scale away than to project away.
_NEGLIGIBLE = 1e-11
# Projecting on more columns than this would cost more than the solve that is being judged.
_MOST_COLUMNS = 2000


@dataclass(frozen=True)
class DualPoint:
    """A feasible U, with S where Π is bounded, and the lower bound that they prove."""

    u: Array
    s: Array | None
    value: float


class Dual:
    """One problem's dual. It keeps the basis of the free columns between calls."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        squared = problem.loss == "squared"
        self.box = (-np.inf, np.inf) if squared else (problem.tau - 1, problem.tau)
        self.limits = problem.n_observed * problem._l1
        self.radius = problem.n_observed * problem.nu2
        self.free = self.limits == 0
        self.basis, self.to_theta = _free_basis(problem, self.free)
        # ⟨U, Y⟩ ignores whatever the free columns explain. Taking that out of Y first
        # keeps a large offset from multiplying U's rounding errors.
        self.centre = theta = np.zeros(self.free.size)
        self.y = problem._filled
        if self.basis.size:
            centre, reach = np.median(problem.y[problem.observed]), 1e6 * problem._scale
            tamed = np.clip(self.y, centre - reach, centre + reach)
            theta[self.free] = self.to_theta @ (tamed.ravel() @ self.basis)
            self.y = problem._residuals(theta, 0.0)

    def near(self, theta: Array) -> "Dual":
        """The same dual, measured from an answer's huge coefficients if they explain Y better."""
        with np.errstate(all="ignore"):
            large = self.problem._large_terms(theta)
            if not large.any():
                return self
            other = copy(self)
            other.centre = np.where(large | self.free, theta, 0.0)
            other.y = self.problem._residuals(other.centre, 0.0)
            return other if np.abs(other.y).sum() < np.abs(self.y).sum() else self

    def repair(self, u: Array, s: Array | None, far: Mask | None = None) -> DualPoint:
        """The best feasible point that we can make of (u, s). U = 0 is the last resort.

        `far` marks cells with huge residuals, where U should stay on the edge of its box.
        """
        zero = np.zeros(u.shape)
        points = [DualPoint(zero, None if self.problem.bound is None else zero, 0.0)]
        with np.errstate(all="ignore"):
            clipped = np.clip(np.nan_to_num(u), *self.box) * self.problem.observed
            if np.isfinite(np.vdot(clipped, clipped)):
                projected = self._off_free_columns(self._without_excess(clipped))
                for shift in self._choices_of_s(clipped, projected, s):
                    points.append(self._scaled(projected, shift, zero))
                    if far is not None and far.any():
                        points.append(self._scaled(projected, shift, self._anchor(projected, far)))
        return max(reversed([point for point in points if point.value >= 0]), key=_value)

    def _without_excess(self, u: Array) -> Array:
        """Step 1: remove the excess of X'U by moving the cells that have room in the box."""
        correlations = self.problem._correlate(u)
        excess = correlations - np.clip(correlations, -self.limits, self.limits)
        if not np.any(np.abs(excess) > _NEGLIGIBLE * self.limits + self._rounding(u)):
            return u
        tight = ~self.free & (np.abs(correlations) > 0.999 * self.limits)
        room = self.problem.observed.ravel() * 1.0
        if self.problem.loss == "quantile":
            room *= ((u - self.box[0]) * (self.box[1] - u)).ravel()
        cells = np.flatnonzero(room > 1e-3 * room.max())
        if cells.size == 0 or tight.sum() + self.basis.shape[1] > _MOST_COLUMNS:
            return u
        units = np.sign(correlations[tight]) * self.problem._norms[tight]
        columns = np.hstack([self.basis[cells], self.problem._design[np.ix_(cells, tight)] / units])
        over = (np.abs(correlations[tight]) - self.limits[tight]) / np.abs(units)
        wanted = np.concatenate([u.ravel() @ self.basis, over])
        moved = u.copy()
        moved.ravel()[cells] -= _least_move(columns, room[cells], wanted, self.basis.shape[1])
        return np.clip(moved, *self.box)

    def _off_free_columns(self, u: Array) -> Array:
        """Step 2: project off the free columns. A second pass removes the first's rounding."""
        for _ in range(2):
            parts = u.ravel() @ self.basis
            if np.all(np.abs(parts) <= EPS * np.linalg.norm(u)):
                break
            u = u - (self.basis @ parts).reshape(u.shape)
        return u

    def _choices_of_s(self, before: Array, u: Array, s: Array | None) -> list[Array | None]:
        """S as given, and the S that keeps U − S in the spectral ball while U is repaired."""
        if self.problem.bound is None:
            return [None]
        s = np.zeros(u.shape) if s is None else np.nan_to_num(s)
        size = spectral_norm(before - s)
        room = max(self.radius * (1 - _MARGIN) - 8 * EPS * np.linalg.norm(u), 0.0)  # U − S rounds
        share = 1.0 if size <= room else room / size
        return [s, u - share * (before - s)]

    def _anchor(self, u: Array, far: Mask) -> Array:
        """A point that agrees with u on the far cells and is small elsewhere."""
        anchor = np.where(far, u, 0.0)
        near = np.flatnonzero(self.problem.observed & ~far)
        wanted = anchor.ravel() @ self.basis
        anchor.ravel()[near] -= _least_move(
            self.basis[near], np.ones(near.size), wanted, wanted.size
        )
        return anchor

    def _scaled(self, u: Array, s: Array | None, anchor: Array) -> DualPoint:
        """Steps 3 and 4: shrink towards a feasible anchor, then check everything again.

        Shrinking towards zero by 1e-12 would cost 1e-3 at a residual of 1e9. Shrinking
        towards an anchor that shares u's far cells costs nothing there.
        """
        outer = self._loads(u, s)
        inner = self._loads(anchor, None) if anchor.any() else np.zeros(3)
        over = outer > 1
        if over.any():
            share = np.min((1 - _MARGIN - inner[over]) / (outer[over] - inner[over]))
            u, s = anchor + share * (u - anchor), None if s is None else share * s
            outer = self._loads(u, s)
        free_ok = np.all(np.abs(u.ravel() @ self.basis) <= 16 * _DOT_ROUNDING * np.linalg.norm(u))
        value = self._objective(u, s) if np.all(outer <= 1) and free_ok else -np.inf
        return DualPoint(u, s, value if np.isfinite(value) else -np.inf)

    def _loads(self, u: Array, s: Array | None) -> Array:
        """How much of the box, the columns' limits and the ball is used. Feasible is ≤ 1."""
        box = max(u.min() / self.box[0], u.max() / self.box[1])
        used = np.abs(self.problem._correlate(u)) - self._rounding(u)
        columns = np.max(used[~self.free] / self.limits[~self.free], initial=0.0)
        size = 0.0 if self.radius == np.inf else spectral_norm(u if s is None else u - s)
        return np.array([box, columns, np.divide(size, self.radius) if size else 0.0])

    def _rounding(self, u: Array) -> Array:
        return _DOT_ROUNDING * self.problem._norms * np.linalg.norm(u)

    def _objective(self, u: Array, s: Array | None) -> float:
        """The dual objective, less what rounding in X'U could have added to it."""
        total = np.sum(u * self.y)
        if self.centre[~self.free].any():
            total += self.centre @ np.clip(self.problem._correlate(u), -self.limits, self.limits)
        leak = _DOT_ROUNDING * np.linalg.norm(u) + np.linalg.norm(u.ravel() @ self.basis)
        total -= leak * column_norms(self.y.reshape(-1, 1))[0]
        if self.problem.loss == "squared":
            total -= np.sum(u * u) / 2
        if s is not None:
            total -= np.abs(s).sum() * self.problem.bound
        return float(total / self.problem.n_observed)


def _value(point: DualPoint) -> float:
    return point.value


def _least_move(columns: Array, room: Array, wanted: Array, equalities: int) -> Array:
    """A move δ with small Σ δ²/room and columns'δ ≥ wanted, with equality in the first few.

    An inequality whose multiplier comes out negative is let go. Held, it would set nearly
    collinear columns against each other, at the cost of a huge move.
    """
    weighted = columns * room[:, None]
    gram, held = columns.T @ weighted, np.arange(wanted.size)
    while held.size:
        values, vectors = eigh(gram[np.ix_(held, held)])
        keep = values > 1e-12 * max(values[-1], 0.0)
        multipliers = vectors[:, keep] @ (wanted[held] @ vectors[:, keep] / values[keep])
        needed = (held < equalities) | (multipliers >= 0)
        if needed.all():
            return weighted[:, held] @ multipliers
        held = held[needed]
    return np.zeros(room.size)


def _free_basis(problem: Problem, free: Mask) -> tuple[Array, Array]:
    """An orthonormal basis of the free columns' span, and the map from it to their θ."""
    rows = problem.observed.ravel()
    if not problem._norms[free].any():
        return np.zeros((rows.size, 0)), np.zeros((int(free.sum()), 0))
    columns = problem._design[np.ix_(rows, free)]
    norms = np.where(problem._norms[free] > 0, problem._norms[free], 1.0)
    left, values, right = svd(columns / norms)
    keep = values > COLLINEAR * values[0]
    left, to_theta = left[:, keep], right[keep].T / values[keep] / norms[:, None]
    if values[keep][-1] < 1e-4 * values[0]:
        # The SVD's weak directions are off by ε/σ. Form them again in extended precision.
        left, triangle = np.linalg.qr((columns @ to_theta.astype(np.longdouble)).astype(float))
        to_theta = to_theta @ np.linalg.inv(triangle)
    basis = np.zeros((rows.size, left.shape[1]))
    basis[rows] = left
    return basis, to_theta
