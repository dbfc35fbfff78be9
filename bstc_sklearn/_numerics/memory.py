"""How much more memory this process may take, and the refusal of a request that passes it."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
# Looking takes longer than work of this size does.
_ALWAYS_GRANTED = 2**24
# Where the system tells nothing, as on Windows.
_ASSUMED = 2**34


def check_memory(n_bytes: int, what: str, advice: str) -> None:
    """Refuse a request for more memory than is available.

    ``what`` is the subject of "would need 5 GB", and ``advice`` is a sentence that follows.
    """
    if not fits(n_bytes):
        raise ValueError(
            f"{what} would need {format_bytes(n_bytes)} of memory, above the limit of "
            f"{format_bytes(available_memory())} that is available. {advice}"
        )


def fits(n_bytes: int) -> bool:
    """Tell whether so much memory is available."""
    return n_bytes <= _ALWAYS_GRANTED or n_bytes <= available_memory()


def available_memory() -> int:
    """Return the bytes left under the tightest of the machine, its container and ``ulimit``."""
    return max(0, min([_physical(), *_left_in_cgroups(), *_left_under_ulimits()]))


def format_bytes(n_bytes: int) -> str:
    """Write a size in MB or GB. Whole numbers throughout, since a request may pass any float."""
    unit, name = (10**6, "MB") if n_bytes < 10**9 else (10**9, "GB")
    whole, tenth = divmod((10 * int(n_bytes) + unit // 2) // unit, 10)
    return f"{whole:,}.{tenth} {name}"


def _figures(path: Path) -> dict[str, int]:
    """Read lines such as ``VmSize: 12 kB`` or ``active_file 4096``, in bytes."""
    found = {}
    with contextlib.suppress(OSError):
        for words in map(str.split, path.read_text(errors="replace").splitlines()):
            if len(words) > 1 and words[1].isdecimal():
                found[words[0].rstrip(":")] = int(words[1]) * (1024 if words[-1] == "kB" else 1)
    return found


def _physical() -> int:
    with contextlib.suppress(KeyError):
        return _figures(_PROC / "meminfo")["MemAvailable"]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return _ASSUMED


def _left_in_cgroups() -> Iterator[int]:
    """Yield the room in this process's group and in each above it. Cached files give way."""
    try:
        lines = (_PROC / "self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers:
            root, names, prefix = _CGROUPS, ("max", "current"), ""
        elif "memory" in controllers.split(","):
            root, names = _CGROUPS / "memory", ("limit_in_bytes", "usage_in_bytes")
            prefix = "total_"
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (root / each for each in (own, *own.parents)):
            with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                limit, used = (int((folder / f"memory.{name}").read_text()) for name in names)
                stat = _figures(folder / "memory.stat")
                cached = sum(stat.get(f"{prefix}{age}_file", 0) for age in ("active", "inactive"))
                yield limit - used + cached


def _left_under_ulimits() -> Iterator[int]:
    if sys.platform != "win32":
        import resource

        for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                yield limit - _figures(_PROC / "self/status").get(used, 0)
