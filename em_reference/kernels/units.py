"""Numba's compiler, arranged so that each kernel is compiled once.

Left to itself, Numba copies a function into every caller, optimises it there again, and gives each
one a wrapper for Python. Here a kernel is a unit of machine code that its callers reach by name.
This leans on Numba's internals, so jit.py uses it only with the versions that it is tested on.
"""

import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler, imputils, registry, typed_passes
from numba.core.types import Type

from em_reference.kernels.lowering import BorrowingLowering, with_whole_tuples

_TARGET = registry.cpu_target
_loaded: set[str] = set()


@functools.cache
def _no_bitcode() -> bytes:
    return bytes(binding.parse_assembly("").as_bitcode())


@dataclass(frozen=True, eq=False)
class Unit:
    """One kernel for one signature. To a caller it acts as a library that is linked in."""

    description: Any
    code: bytes
    """Bitcode if it is to be inlined, and otherwise machine code."""
    callees: tuple["Unit", ...]

    def __call__(self) -> None:
        """Load it. Numba stores it with a cached caller, and calls this first."""
        if (symbol := self.description.mangled_name) not in _loaded:
            for load in self.callees:
                load()
            if not self.description.inline:
                stored = symbol, "object", (self.code, _no_bitcode())
                _TARGET.target_context.codegen().unserialize_library(stored)
            _loaded.add(symbol)

    def lower_call(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.add_linking_libs([self])
        call = imputils.user_function(self.description, ())
        return call(with_whole_tuples(context), builder, signature, arguments)

    @property
    def _reload_init(self) -> set["Unit"]:
        return {self}

    def _ensure_finalized(self) -> None:
        self()

    def _get_module_for_linking(self) -> Any:
        return binding.parse_bitcode(self.code if self.description.inline else _no_bitcode())


class _Library(codegen.JITCodeLibrary):
    """Optimised once, where Numba's own is optimised three times."""

    is_inlined = False

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = "internal"
        builder = self._codegen._pass_builder()
        passes = binding.ModulePassManager()
        passes.add_always_inliner_pass()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.add_loop_rotate_pass()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)
        passes, builder = self._codegen._module_pass_manager(loop_vectorize=not self.is_inlined)
        passes.run(self._final_module, builder)

    def _finalize_final_module(self) -> None:
        if self.is_inlined:
            self._finalized = True
        else:
            super()._finalize_final_module()


@functools.cache
def _typing_context(may_allocate: bool) -> Any:
    """One that resolves each call once: Numba tries every template again for every subscript."""
    context = copy.copy(_TARGET.typing_context)
    resolve = _TARGET.typing_context.resolve_function_type
    known = {}

    def resolve_once(function: Any, arguments: Any, keywords: Any) -> Any:
        # A constant subscript comes as its value: a slice has no hash, and True equals 1.
        given = tuple(one if isinstance(one, Type) else repr(one) for one in arguments)
        if (key := (function, given, tuple(dict(keywords).items()))) not in known:
            known[key] = resolve(function, arguments, keywords)
        return known[key]

    context.resolve_function_type = resolve_once
    return context


class Pipeline(compiler.Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        (pipeline,) = super().define_pipelines()
        state.typingctx = _typing_context(state.flags.nrt)
        state.targetctx = with_whole_tuples(state.targetctx)
        state.library = _Library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.is_inlined = state.flags.forceinline
        state.library.enable_object_caching()
        pipeline.passes = [
            (BorrowingLowering if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
        ]
        return [pipeline]


def compile_unit(
    function: Callable[..., Any], types: tuple[Any, ...], options: dict[str, Any]
) -> Unit:
    flags = compiler.Flags()
    context = _TARGET.target_context
    _TARGET.options.parse_as_flags(flags, options | {"nopython": True})
    flags.no_compile = flags.no_cpython_wrapper = True
    result = compiler.compile_extra(
        _TARGET.typing_context, context, function, types, None, flags, {}, pipeline_class=Pipeline
    )
    library = result.library
    description = result.fndesc
    library._ensure_finalized()
    description.typemap = description.calltypes = None
    _loaded.add(description.mangled_name)
    if flags.forceinline:
        code = library._get_module_for_linking().as_bitcode()
    else:
        code = library._get_compiled_object()
    return Unit(description, code, tuple(library._reload_init))
