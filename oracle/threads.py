"""Limiting BLAS threads where they cost more than they save."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (so that SciPy's BLAS is loaded before the pools are listed)
from threadpoolctl import ThreadpoolController

from ..reference.program import Program

# Below this many cells, threads spend more time waking and waiting than working.
_THREADED_CELLS = 200_000


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def one_thread() -> AbstractContextManager[Any]:
    return _pools().limit(limits=1)


def blas_threads(problem: Program) -> AbstractContextManager[Any]:
    """A context with the thread counts that suit the problem's size."""
    if problem.y.size < _THREADED_CELLS:
        return one_thread()
    # NumPy's and SciPy's wheels each bring a pool, and a pool spins after each call. SciPy's
    # does the heavy factorisations, so NumPy's gives up half its threads to make room.
    ours = [pool for pool in _pools().info() if "numpy" in pool["filepath"]]
    if not ours or len(_pools()) < 2:
        return nullcontext()
    half = -(-ours[0]["num_threads"] // 2)
    return _pools().select(filepath=ours[0]["filepath"]).limit(limits=half)
