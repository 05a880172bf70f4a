"""Operations on rows that are padded to whole vectors of `LANES` doubles.

The compiler's own vectorised loops spend a short row in their scalar remainder, and most rows here are short.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from lagfilter.solver.jit import Floats, kernel

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def padded(size: int) -> int:
    """A row length for `size` entries: an odd number of cache lines, so a column spreads over the cache."""
    return (-(-size // LANES) | 1) * LANES


def aligned_zeros(rows: int, width: int) -> Floats:
    """Zeros whose rows start on cache lines."""
    memory = np.zeros(rows * width + LANES)
    start = -memory.ctypes.data // 8 % LANES
    return memory[start : start + rows * width].reshape(rows, width)


def _vector_operation(accumulate: bool) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def vector_at(index: int) -> Any:
            data = context.make_array(signature.args[index])(context, builder, arguments[index]).data
            return builder.bitcast(builder.gep(data, [arguments[3]]), _VECTOR.as_pointer())

        factor = ir.Constant(_VECTOR, ir.Undefined)
        for lane in range(LANES):
            factor = builder.insert_element(factor, arguments[1], ir.IntType(32)(lane))
        value = builder.fmul(factor, builder.load(vector_at(2), align=8), flags=["contract"])
        if accumulate:
            value = builder.fadd(builder.load(vector_at(0), align=8), value, flags=["contract"])
        builder.store(value, vector_at(0), align=8)

    def declare(_: Any, y: Any, a: Any, x: Any, at: Any) -> Any:
        return types.void(y, types.float64, x, types.intp), generate

    return intrinsic(declare)


_add_vector, _set_vector = _vector_operation(True), _vector_operation(False)


@kernel(inline=True)
def add_scaled(y: Floats, a: float, x: Floats, size: int) -> None:
    """y += a x."""
    for block in range((size + LANES - 1) >> 3):
        _add_vector(y, a, x, block * LANES)


@kernel(inline=True)
def set_scaled(y: Floats, a: float, x: Floats, size: int) -> None:
    """y = a x."""
    for block in range((size + LANES - 1) >> 3):
        _set_vector(y, a, x, block * LANES)


@kernel(inline=True)
def dot(x: Floats, y: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += x[i] * y[i]
    return total
