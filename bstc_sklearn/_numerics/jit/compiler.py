"""How numba compiles this package."""

import contextlib
import functools
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable
from tqdm import tqdm

from .cache import Cache
from .internals import TROUBLE, Compiler
from .interrupts import call_uninterrupted, interruptible

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy"}


class _KernelCompiler(Compiler):
    """Leave a kernel's optimisation and machine code to the function that it ends up in.

    numba otherwise redoes both inside every caller, which doubles the time to compile.
    """

    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()

        def set_aside() -> None:
            library._shared_module = library._final_module.clone()
            for module, linkage in (
                (library._shared_module, "linkonce_odr"),
                (library._final_module, "available_externally"),
            ):
                for each in module.functions:
                    if not each.is_declaration:
                        each.linkage = linkage

        library._optimize_final_module = set_aside
        self.state.library = library
        return super().compile_extra(function)


# That compiler leans on numba's internals, so it serves only the versions that it is tested with.
_PIPELINE = _KernelCompiler if numba.version_info.short <= (0, 68) else Compiler


def kernel(function: Function) -> Function:
    """Mark a function that compiled code calls. Called from Python, it runs uncompiled.

    A kernel cannot allocate arrays. In exchange it counts no references, which would cost more
    than the arithmetic of the small kernels and lengthen compilation.
    """
    register = register_jitable(_nrt=False, pipeline_class=_PIPELINE, **_OPTIONS)
    return cast(Function, register(function))


def compiled(function: Function) -> Function:
    """Compile a function that Python calls: cached on disk, without the GIL, holding Ctrl-C."""
    options = {"nogil": True, "no_cfunc_wrapper": True, "pipeline_class": _EntryCompiler}
    dispatcher = numba.njit(**options, **_OPTIONS)(function)
    with contextlib.suppress(Exception):  # the source is missing, or does not say what is called
        dispatcher._cache = Cache(function)

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if TROUBLE:
            raise RuntimeError(TROUBLE)
        return call_uninterrupted(dispatcher, arguments, keywords)

    # With this, compiled code can call it too.
    call.__dict__["_numba_type_"] = getattr(dispatcher, "_numba_type_", None)
    return cast(Function, call)


class _EntryCompiler(Compiler):
    """Explain the pause, and let Ctrl-C end it. It does not run for what is in the cache."""

    def compile_extra(self, function: Any) -> Any:
        with interruptible():
            _announce_once()
            return super().compile_extra(function)


@functools.cache
def _announce_once() -> None:
    tqdm.write("bstc-sklearn is compiling. Later runs reuse the result.", file=sys.stderr)
