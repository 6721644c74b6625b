"""Independent jobs through joblib: in this process, on local workers or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits
from tqdm import tqdm

Result = TypeVar("Result")


def run_jobs(
    function: Callable[..., Result],
    jobs: Sequence[tuple[Any, ...]],
    title: str,
    n_jobs: int = 1,
    scheduler: str | None = None,
    always_show: bool = False,
) -> Iterator[Result]:
    """Yield ``function(*job)`` for each job, in order, under a progress bar.

    The bar shows on a terminal once the work has taken a second, or with `always_show`.
    """
    if not isinstance(n_jobs, int) or n_jobs == 0:
        raise ValueError(f"n_jobs is {n_jobs!r}. Use a number of workers, or -1 for every core.")
    bar = tqdm(
        total=len(jobs), desc=title, leave=False, delay=1, disable=False if always_show else None
    )
    with _backend(n_jobs, scheduler), bar:
        for result in Parallel(return_as="generator")(
            delayed(_on_one_thread)(function, job) if len(jobs) > 1 else delayed(function)(*job)
            for job in jobs
        ):
            bar.update()
            yield result


def _on_one_thread(function: Callable[..., Result], job: tuple[Any, ...]) -> Result:
    """BLAS rounds differently with more threads, and results must not depend on the workers."""
    with threadpool_limits(1):
        return function(*job)


@contextmanager
def _backend(n_jobs: int, scheduler: str | None) -> Iterator[None]:
    if scheduler is None:
        with parallel_config(n_jobs=n_jobs):
            yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("A scheduler needs Dask. Install latentqr with its dask extra.") from None
    with Client(scheduler, timeout=15), parallel_config(backend="dask", n_jobs=-1):
        yield
