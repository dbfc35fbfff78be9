"""Call SciPy's BLAS and LAPACK from compiled code, in place and without the GIL."""

import sys
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.extending import get_cython_function_address, intrinsic

from .jit.internals import cgutils

LOWER, NO, TRANSPOSE, RIGHT = (ord(letter) for letter in "LNTR")

for _module, _routines in (("blas", "dtrsm dsyrk dtrsv dgemv dgemm"), ("lapack", "dpotrf")):
    for _name in _routines.split():
        _address = get_cython_function_address(f"scipy.linalg.cython_{_module}", _name)
        binding.add_symbol(f"bstc_{_name}", _address)


@intrinsic(prefer_literal=True)
def fortran(typing_context: Any, routine: Any, arguments: Any) -> Any:
    """Call a routine with a tuple of arrays, floats, integers and character codes.

    Returns what the last integer holds afterwards. For LAPACK that is the status, zero if all
    went well.
    """
    if sys.byteorder != "little":
        raise NotImplementedError("bstc-sklearn calls LAPACK on little-endian machines only.")
    if not isinstance(routine, types.StringLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses, status = [], cgutils.alloca_once_value(builder, cgutils.int32_t(0))
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True):
            if isinstance(kind, types.Array):
                address = context.make_array(kind)(context, builder, value).data
            else:
                # On a little-endian machine, an int64 starts with the same int32 and the same
                # character, so it serves whichever width SciPy was built with.
                stored = types.int64 if isinstance(kind, types.Integer) else types.float64
                value = context.cast(builder, value, kind, stored)
                address = cgutils.alloca_once_value(builder, value)
                status = address if stored == types.int64 else status
            addresses.append(builder.bitcast(address, cgutils.voidptr_t))
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(addresses))
        name = f"bstc_{routine.literal_value}"
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), addresses)
        return builder.load(builder.bitcast(status, cgutils.int32_t.as_pointer()))

    return types.int32(routine, arguments), generate
