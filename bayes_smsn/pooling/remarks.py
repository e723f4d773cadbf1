"""The warnings of one thread's fit, collected while other threads warn as usual.

`warnings.catch_warnings` replaces the state of the whole process, and two threads that use it at
once can leave it replaced for good. The filter and the hook here do nothing in other threads.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_of_thread: dict[int, list[str]] = {}
_lock = threading.Lock()
_shown_as_before = warnings.showwarning


class _WhileCollecting(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return threading.get_ident() in _of_thread


class _Collected(Warning, metaclass=_WhileCollecting):
    """As a filter's category, it matches every warning of a thread that is collecting."""


def _show(message: Any, category: type[Warning], *rest: Any, **options: Any) -> None:
    remarks = _of_thread.get(threading.get_ident())
    if remarks is None:
        _shown_as_before(message, category, *rest, **options)
    elif not issubclass(category, DeprecationWarning):
        remarks.append(str(message))


def _install() -> None:
    global _shown_as_before
    warnings.simplefilter("always", _Collected)
    if warnings.showwarning is not _show:
        _shown_as_before = warnings.showwarning
        warnings.showwarning = _show  # type: ignore[assignment]


def _remove() -> None:
    filters: Any = warnings.filters
    with suppress(ValueError):
        filters.remove(("always", None, _Collected, None, 0))
    if warnings.showwarning is _show:
        warnings.showwarning = _shown_as_before


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    thread = threading.get_ident()
    remarks: list[str] = []
    with _lock:
        outer = _of_thread.get(thread)
        _of_thread[thread] = remarks
        _install()
    try:
        yield remarks
    finally:
        with _lock:
            del _of_thread[thread]
            if outer is not None:
                _of_thread[thread] = outer
            if not _of_thread:
                _remove()
