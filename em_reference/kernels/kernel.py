"""A function that Python and compiled code can both call, with its units kept on disk."""

import contextlib
import functools
import gc
import hashlib
import inspect
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import registry, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing import signature, templates
from numba.extending import lower_builtin

from em_reference.kernels.interrupts import call_holding_signals
from em_reference.kernels.units import Pipeline, Unit, compile_unit


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """The compiler makes millions of objects, and looking for cycles takes a fifth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _load(path: Path) -> Any:
    try:
        return pickle.loads(path.read_bytes())
    except (OSError, EOFError, pickle.UnpicklingError):
        return None


def _save(unit: Unit, path: Path) -> None:
    with contextlib.suppress(OSError):  # then each process compiles for itself
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(uuid.uuid4().hex)  # on Windows, tempfile may retry for ever
        partial.write_bytes(pickle.dumps(unit))
        os.replace(partial, path)


class PlainKernel:
    """Compiled in Numba's own way."""

    def __init__(
        self, function: Any, options: dict[str, Any], folder: str, jit: Callable[..., Any]
    ) -> None:
        """`jit` compiles a function for Python to call, and caches it."""
        functools.update_wrapper(self, function)
        self.py_func = function
        self._options = options
        self._folder = folder
        self._jit = jit

    def __reduce__(self) -> str:
        return str(self.py_func.__qualname__)

    def __call__(self, *arguments: Any) -> Any:
        return call_holding_signals(self._entry, arguments)

    @functools.cached_property
    def _entry(self) -> Any:
        return self._jit(self.py_func, self._folder, self._options)

    @functools.cached_property
    def _numba_type_(self) -> Any:
        return numba.typeof(self._entry)


class Kernel(PlainKernel):
    """Compiled once, as a unit that its callers reach by name."""

    @functools.cached_property
    def _units(self) -> dict[tuple[Any, ...], Unit]:
        return {}

    @functools.cached_property
    def _entry(self) -> Any:
        names = ", ".join(inspect.signature(self.py_func).parameters)
        scope: dict[str, Any] = {"__name__": __name__, "_kernel": self}
        # Spelt out, because Numba types `*arguments` in Python, on every call.
        exec(compile(f"def entry({names}): return _kernel({names})", __file__, "exec"), scope)
        entry = scope["entry"]
        entry.__qualname__ = f"{self.py_func.__module__}.{self.py_func.__qualname__}"
        options = self._options | {"forceinline": False, "pipeline_class": Pipeline}
        return self._jit(entry, self._folder, options)

    @functools.cached_property
    def _numba_type_(self) -> Any:
        def resolve(template: Any, given: Any, keywords: Any) -> Any:
            unit = self._unit(tuple(map(types.unliteral, given)))
            return signature(unit.description.restype, *unit.description.argtypes)

        @lower_builtin(self, types.VarArg(types.Any))
        def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
            return self._unit(tuple(call.args)).lower_call(context, builder, call, arguments)

        members = {"key": self, "generic": resolve}
        return types.Function(type(self.py_func.__name__, (templates.AbstractTemplate,), members))

    @global_compiler_lock
    def _unit(self, given: tuple[Any, ...]) -> Unit:
        if given not in self._units:
            path = self._path(given)
            if (unit := _load(path)) is None:
                with _without_collection():
                    _save(unit := compile_unit(self.py_func, given, self._options), path)
            self._units[given] = unit
        return self._units[given]

    def _path(self, given: tuple[Any, ...]) -> Path:
        machine = registry.cpu_target.target_context.codegen().magic_tuple()
        key = repr((self.py_func.__module__, given, machine, numba.__version__, sys.version))
        digest = hashlib.sha256(key.encode()).hexdigest()[:16]
        return Path(self._folder, f"{self.py_func.__qualname__}-{digest}.unit")
