"""Two vector operations, written with explicit four-wide instructions.

LLVM only vectorises a loop of unknown length from about 16 elements up. The sampler's loops run
over periods and coefficients, which are usually fewer.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from ..jit.internals import cgutils
from .lanes import broadcast

_FLAGS = ("contract", "reassoc")
_DOUBLE = ir.DoubleType()


def dot(left: np.ndarray, right: np.ndarray) -> float:
    """Return the inner product of a contiguous array with as many leading items of another."""
    return float(left.ravel() @ right.ravel()[: left.size])


def add_scaled(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    """Add ``factor * source`` to as many leading items of ``target``. Both are contiguous."""
    target.ravel()[: source.size] += factor * source.ravel()


def as_matrix(flat: np.ndarray, n_rows: int, n_columns: int) -> np.ndarray:
    """View the leading items of a vector as a matrix, without the checks of a reshape."""
    return flat[: n_rows * n_columns].reshape(n_rows, n_columns)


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


@type_callable(dot)
def _type_dot(context: Any) -> Any:
    return lambda left, right: types.float64 if _is_contiguous(left, right) else None


@lower_builtin(dot, types.Array, types.Array)
def _emit_dot(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    left, right = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args, values, strict=True)
    )
    sums = {
        width: cgutils.alloca_once_value(builder, ir.VectorType(_DOUBLE, width)([0.0] * width))
        for width in (4, 2, 1)
    }

    def emit(offset: Any, width: int) -> None:
        factors = _load(builder, left, offset, width), _load(builder, right, offset, width)
        product = builder.fmul(*factors, flags=_FLAGS)
        builder.store(builder.fadd(builder.load(sums[width]), product, flags=_FLAGS), sums[width])

    _in_pieces(builder, left.nitems, emit)
    total = _DOUBLE(-0.0)
    for width, partial in sums.items():
        for lane in range(width):
            item = builder.extract_element(builder.load(partial), ir.IntType(32)(lane))
            total = builder.fadd(total, item, flags=_FLAGS)
    return total


@type_callable(add_scaled)
def _type_add_scaled(context: Any) -> Any:
    return lambda target, factor, source: types.none if _is_contiguous(target, source) else None


@lower_builtin(add_scaled, types.Array, types.float64, types.Array)
def _emit_add_scaled(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    target = context.make_array(signature.args[0])(context, builder, values[0])
    source = context.make_array(signature.args[2])(context, builder, values[2])

    def emit(offset: Any, width: int) -> None:
        factor = broadcast(builder, values[1], width)
        product = builder.fmul(factor, _load(builder, source, offset, width), flags=_FLAGS)
        total = builder.fadd(_load(builder, target, offset, width), product, flags=_FLAGS)
        builder.store(total, _pointer(builder, target, offset, width), align=8)

    _in_pieces(builder, source.nitems, emit)
    return context.get_dummy_value()


@type_callable(as_matrix)
def _type_as_matrix(context: Any) -> Any:
    return lambda flat, n_rows, n_columns: flat.copy(ndim=2) if _is_contiguous(flat) else None


@lower_builtin(as_matrix, types.Array, types.intp, types.intp)
def _emit_as_matrix(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    flat = context.make_array(signature.args[0])(context, builder, values[0])
    view = context.make_array(signature.return_type)(context, builder)
    strides = [builder.mul(values[2], flat.itemsize), flat.itemsize]
    shape = list(values[1:])
    context.populate_array(
        view, data=flat.data, shape=shape, strides=strides, itemsize=flat.itemsize, meminfo=None
    )
    return view._getvalue()
