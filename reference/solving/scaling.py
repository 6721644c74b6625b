"""An equivalent problem in units that suit a solver, and the maps to and from it.

Raw economic panels defeat every solver. In the scaled problem the free columns are
orthonormal and come first, the penalised ones have unit length and are orthogonal to them,
y has scale 1 after the free columns' fit is taken out, and n ≥ T.
"""

import numpy as np
import scipy.linalg

from ..arrays import WEAK, Array, Index, column_norms, robust_scale
from ..iterate import Iterate
from ..program import Program

# What is left of a unit column beside the free ones is only rounding below this length.
_DEPENDENT = 1e-13


class Scaling:
    """`problem` is the scaled problem; `to_user` and `from_user` map iterates."""

    def __init__(self, user: Program) -> None:
        self.user = user
        self.free, basis, self.triangle = _independent_free_columns(user)
        self.offset = self._free_fit(basis)
        y = user.cells.residuals(self.offset, 0.0)
        self.unit = _size(y[user.observed])
        self.dual_unit = self.unit if user.loss == "squared" else 1.0
        self.objective_unit = self.unit * self.dual_unit

        # No U can be longer than this, so a larger penalty holds its term at zero.
        reach = np.sqrt(user.n_observed) if user.loss == "quantile" else np.linalg.norm(y)
        self.penalised = np.flatnonzero(~user.free & (user.limits < reach * user.cells.norms))
        columns = self._scaled_columns(basis)
        weights = user.l1[self.penalised] / self.lengths / self.dual_unit
        latent = user.radius < reach and user.bound != 0

        self.transposed = user.y.shape[0] < user.y.shape[1]
        self.problem = user.replace(
            y=self._orient(np.where(user.observed, y / self.unit, np.nan)),
            x=self._orient(columns.reshape(*user.y.shape, columns.shape[1])),
            nu1=1.0,
            nu2=user.nu2 / self.dual_unit if latent else np.inf,
            weights=np.concatenate([np.zeros(self.free.size), weights]),
            bound=user.bound / self.unit if latent and user.bound is not None else None,
        )

    def _orient(self, array: Array) -> Array:
        return np.ascontiguousarray(array.swapaxes(0, 1)) if self.transposed else array

    def _free_fit(self, basis: Array) -> Array:
        """Least squares on the free columns, with outliers pulled in and refined twice."""
        user, theta = self.user, np.zeros(self.user.x.shape[2])
        for _ in range(3 if self.free.size else 0):
            residuals = user.cells.residuals(theta, 0.0)
            if user.loss == "quantile" and self.free.size < user.n_observed:
                reach = 100 * _size(residuals[user.observed])
                residuals = np.clip(residuals, -reach, reach)
            theta[self.free] += self._free_theta(residuals.ravel() @ basis)
        return theta

    def _free_theta(self, coordinates: Array) -> Array:
        return scipy.linalg.solve_triangular(self.triangle, coordinates, check_finite=False)

    def _scaled_columns(self, basis: Array) -> Array:
        """The basis, then what it leaves of the penalised columns, at unit length."""
        user = self.user
        rest = user.cells.design
        if self.penalised.size < rest.shape[1]:
            rest = np.take(rest, self.penalised, axis=1)
        self.overlap = basis.T @ rest
        self.lengths = user.cells.norms[self.penalised]
        if not self.free.size:
            return rest / self.lengths
        rest -= basis @ self.overlap
        lengths = column_norms(rest)
        keep = lengths > _DEPENDENT * self.lengths
        self.penalised, self.lengths = self.penalised[keep], lengths[keep]
        self.overlap = self.overlap[:, keep]
        rest = rest if keep.all() else rest[:, keep]
        rest /= self.lengths
        return np.hstack([basis, rest])

    def to_user(self, point: Iterate) -> Iterate:
        """An iterate of the scaled problem, in the user's units and within the bound on Π."""
        user, k = self.user, self.free.size
        theta = self.offset.copy()
        theta[self.penalised] = self.unit * point.theta[k:] / self.lengths
        if k:
            coordinates = self.unit * point.theta[:k] - self.overlap @ theta[self.penalised]
            theta[self.free] += self._free_theta(coordinates)
        pi, u = self._orient(point.pi) * self.unit, self._orient(point.u) * self.dual_unit
        if user.nu2 == 0:  # Π is then a separate choice in each cell
            pi = user.cells.residuals(theta, 0.0)
        if user.bound is None:
            return Iterate(theta, pi, u)
        if user.nu2 > 0 and (largest := np.abs(pi).max()) > user.bound:
            pi *= user.bound / largest  # unlike clipping, this keeps the rank
        s = None if point.s is None else self._orient(point.s) * self.dual_unit
        return Iterate(theta, np.clip(pi, -user.bound, user.bound), u, s)

    def from_user(self, point: Iterate) -> Iterate:
        """An iterate in the user's units, as one of the scaled problem."""
        k = self.free.size
        fit = self._orient(self.user.cells.times(point.theta - self.offset))
        free = fit.ravel() @ self.problem.cells.design[:, :k]
        theta = np.concatenate([free, point.theta[self.penalised] * self.lengths]) / self.unit
        pi = self._orient(point.pi) / self.unit * (self.problem.nu2 < np.inf)
        u = self._orient(point.u * self.user.observed) / self.dual_unit
        if point.s is None or self.problem.bound is None:
            return Iterate(theta, pi, u)
        return Iterate(theta, pi, u, self._orient(point.s) / self.dual_unit)


def _size(values: Array) -> float:
    """A typical distance from zero, which outliers do not move."""
    return max(abs(float(np.median(values))), robust_scale(values))


def _independent_free_columns(problem: Program) -> tuple[Index, Array, Array]:
    """Free columns that span them all, with their QR factors. The others keep θ_j = 0."""
    free = np.flatnonzero(problem.free & (problem.cells.norms > 0))
    rows = problem.observed.ravel()
    if not free.size:
        return free, np.zeros((rows.size, 0)), np.zeros((0, 0))
    columns, norms = problem.cells.design[np.ix_(rows, free)], problem.cells.norms[free]
    q, r, order = scipy.linalg.qr(columns / norms, mode="economic", pivoting=True)
    k = int(np.sum(np.abs(np.diag(r)) > _DEPENDENT))
    chosen, q, weakest = order[:k], q[:, :k], abs(r[k - 1, k - 1])
    r = r[:k, :k] * norms[chosen]
    if weakest < WEAK:
        # Q's last columns are then off by ε/weakest: form X R⁻¹ in extended precision.
        inverse = scipy.linalg.solve_triangular(r, np.eye(k)).astype(np.longdouble)
        q, correction = np.linalg.qr((columns[:, chosen] @ inverse).astype(float))
        r = correction @ r
    basis = np.zeros((rows.size, k))
    basis[rows] = q
    return free[chosen], basis, r
