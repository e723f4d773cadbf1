"""Numba decorators, with an on-disk cache that follows the source of every kernel.

There is no fast-math. With it, a function rounds differently in each caller that it is
linked into, and a seed's result would depend on what the cache already held.

A kernel takes positional arguments only, and any negative index in it must be a constant:
see lowering.py.
"""

import contextlib
import functools
import hashlib
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core.compiler_lock import global_compiler_lock

from em_reference.kernels.kernel import Kernel, PlainKernel

Function = TypeVar("Function", bound=Callable[..., Any])
_TESTED_VERSIONS = {(0, minor) for minor in range(65, 69)}
_OUR_IMPORT = re.compile(r"^from ((?:em_reference|bayes_smsn)\S*) import (.*)", re.MULTILINE)


@functools.cache
def _source(module: str) -> str:
    path = getattr(sys.modules.get(module), "__file__", None)
    return Path(path).read_text(encoding="utf-8") if path else ""


def _reachable(module: str, found: set[str]) -> set[str]:
    """The module, and all of ours that it imports, directly or not."""
    found.add(module)
    for package, names in _OUR_IMPORT.findall(_source(module)):
        for name in {package, *(f"{package}.{part}" for part in names.split(", "))} - found:
            _reachable(name, found)
    return found


@functools.cache
def _cache_folder(module: str) -> str:
    # Numba notices a change only in a function's own file, not in what it calls,
    # so the folder is named after all the source that a kernel can reach.
    source = "".join(map(_source, sorted(_reachable(module, set()))))
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("bayes-smsn")
    return str(Path(root, hashlib.sha256(source.encode()).hexdigest()[:16]))


def _with_locked_saves(dispatcher: Any) -> Any:
    """Two processes that save different signatures at once could be given one file name."""
    cache: Any = getattr(dispatcher, "_cache", None)  # private, so a later Numba may lack it

    def save_overload(*arguments: Any) -> None:
        import filelock

        with contextlib.suppress(OSError), filelock.FileLock(Path(cache.cache_path, "lock")):
            type(cache).save_overload(cache, *arguments)

    if cache is not None:
        cache.save_overload = save_overload
    return dispatcher


def _is_writable(folder: str) -> bool:
    with contextlib.suppress(OSError):
        os.makedirs(folder, exist_ok=True)
    return os.access(folder, os.W_OK | os.X_OK)


def _cached(function: Any, folder: str, options: dict[str, Any]) -> Any:
    """With no writable folder, compile in each process. Numba would fall back on the installation,
    and there it would not notice a change in what a kernel calls.
    """
    if not _is_writable(folder):
        return numba.njit(**options)(function)
    config = cast(Any, numba.config)
    with global_compiler_lock:
        previous = config.CACHE_DIR
        config.CACHE_DIR = folder
        try:
            return _with_locked_saves(numba.njit(cache=True, **options)(function))
        except RuntimeError:  # Numba finds no source file, as in a zipped installation.
            return numba.njit(**options)(function)
        finally:
            config.CACHE_DIR = previous


def _jit(function: Function, **options: Any) -> Function:
    options = {"error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": False} | options
    if numba.config.DISABLE_JIT:
        return function
    kind = Kernel if numba.version_info.short in _TESTED_VERSIONS else PlainKernel
    return cast(Function, kind(function, options, _cache_folder(function.__module__), _cached))


def compiled(function: Function) -> Function:
    """Compile a kernel that may create arrays."""
    return _jit(function, _nrt=True)


def threaded(function: Function) -> Function:
    """Like `compiled`, but release the GIL. Short kernels keep it: winning it back is slow."""
    return _jit(function, _nrt=True, nogil=True)


def in_place(function: Function) -> Function:
    """Compile a kernel that creates no array, and so needs no reference counts.

    Counting the arrays inside a tuple would cost more than a row's arithmetic.
    """
    return _jit(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a small function into its callers."""
    return _jit(function, forceinline=True, _nrt=False)
