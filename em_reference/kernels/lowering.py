"""Economies in how Numba lowers a kernel, whose arguments are tuples of dozens of arrays.

- Such a tuple is passed whole, and not as hundreds of scalars.
- No reference is counted to an argument, or to a part or view of one: the caller holds those.
- An index that is not a constant is taken not to be negative, which lets loops vectorise.
"""

import operator
from types import SimpleNamespace
from typing import Any

import numpy as np
from numba.core import compiler_machinery, datamodel, ir, ir_utils, lowering, typed_passes, types


class _Whole:
    """The data model of an argument that is passed as it is held."""

    def __init__(self, model: Any) -> None:
        self.get_argument_type = model.get_value_type

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    from_argument = as_argument


def with_whole_tuples(context: Any) -> Any:
    def lookup(kind: Any) -> Any:
        model = context.data_model_manager[kind]
        return _Whole(model) if isinstance(kind, types.BaseNamedTuple) else model

    models = SimpleNamespace(lookup=lookup)
    return context.subtarget(get_arg_packer=lambda kinds: datamodel.ArgPacker(models, kinds))


def _parts(index: Any) -> tuple[Any, ...]:
    return tuple(index.types) if isinstance(index, types.BaseTuple) else (index,)


def _is_basic(index: Any) -> bool:
    return all(isinstance(part, types.Integer | types.SliceType) for part in _parts(index))


def _unsigned(index: Any) -> Any:
    parts = [types.uintp if isinstance(part, types.Integer) else part for part in _parts(index)]
    return types.BaseTuple.from_types(parts) if isinstance(index, types.BaseTuple) else parts[0]


def _lender(value: Any, typemap: Any) -> str | None:
    """The variable of which this value is a copy, a field or a view."""
    if isinstance(value, ir.Var):
        return str(value.name)
    if not (isinstance(value, ir.Expr) and value.op in ("getattr", "getitem", "static_getitem")):
        return None
    whole = typemap[value.value.name]
    if isinstance(whole, types.Array) and value.op != "getattr":
        index = value.index if value.op == "getitem" else value.index_var
        return value.value.name if index and _is_basic(typemap[index.name]) else None
    return value.value.name if isinstance(whole, types.BaseTuple) else None


def borrowed_names(function: Any, typemap: Any) -> set[str]:
    assignments = [one for block in function.blocks.values() for one in block.find_insts(ir.Assign)]
    loans = [
        (one.target.name, _lender(one.value, typemap))
        for one in assignments
        if not isinstance(one.value, ir.Arg)
    ]
    borrowed = {one.target.name for one in assignments}
    while owners := {name for name, lender in loans if lender not in borrowed} & borrowed:
        borrowed -= owners
    return borrowed


class _Lower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self._borrowed = borrowed_names(self.func_ir, self.fndesc.typemap)

    def lower_inst(self, inst: Any) -> None:
        name = inst.target.name if isinstance(inst, ir.Assign) else None
        name = inst.value if isinstance(inst, ir.Del) else name
        counts = self.context.enable_nrt
        self.context.enable_nrt = counts and name not in self._borrowed
        try:
            super().lower_inst(inst)
        finally:
            self.context.enable_nrt = counts

    def _apply(self, function: Any, signature: Any, *operands: Any) -> Any:
        """Without resolving the operands' types a second time, as Numba would."""
        values = [
            self.context.cast(self.builder, self.loadvar(one.name), self.typeof(one.name), kind)
            for one, kind in zip(operands, signature.args, strict=True)
        ]
        return self.context.get_function(function, signature)(self.builder, values)

    def _counts_forwards(self, array: Any, index: Any) -> bool:
        if not (
            isinstance(self.typeof(array.name), types.Array) and _is_basic(self.typeof(index.name))
        ):
            return False
        made = ir_utils.guard(ir_utils.get_definition, self.func_ir, index)
        parts = made.items if getattr(made, "op", None) == "build_tuple" else [index]
        constants = [ir_utils.guard(ir_utils.find_const, self.func_ir, part) for part in parts]
        return all(part >= 0 for one in constants if one for part in np.ravel(one))

    def lower_getitem(self, kind: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        if not self._counts_forwards(array, index):
            return super().lower_getitem(kind, expr, array, index, signature)
        forwards = signature.replace(args=(signature.args[0], _unsigned(signature.args[1])))
        value = self._apply(operator.getitem, forwards, array, index)
        return self.context.cast(self.builder, value, signature.return_type, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if not self._counts_forwards(array, index):
            return super().lower_setitem(array, index, value, signature)
        whole, position, item = signature.args
        forwards = signature.replace(args=(whole, _unsigned(position), item))
        return self._apply(operator.setitem, forwards, array, index, value)

    def lower_binop(self, kind: Any, expr: Any, function: Any) -> Any:
        signature = self.fndesc.calltypes[expr]
        if function is operator.pow or not set(signature.args) <= {types.float64, types.int64}:
            return super().lower_binop(kind, expr, function)
        value = self._apply(function, signature, expr.lhs, expr.rhs)
        return self.context.cast(self.builder, value, signature.return_type, kind)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class BorrowingLowering(typed_passes.NativeLowering):
    _name = "em_reference_borrowing_lowering"

    @property
    def lowering_class(self) -> Any:
        return _Lower
