"""Removing the shrinkage: a fit at the chosen rank and support, without the two penalties.

This problem is not convex, so the result carries no certificate.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from ..oracle.solve import solve_quietly
from ..oracle.threads import one_thread
from ..reference.arrays import Array, svd
from ..reference.iterate import Iterate
from ..reference.program import Program
from ..reference.solution import Solution
from ..reference.solving.scaling import Scaling

# The check loss is smoothed by a logistic kernel of this width, in median absolute residuals.
_BANDWIDTH = 0.1
# Residuals beyond this many of those are pulled in: only their signs matter.
_FAR = 1e3
# In scaled units, a residual below this is one that the fit passes through.
_FITTED = 1e-6
# The gradient decides when to stop; the loss only where it has no digits left to gain.
_LBFGS = {"maxiter": 2000, "ftol": 1e-14, "gtol": 1e-6}


def refit(problem: Program, solution: Solution) -> Iterate:
    """(θ, Π) with the solution's support and rank."""
    kept = (solution.theta != 0) | problem.free
    plain = problem.replace(x=problem.x[:, :, kept], weights=np.zeros(kept.sum()), nu2=np.inf)
    theta = np.zeros(kept.size)
    if solution.rank == 0:  # an ordinary quantile regression, which needs no smoothing
        theta[kept] = solve_quietly(plain).theta
        return Iterate(theta, np.zeros(problem.y.shape), solution.dual)

    scaling = Scaling(plain.replace(nu2=problem.nu2))
    start = scaling.from_user(Iterate(solution.theta[kept], solution.pi, solution.dual))
    point = start
    for _ in range(2):  # the first pass's residuals, free of shrinkage, set the second's width
        point = _smoothed_fit(scaling.problem, point, start.pi, solution.rank)
    found = scaling.to_user(point)
    theta[kept] = found.theta
    return Iterate(theta, found.pi, solution.dual)


def _smoothed_fit(problem: Program, start: Iterate, convex: Array, rank: int) -> Iterate:
    """Minimise the smoothed loss over θ and Π = AB', by L-BFGS. X has orthonormal columns.

    A weak spring ties Π to the convex solution: one observation can stretch it by about a
    typical loading. It decides what the data cannot, as for an entity with fewer cells than
    the rank.
    """
    seen, tau, (n, periods) = problem.observed, problem.tau, problem.y.shape
    residuals = problem.cells.residuals(start.theta, start.pi)
    sizes = np.abs(residuals[seen])
    if not np.any(sizes > _FITTED):  # nothing is left to fit
        return start
    scale = float(np.median(sizes[sizes > _FITTED]))
    y = (
        problem.cells.times(start.theta)
        + start.pi
        + np.clip(residuals, -_FAR * scale, _FAR * scale)
    )

    left, values, right = svd(start.pi)
    b = right[:rank].T * np.sqrt(periods)
    a, anchor = left[:, :rank] * values[:rank] / np.sqrt(periods), convex @ b / periods
    spreads = np.maximum(np.sqrt(np.mean(a**2, axis=0)), scale)
    origin = np.concatenate([start.theta, a.ravel(), b.ravel()])
    tied = np.concatenate([start.theta, anchor.ravel(), b.ravel()])
    springs = np.concatenate([0 * start.theta, np.tile(1 / spreads, n), np.tile(spreads, periods)])
    springs *= 2 * tau * (1 - tau) / scale
    # Units in which every variable has about the same curvature.
    in_a = np.repeat(scale / np.sqrt(seen.sum(axis=1) + 1), rank)
    in_b = (scale / np.sqrt(seen.T @ a**2 + scale**2)).ravel()
    units = np.concatenate([np.full(start.theta.size, scale), in_a, in_b])

    def parts(vector: Array) -> tuple[Array, Array, Array]:
        theta, flat_a, flat_b = np.split(vector, [start.theta.size, start.theta.size + a.size])
        return theta, flat_a.reshape(a.shape), flat_b.reshape(b.shape)

    def loss_and_gradient(move: Array) -> tuple[float, Array]:
        vector = origin + units * move
        theta, new_a, new_b = parts(vector)
        z = (y - problem.cells.times(theta) - new_a @ new_b.T) / (_BANDWIDTH * scale)
        loss = _BANDWIDTH * np.sum((tau * z + np.logaddexp(0, -z)) * seen)
        u = (tau - expit(-z)) * seen / scale
        pull = np.concatenate(
            [problem.cells.correlate(u), (u @ new_b).ravel(), (u.T @ new_a).ravel()]
        )
        stretch = vector - tied
        return loss + springs @ stretch**2 / 2, units * (springs * stretch - pull)

    with one_thread():
        best = minimize(loss_and_gradient, 0 * origin, jac=True, method="L-BFGS-B", options=_LBFGS)
    theta, a, b = parts(origin + units * best.x)
    return Iterate(theta, a @ b.T, start.u)
