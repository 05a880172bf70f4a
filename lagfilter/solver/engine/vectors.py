"""A value of `LANES` doubles that kernels hold in registers. LLVM splits it to suit the processor."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 8
"""Eight doubles fill one cache line. The shifts in `lanes`, `tiles` and `total` rely on this number."""
Vector = Any
_FUSING = ["contract", "nsz"]
UNITS = np.eye(LANES)
"""Row i, loaded as a vector, has a one in lane i alone."""
_VECTOR, _LANE = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)
_ZEROS = ir.Constant(_VECTOR, [0.0] * LANES)


class _VectorType(types.Type):  # type: ignore[misc]
    """numba's type for a vector."""


_vector = _VectorType("lagfilter.vector")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _intrinsic(declare: Callable[..., Any]) -> Any:
    """`declare` gives the signature and a code generator. Kernels call it without its first argument."""
    return intrinsic(declare)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _shuffle(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_LANE, LANES), lanes))


def _repeated(builder: Any, a: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), a, _LANE(0))
    return _shuffle(builder, first, first, [0] * LANES)


@_intrinsic
def load(_: Any, row: Any, at: Any) -> Any:
    """row[at : at + LANES], of a contiguous row that is long enough."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _vector(row, types.intp), generate


@_intrinsic
def store(_: Any, row: Any, at: Any, x: Any) -> Any:
    """row[at : at + LANES] = x."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(row, types.intp, _vector), generate


@_intrinsic
def zero(_: Any) -> Any:
    """A vector of zeros."""
    return _vector(), lambda *_: _ZEROS


@_intrinsic
def fused(_: Any, a: Any, x: Any, y: Any) -> Any:
    """a x + y, for a number a."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        a, x, y = arguments
        return builder.fadd(builder.fmul(_repeated(builder, a), x, flags=_FUSING), y, flags=_FUSING)

    return _vector(types.float64, _vector, _vector), generate


@_intrinsic
def interleave(_: Any, x: Any, y: Any) -> Any:
    """x₀ y₀ x₁ y₁ …, as two vectors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = [lane // 2 + lane % 2 * LANES for lane in range(2 * LANES)]
        halves = [
            _shuffle(builder, arguments[0], arguments[1], part) for part in (lanes[:LANES], lanes[LANES:])
        ]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(_vector, 2)(_vector, _vector), generate


@_intrinsic
def multiply_add(_: Any, w: Any, x: Any, y: Any) -> Any:
    """w x + y, lane by lane."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.fadd(builder.fmul(*arguments[:2], flags=_FUSING), arguments[2], flags=_FUSING)

    return _vector(_vector, _vector, _vector), generate


@_intrinsic
def total(_: Any, x: Any) -> Any:
    """The sum of the lanes."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        (x,) = arguments
        for shift in (4, 2, 1):
            x = builder.fadd(x, _shuffle(builder, x, x, [lane ^ shift for lane in range(LANES)]))
        return builder.extract_element(x, _LANE(0))

    return types.float64(_vector), generate


def _lane_by_lane(build: Callable[[Any, Any, Any], Any]) -> Any:
    """An operation on two vectors."""

    def declare(_: Any, x: Any, y: Any) -> Any:
        return _vector(_vector, _vector), lambda _, builder, __, arguments: build(builder, *arguments)

    return _intrinsic(declare)


plus = _lane_by_lane(lambda builder, x, y: builder.fadd(x, y, flags=_FUSING))
minus = _lane_by_lane(lambda builder, x, y: builder.fsub(x, y, flags=_FUSING))
times = _lane_by_lane(lambda builder, x, y: builder.fmul(x, y, flags=_FUSING))
over = _lane_by_lane(lambda builder, x, y: builder.fdiv(x, y))
larger = _lane_by_lane(lambda builder, x, y: builder.select(builder.fcmp_ordered(">", y, x), y, x))
"""y where it is greater than x, and otherwise x. So NaN in y is passed over."""
least_positive = _lane_by_lane(
    lambda builder, x, y: builder.select(
        builder.and_(builder.fcmp_ordered("<", y, x), builder.fcmp_ordered(">", y, _ZEROS)), y, x
    )
)
"""y where it lies between zero and x, and otherwise x."""
unless_missing = _lane_by_lane(
    lambda builder, x, y: builder.select(builder.fcmp_ordered("ord", x, x), y, _ZEROS)
)
"""y, but zero where x is NaN."""


@_intrinsic
def repeated(_: Any, a: Any) -> Any:
    """The number a in every lane."""
    return _vector(types.float64), lambda _, builder, __, arguments: _repeated(builder, arguments[0])


def _lane_addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    numbers, starts = (
        context.make_array(signature.args[k])(context, builder, arguments[k]).data for k in (0, 1)
    )
    first = builder.gep(numbers, [arguments[2]])
    return [builder.gep(first, [builder.load(builder.gep(starts, [_LANE(lane)]))]) for lane in range(LANES)]


@_intrinsic
def load_apart(_: Any, numbers: Any, starts: Any, at: Any) -> Any:
    """numbers[starts + at], for `starts` [LANES]. Both arrays are contiguous."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = _ZEROS
        for lane, address in enumerate(_lane_addresses(context, builder, signature, arguments)):
            result = builder.insert_element(result, builder.load(address), _LANE(lane))
        return result

    return _vector(numbers, starts, types.intp), generate


@_intrinsic
def store_apart(_: Any, numbers: Any, starts: Any, at: Any, x: Any) -> Any:
    """numbers[starts + at] = x."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for lane, address in enumerate(_lane_addresses(context, builder, signature, arguments)):
            builder.store(builder.extract_element(arguments[3], _LANE(lane)), address)

    return types.void(numbers, starts, types.intp, _vector), generate


@_intrinsic
def store_pair_apart(_: Any, numbers: Any, starts: Any, at: Any, x: Any, y: Any) -> Any:
    """`store_apart` for x at `at` and y just after it, in half as many stores."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for lane, address in enumerate(_lane_addresses(context, builder, signature, arguments)):
            lanes = ir.Constant(ir.VectorType(_LANE, 2), [lane, LANES + lane])
            pair = builder.shuffle_vector(arguments[3], arguments[4], lanes)
            builder.store(pair, builder.bitcast(address, pair.type.as_pointer()), align=8)

    return types.void(numbers, starts, types.intp, _vector, _vector), generate
