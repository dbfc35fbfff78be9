"""Keep machine code on disk, in one file named after all that went into it.

numba's own cache notices edits only to a function's own file, is tied to the path of the
installation, and fails on a damaged file.
"""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
import platformdirs

_UNUSED_SECONDS = 30 * 24 * 3600


class Cache:
    """Stands in for a dispatcher's cache. Whatever goes wrong in it only costs a compilation."""

    cache_path = None  # read by a dispatcher's `stats`

    def __init__(self, function: Callable[..., Any]) -> None:
        """Hash the sources now, since they may be edited before the first call."""
        held = [cell.cell_contents for cell in function.__closure__ or ()]
        if not all(isinstance(item, FunctionType | int | float | str) for item in held):
            raise TypeError("Only closures over functions, numbers and text are cached.")
        modules = [item.__module__ for item in (function, *held) if callable(item)]
        # A function pickles as its name, and refuses to if that does not identify it.
        own = function.__qualname__, function.__code__.co_firstlineno, pickle.dumps(held, 4)
        self._sources = _hash((own, [_digest(module) for module in modules]))
        # Machine code is linked by name, and closures share theirs.
        self._name = function.__qualname__.rpartition(".")[2].strip("<>")
        function.__qualname__ += f"_{self._sources[:8]}" if held else ""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Give the compiled function, or None."""
        context.refresh()
        with contextlib.suppress(Exception):
            path = self._path(signature, context)
            with path.open("rb") as file:
                checksum, content = file.read(32), file.read()
                is_private = _is_private(os.fstat(file.fileno()))
            if is_private and checksum == hashlib.sha256(content).digest():
                path.touch()
                return numba.core.compiler.CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Write the file whole or not at all, and delete those long unused."""
        if result.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        with contextlib.suppress(Exception):
            path = self._path(signature, result.target_context)
            for old in path.parent.rglob("*.nb[ci]"):
                with contextlib.suppress(OSError):
                    if old.stat().st_mtime < time.time() - _UNUSED_SECONDS:
                        old.unlink()
            content = numba.core.serialize.dumps(result._reduce())
            descriptor, draft = tempfile.mkstemp(".nbc", dir=path.parent)
            try:
                with open(descriptor, "wb") as file:
                    file.write(hashlib.sha256(content).digest() + content)
                os.replace(draft, path)
            finally:
                Path(draft).unlink(missing_ok=True)

    def _path(self, signature: Any, context: Any) -> Path:
        versions = sys.implementation.cache_tag, numba.__version__, np.__version__
        options = numba.config.OPT, numba.config.BOUNDSCHECK, sys.flags.optimize
        key = self._sources, signature, versions, options, context.codegen().magic_tuple()
        return next(_trusted_folders()) / f"{self._name}-{_hash(key)}.nbc"


def _hash(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:32]


def _digest(module: str) -> str:
    """Hash a module, and those of its package or of ours that it imports, however indirectly."""
    packages = {name.partition(".")[0] for name in (module, __name__)}
    hashes, waiting = {}, [module]
    while waiting:
        name = waiting.pop()
        if name not in hashes and name in sys.modules and name.partition(".")[0] in packages:
            hashes[name], imported = _read(name, id(sys.modules[name].__spec__))
            waiting += imported
    return _hash((module, sorted(hashes.items())))


@functools.cache
def _read(module: str, load: int) -> tuple[str, list[str]]:
    """Give a module's hash and the names that it imports. A reload changes ``load``."""
    spec: Any = sys.modules[module].__spec__
    source, names = spec.loader.get_source(module), []
    for statement in ast.parse(source).body:
        for node in () if isinstance(statement, ast.FunctionDef) else ast.walk(statement):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                relative = "." * node.level + (node.module or "")
                origin = importlib.util.resolve_name(relative, spec.parent)
                names += [origin, *(f"{origin}.{alias.name}" for alias in node.names)]
    return _hash(source), names


def _is_private(status: os.stat_result) -> bool:
    """Tell whether only this user can write there: the cache holds code that will be run."""
    return sys.platform == "win32" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def _trusted_folders() -> Iterator[Path]:
    for folder in _candidate_folders():
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            status = folder.lstat()
            if not folder.is_symlink() and _is_private(status) and os.access(folder, os.W_OK):
                yield folder


def _candidate_folders() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, "bstc_sklearn", "numba")
    with contextlib.suppress(RuntimeError):  # there is no home
        base = Path(os.environ.get("XDG_CACHE_HOME") or platformdirs.user_cache_dir())
        if base.is_absolute():
            yield base / "bstc_sklearn" / "numba"
    user = "" if sys.platform == "win32" else os.getuid()
    yield Path(tempfile.gettempdir(), f"bstc_sklearn-numba-{user}")
