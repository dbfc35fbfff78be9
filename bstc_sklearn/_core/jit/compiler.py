"""How numba compiles this package, and where it keeps the result."""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.compiler import Compiler
from numba.extending import register_jitable
from tqdm import tqdm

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
    return cast(
        Function, register_jitable(_nrt=False, pipeline_class=_PIPELINE, **_OPTIONS)(function)
    )


def compiled(function: Function) -> Function:
    """Compile a function that Python calls: cached on disk, and with the GIL released."""
    # numba only notices edits to the function's own file, not to the kernels that it calls.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    build = functools.partial(numba.njit, nogil=True, no_cfunc_wrapper=True, **_OPTIONS)
    configured = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = configured or _cache_folder()
        return cast(Function, build(cache=True)(function))
    except RuntimeError:  # no folder is writable
        return cast(Function, build(cache=False)(function))
    finally:
        numba.config.CACHE_DIR = configured


class _Announcement(event.Listener):
    """Explain the pause, once a process. numba sends no event for what it finds in its cache."""

    is_due = True

    def on_start(self, started: Any) -> None:
        if self.is_due and started.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.is_due = False
            tqdm.write("bstc-sklearn is compiling. Later runs reuse the result.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcement())


@functools.cache
def _digest(folder: Path) -> str:
    sources = [Path(__file__), *sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


@functools.cache
def _cache_folder() -> str:
    """Find a folder outside the installation, which may be read-only. Empty if there is none."""
    for folder in _candidate_folders():
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            continue
        # The cache holds machine code, so nobody else may have planted it.
        is_ours = sys.platform == "win32" or folder.stat().st_uid == os.getuid()
        if is_ours and os.access(folder, os.W_OK):
            return str(folder)
    return ""


def _candidate_folders() -> Iterator[Path]:
    base = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if base.is_absolute():
        yield base / "bstc_sklearn" / "numba"
    user = "" if sys.platform == "win32" else os.getuid()
    yield Path(tempfile.gettempdir()) / f"bstc_sklearn-numba-{user}"
