"""Long sums of products in a fixed order that is also fast.

A compiler vectorises a sum only if it may reorder it at will, so the lanes are spelt out.
"""

import functools
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from em_reference.arrays import Floats
from em_reference.kernels.jit import inlined

_LANES = 16  # partial sums, fixed so that the result does not depend on the processor


@intrinsic
def _sum_in_lanes(typing_context: Any, lines: Any, n_rounds: Any) -> Any:
    if not (isinstance(lines, types.UniTuple) and lines.dtype.layout == "C"):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), _LANES)
        as_array = context.make_array(lines.dtype)
        starts = [
            builder.bitcast(as_array(context, builder, line).data, vector.as_pointer())
            for line in cgutils.unpack_tuple(builder, arguments[0])
        ]
        total = cgutils.alloca_once_value(builder, vector([0.0] * _LANES))
        with cgutils.for_range(builder, arguments[1]) as loop:
            terms = [builder.load(builder.gep(start, [loop.index]), align=8) for start in starts]
            builder.store(
                builder.fadd(builder.load(total), functools.reduce(builder.fmul, terms)), total
            )
        lanes = builder.load(total)
        sums = [builder.extract_element(lanes, ir.IntType(32)(lane)) for lane in range(_LANES)]
        while half := len(sums) // 2:
            sums = list(map(builder.fadd, sums[:half], sums[half:]))
        return sums[0]

    return types.float64(lines, types.intp), generate


@inlined
def sum_of_pairs(first: Floats, second: Floats, count: int) -> float:
    total = _sum_in_lanes((first, second), count // _LANES)
    for i in range(count - count % _LANES, count):
        total += first[i] * second[i]
    return total


@inlined
def sum_of_triples(first: Floats, second: Floats, third: Floats, count: int) -> float:
    total = _sum_in_lanes((first, second, third), count // _LANES)
    for i in range(count - count % _LANES, count):
        total += first[i] * second[i] * third[i]
    return total
