"""Call SciPy's BLAS and LAPACK from compiled code, in place and without the GIL."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

LOWER, NO, TRANSPOSE, RIGHT = (ord(letter) for letter in "LNTR")

for _module, _routines in (("blas", "dtrsm dsyrk dtrsv dgemv dgemm"), ("lapack", "dpotrf")):
    for _name in _routines.split():
        _address = get_cython_function_address(f"scipy.linalg.cython_{_module}", _name)
        binding.add_symbol(f"bstc_{_name}", _address)


@intrinsic(prefer_literal=True)
def fortran(typing_context: Any, routine: Any, arguments: Any) -> Any:
    """Call a routine with a tuple of arrays, floats, integers and character codes."""
    if not isinstance(routine, types.StringLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True):
            if isinstance(kind, types.Array):
                address = context.make_array(kind)(context, builder, value).data
            else:
                # On a little-endian machine, an int32 starts with its character.
                stored = types.int32 if isinstance(kind, types.Integer) else types.float64
                value = context.cast(builder, value, kind, stored)
                address = cgutils.alloca_once_value(builder, value)
            addresses.append(builder.bitcast(address, cgutils.voidptr_t))
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(addresses))
        name = f"bstc_{routine.literal_value}"
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), addresses)
        return context.get_dummy_value()

    return types.void(routine, arguments), generate
