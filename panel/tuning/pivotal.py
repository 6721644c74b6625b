"""Penalties just above the noise, found by simulating the dual at the true parameters.

There U is τ − 1{u < τ} with u uniform, whatever the distribution of the errors. The rule
assumes independent cells, and has no units.
"""

import numpy as np

from ...oracle.threads import one_thread
from ...reference.arrays import Array, Index, spectral_norm
from ...reference.program import Program, column_loads

# The penalties are this factor above this quantile of the simulated noise.
_FACTOR, _LEVEL = 1.05, 0.95
_DRAWS, _BATCH = 300, 20


def pivotal_penalties(problem: Program, centre: bool, seed: int = 0) -> tuple[float, float]:
    """(ν1, ν2) for the problem's τ, observed cells and weights.

    With `centre`, the penalised columns are centred, as an intercept makes them.
    """
    rng, seen, count = np.random.default_rng(seed), problem.observed, problem.n_observed
    means = problem.cells.design.sum(axis=0) / count * centre
    places = _places(problem, means)
    column_noise, matrix_noise = [], []
    with one_thread():
        for _ in range(_DRAWS // _BATCH):
            u = (problem.tau - (rng.random((_BATCH, *seen.shape))[:, places] < problem.tau)) * seen
            flat = u.reshape(_BATCH, -1)
            correlations = flat @ problem.cells.design - np.outer(flat.sum(axis=1), means)
            column_noise.append(
                column_loads(correlations, problem.weights, count).max(1, initial=0)
            )
            matrix_noise.append([spectral_norm(draw) / count for draw in u])
    nu1, nu2 = _FACTOR * np.quantile([column_noise, matrix_noise], _LEVEL, axis=(1, 2))
    return float(nu1), float(nu2)


def _places(problem: Program, means: Array) -> Index:
    """Which row of random numbers each entity takes.

    It follows from the entity's data, without units, so that renaming entities changes nothing.
    """
    units = np.where(problem.weights > 0, problem.weights, np.inf)
    rows = zip(problem.x, problem.observed, strict=True)
    sizes = np.array([np.sum(((x[seen] - means) / units) ** 2) for x, seen in rows])
    return np.argsort(np.lexsort([*problem.observed.T, np.round(sizes, 5)]))
