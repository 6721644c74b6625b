"""Independent jobs through joblib: in this process, on local workers or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from joblib import Parallel, delayed, parallel_config
from tqdm import tqdm

from ..oracle.threads import one_thread

Result = TypeVar("Result")


def run_jobs(
    function: Callable[..., Result],
    jobs: Sequence[tuple[Any, ...]],
    title: str,
    n_jobs: int = 1,
    scheduler: str | None = None,
    study: bool = False,
) -> Iterator[Result]:
    """Yield ``function(*job)`` for each job, in order, under a progress bar.

    The bar shows on a terminal once the work has taken a second. For a long `study` it shows
    in a log too, and results come as they finish, so that each can be saved at once.
    """
    if not isinstance(n_jobs, int) or n_jobs == 0:
        raise ValueError(f"n_jobs is {n_jobs!r}. Use a number of workers, or -1 for every core.")
    shown = {"disable": False, "mininterval": 2} if study else {"disable": None, "delay": 1}
    bar = tqdm(total=len(jobs), desc=title, leave=False, **shown)
    alone = len(jobs) == 1 and not study  # a lone job may use every thread, whoever runs it
    with _backend(1 if alone and scheduler is None else n_jobs, scheduler), bar:
        for result in Parallel(return_as="generator_unordered" if study else "generator")(
            delayed(function)(*job) if alone else delayed(_on_one_thread)(function, job)
            for job in jobs
        ):
            bar.update()
            yield result


def _on_one_thread(function: Callable[..., Result], job: tuple[Any, ...]) -> Result:
    """BLAS rounds differently with more threads, and results must not depend on the workers."""
    with one_thread():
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
