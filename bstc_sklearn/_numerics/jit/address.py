"""Pass a named tuple to kernels by address.

numba passes a tuple by value, as every field of every array in it: some 200 machine words a call
for the sampler's structures. That slows the small kernels and doubles the time to compile.
"""

from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

from .internals import TROUBLE, AttributeTemplate, cgutils

Fields = TypeVar("Fields", bound=tuple)


def by_address(fields: Fields) -> Fields:
    """Return a stand-in for a named tuple, which is valid until the calling function returns."""
    return fields


class _Address(types.Type):
    def __init__(self, target: types.BaseNamedTuple) -> None:
        self.target = target
        super().__init__(f"Reference({target})")


register_model(_Address)(models.OpaqueModel)


class _FieldTypes(AttributeTemplate):
    key = _Address

    def generic_resolve(self, reference: _Address, name: str) -> Any:
        return dict(zip(reference.target.fields, reference.target, strict=True)).get(name)


if not TROUBLE:
    infer_getattr(_FieldTypes)


@lower_getattr_generic(_Address)
def _load_field(context: Any, builder: Any, reference: _Address, address: Any, name: str) -> Any:
    index = reference.target.fields.index(name)
    fields = builder.bitcast(address, context.get_value_type(reference.target).as_pointer())
    value = builder.load(cgutils.gep_inbounds(builder, fields, 0, index))
    # A tuple never changes, so its loads may leave the loops that write to its arrays.
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    if context.enable_nrt:
        context.nrt.incref(builder, reference.target[index], value)
    return value


@type_callable(by_address)
def _type_by_address(context: Any) -> Any:
    return lambda fields: _Address(fields)


@lower_builtin(by_address, types.BaseNamedTuple)
def _take_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = builder.bitcast(cgutils.alloca_once_value(builder, values[0]), cgutils.voidptr_t)
    # An empty instruction that keeps those loads from moving ahead of the store above.
    barrier = ir.FunctionType(cgutils.voidptr_t, [cgutils.voidptr_t])
    return builder.asm(barrier, "", "=r,0,~{memory}", [address], side_effect=True)
