"""Penalties just above the noise, found by simulating the dual at the true parameters.

There U is c(τ − 1{u < τ}) with u uniform, whatever the distribution of the errors, less what the
effects and the free columns fit of it. The rule assumes independent cells, and has no units.
"""

import numpy as np
from scipy.linalg import orth

from ...oracle.threads import one_thread
from ...reference.arrays import Array, Index, column_norms, spectral_norm
from ...reference.effects import Effects
from ...reference.program import Program, column_loads

# The penalties are this factor above this quantile of the simulated noise.
_FACTOR, _LEVEL = 1.05, 0.95
_DRAWS, _BATCH = 300, 20


def pivotal_penalties(problem: Program, centre: bool, seed: int = 0) -> tuple[float, float]:
    """(ν1, ν2) for the problem's τ, observed cells, effects, and weights of both kinds.

    With `centre`, the penalised columns are centred, as an intercept makes them.
    """
    rng, seen, count = np.random.default_rng(seed), problem.observed, problem.n_observed
    c = seen * problem.cells.c
    fixed = None if problem.effects is None else Effects(problem.effects, c)
    column_noise, matrix_noise = [], []
    with one_thread():
        x = problem.x if fixed is None or not problem.x.size else fixed.swept(problem.x)
        design, centre = x.reshape(seen.size, x.shape[2]), centre and fixed is None
        places = _places(problem, x, design.sum(axis=0) / count * centre)
        basis = _free_basis(design[:, problem.weights == 0], c.ravel(), centre)
        shared = basis.T @ design
        for _ in range(_DRAWS // _BATCH):
            signs = problem.tau - (rng.random((_BATCH, *seen.shape))[:, places] < problem.tau)
            if fixed is not None:
                signs = np.moveaxis(fixed.swept(np.moveaxis(signs * seen, 0, 2)), 2, 0)
            u = signs * c
            correlations = (
                u.reshape(_BATCH, -1) @ design - signs.reshape(_BATCH, -1) @ basis @ shared
            )
            column_noise.append(
                column_loads(correlations, problem.weights, count).max(1, initial=0)
            )
            matrix_noise.append([spectral_norm(draw) / count for draw in u])
    nu1, nu2 = _FACTOR * np.quantile([column_noise, matrix_noise], _LEVEL, axis=(1, 2))
    return float(nu1), float(nu2)


def _free_basis(free: Array, c: Array, centre: bool) -> Array:
    """c times a basis of the free columns that is orthonormal under the weights c."""
    roots = np.sqrt(c)[:, None]
    columns = roots * np.column_stack([free, np.full(c.size, float(centre))])
    norms = column_norms(columns)
    columns = columns[:, norms > 0] / norms[norms > 0]
    return roots * orth(columns) if columns.size else columns


def _places(problem: Program, x: Array, means: Array) -> Index:
    """Which row of random numbers each entity takes.

    It follows from the entity's data, without units, so that renaming entities changes nothing.
    """
    observed, free = problem.observed, problem.weights == 0
    units = problem.weights.copy()
    units[free] = column_norms(x[:, :, free][observed] - means[free]) / np.sqrt(observed.sum())
    units[units == 0] = np.inf
    rows = zip(x, observed, strict=True)
    sizes = np.array([np.sum(((row[seen] - means) / units) ** 2) for row, seen in rows])
    totals = np.sum(observed * (problem.cells.c - 1), axis=1)
    return np.argsort(np.lexsort([*observed.T, np.round(totals, 5), np.round(sizes, 5)]))
