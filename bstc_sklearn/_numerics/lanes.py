"""Four floats in one vector register, for filtering an area under four clusters at once.

Called from Python, the same functions work on NumPy arrays of length four.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


def load(source: np.ndarray) -> np.ndarray:
    """Read the first four items of a contiguous vector."""
    return source[:WIDTH].copy()


def store(target: np.ndarray, lanes: np.ndarray) -> None:
    """Overwrite the first four items of a contiguous vector."""
    target[:WIDTH] = lanes


def splat(value: float) -> np.ndarray:
    """Repeat a float in every lane."""
    return np.full(WIDTH, value)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES, _ROW = _Lanes(), types.float64[::1]


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _define(function: Any, result: Any, *arguments: Any) -> Any:
    """Give a function one signature in compiled code. Decorates what emits its instructions."""

    def type_of(given: tuple) -> Any:
        return result if given == arguments else None

    unary, binary = (lambda a: type_of((a,))), (lambda a, b: type_of((a, b)))
    type_callable(function)(lambda context: unary if len(arguments) == 1 else binary)
    return lower_builtin(function, *arguments)


def _address(context: Any, builder: Any, row: Any) -> Any:
    array = context.make_array(_ROW)(context, builder, row)
    return builder.bitcast(array.data, _VECTOR.as_pointer())


@_define(load, _LANES, _ROW)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, values[0]), align=8)


@_define(store, types.none, _ROW, _LANES)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[1], _address(context, builder, values[0]), align=8)
    return context.get_dummy_value()


@_define(splat, _LANES, types.float64)
def _splat(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return broadcast(builder, values[0], WIDTH)


def broadcast(builder: Any, value: Any, width: int) -> Any:
    """Emit a vector that repeats a float."""
    vector = ir.VectorType(ir.DoubleType(), width)(None)
    for lane in range(width):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _define_operator(function: Any, instruction: str) -> None:
    @_define(function, _LANES, _LANES, _LANES)
    def _emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=("contract",))


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
