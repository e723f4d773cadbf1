"""Independent jobs, spread by joblib on this machine or by Dask on a cluster."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

from em_reference.checks import check_count
from em_reference.errors import InputError
from em_reference.parallel import available_cores, limit_cores

Job = TypeVar("Job")
Result = TypeVar("Result")
_CONNECT_SECONDS = 15  # after which a wrong address is reported


def _on_one_core(function: Callable[[Job], Result], index: int, job: Job) -> tuple[int, Result]:
    with limit_cores(1):
        return index, function(job)


def run_jobs(
    function: Callable[[Job], Result],
    jobs: Sequence[Job],
    cores: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[int, Result]]:
    """Yield each job's index and result as it finishes. A job must carry its own seed."""
    task = partial(_on_one_core, function)
    if scheduler is not None:
        return _with_dask(task, jobs, scheduler)
    import joblib

    wanted = available_cores() if cores is None else check_count("cores", cores)
    parallel = joblib.Parallel(
        max(min(wanted, len(jobs)), 1), return_as="generator_unordered", max_nbytes=None
    )
    return parallel(joblib.delayed(task)(*pair) for pair in enumerate(jobs))


def _with_dask(task: Callable[..., Any], jobs: Sequence[Any], scheduler: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install bayes-smsn with the 'dask' extra."
        ) from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:  # the scheduler gives the jobs of a lost worker to another
        with warnings.catch_warnings():  # scattered data would be lost with its worker
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = client.map(task, range(len(jobs)), jobs, pure=False)
        for future in distributed.as_completed(futures, loop=client.loop):
            yield future.result()
