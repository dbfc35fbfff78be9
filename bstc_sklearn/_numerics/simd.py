"""Operations on contiguous arrays of floats, written with explicit wide instructions.

LLVM only vectorises a loop of unknown length from about 16 elements up. The sampler's loops run
over periods and coefficients, which are usually fewer.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from .jit.internals import cgutils
from .lanes import broadcast

_FLAGS, _IN_ORDER = ("contract", "reassoc"), ("contract",)
_DOUBLE = ir.DoubleType()
_WIDTHS = 8, 4, 2, 1


def dot(left: np.ndarray, right: np.ndarray) -> float:
    """Return the inner product of a contiguous array with as many leading items of another."""
    return float(left.ravel() @ right.ravel()[: left.size])


def clear(values: np.ndarray) -> None:
    """Set a contiguous array to zero."""
    values.fill(0.0)


def add_scaled(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    """Add ``factor * source`` to as many leading items of ``target``. Both are contiguous."""
    target.ravel()[: source.size] += factor * source.ravel()


def add_combination(
    target: np.ndarray, scale: float, factors: np.ndarray, rows: np.ndarray
) -> None:
    """Add ``scale * factors @ rows`` to a vector, from the leading rows and columns."""
    target += scale * (factors.ravel() @ rows[: factors.size, : target.size])


def add_dots(target: np.ndarray, scale: float, rows: np.ndarray, vector: np.ndarray) -> None:
    """Add ``scale * rows @ vector`` to the leading items of ``target``, by leading columns."""
    target[: len(rows)] += scale * (rows[:, : vector.size] @ vector)


def aligned_zeros(*shape: int) -> np.ndarray:
    """Allocate an array that starts on a cache line, where wide instructions read it fastest."""
    size, width = math.prod(shape), _WIDTHS[0]
    room = np.zeros(size + width)
    start = -room.ctypes.data // room.itemsize % width
    return room[start : start + size].reshape(shape)


def as_matrix(flat: np.ndarray, n_rows: int, n_columns: int) -> np.ndarray:
    """View the leading items of a vector as a matrix, without the checks of a reshape."""
    return flat[: n_rows * n_columns].reshape(n_rows, n_columns)


def _is_contiguous(*arrays: Any) -> bool:
    return all(array.layout == "C" and array.dtype == types.float64 for array in arrays)


def _in_pieces(
    builder: Any, length: Any, emit: Callable[[Any, int], None], widths: tuple[int, ...] = _WIDTHS
) -> None:
    """Call ``emit(offset, width)`` for pieces of the first width, and then of its halves."""
    index = length.type
    with cgutils.for_range(builder, builder.udiv(length, index(widths[0]))) as loop:
        emit(builder.mul(loop.index, index(widths[0])), widths[0])
    for width in widths[1:]:
        with builder.if_then(cgutils.is_true(builder, builder.and_(length, index(width)))):
            emit(builder.and_(length, index(-2 * width)), width)


def _pointer(builder: Any, array: Any, offset: Any, width: int) -> Any:
    vector = ir.VectorType(_DOUBLE, width)
    return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())


def _load(builder: Any, array: Any, offset: Any, width: int) -> Any:
    return builder.load(_pointer(builder, array, offset, width), align=8)


def _add_to(builder: Any, target: Any, offset: Any, scale: Any, vector: Any) -> None:
    width = vector.type.count
    product = builder.fmul(broadcast(builder, scale, width), vector, flags=_FLAGS)
    total = builder.fadd(_load(builder, target, offset, width), product, flags=_FLAGS)
    builder.store(total, _pointer(builder, target, offset, width), align=8)


def _zeros(width: int) -> Any:
    """Return negative zeros, which LLVM can drop from a sum and cannot store by a slow call."""
    return ir.VectorType(_DOUBLE, width)([-0.0] * width)


def _pick(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    mask = ir.VectorType(ir.IntType(32), len(lanes))(list(lanes))
    return builder.shuffle_vector(first, second, mask)


def _unpack(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [
        context.make_array(kind)(context, builder, value)
        if isinstance(kind, types.Array)
        else value
        for kind, value in zip(signature.args, values, strict=True)
    ]


def _emit_dots(builder: Any, rows: Any, starts: list[Any], vector: Any) -> Any:
    """Emit the products of a vector with the one, two or four rows that begin at ``starts``."""
    full = _WIDTHS[0]
    sums = [cgutils.alloca_once_value(builder, _zeros(full)) for _ in starts]

    def emit(offset: Any, width: int) -> None:
        def padded(array: Any, place: Any) -> Any:
            items, zeros = _load(builder, array, place, width), ir.VectorType(_DOUBLE, width)(None)
            return _pick(builder, items, zeros, [min(lane, width) for lane in range(full)])

        shared = padded(vector, offset)
        for start, total in zip(starts, sums, strict=True):
            product = builder.fmul(shared, padded(rows, builder.add(start, offset)), flags=_FLAGS)
            builder.store(builder.fadd(builder.load(total), product, flags=_FLAGS), total)

    def halved(total: Any) -> Any:
        width = total.type.count
        halves = (_pick(builder, total, total, range(k, k + width // 2)) for k in (0, width // 2))
        return builder.fadd(*halves, flags=_FLAGS)

    _in_pieces(builder, vector.nitems, emit)
    totals = [halved(builder.load(each)) for each in sums]
    while len(totals) > 1:  # interleave the rows' lanes, and add them in halves
        half, woven = len(totals) // 2, [0, 4, 1, 5, 2, 6, 3, 7]
        totals = [halved(_pick(builder, totals[k], totals[half + k], woven)) for k in range(half)]
    while totals[0].type.count > len(starts):
        totals[0] = halved(totals[0])
    return totals[0]


@type_callable(dot)
def _type_dot(context: Any) -> Any:
    return lambda left, right: types.float64 if _is_contiguous(left, right) else None


@lower_builtin(dot, types.Array, types.Array)
def _emit_dot(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    left, right = _unpack(context, builder, signature, values)
    total = _emit_dots(builder, right, [left.nitems.type(0)], left)
    return builder.extract_element(total, ir.IntType(32)(0))


@type_callable(clear)
def _type_clear(context: Any) -> Any:
    return lambda values: types.none if _is_contiguous(values) else None


@lower_builtin(clear, types.Array)
def _emit_clear(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (target,) = _unpack(context, builder, signature, values)

    def emit(offset: Any, width: int) -> None:
        builder.store(_zeros(width), _pointer(builder, target, offset, width), align=8)

    _in_pieces(builder, target.nitems, emit)
    return context.get_dummy_value()


@type_callable(add_scaled)
def _type_add_scaled(context: Any) -> Any:
    return lambda target, factor, source: types.none if _is_contiguous(target, source) else None


@lower_builtin(add_scaled, types.Array, types.float64, types.Array)
def _emit_add_scaled(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    target, factor, source = _unpack(context, builder, signature, values)

    def emit(offset: Any, width: int) -> None:
        _add_to(builder, target, offset, factor, _load(builder, source, offset, width))

    _in_pieces(builder, source.nitems, emit)
    return context.get_dummy_value()


def _type_product(context: Any) -> Any:
    return lambda target, scale, left, right: (
        types.none if _is_contiguous(target, left, right) and scale == types.float64 else None
    )


type_callable(add_combination)(_type_product)
type_callable(add_dots)(_type_product)


@lower_builtin(add_combination, types.Array, types.float64, types.Array, types.Array)
def _emit_add_combination(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    target, scale, factors, rows = _unpack(context, builder, signature, values)
    stride = builder.extract_value(rows.shape, 1)

    def emit(offset: Any, width: int) -> None:
        total = cgutils.alloca_once_value(builder, _zeros(width))

        def add_rows(first: Any, count: int) -> None:
            """Sum some rows apart from the total, so that the next need not wait for them."""
            terms = []
            for row in (builder.add(first, first.type(each)) for each in range(count)):
                factor = broadcast(builder, builder.load(builder.gep(factors.data, [row])), width)
                items = _load(builder, rows, builder.add(builder.mul(row, stride), offset), width)
                terms.append(builder.fmul(factor, items, flags=_IN_ORDER))
            add = functools.partial(builder.fadd, flags=_IN_ORDER)
            builder.store(functools.reduce(add, [*terms, builder.load(total)]), total)

        _in_pieces(builder, factors.nitems, add_rows, _WIDTHS[1:])
        _add_to(builder, target, offset, scale, builder.load(total))

    _in_pieces(builder, target.nitems, emit)
    return context.get_dummy_value()


@lower_builtin(add_dots, types.Array, types.float64, types.Array, types.Array)
def _emit_add_dots(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    target, scale, rows, vector = _unpack(context, builder, signature, values)
    n_rows, stride = cgutils.unpack_tuple(builder, rows.shape)

    def emit(first: Any, count: int) -> None:
        starts = [builder.mul(builder.add(first, first.type(k)), stride) for k in range(count)]
        _add_to(builder, target, first, scale, _emit_dots(builder, rows, starts, vector))

    _in_pieces(builder, n_rows, emit, _WIDTHS[1:])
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
