"""Hold Ctrl-C back during a compiled call.

numba unpacks some arguments by running Python code, and crashes if that code raises.
"""

import _signal  # `signal` converts to and from enums, which costs more than all the rest
import contextlib
import ctypes
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

_sigaction = None if sys.platform == "win32" else ctypes.PyDLL(None).sigaction


def _set_handler(handler: Any) -> None:
    """Change Python's handler of SIGINT, and keep the system's, which may be faulthandler's."""
    action = ctypes.create_string_buffer(512)  # room for any platform's struct
    is_known = _sigaction is not None and _sigaction(_signal.SIGINT, None, action) == 0
    try:
        _signal.signal(_signal.SIGINT, handler)
    finally:
        if _sigaction is not None and is_known:
            _sigaction(_signal.SIGINT, action, None)


class _Hold:
    """A handler of SIGINT that keeps the signal for the handler that it stands in for."""

    def __init__(self, handler: Callable[..., Any]) -> None:
        self.handler = handler
        self.held: tuple = ()

    def __call__(self, *signal: Any) -> None:
        self.held = signal

    def release(self) -> None:
        _set_handler(self.handler)
        held, self.held = self.held, ()
        if held:
            self.handler(*held)


def call_uninterrupted(function: Callable[..., Any], arguments: tuple, keywords: dict) -> Any:
    """Call a function, and only then deliver a SIGINT that came meanwhile."""
    hold = _Hold(_signal.getsignal(_signal.SIGINT))
    try:
        if is_held := callable(hold.handler):
            _set_handler(hold)
    except ValueError:  # not the main thread, which alone runs handlers
        is_held = False
    try:
        return function(*arguments, **keywords)
    finally:
        if is_held:
            hold.release()


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Let SIGINT through for a part of `call_uninterrupted`."""
    hold = _signal.getsignal(_signal.SIGINT)
    if not isinstance(hold, _Hold) or threading.current_thread() is not threading.main_thread():
        yield
        return
    try:
        hold.release()
        yield
    finally:
        _set_handler(hold)
