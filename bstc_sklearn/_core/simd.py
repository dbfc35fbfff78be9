"""Two vector operations, written with explicit four-wide instructions.

LLVM only vectorises a loop of unknown length from about 16 elements up. The sampler's loops run
over periods and coefficients, which are usually fewer.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

_FLAGS = ("contract", "reassoc")
_DOUBLE = ir.DoubleType()


def dot(left: np.ndarray, right: np.ndarray) -> float:
    """Return the inner product of a contiguous array with as many leading items of another."""
    return float(left.ravel() @ right.ravel()[: left.size])


def add_scaled(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    """Add ``factor * source`` to as many leading items of ``target``. Both are contiguous."""
    target.ravel()[: source.size] += factor * source.ravel()


def _is_contiguous(*arrays: Any) -> bool:
    return all(array.layout == "C" and array.dtype == types.float64 for array in arrays)


def _in_pieces(builder: Any, length: Any, emit: Callable[[Any, int], None]) -> None:
    """Call ``emit(offset, width)`` for pieces of four items, then of two and one."""
    index = length.type
    with cgutils.for_range(builder, builder.lshr(length, index(2))) as loop:
        emit(builder.shl(loop.index, index(2)), 4)
    for width in (2, 1):
        with builder.if_then(cgutils.is_true(builder, builder.and_(length, index(width)))):
            emit(builder.and_(length, index(-2 * width)), width)


def _pointer(builder: Any, array: Any, offset: Any, width: int) -> Any:
    vector = ir.VectorType(_DOUBLE, width)
    return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())


def _load(builder: Any, array: Any, offset: Any, width: int) -> Any:
    return builder.load(_pointer(builder, array, offset, width), align=8)


@intrinsic
def _dot(typing_context: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a = context.make_array(left)(context, builder, values[0])
        b = context.make_array(right)(context, builder, values[1])
        sums = {
            width: cgutils.alloca_once_value(builder, ir.VectorType(_DOUBLE, width)([0.0] * width))
            for width in (4, 2, 1)
        }

        def emit(offset: Any, width: int) -> None:
            factors = _load(builder, a, offset, width), _load(builder, b, offset, width)
            product = builder.fmul(*factors, flags=_FLAGS)
            builder.store(
                builder.fadd(builder.load(sums[width]), product, flags=_FLAGS), sums[width]
            )

        _in_pieces(builder, a.nitems, emit)
        total = _DOUBLE(-0.0)
        for width, partial in sums.items():
            for lane in range(width):
                item = builder.extract_element(builder.load(partial), ir.IntType(32)(lane))
                total = builder.fadd(total, item, flags=_FLAGS)
        return total

    return (types.float64(left, right), generate) if _is_contiguous(left, right) else None


@intrinsic
def _add_scaled(typing_context: Any, target: Any, factor: Any, source: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        into = context.make_array(target)(context, builder, values[0])
        added = context.make_array(source)(context, builder, values[2])

        def emit(offset: Any, width: int) -> None:
            scale = ir.VectorType(_DOUBLE, width)(None)
            for lane in range(width):
                scale = builder.insert_element(scale, values[1], ir.IntType(32)(lane))
            product = builder.fmul(scale, _load(builder, added, offset, width), flags=_FLAGS)
            total = builder.fadd(_load(builder, into, offset, width), product, flags=_FLAGS)
            builder.store(total, _pointer(builder, into, offset, width), align=8)

        _in_pieces(builder, added.nitems, emit)
        return context.get_dummy_value()

    signature = types.void(target, types.float64, source)
    return (signature, generate) if _is_contiguous(target, source) else None


@overload(dot, jit_options={"_nrt": False, "forceinline": True}, strict=False)
def _compile_dot(left: Any, right: Any) -> Any:
    return lambda left, right: _dot(left, right)


@overload(add_scaled, jit_options={"_nrt": False, "forceinline": True}, strict=False)
def _compile_add_scaled(target: Any, factor: Any, source: Any) -> Any:
    return lambda target, factor, source: _add_scaled(target, factor, source)
