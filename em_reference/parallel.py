"""Threads for kernels that release the GIL. No result depends on how many there are."""

import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_local = threading.local()
_pools: dict[tuple[int, int], ThreadPoolExecutor] = {}


def available_cores() -> int:
    """The threads that the caller may use: its limit if one is set, else the machine's."""
    if limit := getattr(_local, "limit", None):
        return int(limit)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def limit_cores(cores: int | None) -> Iterator[None]:
    previous = getattr(_local, "limit", None)
    _local.limit = cores or previous
    try:
        yield
    finally:
        _local.limit = previous


@functools.cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, which must be loaded to be found

    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """BLAS rounds differently on more threads, and a chain magnifies any difference."""
    with _blas().limit(limits=1, user_api="blas"):
        yield


def _keep_serial() -> None:
    _local.limit = 1


def thread_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Apply `function` to each item in order. Calls nested inside it run serially."""
    items = list(items)
    cores = available_cores()
    if cores == 1 or len(items) <= 1:
        return [function(item) for item in items]
    key = (os.getpid(), cores)  # a forked child inherits the pool but not its threads
    if key not in _pools:
        _pools[key] = ThreadPoolExecutor(cores, initializer=_keep_serial)
    return list(_pools[key].map(function, items))
